"""`pulsewarden-train adapt`: tunes the pulse model to a data set's labels."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.detectors.pulses import DEFAULT_MODEL
from pulsewarden.errors import PulsewardenError
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.report import as_json
from pulsewarden_training.labelling.adapt import Plan, adapt
from pulsewarden_training.labelling.comparison import as_markdown
from pulsewarden_training.output import writing_to


def command(
    folder: Annotated[Path, typer.Argument(metavar="DATA_SET", help="A labelled data set.")],
    out: Annotated[
        Path, typer.Option(help="The new model. Its report goes beside it, as .md and .json.")
    ] = Path("adapted.onnx"),
    model: Annotated[
        str, typer.Option(help="The current model: transformer, or the path of an adapted one.")
    ] = DEFAULT_MODEL,
    label_share: Annotated[
        float, typer.Option(min=0, max=1, help="Tune on this share of the labelled pulses.")
    ] = 1.0,
    folds: Annotated[int, typer.Option(min=2, help="Groups of subjects to leave out in turn.")] = 6,
    steps: Annotated[
        int | None, typer.Option(min=1, help="Of each tuning.", show_default="60 to 300")
    ] = None,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Tune both answers to a data set's labels, and report whether that made them better."""
    if out.suffix != ".onnx":
        raise PulsewardenError(f"--out names the model file: try {out / 'adapted.onnx'}")
    if out.exists():
        raise PulsewardenError(f"{out} exists, and workers may be using it: choose another --out")
    if not label_share > 0:
        raise PulsewardenError(f"--label-share is {label_share}: give more than 0, and at most 1")
    data = DataSet.open(folder)
    with writing_to(out.parent):
        report = adapt(data, Plan(model, label_share, folds, steps, seed), out)
        out.with_suffix(".json").write_text(as_json(report), "utf-8")
        out.with_suffix(".md").write_text(as_markdown(report), "utf-8")
    print(as_markdown(report))
    typer.echo(f"Wrote {out}", err=True)
