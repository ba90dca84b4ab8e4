"""The ways in which a model can be worse than another, even if it makes fewer errors in all.

In the total, a gain on the common class can hide a loss on the rare class or on one rhythm.
"""

from collections.abc import Mapping
from dataclasses import replace
from enum import StrEnum

import msgspec
import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.bootstrap import Estimate, Measure, estimate
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.evaluation.measures import Cases, ratio
from pulsewarden_training.evaluation.trial import Trial
from pulsewarden_training.evaluation.truth import Truth
from pulsewarden_training.evaluation.with_ecg import EcgTrial

# A rise counts if it is over both a tenth of the current share and a floor. These are judgements
# of what a ward would notice, and were not fitted.
_LEAST_GROWTH = 0.1
_LEAST_RISE = 0.005
_LEAST_RISE_IN_RHYTHMS = 0.02
"""Made rhythms vary more by chance: there are eight, each only a few minutes of a subject."""


class Change(StrEnum):
    NO_WORSE = "no_worse"
    MAY_BE_WORSE = "may_be_worse"
    """The rise counts, but its 95% interval includes zero."""
    WORSE = "worse"


class Harm(msgspec.Struct):
    """A share of time, or of made ectopic beats, that is misjudged in one way."""

    measure: str
    current: float
    adapted: float
    rise: Estimate
    change: Change

    def __str__(self) -> str:
        return f"{self.measure} ({self.current:.1%} to {self.adapted:.1%})"


def on_labels(before: Cases, after: Cases, subjects: int) -> list[Harm]:
    """False flags and misses, of two models on the same labelled samples."""
    return [
        *_compare("false flags", before.false_flags, after.false_flags, subjects),
        *_compare("misses", _misses(before), _misses(after), subjects),
    ]


def on_typical(current: Trial, adapted: Trial, even: Mapping[str, Truth]) -> list[Harm]:
    """Labelled artifact that is typical, and clean pulses in an even rhythm that are not.

    `even` holds the latter pulses, by record. Other clean pulses may be ectopic beats, which are
    rightly not typical. Beats that are labelled as not typical are weighed too, if there are any.
    """
    subjects = len(current.subjects)
    trials = [
        replace(trial, judgements=[found.by_typical() for found in trial.judgements])
        for trial in (current, adapted)
    ]
    references = [replace(each, truth=even[each.record]) for each in current.references]
    before, after = (_misses(trial.samples) for trial in trials)
    harms = _compare("artifact called typical", before, after, subjects)
    before, after = (replace(trial, references=references).samples.false_flags for trial in trials)
    harms += _compare("even clean pulses not typical", before, after, subjects)
    if any(each.truth.atypical.any() for each in current.references):
        references = [
            replace(each, truth=replace(each.truth, artifact=each.truth.atypical))
            for each in current.references
        ]
        before, after = (_misses(replace(trial, references=references).samples) for trial in trials)
        harms += _compare("beats labelled not typical called typical", before, after, subjects)
    return harms


def with_ecg(current: Trial, before: EcgTrial, after: EcgTrial) -> list[Harm]:
    """False flags and misses with the ECG sent, in those records of `current` that have one."""
    if not before.records:
        return []
    references = [record.reference for record in before.records]
    old, new = (
        replace(current, references=references, judgements=[r.with_ecg for r in trial.records])
        for trial in (before, after)
    )
    return [
        msgspec.structs.replace(harm, measure=f"{harm.measure} with the ECG")
        for harm in on_labels(old.samples, new.samples, len(old.subjects))
    ]


def in_af(before: Cases, after: Cases, af: Bools) -> list[Harm]:
    """False flags among the subjects in atrial fibrillation, whom `af` marks."""
    return _compare(
        "false flags in AF",
        lambda draws: before.false_flags(draws * af),
        lambda draws: after.false_flags(draws * af),
        len(af),
    )


def on_rhythms(flagged: Mapping[str, Floats]) -> list[Harm]:
    """Flags in made rhythms. Each share of time flagged has shape (2 models, subjects)."""
    return [
        harm
        for rhythm, shares in flagged.items()
        for harm in _compare_made(f"flags in made {rhythm}", shares)
    ]


def on_ectopic_beats(typical: Floats) -> list[Harm]:
    """Made ectopic beats that are called typical. The shares have shape (2 models, subjects)."""
    return _compare_made("made ectopic beats called typical", typical)


def _misses(cases: Cases) -> Measure:
    return lambda draws: 1 - cases.recall(draws)


def _compare_made(name: str, shares: Floats) -> list[Harm]:
    def mean(of_subjects: Floats) -> Measure:
        return lambda draws: ratio(float(draws @ of_subjects), float(draws.sum()))

    before, after = shares
    return _compare(name, mean(before), mean(after), len(before), _LEAST_RISE_IN_RHYTHMS)


def _compare(
    name: str, before: Measure, after: Measure, subjects: int, least_rise: float = _LEAST_RISE
) -> list[Harm]:
    """Compare both models on the same resamples of subjects. Empty if the measure is undefined."""
    rise = estimate(lambda draws: after(draws) - before(draws), subjects)
    if rise is None:
        return []
    everyone = np.ones(subjects, dtype=np.intp)
    current, adapted = float(before(everyone)), float(after(everyone))
    if rise.value <= max(least_rise, _LEAST_GROWTH * current):
        change = Change.NO_WORSE
    else:
        change = Change.WORSE if rise.low is not None and rise.low > 0 else Change.MAY_BE_WORSE
    return [Harm(name, current, adapted, rise, change)]
