"""Holds a slow channel's samples until they are judged, and cuts the window around each."""

import math
from typing import Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp.transients import AFTER, BEFORE, WIDTH
from pulsewarden.signals import Block, Floats

_LONGEST_SPACING_S = 330.0
"""Readings charted every five minutes are neighbours. Further apart, one says little of another."""
_SAME_TIME_S = 0.5


class TrendSeries(msgspec.Struct, eq=False):
    """One channel's unjudged samples, and enough judged ones to fill their windows."""

    edges_s: Floats
    """Shape (n + 1,): sample i spans `edges_s[i]` to `edges_s[i + 1]`."""
    values: Floats
    """Shape (n,), as they were sent. NaN is missing."""
    newest: int = 0
    """The index at which the newest block starts."""
    judged: int = 0
    previous_s: float = -math.inf
    """The middle of the last sample before the newest block."""
    first_s: float = math.nan
    """When the channel began."""
    stopped: bool = False
    """Whether the channel has stopped, so that its last samples wait no longer."""

    @classmethod
    def starting(cls, start_s: float) -> Self:
        return cls(np.array([start_s]), np.empty(0), first_s=start_s)

    def add(self, block: Block) -> None:
        # A gap is filled with at most AFTER missing samples, which is as far as a window looks
        # ahead. The last of them spans the rest of the gap.
        last_s = self.edges_s[-1]
        missing = min(max(round((block.start_s - last_s) * block.fs), 0), AFTER)
        gap_s = last_s + np.arange(missing) / block.fs
        edges_s = np.linspace(block.start_s, block.end_s, len(block.samples) + 1)
        if not missing:
            edges_s[0] = last_s
        self.previous_s = float(last_s) - 0.5 / block.fs
        self.newest = len(self.values) + missing
        self.edges_s = np.concatenate([self.edges_s[:-1], gap_s, edges_s])
        self.values = np.concatenate([self.values, np.full(missing, np.nan), block.samples])

    def windows(self, places: NDArray[np.intp], *, drop_zeros: bool) -> Floats:
        """The windows round those samples, of shape (len(places), WIDTH). Place -1 has only NaN."""
        windows = _around(self.values, places)
        windows[(places < 0)[:, None] | (drop_zeros & (windows == 0))] = np.nan
        return windows

    def window_starts_s(self, places: NDArray[np.intp]) -> Floats:
        """When each sample of those windows starts, or NaN."""
        return _around(self.edges_s[:-1], places)

    def places(self, times_s: Floats) -> NDArray[np.intp]:
        """The samples that span those times, or -1."""
        places = np.searchsorted(self.edges_s, times_s, side="right") - 1
        return np.where(places < len(self.values), places, -1)

    def middles_s(self, places: NDArray[np.intp]) -> Floats:
        return (self.edges_s[places] + self.edges_s[places + 1]) / 2

    def shared(self, other: Self, places: NDArray[np.intp]) -> NDArray[np.intp]:
        """The samples of a sibling that were taken with those of this channel, or -1."""
        return other.places(self.middles_s(places))

    def trim(self) -> None:
        """Drop the judged samples that no window needs."""
        # A sibling that lags still looks up the samples that it shares with this one.
        if (spare := self.judged - WIDTH - AFTER) > 0:
            self.edges_s, self.values = self.edges_s[spare:], self.values[spare:]
            self.newest -= spare
            self.judged -= spare


class ReadingSeries(TrendSeries, eq=False):
    """A series of readings, which come at any spacing. Each spans the time until the next."""

    def precedes(self, block: Block) -> bool:
        """Whether a reading is later than all those in the series."""
        return not len(self.values) or bool(self.edges_s[-2] < block.start_s)

    def add(self, block: Block) -> None:
        """Take a reading that this series `precedes`."""
        last_s = self.edges_s[-1]
        missing = AFTER if block.start_s - last_s > _LONGEST_SPACING_S else 0
        self.previous_s = float(self.edges_s[-2]) if len(self.values) else -math.inf
        self.newest = len(self.values) + missing
        edges_s = [last_s] * missing + [block.start_s, block.end_s]
        self.edges_s = np.concatenate([self.edges_s[:-1], edges_s])
        self.values = np.concatenate([self.values, np.full(missing, np.nan), block.samples])

    def shared(self, other: Self, places: NDArray[np.intp]) -> NDArray[np.intp]:
        times_s = self.edges_s[places]
        found = np.searchsorted(other.edges_s[:-1], times_s - _SAME_TIME_S)
        near = (found < len(other.values)) & (other.edges_s[found] <= times_s + _SAME_TIME_S)
        return np.where(near, found, -1)


def _around(values: Floats, places: NDArray[np.intp]) -> Floats:
    padded = np.concatenate([np.full(BEFORE, np.nan), values, np.full(AFTER + 1, np.nan)])
    windows: Floats = padded[places[:, None] + np.arange(WIDTH)]
    return windows
