"""Finds a damped line: one in which air, a clot or a kink blunts the wave.

Shock and tamponade narrow the pulse too. So a narrow pulse is damping only if all of this holds:

- It came within seconds, and every beat has it.
- The mean pressure and the heart's rate are as they were. A bubble changes neither.
- The line was just flushed or zeroed, or else the pleth has kept its height.
- The pleth has not shrunk.
"""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import msgspec

from pulsewarden.detectors.arterial.plateaus import FLUSH, ZEROING
from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.verdicts import ArterialBeat, Verdict

DAMPED = "damped"

_NARROW, _BLUNTED, _SLOWER_RISE = 0.7, 0.85, 1.3
"""A beat is narrow below the first share of the earlier height. If it rises so many times more
slowly, the second share is enough."""
_RECOVERED = 2
"""A line has recovered after so many beats in a row above that share, or one after a flush."""
_SAME, _STILL_SAME = 0.15, 0.25
"""The mean and the rate may change by the first share as damping begins. It ends once the mean has
changed by the second."""
_SLOWED, _SLOW_S = 1.8, 0.75
"""Damping also ends at a beat so many times longer, and this long. It must hide no bradycardia."""
_LASTING_S = 3.0
"""A narrow pulse must last this long, unless it is blunt from just after a flush."""
_AFTER_FLUSH_S, _JUST_AFTER_FLUSH_S = 15.0, 3.0
_NARROW_COUNT = 25
"""More than `_LASTING_S` of beats at any rate."""
_EARLIER_COUNT, _FEWEST_EARLIER, _EARLIER_LASTS_S = 30, 3, 120.0
_PLETH_S = 2.0
"""The pleth's present height is that of so many seconds. The pleth may lag the line by one more."""
_PLETH_KEPT, _PLETH_SHRUNK = 0.85, 0.7


class _Shape(NamedTuple):
    start_s: float
    height: float
    mean: float
    length_s: float
    rise_s: float

    @classmethod
    def of(cls, beat: ArterialBeat) -> "_Shape | None":
        systolic, diastolic, mean, peak_s = beat.systolic, beat.diastolic, beat.mean, beat.peak_s
        if systolic is None or diastolic is None or not mean or peak_s is None:
            return None
        # Rounded, so that float noise in the times cannot decide a tie.
        length_s, rise_s = (round(at_s - beat.start_s, 4) for at_s in (beat.end_s, peak_s))
        return cls(beat.start_s, systolic - diastolic, mean, length_s, rise_s)

    @classmethod
    def median_of(cls, shapes: Sequence["_Shape"]) -> "_Shape":
        return cls(*map(median, zip(*shapes, strict=True)))


class DampingCheck(msgspec.Struct, array_like=True):
    """Follows one line's items, and flags the beats that are damped."""

    earlier: list[_Shape] = []
    """About one beat a second, from before any damping."""
    narrow: list[_Shape] = []
    """The newest beats, if they are all narrower than those."""
    flushed_s: float = -math.inf
    is_damped: bool = False
    tall_count: int = 0
    """The beats in a row that are not narrow."""
    pleth_height: float | None = None
    """The pleth's height at the time of `earlier`."""

    def needs_pleth(self, beat: ArterialBeat) -> bool:
        """Whether the pleth must be settled past a beat before `check` is called with it."""
        shape = _Shape.of(beat)
        return shape is not None and self._is_suspect(shape)

    def check(self, beat: ArterialBeat, pleth: BeatLog | None) -> None:
        """Take the line's next item, and flag it if it is damped."""
        if beat.reason in (FLUSH, ZEROING):
            self.flushed_s, self.narrow = beat.end_s, []
        elif beat.verdict is Verdict.NO_PULSE and beat.start_s > self.flushed_s + _AFTER_FLUSH_S:
            self.narrow = []
        if shape := _Shape.of(beat):
            self._follow(shape, pleth or BeatLog())
        if self.is_damped and beat.verdict is Verdict.CLEAN:
            beat.verdict, beat.p_artifact, beat.reason = Verdict.ARTIFACT, 1.0, DAMPED

    def _is_suspect(self, shape: _Shape) -> bool:
        if len(self.earlier) < _FEWEST_EARLIER:
            return False
        is_recent = self.is_damped or shape.start_s < self.earlier[-1].start_s + _EARLIER_LASTS_S
        return is_recent and shape.height < _BLUNTED * median(each.height for each in self.earlier)

    def _follow(self, shape: _Shape, pleth: BeatLog) -> None:
        if self._is_suspect(shape):
            self.narrow, self.tall_count = [*self.narrow[1 - _NARROW_COUNT :], shape], 0
            if not self.is_damped:
                self.pleth_height = pleth.height(self.earlier[0].start_s, self.narrow[0].start_s)
            self.is_damped = self._is_damping(pleth)
        else:
            self.tall_count += 1
            if not (self.is_damped and self.narrow and self.tall_count < _RECOVERED):
                self.narrow, self.is_damped = [], False
        if not self.is_damped and not (
            self.earlier and shape.start_s < self.earlier[-1].start_s + 1
        ):
            since_s = shape.start_s - _EARLIER_LASTS_S
            kept = (each for each in self.earlier[1 - _EARLIER_COUNT :] if each.start_s > since_s)
            self.earlier = [*kept, shape]

    def _is_damping(self, pleth: BeatLog) -> bool:
        before, now = _Shape.median_of(self.earlier), _Shape.median_of(self.narrow[-9:])
        start_s, end_s = self.narrow[0].start_s, self.narrow[-1].start_s + self.narrow[-1].length_s
        height = pleth.height(end_s - _PLETH_S, end_s)
        kept = height / self.pleth_height if height and self.pleth_height else math.nan
        change = abs(now.mean - before.mean) / before.mean
        if kept < _PLETH_SHRUNK:
            return False
        if self.is_damped:
            longest_s = max(_SLOWED * before.length_s, _SLOW_S)
            return change <= _STILL_SAME and self.narrow[-1].length_s <= longest_s
        if max(change, abs(now.length_s / before.length_s - 1)) > _SAME:
            return False
        is_blunt = now.rise_s > _SLOWER_RISE * before.rise_s
        if not is_blunt and now.height >= _NARROW * before.height:
            return False
        is_lasting = end_s - start_s >= _LASTING_S and len(self.narrow) > 1
        if not is_lasting:
            return is_blunt and start_s < self.flushed_s + _JUST_AFTER_FLUSH_S
        return kept >= _PLETH_KEPT or end_s < self.flushed_s + _AFTER_FLUSH_S
