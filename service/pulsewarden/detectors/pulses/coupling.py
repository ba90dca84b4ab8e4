"""Learns the delay at which a bed's pulses follow its heartbeats, or finds that they do not.

A pulse's *place* is one delay after a beat. Pulses that keep a rhythm of their own are *astray*.
Each pulse must have a beat, but a beat need not have a pulse, since some beats eject no blood.

The thresholds were chosen on the records that docs/ecg.md names for that.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.dsp.alignment import EARLIEST_S, LATEST_S, DelayFit, align, tolerance_s
from pulsewarden.signals import Floats

BEHIND_S = 12.0
"""Pulses are remembered for this long."""
BEAT_REACH_S = 0.5
"""A pulse's beat is looked for this far to either side of its place."""

_FEWEST = 5
"""Fewer pulses fit some delay by chance."""
_FOLLOWING, _UNRELATED = 0.8, 0.65
"""Pulses follow the beats if 80% of them are in their places, and are unrelated at 65% or less.
Waves at twice the heart's rate reach 50%."""
_MOST_SLIDE = 0.008
"""The fastest that a pulse's transit time changes over a few seconds, in seconds a second."""
_MOST_DRIFT = 0.003
"""The same limit over longer times. The delay is adjusted no faster than this, or another rhythm
would drag it along."""
_EVEN = 0.15
"""A rhythm is even if its intervals' median change is below this share. Patting is even."""
_ESTABLISHED_S, _MOST_CREDIT_S, _CHANGE_COSTS_S = 10.0, 60.0, 20.0
"""Each second of pulses in their places earns one second of credit, up to 60. The delay is
established from 10 on, and each change of delay costs 20."""
_ONE_HEARTBEAT_S = 0.175
"""Waves of the ECG that are closer than this count as one beat, and either may get its mark."""
_SAME_RATE = 0.04
_GOES_ON = 0.08
"""Pulses within this share of their last confirmed rate count as unchanged."""
_LEAST_COVER = 0.85
"""Pulses can be found astray only if the ECG is trusted for this share of their time."""


class Mark(NamedTuple):
    """A clean pulse."""

    foot_s: float
    peak_s: float
    end_s: float


class _Rhythm(NamedTuple):
    interval_s: float
    error: float
    """Twice the standard error of `interval_s`, as a share of it."""
    unevenness: float

    @classmethod
    def of(cls, intervals_s: Floats) -> "_Rhythm":
        if len(intervals_s) < 2:
            return cls(math.inf, 0.0, 0.0)
        interval_s = float(np.median(intervals_s))
        unevenness = float(np.median(np.abs(np.diff(intervals_s)))) / interval_s
        # For normal scatter, a median's standard error is 1.86 median deviations over root n.
        deviation = float(np.median(np.abs(intervals_s - interval_s))) / interval_s
        return cls(interval_s, 3.7 * deviation / math.sqrt(len(intervals_s)), unevenness)

    def differs_from(self, heart: "_Rhythm") -> bool:
        """Whether the two rhythms differ by more than a wrong sample clock could explain."""
        is_other_rate = abs(self.interval_s / heart.interval_s - 1) > _SAME_RATE + heart.error
        return is_other_rate or heart.unevenness > _EVEN / 2 + 2 * self.unevenness


