"""`pulsewarden-train windows`: trains and studies models of whole 30 s windows."""

import re
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.errors import PulsewardenError
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.figures import publish
from pulsewarden_training.output import progress, writing_to
from pulsewarden_training.pulses.corpus import load_corpus, open_data_sets
from pulsewarden_training.windows import fitting
from pulsewarden_training.windows.fitting import MINUTES, MODELS, WindowRecipe
from pulsewarden_training.windows.study import DEFAULT, WindowCorpus, run_study

command = typer.Typer(help="Train and study models of whole 30 s windows.", no_args_is_help=True)

Data = Annotated[Path, typer.Argument(help="A data set with pleth and ECG, or a folder of them.")]
Models = Annotated[
    list[str] | None,
    typer.Option(
        "--model",
        metavar="NAME[=MINUTES]",
        help=f"Repeatable: {', '.join(MODELS)}. By default all.",
    ),
]
Out = Annotated[Path, typer.Option(help="Folder for what is made.")]
Minutes = Annotated[
    float | None,
    typer.Option(min=0.001, help="Processor time for each network. By default 12 to 20."),
]
Width = Annotated[float, typer.Option(min=0.01, help="Share of the published networks' channels.")]
Most = Annotated[int | None, typer.Option(min=1, help="Use so many records of each data set.")]
Cache = Annotated[Path | None, typer.Option(help="Folder that keeps heartbeats between runs.")]
Seed = Annotated[int, typer.Option(min=0)]

_OUT = Path("windows")
_WIDTH = 0.25


@command.command()
def train(
    data: Data,
    models: Models = None,
    out: Out = _OUT,
    minutes: Minutes = None,
    width: Width = _WIDTH,
    most: Most = None,
    cache: Cache = None,
    seed: Seed = 0,
) -> None:
    """Train models on rule-labelled windows, as OUT/NAME.onnx for --windows-model."""
    recipes = _recipes(models or list(MODELS), minutes, width, seed)
    with writing_to(out):
        corpus = WindowCorpus.of(load_corpus(open_data_sets(data), cache, most), seed)
        for recipe in progress(recipes, "Training"):
            fitting.train(recipe, corpus.training, path := out / f"{recipe.name}.onnx")
            typer.echo(f"Wrote {path}", err=True)


@command.command()
def study(
    data: Data,
    marked: Annotated[
        list[Path] | None, typer.Argument(help="Data sets labelled by people, only judged on.")
    ] = None,
    models: Models = None,
    pulse_model: Annotated[
        str | None, typer.Option(metavar="M", help="The pulse model under the default method.")
    ] = None,
    out: Out = _OUT,
    minutes: Minutes = None,
    width: Width = _WIDTH,
    most: Most = None,
    cache: Cache = None,
    seed: Seed = 0,
) -> None:
    """Compare models with the default method, which `--model default` studies alone."""
    recipes = _recipes([name for name in models or MODELS if name != DEFAULT], minutes, width, seed)
    marked_sets = [DataSet.open(folder) for folder in marked or []]
    with writing_to(out):
        corpus = WindowCorpus.of(load_corpus(open_data_sets(data), cache, most), seed)
        publish(run_study(corpus, marked_sets, recipes, pulse_model, out), out)
    typer.echo(f"Wrote {out}", err=True)


def _recipes(
    choices: list[str], minutes: float | None, width: float, seed: int
) -> list[WindowRecipe]:
    recipes = {}
    for choice in choices:
        name, _, own = choice.partition("=")
        if name not in MODELS:
            raise PulsewardenError(f"no model {name!r}: choose from {', '.join(MODELS)}")
        if own and not (re.fullmatch(r"\d*\.?\d+", own) and float(own)):
            raise PulsewardenError(f"--model {choice}: after = comes a number of minutes above 0")
        recipes[name] = WindowRecipe(
            name, float(own or minutes or MINUTES.get(name, 0)), width, seed=seed
        )
    return list(recipes.values())
