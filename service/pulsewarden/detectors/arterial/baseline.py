"""What a line's recent clean beats were like."""

from statistics import median
from typing import NamedTuple

import msgspec

_COUNT = 9
_LASTS_S = 60.0
"""Older beats are forgotten, so that no rule can reject a changed patient for good."""


class UsualBeat(NamedTuple):
    """The medians of recent beats, in mmHg."""

    systolic: float
    mean: float
    height: float
    ripple: float
    dip: float
    typical: float
    """1 for a typical beat and 0 for any other, so the median is 1 in an even rhythm."""


class Baseline(msgspec.Struct, array_like=True):
    """The last few clean beats, and the pressure at which the line last rested."""

    beats: list[UsualBeat] = []
    newest_s: float = 0.0
    resting: float | None = None
    """The diastolic pressure of the last clean beat, or the pressure in a later pause."""

    def add(self, beat: UsualBeat, end_s: float) -> None:
        self.beats, self.newest_s = [*self.beats[1 - _COUNT :], beat], end_s
        self.resting = beat.systolic - beat.height

    def usual(self, at_s: float) -> UsualBeat | None:
        """None if the line has had no clean beat for a while."""
        if at_s - self.newest_s > _LASTS_S:
            self.beats = []
        return UsualBeat(*map(median, zip(*self.beats, strict=True))) if self.beats else None
