"""The paper's study: every model against the default, on labels by rule and by people."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from pulsewarden.detectors.windows.model import INPUT_VERSION
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import ModelError, OnnxModel
from pulsewarden.verdicts import Window
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.truth import Truth
from pulsewarden_training.figures import Figures
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.alignment import recorded_artifacts
from pulsewarden_training.pulses.artifacts import Injector
from pulsewarden_training.pulses.corpus import Labelled, split
from pulsewarden_training.windows.cases import (
    WindowCase,
    injected_cases,
    marked_case,
    recorded_case,
)
from pulsewarden_training.windows.fitting import WindowRecipe, train
from pulsewarden_training.windows.measures import (
    WindowLabels,
    WindowVerdicts,
    heart_rate_figures,
    serve_windows,
)

DEFAULT = "default"
SHARES = (0.1, 0.5, 1.0)

_SPLIT_SEED = 0
"""The shipped pulse models' seed, so the default method has not seen the held-out subjects."""
_STEP_S = 10.0
_INJECTED_ROUNDS = 4


@dataclass(frozen=True)
class WindowCorpus:
    """Rule-labelled windows, split by subject. Injected artifact never crosses the split."""

    training: list[WindowCase]
    held_out: dict[str, list[WindowCase]]

    @classmethod
    def of(cls, records: Sequence[Labelled], seed: int) -> Self:
        training, held_out = (_cases(part, seed) for part in split(records, _SPLIT_SEED))
        return cls([case for cases in training.values() for case in cases], held_out)


def run_study(
    corpus: WindowCorpus,
    marked: Sequence[DataSet],
    recipes: Sequence[WindowRecipe],
    pulse_model: str | None,
    folder: Path,
) -> dict[str, Figures]:
    """Train the models that `folder` lacks, draw the plots there, and return the tables."""
    sets = {f"By rule, {name}": cases for name, cases in corpus.held_out.items()}
    by_rule = list(sets)
    marks = {}
    for data in marked:
        name = f"By people, {data.name}"
        sets[name] = [marked_case(data, record) for record in data.records]
        marks[name] = [(data.peaks(each), Truth.given(data, each)) for each in data.records]
    for name, cases in sets.items():
        if not any(len(case.starts_s) for case in cases):
            raise PulsewardenError(f"{name}: no 30 s window has a label")

    steps = [replace(recipe, share=share) for share in SHARES[::-1] for recipe in recipes]
    paths = {step: _trained(step, corpus, folder) for step in progress(steps, "Training")}
    whole = {recipe.name: paths[replace(recipe, share=1.0)] for recipe in recipes}
    labels_by_set = {name: WindowLabels(cases) for name, cases in sets.items()}
    tables: dict[str, Figures] = {"Windows": {n: s.counts() for n, s in labels_by_set.items()}}
    if whole:
        tables["Models"] = {name: _facts(path) for name, path in whole.items()}
    answers, curves = {}, {}
    for name in progress(list(sets), "Judging"):
        cases, labels = sets[name], labels_by_set[name]
        served = [serve_windows(case, pulse_model) for case in cases]
        answers[name] = {DEFAULT: WindowVerdicts.of_default(cases, served)}
        answers[name] |= {
            model: WindowVerdicts.of_model(cases, path) for model, path in whole.items()
        }
        tables |= _compare(name, labels, answers[name])
        if name in by_rule and recipes:
            curves[name] = _curves(cases, labels, answers[name], paths)
            tables[f"{name}: accuracy by share of training subjects"] = curves[name]
        if rated := [
            (windows, peaks_s, truth)
            for windows, (peaks_s, truth) in zip(served, marks.get(name, []), strict=False)
            if peaks_s is not None
        ]:
            tables[f"{name}: heart rate"] = {DEFAULT: heart_rate_figures(rated)}
    if curves:
        _draw_curves(curves, folder / "learning-curves.png")
    _draw_scores(labels_by_set, answers, folder / "score-by-noise.png")
    return tables


def _cases(records: Sequence[Labelled], seed: int) -> dict[str, list[WindowCase]]:
    rng = np.random.default_rng(seed)
    injector = Injector(rng, recorded_artifacts(records))
    rounds = [*records] * _INJECTED_ROUNDS
    return {
        "ECG-referenced": [recorded_case(item, _STEP_S) for item in records],
        "injected": [c for item in rounds for c in injected_cases(item, injector, rng, _STEP_S)],
    }


