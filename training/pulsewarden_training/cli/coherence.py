"""`pulsewarden-train coherence`: fits and measures the model of red and infra-red."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden_training.coherence.fitting import Form, fit, read_recording
from pulsewarden_training.coherence.report import cross_validate
from pulsewarden_training.figures import publish
from pulsewarden_training.output import writing_to


def command(
    files: Annotated[list[Path], typer.Argument(help="Recordings of red and infra-red.")],
    out: Annotated[Path, typer.Option(help="Folder for the model and the report.")] = Path(
        "coherence"
    ),
    form: Annotated[Form, typer.Option(help="Of the model that is saved.")] = Form.COSPECTRAL,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Fit the baseline that beds start from, and measure it on injected faults."""
    recordings = [read_recording(file) for file in files]
    with writing_to(out):
        fit(recordings, form, out / "coherence.onnx")
        if len(recordings) > 1:
            title = "Share clean, then shares flagged in faults and in real events"
            publish({title: cross_validate(recordings, seed)}, out)
        else:
            typer.echo("No report: it needs a second recording to hold out.", err=True)
    typer.echo(f"Wrote {out}", err=True)
