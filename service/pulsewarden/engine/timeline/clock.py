"""Gives a channel's samples smooth times, although its packets' stamps jitter and drift."""

import math

import msgspec

DEAD_BAND_S = 0.0015
"""Rounding two stamps to the millisecond causes a smaller error than this, so it is ignored."""
MAX_STRETCH = 0.05
"""The most by which a block's span may differ from its nominal one."""
RATE_TOLERANCE = 0.005
"""A stated rate this near the clock's counts as the same. Some gateways state a measured rate."""

# The filter settles in 15 s if the stamps are steady, and in up to 90 s if they jitter. A quick
# filter would pass the jitter on to the lengths of the pulses.
_QUICKEST_S, _SLOWEST_S, _SLOWING = 15.0, 90.0, 300.0
_MAX_GAIN = 0.3  # keeps the filter stable when one packet is longer than its settling time
_JITTER_DECAY = 0.999  # per packet: with 5 s packets, jitter is remembered for about an hour


class Clock(msgspec.Struct, array_like=True):
    """A critically damped alpha-beta filter that follows a sender's time stamps.

    The next sample's time is `anchor_us`, plus `count / fs`, plus `slip_s`. Exact stamps leave
    `slip_s` at zero, so times are then the same however the signal was cut into packets.
    """

    anchor_us: int
    fs: float
    stamped_end_us: int
    """Where the last packet ended by its own stamp."""
    count: int = 0
    slip_s: float = 0.0
    drift: float = 0.0
    """By what share the sender's samples are longer than `1 / fs`."""
    jitter_s: float = 0.0
    """The largest recent mismatch between one packet's end and the next one's start."""
    last_span_s: float = 0.0

    @property
    def elapsed_s(self) -> float:
        """The time of the next sample, in seconds after `anchor_us`."""
        return self.count / self.fs + self.slip_s

    @property
    def frontier_us(self) -> int:
        """The time of the next sample."""
        return self.anchor_us + math.ceil(self.elapsed_s * 1e6 - 0.01)

    def runs_at(self, fs: float) -> bool:
        return abs(fs - self.fs) <= RATE_TOLERANCE * self.fs

    def error_s(self, stamp_us: int) -> float:
        """How much later a stamp is than the next sample's time."""
        return (stamp_us - self.anchor_us) / 1e6 - self.elapsed_s

    def step_s(self, stamp_us: int) -> float:
        """How much later a stamp is than the last packet's own end."""
        return (stamp_us - self.stamped_end_us) / 1e6

    def explains(self, step_s: float) -> bool:
        """Whether the jitter seen so far accounts for a step."""
        return abs(step_s) <= DEAD_BAND_S + 1.5 * self.jitter_s

    def advance(self, stamp_us: int, count: int) -> None:
        """Move past a packet that continues the signal."""
        span_s = count / self.fs
        error_s = self.error_s(stamp_us)
        step_s = abs(self.step_s(stamp_us))
        self.jitter_s = max(self.jitter_s * _JITTER_DECAY, step_s if step_s > DEAD_BAND_S else 0.0)
        if self.drift or abs(error_s) > DEAD_BAND_S:
            settling_s = min(_QUICKEST_S + _SLOWING * self.jitter_s, _SLOWEST_S)
            gain = min(span_s / settling_s, _MAX_GAIN)
            self.drift = _limited(self.drift + gain**2 * error_s / span_s)
            self.slip_s += span_s * _limited(self.drift + 2 * gain * error_s / span_s)
        self.count += count
        self.last_span_s = span_s
        self.stamped_end_us = stamp_us + round(span_s * 1e6)

    def jump(self, stamp_us: int) -> None:
        """Move across a gap, keeping to the grid of samples if the stamp lies on it."""
        error_s = self.error_s(stamp_us)
        missed = round(error_s * self.fs)
        if not self.drift and abs(error_s - missed / self.fs) <= DEAD_BAND_S:
            self.count += missed
        else:
            self.anchor_us = max(whole_ms(stamp_us), self.frontier_us)
            self.count, self.slip_s = 0, 0.0
        self.stamped_end_us = stamp_us


def whole_ms(time_us: int) -> int:
    """`time_us` rounded to a millisecond, still in microseconds."""
    return (time_us + 500) // 1000 * 1000


def _limited(stretch: float) -> float:
    return max(-MAX_STRETCH, min(stretch, MAX_STRETCH))
