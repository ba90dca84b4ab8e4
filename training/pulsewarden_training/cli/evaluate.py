"""`pulsewarden-train evaluate`: measures pulse models on data sets."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.assessment import assess, assess_rhythms
from pulsewarden_training.evaluation.peers import peers
from pulsewarden_training.evaluation.report import Report, as_json, as_markdown
from pulsewarden_training.evaluation.run import model_method
from pulsewarden_training.evaluation.trial import Grading
from pulsewarden_training.output import writing_to


def command(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DATA_SET...", help="Data set folders, or an .npz of rhythms."),
    ],
    models: Annotated[
        list[str] | None,
        typer.Option("--model", help="transformer, knn or a path. Repeat it to compare models."),
    ] = None,
    out: Annotated[
        Path, typer.Option(help="Folder for report.json, report.md and the plots.")
    ] = Path("evaluation"),
    graded_in: Annotated[
        Grading | None,
        typer.Option(
            help="Whether AUROC and recall count whole labels.",
            show_default="spans if all labels have one length",
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Leave out peers and plots.")] = False,
) -> None:
    """Measure pulse models and their peers against labels, the ECG and known rhythms."""
    sources = [path if path.suffix == ".npz" else DataSet.open(path) for path in folders]
    methods = [model_method(model) for model in models] if models else [model_method()]
    methods += [] if quick else peers()
    names = _distinct([method.name for method in methods])
    methods = [replace(method, name=name) for method, name in zip(methods, names, strict=True)]

    report = Report([])
    names = _distinct([each.stem if isinstance(each, Path) else each.name for each in sources])
    with writing_to(out):
        for source, name in zip(sources, names, strict=True):
            if isinstance(source, Path):
                report.data_sets.append(assess_rhythms(name, source, methods))
            else:
                report.data_sets.append(
                    assess(name, source, methods, graded_in, None if quick else out)
                )
            print(as_markdown(report.data_sets[-1]), flush=True)
            (out / "report.json").write_text(as_json(report), "utf-8")
            (out / "report.md").write_text("\n".join(map(as_markdown, report.data_sets)), "utf-8")
    typer.echo(f"Wrote {out}", err=True)


def _distinct(names: Sequence[str]) -> list[str]:
    """Number repeated names, as in "knn (2)", so that no column or file replaces another."""
    return [
        f"{name} ({names[:place].count(name) + 1})" if name in names[:place] else name
        for place, name in enumerate(names)
    ]
