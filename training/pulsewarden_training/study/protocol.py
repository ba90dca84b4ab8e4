"""Which methods are tried on which pulses."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, TypeAlias

import numpy as np

from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.measures import Cases
from pulsewarden_training.evaluation.truth import ARTIFACT
from pulsewarden_training.labelling.pulses import LabelsError, lack_of_classes
from pulsewarden_training.output import progress
from pulsewarden_training.study.methods import (
    CLASSIFIERS,
    PROPAGATION,
    RESAMPLINGS,
    Task,
    TooFewError,
    resample,
)
from pulsewarden_training.study.networks import fcn, train
from pulsewarden_training.study.pool import Pool

TEST_SHARE = 0.3  # the paper's


class Split(StrEnum):
    RANDOM = "random"
    """As in the paper: one patient's pulses fall on both sides."""
    SUBJECT = "subject"


class Setting(NamedTuple):
    classifier: str
    resampling: str
    label_share: float


# Each of the paper's tables varies one part of its best setting.
BEST = Setting(PROPAGATION, "SMOTE", 0.05)
BY_SHARE = [BEST._replace(label_share=share) for share in (0.025, 0.05, 0.075, 0.1)]
BY_RESAMPLING = [BEST._replace(resampling=name) for name in RESAMPLINGS]
BY_CLASSIFIER = [BEST] + [
    Setting(name, "ADASYN", BEST.label_share) for name in CLASSIFIERS if name != PROPAGATION
]


@dataclass(frozen=True)
class Fold:
    split: Split
    seed: int
    train: Ints
    """In random order. The first so many keep their labels, so a share includes every smaller."""
    test: Ints


class Run(NamedTuple):
    cases: Cases
    """The test pulses."""
    artifact_share: float
    """Of the labelled pulses, before resampling."""


Runs: TypeAlias = dict[tuple[Split, Setting], list[Run]]


def folds(pool: Pool, repeats: int, seed: int) -> Iterator[Fold]:
    """Random 70:30 splits of the pulses, then of the subjects if there are several."""
    groups = {Split.RANDOM: np.arange(len(pool.classes)), Split.SUBJECT: pool.subjects}
    for split, group in groups.items():
        names = np.unique(group)
        for fold_seed in range(seed, seed + repeats) if len(names) > 1 else ():
            rng = np.random.default_rng(fold_seed)
            tested = np.isin(group, rng.permutation(names)[: round(TEST_SHARE * len(names))])
            shuffled = rng.permutation(np.flatnonzero(~tested))
            yield Fold(split, fold_seed, shuffled, np.flatnonzero(tested))


def task_of(pool: Pool, fold: Fold, setting: Setting, epochs: int) -> tuple[Task, float]:
    """The task, and its share of artifact. Resampling sees only the labelled training pulses."""
    labelled, unlabelled = np.split(fold.train, [round(setting.label_share * len(pool.classes))])
    given = pool.classes[labelled]
    forms, classes = resample(setting.resampling, pool.forms[labelled], given, fold.seed)
    task = Task(forms, classes, pool.forms[unlabelled], pool.forms[fold.test], epochs, fold.seed)
    return task, float(given.mean())


def run_study(pool: Pool, repeats: int, epochs: int, seed: int) -> Runs:
    """A setting lacks the runs in which a class was all but missing from training or test."""
    settings = dict.fromkeys(BY_SHARE + BY_RESAMPLING + BY_CLASSIFIER)
    usable = [f for f in folds(pool, repeats, seed) if not lack_of_classes(pool.classes[f.test])]
    runs: Runs = defaultdict(list)
    for fold, setting in progress([(f, s) for f in usable for s in settings], "Training"):
        try:
            task, artifact_share = task_of(pool, fold, setting, epochs)
        except TooFewError:
            continue
        score = CLASSIFIERS[setting.classifier](task)
        cases = Cases.of(0, score, score > 0.5, pool.classes[fold.test] == ARTIFACT)
        runs[fold.split, setting].append(Run(cases, artifact_share))
    if not runs:
        clean, artifact = np.bincount(pool.classes)
        raise LabelsError(
            f"{clean} clean and {artifact} artifact pulses are too few for the study: "
            "a tenth of them must hold at least two of each"
        )
    return dict(runs)


def fcn_accuracies(pool: Pool, epochs: int, seed: int) -> dict[Split, list[tuple[float, float]]]:
    """For the first split of each kind, the FCN's training and test accuracy after each epoch."""
    curves = {}
    for fold in folds(pool, 1, seed):
        with suppress(TooFewError):
            task, _ = task_of(pool, fold, Setting("FCN", "ADASYN", BEST.label_share), epochs)
            curves[fold.split] = [
                (
                    float(np.mean((score(task.forms) > 0.5) == task.classes)),
                    float(np.mean((score(task.test) > 0.5) == pool.classes[fold.test])),
                )
                for score in train(fcn, task.forms, task.classes, epochs, seed)
            ]
    return curves
