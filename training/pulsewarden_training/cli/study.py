"""`pulsewarden-train study`: repeats the published study of label propagation."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.report import as_json
from pulsewarden_training.output import writing_to
from pulsewarden_training.study.figures import draw_comparison, draw_propagation, draw_training
from pulsewarden_training.study.pool import LabelSource, gather
from pulsewarden_training.study.protocol import BEST, StudyProtocol, fcn_accuracies, run_study
from pulsewarden_training.study.tables import Study, as_markdown, results_of


def command(
    folder: Annotated[Path, typer.Argument(metavar="DATA_SET", help="A data set folder.")],
    out: Annotated[Path, typer.Option(help="Folder for tables and figures.")] = Path("study"),
    labels: Annotated[
        LabelSource | None,
        typer.Option(
            help="given: labels.csv. rule: made from the ECG.", show_default="given, if there"
        ),
    ] = None,
    pulses: Annotated[int, typer.Option(min=1, help="Use at most so many pulses.")] = 20_000,
    records: Annotated[int, typer.Option(min=1, help="Rule-label at most so many records.")] = 150,
    repeats: Annotated[int, typer.Option(min=1, help="Splits of each kind.")] = 5,
    epochs: Annotated[int, typer.Option(min=1, help="For the three neural networks.")] = 15,
    seed: Annotated[int, typer.Option(min=0, max=2**31)] = 0,
    protocol: Annotated[
        StudyProtocol,
        typer.Option(help="whole: test on the whole pool. paper: its small pool and its split."),
    ] = StudyProtocol.WHOLE,
    keep_height: Annotated[
        bool, typer.Option("--keep-height", help="Scale each pulse by its height in its window.")
    ] = False,
) -> None:
    """Repeat the label-propagation study of Macabiau et al. on a data set."""
    data = DataSet.open(folder)
    labels = labels or (LabelSource.GIVEN if data.labelled else LabelSource.RULE)
    best = BEST._replace(protocol=protocol, keep_height=keep_height)
    with writing_to(out):
        pool = gather(data, labels, pulses, records, seed)
        runs = run_study(pool, repeats, epochs, seed, best)
        study = Study(
            data_set=data.name,
            labels=labels,
            pulses=len(pool.classes),
            subjects=len(np.unique(pool.subjects)),
            artifact_share=float(pool.classes.mean()),
            repeats=repeats,
            epochs=epochs,
            seed=seed,
            results=results_of(runs),
            protocol=protocol,
            keep_height=keep_height,
        )
        print(as_markdown(study))
        (out / "study.md").write_text(as_markdown(study), "utf-8")
        (out / "study.json").write_text(as_json(study), "utf-8")
        draw_comparison(study, out / "comparison.png")
        draw_propagation(runs, out / "propagation.png", best)
        draw_training(fcn_accuracies(pool, epochs, seed, best), out / "fcn.png")
    typer.echo(f"Wrote {out}", err=True)
