"""`pulsewarden-train ecg`: fits and measures the ECG quality models."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pulsewarden.detectors.ecg.detector import PANEL
from pulsewarden_training.ecg import shipped
from pulsewarden_training.ecg.clinical_loss import PAPER_COSTS, read_costs, write_costs
from pulsewarden_training.ecg.corpus import EcgCorpus
from pulsewarden_training.ecg.report import lead_report
from pulsewarden_training.ecg.twelve_leads import Panels
from pulsewarden_training.figures import publish
from pulsewarden_training.output import writing_to


def command(
    data: Annotated[
        Path, typer.Argument(help="Holds ecg/mitdb, ecg/noise, ecg/cinc2011 and train/icu-alarms.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the models and the report.")] = Path("ecg"),
    costs: Annotated[
        Path | None, typer.Option(help="Costs for the clinical loss: an edited costs.csv.")
    ] = None,
    epochs: Annotated[int, typer.Option(min=200, help="Epochs in the MIT-BIH data set.")] = 4000,
    peer: Annotated[bool, typer.Option(help="Run NeuroKit2 on the twelve-lead ECGs.")] = True,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Fit the ECG quality models, and compare them with the paper's and with NeuroKit2."""
    scenario_costs = read_costs(costs) if costs else PAPER_COSTS
    with writing_to(out):
        write_costs(out / "costs.csv", scenario_costs)
        corpus = EcgCorpus.build(data, epochs, np.random.default_rng(seed))
        training = corpus.training
        recipe = {"seed": seed, "epochs": epochs}

        lead_model = shipped.fit_lead_model(training.features, training.noisy, seed)
        subjects = sorted(set(training.subjects.tolist()))
        shipped.save(lead_model, "ecg", out, recipe | {"trained_on": subjects})
        panels = Panels.of(corpus.twelve_leads, lead_model)
        panel_model = shipped.panel_model(seed).fit(panels.inputs, panels.unacceptable.astype(int))
        subjects = [case.subject for case in panels.complete]
        shipped.save(panel_model, PANEL, out, recipe | {"trained_on": subjects})

        tables = lead_report(corpus, scenario_costs, seed, out / "roc.png")
        publish(tables | {"Twelve leads": panels.compare(seed, peer=peer)}, out)
    typer.echo(f"Wrote {out}", err=True)