class Coupling(msgspec.Struct, omit_defaults=True):
    """What is known of one bed's delay."""

    recent: list[Mark] = []
    delay_s: float | None = None
    """From a beat to its pulse's foot. In a steady rhythm it may be out by whole beats."""
    credit_s: float = 0.0
    spread_s: float = 0.01
    """How far pulses usually lie from their places."""
    interval_s: float | None = None
    """The usual time between confirmed pulses. Infinite once they have paused."""
    left_s: float | None = None
    """Since when no pulse has been in its place."""
    is_astray: bool = False
    """Whether the pulses keep a rhythm of their own."""

    def remember(self, mark: Mark) -> None:
        self.recent.append(mark)

    def move_to(self, time_s: float) -> None:
        """Forget old pulses. If none is left, drop the credit: after a cuff lets go, the delay is
        slow to return."""
        while self.recent and self.recent[0].foot_s < time_s - BEHIND_S:
            del self.recent[0]
        if not self.recent:
            self.credit_s, self.is_astray = 0.0, False

    def pause(self) -> None:
        """Note that the pulses have stopped."""
        self.interval_s = self.interval_s and math.inf

    def miss(self, foot_s: float, heart: BeatLog) -> tuple[float, float] | None:
        """How late a pulse is, and the tolerance. None if the delay or the ECG is unknown."""
        if self.delay_s is None:
            return None
        due_s = foot_s - self.delay_s
        beats_s = heart.beats(due_s - BEAT_REACH_S, due_s + BEAT_REACH_S)
        late_s = min((due_s - beat_s for beat_s in beats_s), key=abs, default=math.inf)
        within_s = tolerance_s(2 * BEAT_REACH_S / max(len(beats_s), 1))
        if abs(late_s) > within_s and not heart.is_trusted(
            due_s - 2 * within_s, due_s + 2 * within_s
        ):
            return None
        return late_s, within_s

    def follow(self, mark: Mark, late_s: float) -> None:
        """Learn from a pulse that is in its place."""
        assert self.delay_s is not None
        span_s = mark.end_s - mark.foot_s
        most_s = _MOST_DRIFT * span_s
        self.delay_s += min(max(0.2 * late_s, -most_s), most_s)
        self.spread_s += 0.05 * (abs(late_s) - self.spread_s)
        self.credit_s = min(self.credit_s + span_s, _MOST_CREDIT_S)
        self.left_s = None
        usual_s = self.interval_s if self.interval_s and self.interval_s < math.inf else span_s
        self.interval_s = usual_s + 0.2 * (min(span_s, 1.5 * usual_s) - usual_s)

    def reconsider(self, ahead: list[Mark], heart: BeatLog) -> bool:
        """Find the delay again from `ahead`, a pulse and the next few, or find that they are
        astray.

        Returns False if the ECG cannot say whether the first of them follows a beat.
        """
        if self.left_s is None:
            self.left_s = ahead[0].foot_s
        around = self.recent + ahead
        near = around[-max(len(ahead), _FEWEST) :]
        if len(near) < _FEWEST:
            return self.delay_s is not None
        now, lately = _align(near, heart), _align(around, heart)
        if self.is_astray and self._are_back(ahead, now, heart):
            self.is_astray = False
        elif _is_steady(now, _MOST_SLIDE) and self._may_adopt(lately):
            self.delay_s, self.is_astray, self.left_s = lately.delay_s, False, None
            self.credit_s = max(self.credit_s - _CHANGE_COSTS_S, 0.0)
        else:
            return self._weigh(ahead[0], near, around, now, heart)
        return True

    def _are_back(self, ahead: list[Mark], now: DelayFit, heart: BeatLog) -> bool:
        """Whether the pulses have returned to their old places, and are not just passing them."""
        misses = [self.miss(mark.foot_s, heart) for mark in ahead]
        in_place = [miss is not None and abs(miss[0]) <= miss[1] for miss in misses]
        is_most = in_place[0] and sum(in_place) >= max(_FOLLOWING * len(ahead), 3)
        return is_most and (
            len(ahead) < _FEWEST or (_is_steady(now, _MOST_DRIFT) and self._is_tight(now))
        )

    def _may_adopt(self, lately: DelayFit) -> bool:
        return _is_steady(lately, _MOST_DRIFT) and (not self.is_astray or self._is_tight(lately))

    def _is_tight(self, fit: DelayFit) -> bool:
        return fit.spread_s <= 1.5 * self.spread_s + 0.005

    def _weigh(
        self, mark: Mark, near: list[Mark], around: list[Mark], now: DelayFit, heart: BeatLog
    ) -> bool:
        """Decide whether pulses that fit no delay are astray. Returns False if the ECG cannot
        say."""
        pulses, span = _pulse_rhythm(near), self._due(near)
        since = max(near, [each for each in around if each.foot_s >= (self.left_s or 0.0)], key=len)
        differs = _pulse_rhythm(since).differs_from(_beat_rhythm(heart, *self._due(since)))
        differs_now = pulses.differs_from(_beat_rhythm(heart, *span))
        is_established = self.credit_s >= _ESTABLISHED_S
        if self.is_astray:
            has_joined = _is_steady(now, _MOST_DRIFT) and self._is_tight(now) and not differs_now
            is_own = is_established or (differs and not has_joined)
            self.is_astray = is_own and pulses.unevenness <= 2 * _EVEN
        elif self._is_ecg_suspect(pulses, heart.rate_bpm(*span)) or self._do_beat_marks_jump(
            near, heart, pulses.interval_s
        ):
            return False
        elif pulses.unevenness <= _EVEN and (is_established or (differs and differs_now)):
            cover = sum(b - a for a, b in heart.spans(*span)) / (span[1] - span[0])
            self.is_astray = cover >= _LEAST_COVER and all(
                _slips(near, since, heart, point) for point in ("foot_s", "peak_s")
            )
        if not (self.is_astray and differs):
            spent_s = (mark.end_s - mark.foot_s) * (0.5 if self.is_astray else 2.0)
            self.credit_s = max(self.credit_s - spent_s, 0.0)
        # Pulses that are steady at another delay may yet prove to be the heart's.
        return self.is_astray or not _is_steady(now, _MOST_SLIDE)

    def _do_beat_marks_jump(self, near: list[Mark], heart: BeatLog, interval_s: float) -> bool:
        """Whether the ECG is marked now at one wave of each heartbeat and now at another.

        That happens when a P wave is as strong as its QRS. Pulses then miss their places by a
        small step and come back. The pulses of another rhythm would move on through the cycle.
        """
        misses = [miss for mark in near if (miss := self.miss(mark.foot_s, heart))]
        reach_s = min(_ONE_HEARTBEAT_S, interval_s / 4)
        if len(misses) < len(near) or any(abs(late_s) > reach_s for late_s, _ in misses):
            return False
        errors = [abs(late_s) / within_s for late_s, within_s in misses]
        return any(error > 2 and after <= 0.5 for error, after in pairwise(errors))

    def _due(self, marks: list[Mark]) -> tuple[float, float]:
        """When the beats of these pulses would be."""
        delay_s = self.delay_s or 0.0
        return marks[0].foot_s - delay_s, marks[-1].end_s - delay_s

    def _is_ecg_suspect(self, pulses: _Rhythm, rate_bpm: float | None) -> bool:
        """Whether the pulses go on as before while the beats change or vanish: a failing lead."""
        if self.interval_s is None:
            return not rate_bpm
        if rate_bpm is None:
            return True
        goes_on = abs(pulses.interval_s / self.interval_s - 1) <= _GOES_ON
        has_changed = abs(rate_bpm * self.interval_s / 60 - 1) > 2 * _GOES_ON
        if not (goes_on and has_changed and (rate_bpm == 0 or self.credit_s >= _ESTABLISHED_S)):
            return False
        self.interval_s += 0.2 * (pulses.interval_s - self.interval_s)
        return True


