"""`pulsewarden-train build`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from pulsewarden_training.cli import pulse_options as options
from pulsewarden_training.pulses.build import build_models
from pulsewarden_training.pulses.pretraining import Pretraining
from pulsewarden_training.pulses.workspace import Recipe, Workspace


def command(
    data: options.Data,
    out: Annotated[Path, Option(help="Gets knn.onnx and transformer.onnx.")] = Path("runs/models"),
    work: options.Work = Path("runs/build"),
    seed: options.Seed = 0,
    pretraining: Annotated[Pretraining, Option(help="How to pre-train.")] = Pretraining.DINO,
    gated: Annotated[bool, Option(help="Add a gated residual layer after the encoder.")] = True,
    excerpts: options.Excerpts = 70_000,
    pretraining_steps: options.PretrainingSteps = 4_000,
    steps: options.Steps = 6_000,
    negative_weight: options.NegativeWeight = 0.5,
    most_records: options.MostRecords = None,
) -> None:
    """Label pulses from the ECG, then make the KNN and the Transformer as they are shipped."""
    recipe = Recipe(seed, excerpts, pretraining_steps, steps, negative_weight, most_records)
    for path, figures in build_models(Workspace(data, work, recipe), out, pretraining, gated=gated):
        print(f"{path}, on the rule labels of held-out subjects:")
        print(*(f"  {name:22}{value}" for name, value in figures.items()), sep="\n", flush=True)
