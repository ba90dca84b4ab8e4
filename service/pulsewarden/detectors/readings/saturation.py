"""Judges whether an SpO2 was measured from the patient's pulses.

Good pulses before a reading do not prove that the oximeter used them. After movement or a loose
probe, an oximeter goes on showing a value from the disturbance until its average has been renewed.
The SpO2's own value plays no part here, so a low one is no likelier to be withheld.
"""

import math

import numpy as np

from pulsewarden.detectors.readings.pulse_log import PlethSpans, SpanKind
from pulsewarden.detectors.readings.rules import (
    AVERAGED_S,
    POOR_SIGNAL,
    ReadingContext,
    ReadingFinding,
    are_even,
    judge_by_pleth,
)
from pulsewarden.verdicts import Verdict

_LOST_S = 0.8 * AVERAGED_S
"""The pleth is *lost* if this much of one averaging time is unusable. The oximeter then
restarts."""
_SETTLING_S = 2 * AVERAGED_S
"""How long the oximeter takes to recover: one average to find the pulses, and one to renew it."""
_LAG_S = 30.0
"""An oximeter's rate may stem from pulses this old: it averages, and holds a value when unsure."""
_LEAST_CLEAN_S = 8.0
"""The oximeter's rate is doubted only with this much clean pleth. Less may hide part of a
rhythm."""
_TOLERANCE = 1.1
"""An oximeter's rate may be 10% off."""
_SHOWN_BPM = 30.0, 240.0
"""Some oximeters show no rate beyond these."""


def judge_saturation(context: ReadingContext, oximeter_bpm: float | None) -> ReadingFinding:
    """Judge an SpO2. `oximeter_bpm` is the pulse rate that was shown with it, if any was.

    For example, movement ruins the pleth from 30 to 50 s. An SpO2 at 45 s is `poor_signal` for the
    artifact before it. One at 65 s has 10 s of good pulses before it, but is `poor_signal` because
    the oximeter is still settling. One at 75 s is clean.
    """
    finding = judge_by_pleth(context)
    if finding.verdict is not Verdict.CLEAN:
        return finding
    pulses, at_s = context.pulses, context.at_s
    if _is_settling(pulses, at_s) or (
        oximeter_bpm is not None
        and finding.basis == "pleth"
        and _is_far(oximeter_bpm, pulses.between(at_s - _LAG_S, at_s))
    ):
        return ReadingFinding("pleth", Verdict.ARTIFACT, POOR_SIGNAL)
    return finding


def _is_settling(pulses: PlethSpans, at_s: float) -> bool:
    """Whether the pleth has lately come back from being lost.

    A probe that is off may give a flat line, noise or no samples, so all three count.
    """
    unusable = (pulses.kinds != SpanKind.CLEAN) & (pulses.kinds != SpanKind.CUT)
    if not unusable.any():
        return False
    edges_s = pulses.edges_s
    so_far_s = np.concatenate([[0.0], np.cumsum(np.diff(edges_s) * unusable)])
    ends_s = edges_s[1:][unusable]
    lost_s = so_far_s[1:][unusable] - np.interp(ends_s - AVERAGED_S, edges_s, so_far_s)
    # Rounding, so that float noise cannot decide a tie.
    returned_s = ends_s[lost_s.round(3) >= _LOST_S].max(initial=-math.inf)
    is_absent = pulses.kinds[-1] == SpanKind.MISSING and returned_s == edges_s[-1]
    return bool(not is_absent and round(at_s - returned_s, 3) < _SETTLING_S)


def _is_far(oximeter_bpm: float, pulses: PlethSpans) -> bool:
    """Whether no way of counting and averaging these pulses gives the oximeter's rate.

    Any average lies between the slowest pulse and the fastest few, however sudden a change. Weak
    pulses may be counted by the oximeter and not by us, or the reverse. In an even rhythm that
    halves or doubles the rate, and in an uneven one it gives anything between.
    """
    beats = pulses.beats()
    rates_bpm, seconds = beats.rates_bpm(), pulses.seconds()
    if len(rates_bpm) == 0 or seconds[SpanKind.CLEAN] < _LEAST_CLEAN_S:
        return False
    slowest_bpm, fastest_bpm = float(rates_bpm.min()), float(rates_bpm.max())
    # One long beat, even an unfinished one, may be the start of a bradycardia.
    least_bpm = 0.0 if seconds[SpanKind.NO_PULSE] else 60 / beats.longest_pause_s()
    starts_s, ends_s = beats.times_s[:-1], beats.times_s[1:]
    ranges_bpm = [(least_bpm, fastest_bpm)]
    if are_even((ends_s - starts_s)[beats.holds(starts_s, ends_s)]):
        ranges_bpm += [(slowest_bpm / 2, fastest_bpm / 2), (2 * slowest_bpm, 2 * fastest_bpm)]
    else:
        ranges_bpm += [(slowest_bpm / 2, 2 * fastest_bpm)]
    lowest_shown_bpm, highest_shown_bpm = _SHOWN_BPM
    return not any(
        min(low_bpm, highest_shown_bpm) / _TOLERANCE
        <= oximeter_bpm
        <= max(high_bpm, lowest_shown_bpm) * _TOLERANCE
        for low_bpm, high_bpm in ranges_bpm
    )
