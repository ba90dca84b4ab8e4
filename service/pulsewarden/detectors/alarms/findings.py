"""What a rule concludes about an alarm, with its sentence of evidence."""

import statistics
from collections.abc import Sequence
from typing import Literal, NamedTuple

from pulsewarden.detectors.alarms.beats import Beats
from pulsewarden.verdicts import Verdict


class Finding(NamedTuple):
    """The fields of an `Alarm` that the signals decide."""

    finding: Literal["supported", "contradicted", "uncertain"]
    verdict: Verdict
    p_artifact: float | None
    reason: str | None
    evidence: str


def supported(evidence: str) -> Finding:
    """The signals show what the alarm says."""
    return Finding("supported", Verdict.CLEAN, 0.0, None, evidence)


def contradicted(evidence: str) -> Finding:
    """Good signal rules the alarm out."""
    return Finding("contradicted", Verdict.ARTIFACT, 1.0, "contradicted", evidence)


def poor_signal(evidence: str) -> Finding:
    """The waves that could decide were sent, but are too poor, or disagree."""
    return Finding("uncertain", Verdict.NO_DATA, None, "poor_signal", evidence)


def unchecked(evidence: str) -> Finding:
    """Nothing that was sent could decide, however good it is."""
    return Finding("uncertain", Verdict.NO_DATA, None, "unchecked", evidence)


def beating(witnesses: Sequence[Beats], start_s: float) -> str:
    """A clause such as "The ECG and the pleth beat at 118 a minute".

    It names only the waves that agree with the first on the rate since `start_s`.
    """
    rates_bpm = [beats.rate_bpm(start_s) for beats in witnesses]
    agreeing = [k for k, rate_bpm in enumerate(rates_bpm) if abs(rate_bpm / rates_bpm[0] - 1) < 0.1]
    *others, last = dict.fromkeys(witnesses[k].source for k in agreeing)
    subject = f"{', '.join(others)} and {last} beat" if others else f"{last} beats"
    rate_bpm = statistics.median(rates_bpm[k] for k in agreeing)
    about = "" if witnesses[0].is_even(start_s) else "about "
    return f"{capitalised(subject)} at {about}{rate_bpm:.0f} a minute"


def capitalised(text: str) -> str:
    """With a capital first letter, and the rest as it is."""
    return text[0].upper() + text[1:]
