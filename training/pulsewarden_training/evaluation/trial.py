"""One method's verdicts on a data set, set against the labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.bootstrap import Measure
from pulsewarden_training.evaluation.judgement import Ints, Judgement, Method
from pulsewarden_training.evaluation.measures import Cases, count_matches, ratio
from pulsewarden_training.evaluation.truth import ARTIFACT, UNKNOWN, Truth

GRID_FS = 64.0
PEAK_MARGIN_S = 2.0
"""Peaks this near to either end of a record are left out."""


class Grading(StrEnum):
    """How a data set was labelled. This decides what AUROC and recall count as one case."""

    SAMPLES = "samples"
    """The labeller marked where each artifact starts and ends."""
    SPANS = "spans"
    """The labeller graded fixed spans, each as a whole."""


@dataclass(frozen=True)
class RecordReference:
    """What is known of one record: its labels, and its marked peaks if it has any."""

    record: str
    subject: str
    duration_s: float
    truth: Truth
    peaks_s: Floats | None = None
    counts_as_af: bool = False

    @property
    def grid_s(self) -> Floats:
        """The middle of each grid sample."""
        return (np.arange(int(self.duration_s * GRID_FS)) + 0.5) / GRID_FS


def grading_of(truths: Sequence[Truth]) -> Grading:
    """Guess the grading: `SPANS` if there are at least ten labels and all have the same length."""
    lengths_s = np.concatenate([truth.end_s - truth.start_s for truth in truths])
    fixed = len(lengths_s) >= 10 and np.ptp(lengths_s) < 1 / GRID_FS
    return Grading.SPANS if fixed else Grading.SAMPLES


@dataclass(frozen=True)
class Trial:
    """One method's judgements of a data set's records, beside the references for those records."""

    method: Method
    references: Sequence[RecordReference]
    judgements: Sequence[Judgement]
    """One for each reference."""
    grading: Grading

    @cached_property
    def subjects(self) -> dict[str, int]:
        """Each subject's place in a measure's `draws`."""
        names = dict.fromkeys(reference.subject for reference in self.references)
        return {name: place for place, name in enumerate(names)}

    @property
    def everyone(self) -> Ints:
        """The `draws` that count each subject once."""
        return np.ones(len(self.subjects), dtype=np.intp)

    @cached_property
    def samples(self) -> Cases:
        """Every labelled sample of the grid."""
        parts = []
        for subject, reference, judgement in self._records():
            classes = reference.truth.at(reference.grid_s)
            known = classes != UNKNOWN
            score, flagged = judgement.paint(reference.grid_s[known])
            parts.append(Cases.of(subject, score, flagged, classes[known] == ARTIFACT))
        return Cases.pool(parts)

    @cached_property
    def spans(self) -> Cases:
        """Every label, with the mean score of its grid samples; flagged if most of them are."""
        parts = []
        for subject, reference, judgement in self._records():
            truth, grid_s = reference.truth, reference.grid_s
            starts, stops = np.searchsorted(grid_s, [truth.start_s, truth.end_s])
            held = stops > starts
            score, flagged = (
                np.array([values[a:b].mean() for a, b in np.c_[starts, stops][held]])
                for values in judgement.paint(grid_s)
            )
            parts.append(Cases.of(subject, score, flagged >= 0.5, truth.artifact[held]))
        return Cases.pool(parts)

    @cached_property
    def pulses(self) -> Cases:
        """Every labelled pulse, as the method itself cut them."""
        parts = []
        for subject, reference, found in self._records():
            classes = reference.truth.of_pulses(found.start_s, found.end_s)
            known = (classes != UNKNOWN) & np.isfinite(found.peak_s)
            artifact = classes[known] == ARTIFACT
            parts.append(Cases.of(subject, found.score[known], found.flagged[known], artifact))
        return Cases.pool(parts)

    @property
    def ranked(self) -> Cases:
        """The cases that the AUROC is computed over."""
        return self.spans if self.grading == Grading.SPANS else self.samples

    def measures(self) -> dict[str, Measure]:
        """Every measure by name. A measure that the data set cannot give returns NaN."""
        measures: dict[str, Measure] = {
            "peak_f1": self._peak_f1,
            "auroc": self.ranked.auroc,
            "dice": self.samples.f1,
            "false_flags": self.samples.false_flags,
            "af_flagged": self._af_flagged,
            "pulse_precision": self.pulses.precision,
            "pulse_recall": self.pulses.recall,
            "pulse_f1": self.pulses.f1,
        }
        if self.method.gives_probability:
            measures["calibration_error"] = self.pulses.calibration_error
            measures["brier"] = self.pulses.brier
        return measures

    def _records(self) -> list[tuple[int, RecordReference, Judgement]]:
        return [
            (self.subjects[reference.subject], reference, judgement)
            for reference, judgement in zip(self.references, self.judgements, strict=True)
        ]

    def _peak_f1(self, draws: Ints) -> float:
        matches, peaks = draws @ self._peak_counts
        return ratio(2 * matches, peaks)

    @cached_property
    def _peak_counts(self) -> Ints:
        """Shape (subjects, 2): matched pairs, and found plus marked peaks."""
        counts = np.zeros((len(self.subjects), 2), dtype=np.intp)
        for subject, reference, judgement in self._records():
            if reference.peaks_s is not None:
                found_s = _peaks_that_count(judgement.peak_s, reference)
                marked_s = _peaks_that_count(reference.peaks_s, reference)
                counts[subject] += count_matches(found_s, marked_s), len(found_s) + len(marked_s)
        return counts

    def _af_flagged(self, draws: Ints) -> float:
        shares = [share for subject, share in self._af_shares for _ in range(draws[subject])]
        return float(np.median(shares)) if shares else float("nan")

    @cached_property
    def _af_shares(self) -> list[tuple[int, float]]:
        return [
            (subject, float(judgement.paint(reference.grid_s)[1].mean()))
            for subject, reference, judgement in self._records()
            if reference.counts_as_af and len(reference.grid_s)
        ]


def _peaks_that_count(peaks_s: Floats, reference: RecordReference) -> Floats:
    inside = (peaks_s >= PEAK_MARGIN_S) & (peaks_s <= reference.duration_s - PEAK_MARGIN_S)
    return np.sort(peaks_s[inside & (reference.truth.at(peaks_s) != ARTIFACT)])
