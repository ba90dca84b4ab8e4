"""Says whether an adapted model is better than the current one, or that nobody can tell yet."""

from collections.abc import Sequence
from enum import StrEnum

import msgspec
import numpy as np

from pulsewarden_training.evaluation import report
from pulsewarden_training.evaluation.bootstrap import Estimate, estimate
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.measures import Cases, ratio
from pulsewarden_training.evaluation.trial import Trial

FEWEST_SUBJECTS = 5
"""Even if a useless model won on all of four subjects, chance would do that one time in 16."""
FEWEST_PULSES = 20
"""Of each class, among those tested."""


class Finding(StrEnum):
    BETTER = "better"
    NO_BETTER = "no_better"
    TOO_FEW = "too_few_labels"


class AdaptReport(msgspec.Struct):
    model: str
    finding: Finding
    reason: str
    clean_pulses: int
    """Labelled pulses trained on, as is the next."""
    artifact_pulses: int
    learning_rate: float
    errors_cut: Estimate | None = None
    """The share of the current model's errors that is gone. Errors are misjudged labelled time."""
    errors: dict[str, tuple[float, float]] = {}
    """By subject, the share misjudged by the current and by the adapted model."""
    held_out: report.SetReport | None = None
    version: int = report.FORMAT_VERSION


def compare(
    name: str,
    trials: Sequence[Trial],
    notes: Sequence[str],
    *,
    model: str,
    clean_pulses: int,
    artifact_pulses: int,
    learning_rate: float,
) -> AdaptReport:
    """`trials` are the current and the adapted model's, or none if no subject could be left out."""
    reason = "No subject can be left out for testing. Label both classes in more patients."
    found = AdaptReport(
        model, Finding.TOO_FEW, reason, clean_pulses, artifact_pulses, learning_rate
    )
    if not trials:
        return found
    current, adapted = trials
    before, after, subjects = current.samples, adapted.samples, current.subjects
    found.finding, found.reason = decide(before, after, current.pulses, len(subjects))
    found.errors_cut = estimate(
        lambda draws: 1 - ratio(after.error_rate(draws), before.error_rate(draws)), len(subjects)
    )
    for subject, alone in zip(subjects, np.eye(len(subjects), dtype=np.intp), strict=True):
        found.errors[subject] = before.error_rate(alone), after.error_rate(alone)
    found.held_out = report.summarise(f"{name}, on subjects left out of tuning", trials, notes)
    return found


def decide(before: Cases, after: Cases, pulses: Cases, subjects: int) -> tuple[Finding, str]:
    """From both models' grid samples, and the labelled pulses that these cover."""

    def gain(draws: Ints) -> float:
        return before.error_rate(draws) - after.error_rate(draws)

    rarer = int(np.bincount(pulses.artifact, pulses.count, minlength=2).min())
    found = estimate(gain, subjects)
    if found is None or subjects < FEWEST_SUBJECTS or rarer < FEWEST_PULSES:
        return Finding.TOO_FEW, (
            f"Telling takes at least {FEWEST_SUBJECTS} subjects and {FEWEST_PULSES} pulses of "
            f"each class. The test had {subjects}, and {rarer} of the rarer class."
        )
    everyone = np.ones(subjects, dtype=np.intp)
    reason = (
        f"On subjects left out, it misjudged {after.error_rate(everyone):.1%} of the labelled "
        f"time; the current model misjudged {before.error_rate(everyone):.1%}."
    )
    if found.value <= 0:
        return Finding.NO_BETTER, reason
    if found.low is not None and found.low > 0:
        return Finding.BETTER, reason
    return Finding.TOO_FEW, f"{reason} That gain could be chance. Label more patients."


_HEADLINES = {
    Finding.BETTER: "The adapted model is better than the current one.",
    Finding.NO_BETTER: "The adapted model is no better. Keep the current one.",
    Finding.TOO_FEW: "The labels are too few to tell whether the adapted model is better.",
}


def as_markdown(found: AdaptReport) -> str:
    parts = [f"# {found.model}", f"**{_HEADLINES[found.finding]}** {found.reason}"]
    if found.errors_cut:
        parts.append(f"Errors cut by: {report.estimate_text(found.errors_cut, '.0%')}.")
    how = f"learning rate {found.learning_rate:g}" if found.learning_rate else "recalibration only"
    parts.append(
        f"Tuned on {found.clean_pulses:,} clean and {found.artifact_pulses:,} artifact pulses "
        f"({how})."
    )
    if found.held_out:
        rows = [[name, *(f"{e:.1%}" for e in errors)] for name, errors in found.errors.items()]
        parts.append(report.as_markdown(found.held_out).rstrip())
        parts.append(report.table(["Time misjudged", *found.held_out.methods], rows))
    return "\n\n".join(parts) + "\n"
