"""One bed: its channels, its patient, and what each detector knows of it."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec

from pulsewarden.engine.timeline import Placed, Timeline
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Block
from pulsewarden.verdicts import Item, Pulse, Verdict

_TREND_PERIODS = 3  # a trend that misses a sample or two has not stopped

# Half a millisecond rounds up even if float noise has put it a hair below: at 128 Hz, every
# sixteenth sample lies on such a tie.
_ROUNDING_MS = 0.5001


class Channel(msgspec.Struct, array_like=True):
    timeline: Timeline = msgspec.field(default_factory=Timeline)
    fs: float = 0.0
    span_s: float = 0.0
    """The length of its newest packet."""
    heard_s: float = 0.0
    """`Bed.heard_s` as of its newest packet."""
    flushed: bool = True
    waiting: bool = False
    """Whether its newest packet left some held, and the bed has not been silent since."""
    inverted: bool = False
    """Whether its newest block was turned over."""

    @property
    def period_s(self) -> float:
        """The longest that a working sender stays silent."""
        if self.fs >= MIN_WAVEFORM_FS:
            return self.span_s
        return max(self.span_s, _TREND_PERIODS / self.fs)


class Bed(msgspec.Struct, array_like=True):
    channels: dict[str, Channel] = {}
    states: dict[str, Any] = {}
    """By kind."""
    origin_ms: int | None = None
    """The time of the patient's first sample, from which detectors count."""
    pulses_end_ms: int | None = None
    heard_s: float = 0.0
    """Seconds of waveform received, by which a channel is seen to stop while others go on."""
    inverted: bool = False
    patient: str | None = None
    previous_patient: str | None = None
    admitted_us: int = 0
    """The stamp of the packet that first named `patient`."""

    def to_block(self, name: str, placed: Placed) -> Block:
        """A placed packet as detectors take it. The patient's first sets the origin."""
        if self.origin_ms is None:
            self.origin_ms = placed.anchor_us // 1000
        samples, follows = placed.samples, placed.follows
        if name == PLETH:
            channel = self.channels[name]
            follows = follows and channel.inverted == self.inverted
            channel.inverted = self.inverted
            samples = -samples if self.inverted else samples
        base_s = (placed.anchor_us - 1000 * self.origin_ms) / 1e6
        start_s, end_s = base_s + placed.start_s, base_s + placed.end_s
        return Block(name, start_s, end_s, placed.fs, samples, follows)

    def date(self, items: list[Item]) -> None:
        """Turn one kind's new items from seconds since the origin to whole epoch milliseconds."""
        origin_ms = self.origin_ms or 0
        floor = math.floor
        for item in items:
            item.start_s = (origin_ms + floor(item.start_s * 1000 + _ROUNDING_MS)) / 1000
            item.end_s = (origin_ms + floor(item.end_s * 1000 + _ROUNDING_MS)) / 1000
            if isinstance(item, Pulse) and item.peak_s is not None:
                item.peak_s = (origin_ms + floor(item.peak_s * 1000 + _ROUNDING_MS)) / 1000

    def tile(self, pulses: Sequence[Item]) -> list[Item]:
        """Join dated pulses to those before, which a previous patient's detector may have made."""
        tiles = [pulse for pulse in pulses if pulse.end_s > pulse.start_s]
        if tiles and self.pulses_end_ms is not None:
            first, end_s = tiles[0], self.pulses_end_ms / 1000
            if first.start_s > end_s:
                gap = Pulse(end_s, first.start_s, Verdict.NO_DATA, None, None, first.model, None)
                tiles.insert(0, gap)
            else:
                first.start_s = end_s
        if tiles:
            self.pulses_end_ms = round(tiles[-1].end_s * 1000)
        return tiles
