"""`pulsewarden-train evaluate`"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation import plots
from pulsewarden_training.evaluation.peers import peers
from pulsewarden_training.evaluation.report import Report, as_json, as_markdown, summarise
from pulsewarden_training.evaluation.run import caveats, model_method, run_trials
from pulsewarden_training.evaluation.trial import Grading, Trial
from pulsewarden_training.output import writing_to


def command(
    folders: Annotated[list[Path], typer.Argument(metavar="DATA_SET...", help="Data set folders.")],
    models: Annotated[
        list[str] | None,
        typer.Option("--model", help="transformer, knn or a path. Repeat it to compare models."),
    ] = None,
    out: Annotated[
        Path, typer.Option(help="Folder for report.json, report.md and the plots.")
    ] = Path("evaluation"),
    graded_in: Annotated[
        Grading | None,
        typer.Option(help="The AUROC's cases.", show_default="spans if all labels have one length"),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Leave out peers and plots.")] = False,
) -> None:
    """Measure pulse models and their peers on labelled data sets."""
    data_sets = [DataSet.open(folder) for folder in folders]
    methods = [model_method(model) for model in models] if models else [model_method()]
    methods += [] if quick else peers()
    names = _distinct([method.name for method in methods])
    methods = [replace(method, name=name) for method, name in zip(methods, names, strict=True)]

    report = Report([])
    with writing_to(out):
        for data, name in zip(data_sets, _distinct([d.name for d in data_sets]), strict=True):
            trials = run_trials(data, methods, graded_in)
            report.data_sets.append(summarise(name, trials, caveats(data, trials)))
            print(as_markdown(report.data_sets[-1]), flush=True)
            (out / "report.json").write_text(as_json(report), "utf-8")
            (out / "report.md").write_text("\n".join(map(as_markdown, report.data_sets)), "utf-8")
            if not quick and len(trials[0].samples.count):
                _draw(name, data, trials, out)
    typer.echo(f"Wrote {out}", err=True)


def _draw(name: str, data: DataSet, trials: Sequence[Trial], out: Path) -> None:
    def read_pleth(record: str) -> tuple[Floats, float]:
        pleth = data.pleth(record)
        return pleth.samples, pleth.fs

    plots.draw_curves(name, trials, out / f"{name}-curves.png")
    plots.draw_mistakes(name, trials[0], read_pleth, out / f"{name}-mistakes.png")


def _distinct(names: Sequence[str]) -> list[str]:
    """Number the repeats, so that no column or file replaces another."""
    return [
        f"{name} ({names[:place].count(name) + 1})" if name in names[:place] else name
        for place, name in enumerate(names)
    ]
