"""Runs the study: splits the pulses, and tries each setting on each split."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from itertools import product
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
    ClassifierTask,
    TooFewError,
    balance,
)
from pulsewarden_training.study.networks import fcn, train
from pulsewarden_training.study.pool import Pool

# These three values are from the paper.
TEST_SHARE = 0.3
_SHARES = (0.025, 0.05, 0.075, 0.1)
_PAPER_PULSES = 1571 * 51  # a 30 s window from each patient, of about 51 pulses


class StudyProtocol(StrEnum):
    """How a setting's `label_share` is applied."""

    WHOLE = "whole"
    """That share of the pool keeps its labels, and the test is on 30% of the whole pool."""
    PAPER = "paper"
    """The pool shrinks to that share of a database of the paper's size, test pulses included."""


class Split(StrEnum):
    RANDOM = "random"
    """As in the paper: one patient's pulses fall on both sides."""
    SUBJECT = "subject"


class Setting(NamedTuple):
    """One row of the study's tables."""

    classifier: str
    resampling: str
    label_share: float
    protocol: StudyProtocol = StudyProtocol.WHOLE
    keep_height: bool = False

    def like(self, other: "Setting") -> "Setting":
        """This setting, with the other's way to draw and scale the pulses."""
        return self._replace(protocol=other.protocol, keep_height=other.keep_height)


# Each of the paper's tables varies one part of its best setting.
BEST = Setting(PROPAGATION, "SMOTE", 0.05)
BY_SHARE = [BEST._replace(label_share=share) for share in _SHARES]
BY_RESAMPLING = [BEST._replace(resampling=name) for name in RESAMPLINGS]
BY_CLASSIFIER = [BEST] + [
    Setting(name, "ADASYN", BEST.label_share) for name in CLASSIFIERS if name != PROPAGATION
]
BY_PROTOCOL = [
    BEST._replace(protocol=protocol, keep_height=keep_height)
    for protocol, keep_height in product(StudyProtocol, (False, True))
]


@dataclass(frozen=True)
class Fold:
    """One split of a pool into training and test pulses."""

    split: Split
    seed: int
    train: Ints
    """Indices in random order. The first n keep their labels, so larger shares include smaller."""
    test: Ints


class StudyRun(NamedTuple):
    """The result of one setting on one split."""

    cases: Cases
    """The test pulses."""
    artifact_share: float
    """The share of artifact among the labelled pulses, before resampling."""


Runs: TypeAlias = dict[tuple[Split, Setting], list[StudyRun]]


def folds(pool: Pool, seed: int) -> Iterator[Fold]:
    """A random 70:30 split of the pulses, and one of the subjects if there are several."""
    groups = {Split.RANDOM: np.arange(len(pool.classes)), Split.SUBJECT: pool.subjects}
    for split, group in groups.items():
        names = np.unique(group)
        if len(names) > 1:
            rng = np.random.default_rng(seed)
            tested = np.isin(group, rng.permutation(names)[: round(TEST_SHARE * len(names))])
            shuffled = rng.permutation(np.flatnonzero(~tested))
            yield Fold(split, seed, shuffled, np.flatnonzero(tested))


def pool_of(pool: Pool, setting: Setting, seed: int) -> Pool:
    """The pulses that a setting trains and tests on."""
    if setting.protocol == StudyProtocol.PAPER:
        # A smaller data set shrinks every share alike, so that the largest takes all of it.
        database = min(_PAPER_PULSES, len(pool.classes) / max(_SHARES))
        pool = pool.draw(round(setting.label_share * database), seed)
    return pool.with_heights() if setting.keep_height else pool


def task_of(pool: Pool, fold: Fold, setting: Setting, epochs: int) -> tuple[ClassifierTask, float]:
    """The task, and its share of artifact. Resampling sees only the labelled training pulses."""
    if setting.protocol == StudyProtocol.WHOLE:
        count = round(setting.label_share * len(pool.classes))
    else:  # The paper hides half of the training labels from label propagation.
        count = len(fold.train) // (2 if setting.classifier == PROPAGATION else 1)
    labelled, unlabelled = np.split(fold.train, [count])
    given = pool.classes[labelled]
    forms, classes = balance(setting.resampling, pool.forms[labelled], given, fold.seed)
    task = ClassifierTask(
        forms, classes, pool.forms[unlabelled], pool.forms[fold.test], epochs, fold.seed
    )
    return task, float(given.mean())


def run_study(pool: Pool, repeats: int, epochs: int, seed: int, best: Setting = BEST) -> Runs:
    """Run every setting `repeats` times. `best` is `BEST` with the protocol to follow.

    A run is left out if its training or test pulses have too few of one class.
    """
    varied = [each.like(best) for each in BY_SHARE + BY_RESAMPLING + BY_CLASSIFIER]
    rounds = product(range(seed, seed + repeats), dict.fromkeys(varied + BY_PROTOCOL))
    runs: Runs = defaultdict(list)
    for round_seed, setting in progress(list(rounds), "Training"):
        own = pool_of(pool, setting, round_seed)
        for fold in folds(own, round_seed):
            if lack_of_classes(own.classes[fold.test]):
                continue
            with suppress(TooFewError):
                task, artifact_share = task_of(own, fold, setting, epochs)
                score = CLASSIFIERS[setting.classifier](task)
                cases = Cases.of(0, score, score > 0.5, own.classes[fold.test] == ARTIFACT)
                runs[fold.split, setting].append(StudyRun(cases, artifact_share))
    if not any(setting in varied for _, setting in runs):
        clean, artifact = np.bincount(pool.classes)
        raise LabelsError(
            f"{clean} clean and {artifact} artifact pulses are too few for the study: "
            "the share of them that keeps its labels must hold at least two of each"
        )
    return dict(runs)


def fcn_accuracies(
    pool: Pool, epochs: int, seed: int, best: Setting = BEST
) -> dict[Split, list[tuple[float, float]]]:
    """For the first split of each kind, the FCN's training and test accuracy after each epoch."""
    setting = best._replace(classifier="FCN", resampling="ADASYN")
    pool, curves = pool_of(pool, setting, seed), {}
    for fold in folds(pool, seed):
        with suppress(TooFewError):
            task, _ = task_of(pool, fold, setting, epochs)
            curves[fold.split] = [
                (
                    float(np.mean((score(task.forms) > 0.5) == task.classes)),
                    float(np.mean((score(task.test) > 0.5) == pool.classes[fold.test])),
                )
                for score in train(fcn, task.forms, task.classes, epochs, seed)
            ]
    return curves
