"""Times each clean pulse from the heartbeat that caused it.

The ECG's check needs the delay only up to whole beats. An arrival time needs the very beat, which
`pulsewarden.dsp.beat_lags` finds from the recent intervals. The delay is then followed from pulse
to pulse. A transit time changes gradually, so a sudden step means that a channel's clock has moved.
That may have been by any number of beats, and so the search starts again.
"""

import math
from bisect import bisect_left
from statistics import fmean, median
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.dsp.alignment import EARLIEST_S, LATEST_S, align, tolerance_s
from pulsewarden.dsp.beat_lags import certain_lag, is_outdone
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Pulse

_REVIEW_S, _SEARCH_S = 5.0, 20.0
"""How often the delay is checked against the newest pulses, and searched for in all of them."""
_EAGER_S = 60.0
"""An unknown delay is searched for at every review, for this long after a start."""
_MEMORY_S, _MOST_PULSES, _FEWEST_PULSES = 120.0, 150, 12
"""The pulses that a review uses. A delay that no pulse has kept to for as long is forgotten."""
_FEWEST_LAGS = 2
"""A review looks at least this many beats to each side, even in a slow rhythm."""
_NEAREST_S, _FURTHEST_S, _SPREADS = 0.02, 0.08, 5.0
"""A pulse keeps to the delay within five times the usual departure, but within these limits."""
_FOLLOWING = 0.25
"""How far each pulse moves the delay towards its own, and a fifth of that for the spread."""
_MOST_MISSES = 4
"""So many pulses in a row that miss their beats end the delay. Fewer may be ectopic."""


class _Pairs(NamedTuple):
    """Pulses' intervals, each with the beats around it. The columns are lags, from the longest."""

    pulses_s: Floats
    """Shape (n,)."""
    beats_s: Floats
    """Shape (n, lags): the interval that each beat ends."""
    delays_s: Floats
    """Shape (n, lags): from each beat to the pulse."""
    assumed: int
    """The column of the delay by which they were paired."""


class ArrivalTimer(msgspec.Struct, omit_defaults=True):
    """Pass all of a bed's pulses through `time`, in order, once their verdicts are final."""

    held: list[Pulse] = []
    """The pulses whose ECG is not yet settled."""
    upstrokes_s: list[float] = []
    """Of the recent pulses, since the delay last stepped."""
    delay_s: float | None = None
    """From a beat to its own pulse's upstroke. None until that is certain."""
    spread_s: float = 0.0
    """How far pulses usually depart from the delay."""
    misses: int = 0
    kept_s: float = -math.inf
    """When a pulse last kept to the delay."""
    reviewed_s: float = -math.inf
    searched_s: float = -math.inf
    started_s: float = -math.inf
    """When the first of `upstrokes_s` came, or one before it that has been forgotten."""

    def time(self, pulses: list[Pulse], heart: BeatLog | None, *, final: bool) -> list[Pulse]:
        """Take the next pulses, and give back those that need wait no longer, in order.

        `heart` is the ECG's log, or None if the bed has sent no ECG.
        """
        if heart is None:
            return pulses
        queue, done = self.held + pulses, 0
        settled_s = math.inf if final else heart.settled_s
        while done < len(queue) and self._time(queue[done], heart, settled_s):
            done += 1
        self.held = queue[done:]
        return queue[:done]

    def _time(self, pulse: Pulse, heart: BeatLog, settled_s: float) -> bool:
        """Time one pulse. Returns False if it must wait, and is then safe to call again."""
        if (upstroke_s := pulse.upstroke_s) is None:
            return True
        if upstroke_s >= self.reviewed_s + _REVIEW_S:
            if upstroke_s >= settled_s:
                return False
            self._review(heart, upstroke_s)
        if self.delay_s is not None:
            if upstroke_s - self.delay_s + _FURTHEST_S >= settled_s:
                return False
            pulse.arrival_s = self._follow(upstroke_s, self.delay_s, heart)
        if not self.upstrokes_s:
            self.started_s = upstroke_s
        self.upstrokes_s.append(upstroke_s)
        return True

    def _follow(self, upstroke_s: float, delay_s: float, heart: BeatLog) -> float | None:
        """The time from the one beat that lies a delay before the pulse, if there is one."""
        due_s, within_s = upstroke_s - delay_s, _SPREADS * self.spread_s
        within_s = min(max(within_s, _NEAREST_S), _FURTHEST_S)
        if not heart.is_trusted(due_s - within_s, due_s + within_s):
            return None
        beats_s = heart.beats(due_s - within_s, due_s + within_s)
        if len(beats_s) != 1:
            self.misses += 1
            if self.misses == _MOST_MISSES:
                self._start_again()
            return None
        late_s = due_s - beats_s[0]
        self.delay_s = delay_s + _FOLLOWING * late_s
        self.spread_s += _FOLLOWING / 5 * (abs(late_s) - self.spread_s)
        self.misses, self.kept_s = 0, upstroke_s
        return round(upstroke_s - beats_s[0], 3)

    def _start_again(self) -> None:
        self.delay_s, self.misses, self.upstrokes_s = None, 0, []

    def _review(self, heart: BeatLog, now_s: float) -> None:
        """Find the delay, or check it, from the pulses and beats before `now_s`."""
        self.reviewed_s, since_s = now_s, now_s - _MEMORY_S
        del self.upstrokes_s[: bisect_left(self.upstrokes_s, since_s)]
        del self.upstrokes_s[:-_MOST_PULSES]
        if self.kept_s < since_s:
            self.delay_s = None
        is_new = self.delay_s is None and now_s < self.started_s + _EAGER_S
        if is_new or now_s >= self.searched_s + _SEARCH_S:
            self.searched_s = now_s
            self._search(heart, now_s)
        elif self.delay_s is not None:
            pairs = _pair(self.upstrokes_s[-3 * _FEWEST_PULSES :], heart, now_s, self.delay_s)
            if pairs and is_outdone(pairs.assumed, pairs.pulses_s, pairs.beats_s):
                self._start_again()

    def _search(self, heart: BeatLog, now_s: float) -> None:
        if (pairs := _pair(self.upstrokes_s, heart, now_s, self.delay_s)) is None:
            return
        lag = certain_lag(pairs.pulses_s, pairs.beats_s)
        if lag is None and self.delay_s is None:
            return
        if is_outdone(pairs.assumed if lag is None else lag, pairs.pulses_s, pairs.beats_s):
            self._start_again()
        elif lag is not None and (self.delay_s is None or lag != pairs.assumed):
            recent_s = pairs.delays_s[-_FEWEST_PULSES:, lag].tolist()
            self.delay_s, self.misses, self.kept_s = median(recent_s), 0, now_s
            self.spread_s = fmean(abs(each - self.delay_s) for each in recent_s)


