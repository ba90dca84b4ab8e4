"""A record's flags against its labels, counted as the rater graded: by pulse or by whole span."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Bools, Judgement, containing
from pulsewarden_training.evaluation.trial import Grading, RecordReference, Trial
from pulsewarden_training.evaluation.truth import ARTIFACT, UNKNOWN, Truth


@dataclass(frozen=True)
class Graded:
    """One record's labelled pulses or spans, in order. Each array has shape (cases,)."""

    reference: RecordReference
    judgement: Judgement
    start_s: Floats
    end_s: Floats
    flagged: Bools
    artifact: Bools

    @classmethod
    def of(
        cls,
        reference: RecordReference,
        found: Judgement,
        grading: Grading,
        counts: Bools | None = None,
        *,
        by_typical: bool = False,
    ) -> Self:
        """Pair each labelled pulse or span with the method's flag.

        `counts` has shape (pulses,) and selects the pulses to count; by default all count. A pulse
        takes the label at its midpoint. A stretch without pulses counts as one pulse.
        """
        cases = _spans if grading == Grading.SPANS else _pulses
        flags = found.by_typical() if by_typical else found
        return cls(reference, found, *cases(reference.truth, flags, counts))

    def is_wrong(self, labelled: int, times_s: Floats) -> Bools:
        """Whether each time lies in a miss (`ARTIFACT`) or in a false flag (`CLEAN`)."""
        wrong = (self.artifact == (labelled == ARTIFACT)) & (self.flagged != self.artifact)
        return containing(self.start_s[wrong], self.end_s[wrong], times_s) >= 0


def grade(trial: Trial, *, by_typical: bool = False) -> list[Graded]:
    """Grade each record. A pulse is flagged if it is not clean, or `by_typical` if not typical."""
    return [
        Graded.of(reference, found, trial.grading, by_typical=by_typical)
        for reference, found in zip(trial.references, trial.judgements, strict=True)
    ]


def _pulses(
    truth: Truth, found: Judgement, counts: Bools | None
) -> tuple[Floats, Floats, Bools, Bools]:
    classes = truth.at(found.middle_s)
    kept = classes != UNKNOWN
    if counts is not None:
        kept &= counts
    return found.start_s[kept], found.end_s[kept], found.flagged[kept], classes[kept] == ARTIFACT


def _spans(
    truth: Truth, found: Judgement, counts: Bools | None
) -> tuple[Floats, Floats, Bools, Bools]:
    """Grade whole spans. A span is flagged if any of its pulses is, and counts if all do.

    A pulse belongs to the span that holds its midpoint. A span without such a pulse takes the flag
    of the stretch that covers the span's own midpoint.
    """
    span = containing(truth.start_s, truth.end_s, found.middle_s)

    def has_any(pulses: Bools, *, if_unjudged: bool) -> Bools:
        spans = np.arange(len(truth.start_s))
        covering = containing(found.start_s, found.end_s, (truth.start_s + truth.end_s) / 2)
        of_covering = np.append(pulses, if_unjudged)[covering]
        return np.where(np.isin(spans, span), np.isin(spans, span[pulses]), of_covering)

    flagged = has_any(found.flagged, if_unjudged=True)
    kept = slice(None) if counts is None else ~has_any(~counts, if_unjudged=True)
    return truth.start_s[kept], truth.end_s[kept], flagged[kept], truth.artifact[kept]
