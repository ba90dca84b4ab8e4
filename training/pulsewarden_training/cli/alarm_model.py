"""`pulsewarden-train alarm-model`: makes the network that reads the ECG before an alarm."""

from pathlib import Path
from typing import Annotated

import typer

from pulsewarden_training.alarms.build import build_model
from pulsewarden_training.output import writing_to


def command(
    data: Annotated[
        Path,
        typer.Argument(help="Holds the folders ecg, train and arterial."),
    ],
    out: Annotated[Path, typer.Option(help="Gets alarms.onnx.")] = Path("runs/models"),
    examples: Annotated[int, typer.Option(min=1, help="Examples of 12 s to make.")] = 80_000,
    steps: Annotated[int, typer.Option(min=1, help="Steps of training.")] = 14_000,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Train the network that finds an ECG's beats and ventricular runs for judging alarms."""
    with writing_to(out):
        build_model(data, out / "alarms.onnx", examples=examples, steps=steps, seed=seed)
    typer.echo(f"Wrote {out / 'alarms.onnx'}", err=True)
