"""Joins a bed's blocks into streams, and keeps the time of each position in them."""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.dsp.measures import WINDOW_S
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.stream import HOP, HopSignal, PulseStream
from pulsewarden.signals import Block


class StreamTimes(msgspec.Struct):
    """Turns a stream's positions into times.

    Position p is at p / FS seconds plus an offset. A drifting sample clock changes the offset, so
    it is stored at several positions and interpolated between them.
    """

    positions: list[float]
    offsets_s: list[float]

    def mark(self, since: float, position: float, time_s: float) -> None:
        """Note that `position` is at `time_s`. The samples from `since` to there are evenly
        spaced."""
        offset_s = time_s - position / FS
        if abs(offset_s - self.offsets_s[-1]) > 2e-6:
            self.positions += since, position
            self.offsets_s += self.offsets_s[-1], offset_s

    def times_s(self, positions: Sequence[float]) -> list[float]:
        if len(self.positions) == 1:
            offset_s = self.offsets_s[0]
            return [position / FS + offset_s for position in positions]
        offsets_s = np.interp(positions, self.positions, self.offsets_s)
        return list((np.divide(positions, FS) + offsets_s).tolist())

    def forget(self, position: float) -> None:
        """No time before `position` will be asked for again."""
        while len(self.positions) > 1 and self.positions[1] <= position:
            del self.positions[0], self.offsets_s[0]


class PendingHop(NamedTuple):
    """A hop's signal that waits to be settled, with its stream and that stream's times."""

    stretch: HopSignal
    stream: PulseStream
    times: StreamTimes


class PlethTrack(msgspec.Struct):
    """A bed's pleth. A change of rate, or a gap longer than the window, starts a new stream."""

    stream: PulseStream
    times: StreamTimes
    end_s: float

    @classmethod
    def starting_at(cls, block: Block) -> "PlethTrack":
        return cls(PulseStream(block.fs), StreamTimes([0.0], [block.start_s]), block.start_s)

    def push(self, block: Block, hop: int) -> list[PendingHop]:
        """Take the next block, and return the hops that it completes."""
        due = []
        if not block.follows:
            gap_s = block.start_s - self.end_s
            if block.fs != self.stream.fs or gap_s > WINDOW_S:
                due = self.finish()
                self.stream, self.times = PulseStream(block.fs), StreamTimes([0.0], [block.start_s])
            elif missing := max(round(gap_s * block.fs), 0):
                gap = np.full(missing, np.nan)
                due = self.push(
                    Block(block.channel, self.end_s, block.start_s, block.fs, gap, True), hop
                )
        stream, times = self.stream, self.times
        since = stream.received * FS / stream.fs
        due += [PendingHop(stretch, stream, times) for stretch in stream.take(block.samples, hop)]
        times.mark(since, stream.received * FS / stream.fs, block.end_s)
        self.end_s = block.end_s
        return due

    def finish(self) -> list[PendingHop]:
        """Return what no hop has settled, as if the signal had ended."""
        return [PendingHop(stretch, self.stream, self.times) for stretch in self.stream.take_rest()]

    def trim(self) -> None:
        """Call once the hops so far have been given their times."""
        self.times.forget(self.stream.frontier - HOP)

    def is_sound(self) -> bool:
        return self.stream.is_sound() and len(self.times.positions) == len(self.times.offsets_s) > 0
