"""Gives each of a bed's windows the variability of its pulses' intervals and heights."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.dsp.variation import height_variation
from pulsewarden.verdicts import Pulse, Window

_LEAST_SPAN_S = 24.0
"""A window's measured pulses must span this long. At 30 bpm its edges can take up 6 s."""
_NEARLY_ALL, _MOST = 0.9, 2 / 3
"""The share of successive differences that must lie between typical pulses. The lower share will do
if the other differences hardly matter."""
_HARDLY_MORE, _HARDLY_MORE_MS = 1.5, 5.0
"""They hardly matter if they raise the RMSSD by less than this factor plus these milliseconds."""
_PREMATURE = 0.2
"""An interval that differs from the one before by this share marks an ectopic beat."""
_SLACK_S = 1e-4  # far above float noise, far below a millisecond
_PEAK = attrgetter("peak_s")


class _Beat(NamedTuple):
    """What a window needs of a pulse."""

    peak_s: float
    typical: bool | None
    middle_s: float | None
    """The mean of its foot, upstroke and peak, if it is typical."""
    upstroke_s: float | None
    interval_s: float | None
    height: float | None


class Variability(msgspec.Struct, omit_defaults=True):
    """Pass all of a bed's pulses through `add`, with the windows that they complete."""

    beats: list[_Beat] = []
    """From the last window's start on."""

    def add(self, pulses: Iterable[Pulse], windows: Iterable[Window]) -> None:
        """Take the next pulses, and fill in `rmssd_ms` and `variation` of those windows."""
        self.beats += map(_beat, pulses)
        first = 0
        for window in windows:
            start_s, end_s = window.start_s + _SLACK_S, window.end_s + _SLACK_S
            first = bisect_left(self.beats, start_s, key=_PEAK)
            beats = self.beats[first : bisect_left(self.beats, end_s, key=_PEAK)]
            if window.heart_rate is not None:
                window.rmssd_ms = _rmssd_ms(beats)
                window.variation = _variation(beats) if window.rhythm == "even" else None
        del self.beats[:first]


def _beat(pulse: Pulse) -> _Beat:
    peak_s = pulse.start_s if pulse.peak_s is None else pulse.peak_s
    middle_s = None
    if pulse.typical and pulse.foot_s is not None and pulse.upstroke_s is not None:
        middle_s = (pulse.foot_s + pulse.upstroke_s + peak_s) / 3
    return _Beat(peak_s, pulse.typical, middle_s, pulse.upstroke_s, pulse.interval_s, pulse.height)


def _changes_s(times_s: Sequence[float | None]) -> list[float]:
    """The differences between successive intervals, wherever three times in a row are known."""
    return [
        a - 2 * b + c
        for a, b, c in zip(times_s, times_s[1:], times_s[2:], strict=False)
        if a is not None and b is not None and c is not None
    ]


def _rms_ms(changes_s: Sequence[float]) -> float:
    return 1000 * math.hypot(*changes_s) / math.sqrt(len(changes_s))


def _rmssd_ms(beats: Sequence[_Beat]) -> float | None:
    """The root mean square of successive differences between the intervals of typical pulses.

    A landmark's own wander can only add to it. The upstroke wanders on a long straight rise, and
    the foot on a flat diastole. So the pulses are timed in two ways, and the lower value is given.
    """
    possible = len(beats) - 2
    changes_s = _changes_s([beat.upstroke_s if beat.typical else None for beat in beats])
    if not _spans_enough(beats) or len(changes_s) <= _MOST * possible:
        return None
    rmssd_ms = _rms_ms(changes_s)
    if len(changes_s) < _NEARLY_ALL * possible:
        of_all_ms = _rms_ms(_changes_s([beat.upstroke_s for beat in beats]))
        if of_all_ms > _HARDLY_MORE * rmssd_ms + _HARDLY_MORE_MS:
            return None
    of_middles_s = _changes_s([beat.middle_s for beat in beats])
    if len(of_middles_s) >= _NEARLY_ALL * len(changes_s):
        rmssd_ms = min(rmssd_ms, _rms_ms(of_middles_s))
    return round(rmssd_ms, 1)


def _variation(beats: Sequence[_Beat]) -> float | None:
    """The swing of the heights, if every pulse has one and none is early."""
    if not _spans_enough(beats):
        return None
    # The first and last items may be fragments at the edge of the signal.
    beats = beats[beats[0].height is None : len(beats) - (beats[-1].height is None)]
    heights = [beat.height for beat in beats if beat.height is not None]
    intervals_s = [beat.interval_s for beat in beats[1:] if beat.interval_s is not None]
    if not _spans_enough(beats) or len(heights) < len(beats) or len(intervals_s) < len(beats) - 1:
        return None
    if any(abs(b - a) > _PREMATURE * a for a, b in pairwise(intervals_s)):
        return None
    variation = height_variation(np.array(heights), sum(intervals_s) / len(intervals_s))
    return None if variation is None else round(variation, 1)


def _spans_enough(beats: Sequence[_Beat]) -> bool:
    return bool(beats) and beats[-1].peak_s - beats[0].peak_s >= _LEAST_SPAN_S