def _open(path: Path) -> OnnxModel:
    return OnnxModel.open(path, kind=Window.kind, input_version=INPUT_VERSION)


def _trained(recipe: WindowRecipe, corpus: WindowCorpus, folder: Path) -> Path:
    """Return the model's file. An earlier run's file is reused if its recipe and subjects match."""
    path = folder / f"{recipe.name}{'' if recipe.share == 1 else f'-{recipe.share * 100:.0f}'}.onnx"
    subjects = {case.subject for case in corpus.training}
    with suppress(ModelError, KeyError):
        earlier = _open(path).provenance
        same = (earlier["recipe"], earlier["subjects_offered"]) == (asdict(recipe), len(subjects))
        if same and subjects.issuperset(earlier["trained_on"]):
            return path
    train(recipe, corpus.training, path)
    return path


def _facts(path: Path) -> dict[str, float]:
    provenance = _open(path).provenance
    return {
        "kB": path.stat().st_size // 1000,
        "windows": provenance["windows"],
        "epochs": provenance.get("epochs", np.nan),
        "processor minutes": provenance["processor_minutes"],
    }


def _compare(
    name: str, labels: WindowLabels, answers: Mapping[str, WindowVerdicts]
) -> dict[str, Figures]:
    baselines = [each for each in (DEFAULT, "svm") if each in answers]
    overall, by_rhythm = {}, {}
    for method, given in answers.items():
        rates = labels.rates(given)
        overall[method] = {
            "accuracy": rates["accuracy"],
            **labels.accuracy_interval(given),
            **rates,
            "AUROC": labels.auroc(given),
            **{f"McNemar p, {each}": labels.mcnemar(given, answers[each]) for each in baselines},
        }
        by_rhythm[method] = {
            f"{rhythm} {measure}": value
            for rhythm, among in (("AF", labels.af), ("not AF", ~labels.af))
            for measure, value in labels.rates(given, among).items()
        }
    tables: dict[str, Figures] = {name: overall}
    if labels.af.any():
        tables[f"{name}: by rhythm"] = by_rhythm
    tables[f"{name}: score by share of noise"] = {
        method: labels.scores_by_share(given) for method, given in answers.items()
    }
    return tables


def _curves(
    cases: Sequence[WindowCase],
    labels: WindowLabels,
    answers: Mapping[str, WindowVerdicts],
    paths: Mapping[WindowRecipe, Path],
) -> Figures:
    curves: dict[str, dict[str, float]] = {}
    for recipe, path in sorted(paths.items(), key=lambda pair: pair[0].share):
        given = answers[recipe.name] if recipe.share == 1 else WindowVerdicts.of_model(cases, path)
        accuracy = labels.rates(given)["accuracy"]
        curves.setdefault(recipe.name, {})[f"{recipe.share:.0%}"] = accuracy
    return curves


def _draw_curves(curves: Mapping[str, Figures], path: Path) -> None:
    figure = Figure(figsize=(5.5 * len(curves), 4), layout="constrained")
    axes = figure.subplots(1, len(curves), squeeze=False, sharey=True)[0]
    for axis, (name, by_model) in zip(axes, curves.items(), strict=True):
        for model, accuracies in by_model.items():
            axis.plot([100 * share for share in SHARES], [*accuracies.values()], "o-", label=model)
        axis.set(title=name, xlabel="% of training subjects", ylabel="accuracy")
    axes[0].legend()
    figure.savefig(path, dpi=110)


def _draw_scores(
    labels_by_set: Mapping[str, WindowLabels],
    answers: Mapping[str, Mapping[str, WindowVerdicts]],
    path: Path,
) -> None:
    methods = list(next(iter(answers.values())))
    figure = Figure(figsize=(3.6 * len(answers), 0.8 + 1.6 * len(methods)), layout="constrained")
    axes = figure.subplots(len(methods), len(answers), squeeze=False, sharex=True, sharey=True)
    for column, (name, labels) in zip(axes.T, labels_by_set.items(), strict=True):
        for axis, method in zip(column, methods, strict=True):
            axis.plot(100 * labels.shares, answers[name][method].scores, ".", ms=3, alpha=0.3)
        column[0].set_title(name, parse_math=False)
        column[-1].set_xlabel("% of the window that is artifact")
    for axis, method in zip(axes[:, 0], methods, strict=True):
        axis.set_ylabel(f"{method}\np_artifact")
    figure.savefig(path, dpi=110)
