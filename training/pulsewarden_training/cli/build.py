"""`pulsewarden-train build`: makes the shipped pulse models."""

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
    excerpts: options.Excerpts = 50_000,
    pretraining_steps: options.PretrainingSteps = 4_000,
    steps: options.Steps = 24_000,
    negative_weight: options.NegativeWeight = 0.5,
    most_records: options.MostRecords = None,
    finder_steps: Annotated[
        int,
        Option(min=0, help="Steps of training a new beat finder. With 0, use the shipped one."),
    ] = 0,
    arterial: options.Arterial = None,
) -> None:
    """Label pulses by rule, then make the KNN and the Transformer as they are shipped."""
    recipe = Recipe(
        seed, excerpts, pretraining_steps, steps, negative_weight, most_records, finder_steps
    )
    workspace = Workspace(data, work, recipe, arterial)
    for path, figures in build_models(workspace, out, pretraining, gated=gated):
        title = f"{path}, on the rule labels of held-out subjects:" if figures else path
        print(title, *(f"  {k:32}{value}" for k, value in figures.items()), sep="\n", flush=True)
