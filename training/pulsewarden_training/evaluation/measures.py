"""Classification measures, such as recall and AUROC, with a weight for each subject.

The bootstrap resamples subjects by changing only these weights, which are called `draws`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Bools, Ints

PEAK_TOLERANCE_S = 0.150
CALIBRATION_BINS = 10
ONE_SUBJECT = np.ones(1, dtype=np.intp)
"""The `draws` for cases that are not told apart by subject."""


def ratio(numerator: float, denominator: float) -> float:
    """Divide. A denominator of 0 gives NaN, which stands for an undefined measure."""
    return float(numerator / denominator) if denominator else float("nan")


@dataclass(frozen=True)
class Cases:
    """Judged cases with known classes: grid samples, spans or pulses. Arrays have shape (rows,).

    A measure takes `draws`, shape (subjects,): the number of times that each subject counts.
    """

    subject: Ints
    score: Floats
    flagged: Bools
    artifact: Bools
    count: Ints
    """A row stands for this many equal cases."""

    @classmethod
    def of(cls, subject: int, score: Floats, flagged: Bools, artifact: Bools) -> Self:
        """One subject's cases, with runs of equal ones folded into a row."""
        new = np.ones(len(score), dtype=bool)
        new[1:] = np.any([a[1:] != a[:-1] for a in (score, flagged, artifact)], axis=0)
        count = np.diff(np.flatnonzero(new), append=len(score))
        return cls(np.full(len(count), subject), score[new], flagged[new], artifact[new], count)

    @classmethod
    def pool(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in _COLUMNS))

    def confusion(self, draws: Ints) -> Floats:
        """True negatives, false positives, false negatives and true positives."""
        cell = 2 * self.artifact + self.flagged
        return np.bincount(cell, self._weights(draws), minlength=4).astype(float)

    def precision(self, draws: Ints) -> float:
        _, fp, _, tp = self.confusion(draws)
        return ratio(tp, tp + fp)

    def recall(self, draws: Ints) -> float:
        _, _, fn, tp = self.confusion(draws)
        return ratio(tp, tp + fn)

    def f1(self, draws: Ints) -> float:
        """On grid samples, this is the Dice coefficient."""
        _, fp, fn, tp = self.confusion(draws)
        return ratio(2 * tp, 2 * tp + fp + fn)

    def false_flags(self, draws: Ints) -> float:
        tn, fp, _, _ = self.confusion(draws)
        return ratio(fp, tn + fp)

    def error_rate(self, draws: Ints) -> float:
        tn, fp, fn, tp = self.confusion(draws)
        return ratio(fp + fn, tn + fp + fn + tp)

    def roc(self, draws: Ints) -> tuple[Floats, Floats] | None:
        """The shares of clean and of artifact flagged at each threshold. Needs both classes."""
        weights = self._weights(draws)
        clean, artifact = (
            np.append(0.0, np.cumsum(np.bincount(self._rank, weights * chosen)))
            for chosen in (~self.artifact, self.artifact)
        )
        if not (clean[-1] and artifact[-1]):
            return None
        return clean / clean[-1], artifact / artifact[-1]

    def auroc(self, draws: Ints) -> float:
        curve = self.roc(draws)
        return float(np.trapezoid(curve[1], curve[0])) if curve else float("nan")

    def brier(self, draws: Ints) -> float:
        weights = self._weights(draws)
        return ratio(np.sum(weights * (self.score - self.artifact) ** 2), weights.sum())

    def reliability(self, draws: Ints) -> tuple[Floats, Floats, Floats]:
        """The count, mean score and share of artifact in each non-empty tenth of the scores."""
        bins = np.minimum(self.score * CALIBRATION_BINS, CALIBRATION_BINS - 1).astype(int)
        weights = self._weights(draws)
        count, score, artifact = (
            np.bincount(bins, weights * value) for value in (1.0, self.score, self.artifact)
        )
        used = count > 0
        return count[used].astype(float), score[used] / count[used], artifact[used] / count[used]

    def calibration_error(self, draws: Ints) -> float:
        count, score, artifact = self.reliability(draws)
        return ratio(np.sum(count * np.abs(score - artifact)), count.sum())

    def _weights(self, draws: Ints) -> Ints:
        return self.count * draws[self.subject]

    @cached_property
    def _rank(self) -> Ints:
        return np.unique(-self.score, return_inverse=True)[1]


_COLUMNS = tuple(Cases.__dataclass_fields__)


def count_matches(found_s: Floats, marked_s: Floats) -> int:
    """Count the found peaks that pair one-to-one with a marked peak within the tolerance.

    Both arrays must be sorted. Greedy pairing then finds the largest possible number of pairs.
    """
    matches = i = j = 0
    while i < len(found_s) and j < len(marked_s):
        lag_s = found_s[i] - marked_s[j]
        if abs(lag_s) <= PEAK_TOLERANCE_S + 1e-9:  # times are rounded to the millisecond
            matches, i, j = matches + 1, i + 1, j + 1
        elif lag_s < 0:
            i += 1
        else:
            j += 1
    return matches
