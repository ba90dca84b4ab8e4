"""Compares labels, pulse by pulse, with the two-sigma rule or with another labeller's."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.measures import ratio
from pulsewarden_training.evaluation.truth import UNKNOWN, Truth
from pulsewarden_training.evaluation.two_sigma import (
    MAX_SIGMAS,
    STATISTICS,
    band_pass,
    sigmas_from_usual,
)
from pulsewarden_training.labelling.pulses import (
    CLASS_NAMES,
    LabelsError,
    RecordPulses,
    read_pulses,
)


class Disagreement(NamedTuple):
    record: str
    start_s: float
    end_s: float
    label: str
    second_opinion: str
    why: str


@dataclass
class Agreement:
    counts: Ints = field(default_factory=lambda: np.zeros((2, 2), dtype=np.intp))
    """Pulses by their label (row) and by the second opinion (column)."""
    disagreements: list[Disagreement] = field(default_factory=list)

    @property
    def share(self) -> float:
        return ratio(float(self.counts.trace()), float(self.counts.sum()))

    def share_of(self, label: int) -> float:
        """The agreement on the pulses with that label. The total share hides the rarer class."""
        return ratio(float(self.counts[label, label]), float(self.counts[label].sum()))

    @property
    def kappa(self) -> float:
        """Cohen's kappa. NaN if both sides give one and the same class throughout."""
        pulses = float(self.counts.sum())
        by_chance = ratio(float(self.counts.sum(axis=0) @ self.counts.sum(axis=1)), pulses**2)
        return ratio(self.share - by_chance, 1 - by_chance)

    def add(self, item: RecordPulses, second: Ints, why: list[str] | None = None) -> None:
        first, pulses = item.classes, item.pulses
        both = (first != UNKNOWN) & (second != UNKNOWN)
        np.add.at(self.counts, (first[both], second[both]), 1)
        self.disagreements += [
            Disagreement(
                item.record.name,
                round(float(pulses.start_s[i]), 3),
                round(float(pulses.end_s[i]), 3),
                CLASS_NAMES[first[i]],
                CLASS_NAMES[second[i]],
                why[i] if why else "",
            )
            for i in np.flatnonzero(both & (first != second))
        ]


def against_two_sigma(data: DataSet) -> Agreement:
    """Compare with the rule. The rule judges the engine's pulses, which the labeller saw."""
    agreement = Agreement()
    for item in read_pulses(data):
        if len(item.pulses):
            filtered = band_pass(item.pleth.samples, item.pleth.fs)
            pulses = item.pulses
            sigmas = sigmas_from_usual(filtered, item.pleth.fs, pulses.start_s, pulses.end_s)
            why = [f"{STATISTICS[row.argmax()]} at {row.max():.2f} sigma" for row in sigmas]
            agreement.add(item, (sigmas.max(axis=1) > MAX_SIGMAS).astype(np.intp), why)
    if not agreement.counts.any():
        raise LabelsError(f"no label in {data.folder} covers half a pulse or more")
    return agreement


def against_labeller(data: DataSet, other: DataSet) -> Agreement:
    """Compare the pulses that both labelled. Records of one name must hold the same signal."""
    agreement, names = Agreement(), {record.name for record in other.records}
    for item in read_pulses(data):
        if item.record.name in names:
            truth = Truth.given(other, item.record.name)
            agreement.add(item, truth.of_pulses(item.pulses.start_s, item.pulses.end_s))
    if not agreement.counts.any():
        raise LabelsError(
            f"no pulse is labelled in both {data.folder} and {other.folder}: "
            "kappa needs the two labellers to label some of the same signal"
        )
    return agreement
