"""The beats that one wave shows before an alarm, and the bounds that they put on the heart.

Times are seconds from the alarm, so all are negative.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from pulsewarden.signals import Floats

_EVEN = 0.2
"""No interval of an even rhythm is further than this from the median. A premature beat is."""
_FEWEST_TO_SWAY, _BREATHS_A_BEAT = 60, (1 / 12, 1 / 2.5)
_PERIODIC_SHARE, _LEAST_SWAY = 0.7, 0.01
"""The share of the intervals' changes that has one period, and their least size."""


@dataclass(frozen=True, eq=False)
class Beats:
    """Beats that surely happened. Others may have gone unseen, except where `is_counted`."""

    source: str
    """The wave as a clinician names it, such as "the pleth"."""
    times_s: Floats
    doubts_s: Floats
    """Shape (n, 2): the spans in which a beat may have gone unseen."""

    def since(self, start_s: float, end_s: float = 0.0) -> Floats:
        """The times of the beats in a span."""
        return self.times_s[(self.times_s >= start_s) & (self.times_s <= end_s)]

    def is_counted(self, start_s: float, end_s: float = 0.0) -> bool:
        """Whether no beat of a span can have gone unseen."""
        return not np.any((self.doubts_s[:, 0] < end_s) & (self.doubts_s[:, 1] > start_s))

    def rate_bpm(self, start_s: float, end_s: float = 0.0) -> float:
        """The usual rate in a span, or NaN with under three beats."""
        intervals_s = np.diff(self.since(start_s, end_s))
        if len(intervals_s) < 2:
            return math.nan
        # A median alone would be as coarse as the beats' times.
        middle_s = np.sort(intervals_s)[len(intervals_s) // 2]
        return 60 / float(intervals_s[np.abs(intervals_s / middle_s - 1) < 1.5 * _EVEN].mean())

    def is_even(self, start_s: float, end_s: float = 0.0) -> bool:
        """Whether the beats of a span keep a steady time, with none missing between them."""
        intervals_s = np.diff(self.since(start_s, end_s))
        if len(intervals_s) < 2:
            return False
        return bool(np.abs(intervals_s / np.median(intervals_s) - 1).max() <= _EVEN)

    def sways_with_breathing(self, start_s: float) -> bool:
        """Whether the intervals since `start_s` rise and fall at one steady period.

        Breathing does that to a heart. A machine's compressions are even, and a rescuer's wander.
        """
        intervals_s = np.diff(self.since(start_s))
        if len(intervals_s) < _FEWEST_TO_SWAY or not self.is_even(start_s):
            return False
        changes = np.diff(intervals_s) / intervals_s.mean()
        cycles_a_beat, power = signal.periodogram(changes, window="hann")
        near_peaks = ndimage.convolve1d(power, np.ones(5), mode="constant")
        is_breath = (cycles_a_beat > _BREATHS_A_BEAT[0]) & (cycles_a_beat < _BREATHS_A_BEAT[1])
        is_periodic = near_peaks[is_breath].max() > _PERIODIC_SHARE * power.sum()
        return bool(is_periodic and changes.std() > _LEAST_SWAY)

    def longest_gap_s(self, start_s: float, end_s: float = 0.0) -> float:
        """The longest that the heart can have paused in a span."""
        return float(np.diff([start_s, *self.since(start_s, end_s), end_s]).max())

    def slowest_possible_bpm(self, start_s: float, intervals: int) -> float:
        """The least that the rate over so many intervals can have been since `start_s`."""
        marks_s = np.array([start_s, *self.since(start_s), 0.0])
        if len(marks_s) <= intervals + 1:
            return 0.0
        return 60 * intervals / float((marks_s[intervals:] - marks_s[:-intervals]).max())

    def rates_bpm(self, start_s: float, intervals: int, *, counted: bool = False) -> Floats:
        """The rate of each row of so many intervals. With `counted`, of rows that lack no beat."""
        times_s = self.since(start_s)
        rows = zip(times_s, times_s[intervals:], strict=False)
        spans_s = [b - a for a, b in rows if not counted or self.is_counted(a, b)]
        return np.array([60 * intervals / span_s for span_s in spans_s])


def spans_of(is_set: NDArray[np.bool_], edges_s: Floats) -> Floats:
    """The start and end of each unbroken row of true values. Shape (n, 2).

    >>> spans_of(np.array([True, True, False, True]), np.arange(5.0)).tolist()
    [[0.0, 2.0], [3.0, 4.0]]
    """
    changes = np.flatnonzero(np.diff(is_set, prepend=False, append=False))
    return np.asarray(edges_s[changes]).reshape(-1, 2)
