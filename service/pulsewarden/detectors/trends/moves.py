"""Records when a slow channel was away from its usual level.

If another vital sign moves together with a line's pressure, the change is the patient's and not a
fault in the line.
"""

import math
from collections.abc import Iterable
from statistics import median

import msgspec

from pulsewarden.detectors.slow_channels import is_heart_rate, is_saturation, zero_is_no_value

_USUAL_COUNT, _USUAL_SPACING_S = 5, 29.0
"""The usual level is the median of so many values, at least so far apart."""
_ORDINARY_SPREADS = 4.0
"""In median absolute deviations: 2.7 standard deviations of normal noise."""
_READING_HOLDS_S = 60.0
"""The longest that a reading is taken to stand for."""
_HEART_RATE_SHARE = 0.15
"""The least change of a heart rate that is a move. ICU patients have one in about 1 minute in
40."""
_SATURATION_SHARE = 0.04
"""A desaturation is usually counted from a fall of 4 points."""
_OTHER_SHARE = 0.2
"""Breathing rates and venous pressures are small whole numbers, in which a step of 1 is large."""


class Moves(msgspec.Struct):
    """One channel's moves. A move depends only on earlier samples, so packets' edges do not
    matter."""

    usual: list[float] = []
    usual_s: float = -math.inf
    """The time of the newest of `usual`."""
    spans_s: list[tuple[float, float]] = []
    """When the channel was away from its usual level."""
    newest_s: float = -math.inf
    until_s: float = -math.inf
    """When the channel's next sample is due."""
    block_s: float = 0.0
    """The length of the channel's blocks, and so how late that sample may arrive."""

    def add(self, channel: str, samples: Iterable[tuple[float, float, float]]) -> None:
        """Take samples in order of time, each as its start, its end and its value."""
        low, high = self._ordinary(channel)
        for start_s, end_s, value in samples:
            if value < low or value > high:
                if self.spans_s and self.spans_s[-1][1] >= start_s:
                    self.spans_s[-1] = self.spans_s[-1][0], end_s
                else:
                    self.spans_s.append((start_s, end_s))
            if start_s >= self.usual_s + _USUAL_SPACING_S and not math.isnan(value):
                self.usual, self.usual_s = [*self.usual[1 - _USUAL_COUNT :], value], start_s
                low, high = self._ordinary(channel)
            self.newest_s, self.until_s = start_s, end_s

    def add_reading(self, channel: str, at_s: float, value: float) -> None:
        """Take a reading, unless it is older than the newest."""
        if at_s > self.newest_s:
            self.add(channel, [(at_s, at_s + min(at_s - self.newest_s, _READING_HOLDS_S), value)])

    def moved(self, start_s: float, end_s: float) -> bool:
        """Whether the channel was away from its usual level at any time in that span."""
        return any(since_s < end_s and until_s > start_s for since_s, until_s in self.spans_s)

    def forget(self, before_s: float) -> None:
        self.spans_s = [span for span in self.spans_s if span[1] >= before_s]

    def _ordinary(self, channel: str) -> tuple[float, float]:
        level = median(self.usual) if self.usual else None
        # A sensor that had no value and now has one was just put on. That is no move.
        if level is None or (level == 0 and zero_is_no_value(channel)):
            return -math.inf, math.inf
        share = _HEART_RATE_SHARE if is_heart_rate(channel) else _OTHER_SHARE
        share = _SATURATION_SHARE if is_saturation(channel) else share
        spread = median(abs(value - level) for value in self.usual)
        reach = max(share * abs(level), _ORDINARY_SPREADS * spread)
        return level - reach, level + reach
