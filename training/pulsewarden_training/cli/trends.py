"""`pulsewarden-train trends`"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from pulsewarden.detectors.trends import load
from pulsewarden_training.figures import publish
from pulsewarden_training.output import progress, writing_to
from pulsewarden_training.trends.fitting import Method, fit, save
from pulsewarden_training.trends.records import read_records, split, with_transients
from pulsewarden_training.trends.report import flagger, hampel, measure, tuned_hampel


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
    fitting, held_out = split(read_records(file), rng)
    spoilt = [with_transients(record, rng) for record in fitting]
    with writing_to(out):
        fitted = fit(spoilt, seed)
        flaggers = {}
        for method in Method:
            path = out / ("trends.onnx" if method is Method.BOTH else f"trends-{method}.onnx")
            save(fitted, method, path, file.name)
            flaggers[path.stem] = flagger(load(str(path)))
        flaggers["Hampel, tuned"] = tuned_hampel(spoilt)
        flaggers["Hampel, 7 samples and 3 sigmas"] = hampel(3, 3.0)
        figures = {
            name: measure(flaggers[name], held_out, seed + 1)
            for name in progress(list(flaggers), "Measuring")
        }
        publish({f"{len(held_out)} records of held-out subjects": figures}, out)
    typer.echo(f"Wrote {out}", err=True)