def _is_steady(fit: DelayFit, most_slide: float) -> bool:
    return fit.share >= _FOLLOWING and fit.slide <= most_slide


def _slips(near: list[Mark], since: list[Mark], heart: BeatLog, point: str) -> bool:
    """Whether the delay from the beats to the pulses' `point`, the foot or the peak, varies."""
    now = _align(near, heart, point)
    if now.best_case <= _UNRELATED or now.slide > _MOST_SLIDE:
        return True
    if len(since) <= len(near):
        return False
    lately = _align(since, heart, point)
    return lately.best_case <= _UNRELATED or lately.slide > 2 * _MOST_DRIFT


def _pulse_rhythm(marks: Sequence[Mark]) -> _Rhythm:
    return _Rhythm.of(np.array([mark.end_s - mark.foot_s for mark in marks]))


def _beat_rhythm(heart: BeatLog, start_s: float, end_s: float) -> _Rhythm:
    runs = [np.diff(heart.beats(*span)) for span in heart.spans(start_s, end_s)]
    return _Rhythm.of(np.concatenate([np.empty(0), *runs]))


def _align(marks: Sequence[Mark], heart: BeatLog, point: str = "foot_s") -> DelayFit:
    times_s = np.array([getattr(mark, point) for mark in marks])
    span = times_s[0] - LATEST_S - BEAT_REACH_S, times_s[-1] - EARLIEST_S + BEAT_REACH_S
    within_s = tolerance_s(_beat_rhythm(heart, *span).interval_s)
    return align(times_s, np.array(heart.beats(*span)), np.array(heart.spans(*span)), within_s)
