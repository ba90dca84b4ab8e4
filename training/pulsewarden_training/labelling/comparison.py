"""Says whether an adapted model is better than the current one, or that nobody can tell yet."""

from collections.abc import Mapping, Sequence
from enum import StrEnum

import msgspec
import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation import report
from pulsewarden_training.evaluation.bootstrap import Estimate, estimate
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.measures import Cases, ratio
from pulsewarden_training.evaluation.run import caveats
from pulsewarden_training.evaluation.trial import Trial
from pulsewarden_training.evaluation.truth import Truth
from pulsewarden_training.evaluation.with_ecg import EcgTrial
from pulsewarden_training.labelling.harms import (
    Change,
    Harm,
    in_af,
    on_ectopic_beats,
    on_labels,
    on_rhythms,
    on_typical,
    with_ecg,
)
from pulsewarden_training.labelling.made_rhythms import FEWEST_IN_A_ROW

FEWEST_SUBJECTS = 5
"""Even if a useless model won on all of four subjects, chance would do that one time in 16."""
FEWEST_PULSES = 20
"""The test needs this many pulses of each class."""


class Finding(StrEnum):
    BETTER = "better"
    NO_BETTER = "no_better"
    TOO_FEW = "too_few_labels"


class AdaptReport(msgspec.Struct):
    """What `adapt` found, as saved beside the model."""

    model: str
    finding: Finding
    reason: str
    clean_pulses: int
    artifact_pulses: int
    """The model was tuned on this many labelled pulses of each class."""
    learning_rate: float
    errors_cut: Estimate | None = None
    """The share of the current model's errors that is gone. Errors are misjudged labelled time."""
    errors: dict[str, tuple[float, float]] = {}
    """By subject, the share misjudged by the current and by the adapted model."""
    held_out: report.SetReport | None = None
    version: int = report.FORMAT_VERSION
    harms: list[Harm] = []
    """Each way in which `verdict` or `typical` can be wrong, before and after."""


def add_comparison(
    found: AdaptReport,
    data: DataSet,
    trials: Sequence[Trial],
    ecg_trials: Sequence[EcgTrial],
    *,
    even: Mapping[str, Truth],
    rhythms: Mapping[str, Floats],
    ectopic: Floats,
) -> None:
    """Fill in the report from the current and the adapted model's `trials`, in that order.

    `ecg_trials` are `trials` again, with the ECG sent. `even` are each record's clean pulses in an
    even rhythm. `rhythms` are both models' flags in made rhythms. Without them no model is found
    better. `ectopic` are both models' shares of made ectopic beats that are typical.
    """
    current, adapted = trials
    before, after, subjects = current.samples, adapted.samples, current.subjects
    af_subjects = [each.subject for each in current.references if each.counts_as_af]
    others = [
        *in_af(before, after, np.isin(list(subjects), af_subjects)),
        *on_rhythms(rhythms),
        *with_ecg(current, *ecg_trials),
        *on_typical(current, adapted, even),
        *on_ectopic_beats(ectopic),
    ]
    found.harms = on_labels(before, after, len(subjects)) + others
    found.finding, found.reason = decide(before, after, current.pulses, len(subjects), others)
    if found.finding == Finding.BETTER and not rhythms:
        found.finding = Finding.TOO_FEW
        found.reason += (
            f" Abnormal rhythms could not be tried: label {FEWEST_IN_A_ROW} or more clean pulses "
            "in a row."
        )
    found.errors_cut = estimate(
        lambda draws: 1 - ratio(after.error_rate(draws), before.error_rate(draws)), len(subjects)
    )
    for subject, alone in zip(subjects, np.eye(len(subjects), dtype=np.intp), strict=True):
        found.errors[subject] = before.error_rate(alone), after.error_rate(alone)
    title = f"{data.name}, on subjects left out of tuning"
    found.held_out = report.summarise(title, trials, caveats(data, trials))
    found.held_out.add([each.method for each in trials], [each.measures() for each in ecg_trials])


def decide(
    before: Cases, after: Cases, pulses: Cases, subjects: int, other_harms: Sequence[Harm] = ()
) -> tuple[Finding, str]:
    """Give the finding and its reason, from both models' grid samples and the pulses they cover.

    A model is better only if it makes fewer errors and no kind of harm has grown. `other_harms`
    are all harms besides these samples' own false flags and misses.
    """

    def gain(draws: Ints) -> float:
        return before.error_rate(draws) - after.error_rate(draws)

    rarer = int(np.bincount(pulses.artifact, pulses.count, minlength=2).min())
    found = estimate(gain, subjects)
    harms = [*on_labels(before, after, subjects), *other_harms]
    worse = _sentence_on("It is worse on", harms, Change.WORSE)
    doubt = _sentence_on("It may be worse on", harms, Change.MAY_BE_WORSE)
    if found is None or subjects < FEWEST_SUBJECTS or rarer < FEWEST_PULSES:
        return Finding.TOO_FEW, (
            f"Telling takes at least {FEWEST_SUBJECTS} subjects and {FEWEST_PULSES} pulses of "
            f"each class. The test had {subjects}, and {rarer} of the rarer class.{worse}{doubt}"
        )
    everyone = np.ones(subjects, dtype=np.intp)
    reason = (
        f"On subjects left out, it misjudged {after.error_rate(everyone):.1%} of the labelled "
        f"time; the current model misjudged {before.error_rate(everyone):.1%}.{worse}{doubt}"
    )
    if worse or found.value <= 0:
        return Finding.NO_BETTER, reason
    if doubt:
        return Finding.TOO_FEW, f"{reason} Label more patients."
    if found.low is not None and found.low > 0:
        return Finding.BETTER, reason
    return Finding.TOO_FEW, f"{reason} That gain could be chance. Label more patients."


def _sentence_on(opening: str, harms: Sequence[Harm], change: Change) -> str:
    """A further sentence, or nothing if no measure changed in that way."""
    named = [str(harm) for harm in harms if harm.change == change]
    return f" {opening} {', '.join(named)}." if named else ""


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
    if found.harms:
        rows = [
            [
                harm.measure,
                f"{harm.current:.1%}",
                f"{harm.adapted:.1%}",
                report.estimate_text(harm.rise, "+.1%"),
                harm.change.replace("_", " "),
            ]
            for harm in found.harms
        ]
        parts.append(report.table(["Harm", "Current", "Adapted", "Rise", "Is"], rows))
    if found.held_out:
        rows = [[name, *(f"{e:.1%}" for e in errors)] for name, errors in found.errors.items()]
        parts.append(report.as_markdown(found.held_out).rstrip())
        parts.append(report.table(["Time misjudged", *found.held_out.methods], rows))
    return "\n\n".join(parts) + "\n"
