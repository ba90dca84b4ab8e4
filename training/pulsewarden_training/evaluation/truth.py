"""What the labels say about one record."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet, LabelRow, Record
from pulsewarden_training.evaluation.judgement import Bools, Ints, containing

UNKNOWN, CLEAN, ARTIFACT = -1, 0, 1

MODEL_LABELLED = "model-labelled"
"""The author of a propagated label. Such labels may train a model, but never evaluate one."""


@dataclass(frozen=True)
class Truth:
    """Labelled spans, in order and without overlap. Each array has shape (spans,)."""

    start_s: Floats
    end_s: Floats
    artifact: Bools
    atypical: Bools
    """Whether a clean span is labelled as not typical."""

    @classmethod
    def of_labels(cls, labels: Sequence[LabelRow]) -> Self:
        rows = sorted((row.start_s, row.end_s, row.artifact, row.atypical) for row in labels)
        start_s, end_s, artifact, atypical = np.array(rows, dtype=float).reshape(-1, 4).T
        return cls(start_s, end_s, artifact.astype(bool), atypical.astype(bool))

    @classmethod
    def given(cls, data: DataSet, record: Record | str) -> Self:
        """A record's labels, without those that `pulsewarden-train spread` made."""
        return cls.of_labels([row for row in data.labels(record) if row.author != MODEL_LABELLED])

    def at(self, times_s: Floats) -> Ints:
        """`CLEAN`, `ARTIFACT` or `UNKNOWN` for each time."""
        classes: Ints = np.append(self.artifact.astype(np.intp), UNKNOWN)
        return classes[containing(self.start_s, self.end_s, times_s)]

    def of_pulses(self, start_s: Floats, end_s: Floats) -> Ints:
        """The class that covers more of each pulse; `UNKNOWN` if under half of it is labelled."""
        artifact_s = self._seconds(self.artifact, start_s, end_s)
        clean_s = self._seconds(~self.artifact, start_s, end_s)
        labelled = artifact_s + clean_s >= (end_s - start_s) / 2
        return np.where(labelled, np.where(artifact_s >= clean_s, ARTIFACT, CLEAN), UNKNOWN)

    def atypical_pulses(self, start_s: Floats, end_s: Floats) -> Bools:
        """Whether over half of each pulse is labelled as clean but not typical."""
        return self._seconds(self.atypical, start_s, end_s) > (end_s - start_s) / 2

    def _seconds(self, spans: Bools, start_s: Floats, end_s: Floats) -> Floats:
        """How much of each [start_s, end_s) the chosen spans cover."""
        if not spans.any():
            return np.zeros(len(start_s))
        edges_s = np.column_stack([self.start_s[spans], self.end_s[spans]])
        lengths_s = edges_s[:, 1] - edges_s[:, 0]
        totals_s = np.cumsum(np.column_stack([np.zeros(len(lengths_s)), lengths_s]))
        before, after = np.interp([start_s, end_s], edges_s.ravel(), totals_s)
        covered_s: Floats = after - before
        return covered_s
