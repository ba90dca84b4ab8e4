"""Tests whether a wave's beats rule out the rate that a monitor shows.

A monitor averages over a few seconds, and does not say which. So each short *stretch* of the
`LOOK_BACK_S` before the reading is tried in turn. A rate is ruled out only if the heart cannot have
run near it in any stretch.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsewarden.signals import Floats

Mask = NDArray[np.bool_]

LOOK_BACK_S = 15.0
"""An alarm may come 10 s after its cause, and three beats at 40 a minute take another 4.5 s."""
MARGIN = 1.25
"""Rates within this ratio are taken to agree. A monitor may be 10% off, and so may we."""
AVERAGED_BEATS = 3
"""A stretch spans this many beats, which is fewer than any monitor averages."""

_BORNE_OUT = 1.15
"""A rate is vouched for only within this ratio. Between this and `MARGIN` it is just let stand."""
_STEP_S = 0.1
_SHORTEST_S, _LONGEST_S = 0.75, 4.5
"""Three beats at 240 and at 40 a minute."""
_BEATLESS_S = 3.0
"""Monitors call an asystole after 4 s, and the pleth may lag by one."""
_ZERO_SHOWN_S = 10.0
"""A rate of 0 stands for a pause, not an average. That pause began at most this long ago."""
_UNSEEN_S = 1.5
"""A monitor cannot yet show what began this shortly before its reading."""


class CountedBeats(NamedTuple):
    """The beats of one wave before a reading, as arrays."""

    times_s: Floats
    """The times of the beats that surely happened."""
    spans_s: Floats
    """Shape (n, 2): the spans in which no beat is missing from `times_s`."""

    def longest_pause_s(self, since_s: float = -math.inf) -> float:
        """The longest time without a beat, inside one span, of those that end after `since_s`."""
        marks_s = np.sort(np.concatenate([self.times_s, self.spans_s.ravel()]))
        starts_s, ends_s = marks_s[:-1], marks_s[1:]
        seen = self.holds(starts_s, ends_s) & (ends_s > since_s)
        return float((ends_s - starts_s)[seen].max(initial=0.0))

    def rates_bpm(self, start_s: float = -math.inf, end_s: float = math.inf) -> Floats:
        """The rate of each run of `AVERAGED_BEATS` intervals within one span, between those
        times."""
        times_s = self.times_s[(self.times_s >= start_s) & (self.times_s < end_s)]
        starts_s, ends_s = times_s[:-AVERAGED_BEATS], times_s[AVERAGED_BEATS:]
        return 60 * AVERAGED_BEATS / (ends_s - starts_s)[self.holds(starts_s, ends_s)]

    def holds(self, starts_s: Floats, ends_s: Floats) -> Mask:
        """Whether one span holds all from each start to its end."""
        holder = np.searchsorted(self.spans_s[:, 0], starts_s, "right")
        return np.asarray(ends_s <= np.concatenate([[-math.inf], self.spans_s[:, 1]])[holder])


def ran_faster(rate_bpm: float, sources: Iterable[CountedBeats], at_s: float) -> bool:
    """Whether, in every stretch, some source shows a faster rate.

    The beats need not all have been counted, since a missed beat would only make the rate faster.
    """
    length_s = _averaged_s(rate_bpm) if rate_bpm > 0 else _BEATLESS_S
    least_bpm = max(MARGIN * rate_bpm, 60 / _BEATLESS_S)
    back_s = LOOK_BACK_S if rate_bpm > 0 else _ZERO_SHOWN_S
    faster = [_stretches(beats, length_s, at_s, back_s)[0] > least_bpm for beats in sources]
    return bool(np.any(faster, axis=0).all())


def ran_slower(rate_bpm: float, beats: CountedBeats, at_s: float) -> bool:
    """Whether every stretch had all its beats counted, and shows a slower rate."""
    rates_bpm, counted = _stretches(beats, _averaged_s(rate_bpm), at_s)
    return bool((counted & (MARGIN * rates_bpm < rate_bpm)).all())


def ran_near(rate_bpm: float, beats: CountedBeats, at_s: float) -> bool:
    """Whether most stretches had all their beats counted, and at about this rate."""
    rates_bpm, counted = _stretches(beats, _averaged_s(rate_bpm), at_s)
    near = (MARGIN * rates_bpm >= rate_bpm) & (rates_bpm <= MARGIN * rate_bpm)
    return bool(np.mean(counted & near) > 0.5)


def bears_out(rate_bpm: float, beats: CountedBeats, at_s: float) -> bool:
    """Whether the rate could be an average of the stretches that had all their beats counted."""
    rates_bpm, counted = _stretches(beats, _averaged_s(rate_bpm), at_s)
    seen_bpm = rates_bpm[counted]
    return bool(
        len(seen_bpm) and seen_bpm.min() / _BORNE_OUT <= rate_bpm <= seen_bpm.max() * _BORNE_OUT
    )


def reached(rate_bpm: float, beats: CountedBeats, at_s: float) -> bool:
    """Whether any stretch had nearly as many beats, or more."""
    return bool((MARGIN * _stretches(beats, _averaged_s(rate_bpm), at_s)[0] >= rate_bpm).any())


def _averaged_s(rate_bpm: float) -> float:
    return min(max(AVERAGED_BEATS * 60 / max(rate_bpm, 1.0), _SHORTEST_S), _LONGEST_S)


def _stretches(
    beats: CountedBeats, length_s: float, at_s: float, back_s: float = LOOK_BACK_S
) -> tuple[Floats, Mask]:
    """Each stretch's rate, with intervals counted in part, and whether no beat can be missing."""
    times_s, ends_s = beats.times_s, at_s - np.arange(0, back_s - length_s, _STEP_S)
    if len(times_s) < 2:
        return np.zeros(len(ends_s)), np.zeros(len(ends_s), bool)
    if at_s - times_s[-1] <= _UNSEEN_S:
        ends_s = np.minimum(ends_s, times_s[-1])
    starts_s = ends_s - length_s
    before, after = np.interp([starts_s, ends_s], times_s, np.arange(len(times_s)))
    first_s, last_s = times_s[np.floor(before).astype(int)], times_s[np.ceil(after).astype(int)]
    counted = (first_s <= starts_s) & (last_s >= ends_s) & beats.holds(first_s, last_s)
    return 60 * (after - before) / length_s, counted
