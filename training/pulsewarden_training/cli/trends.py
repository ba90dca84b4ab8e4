"""`pulsewarden-train trends`: fits and measures the models of transients in trends."""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pulsewarden.detectors.trends.detector import load
from pulsewarden_training.figures import publish
from pulsewarden_training.output import progress, writing_to
from pulsewarden_training.trends.fitting import TrendMethod, fit, save
from pulsewarden_training.trends.records import read_records, split, with_transients
from pulsewarden_training.trends.report import flagger, hampel, measure, tuned_hampel

_DRAWS = 3
"""How many copies of each record, each with other injected transients, the blend learns from.

A single method fits only a threshold, so one copy is enough for it.
"""


def command(
    file: Annotated[
        Path, typer.Argument(help="CSV of record, subject, pap_sys, pap_dia, pap_mean by minute.")
    ],
    out: Annotated[Path, typer.Option(help="Folder for the models and the report.")] = Path(
        "trends"
    ),
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Fit the trend models, and compare them with a Hampel filter on held-out subjects."""
    rng = np.random.default_rng(seed)
    fitting, held_out = split(read_records(file, with_heart_rate=True), rng)
    spoilt = [with_transients(record, rng) for record in fitting * _DRAWS]
    with writing_to(out):
        once, often = fit(spoilt[: len(fitting)], seed), fit(spoilt, seed)
        flaggers = {}
        for method in TrendMethod:
            path = out / ("trends.onnx" if method is TrendMethod.BOTH else f"trends-{method}.onnx")
            save(often if method is TrendMethod.BOTH else once, method, path, file.name)
            flaggers[path.stem] = flagger(load(str(path)))
        flaggers["Hampel, tuned"] = tuned_hampel(spoilt[: len(fitting)])
        flaggers["Hampel, 7 samples and 3 sigmas"] = hampel(3, 3.0)
        alone = [record._replace(heart_rates_bpm=None) for record in held_out]
        trials = {"trends, beside the heart rate": (flaggers["trends"], held_out)}
        trials |= {name: (flag, alone) for name, flag in flaggers.items()}
        figures = {
            name: measure(*trials[name], seed + 1) for name in progress(list(trials), "Measuring")
        }
        publish({f"{len(held_out)} records of held-out subjects": figures}, out)
    typer.echo(f"Wrote {out}", err=True)