def _pair(
    upstrokes_s: list[float], heart: BeatLog, now_s: float, delay_s: float | None
) -> _Pairs | None:
    """Pair neighbouring pulses with neighbouring beats. None if there are too few of either.

    Without a `delay_s`, they are paired by the delay that fits the newest pulses best.
    """
    if len(upstrokes_s) < _FEWEST_PULSES:
        return None
    pulses_s, span = np.array(upstrokes_s), (upstrokes_s[0] - 2 * LATEST_S, now_s)
    beats_s, spans_s = np.array(heart.beats(*span)), np.array(heart.spans(*span))
    if len(beats_s) < _FEWEST_PULSES:
        return None
    intervals_s = np.diff(beats_s, prepend=np.nan)
    usual_s = median(intervals_s[1 - _FEWEST_PULSES :].tolist())
    # Between two trusted spans there may have been other beats.
    intervals_s[np.searchsorted(beats_s, spans_s[:, 0]) % len(beats_s)] = np.nan
    if delay_s is None:
        delay_s = align(pulses_s[-_FEWEST_PULSES:], beats_s, spans_s, tolerance_s(usual_s)).delay_s

    nearest = np.searchsorted((beats_s[1:] + beats_s[:-1]) / 2, pulses_s - delay_s)
    is_near = np.abs(pulses_s - delay_s - beats_s[nearest]) <= tolerance_s(usual_s)
    earlier = max(math.ceil((LATEST_S - delay_s) / usual_s), _FEWEST_LAGS)
    later = max(math.ceil((delay_s - EARLIEST_S) / usual_s), _FEWEST_LAGS)
    (ends,) = np.nonzero(is_near[1:] & is_near[:-1] & (np.diff(nearest) == 1))
    around = nearest[ends + 1, None] + np.arange(-earlier, later + 1)
    around_s = np.take(np.append(intervals_s, np.nan), around, mode="clip")
    is_known = ~np.isnan(around_s).any(axis=1)
    ends, around = ends[is_known], around[is_known]
    delays_s = pulses_s[ends + 1, None] - beats_s[around]
    return _Pairs(np.diff(pulses_s)[ends], around_s[is_known], delays_s, earlier)
