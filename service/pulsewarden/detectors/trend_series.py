"""A bed's trend channels: what a zero means, which belong together, and the samples in hand."""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp.transients import AFTER, BEFORE, WIDTH
from pulsewarden.signals import Block, Floats

MAX_TREND_FS = 1.0
PARTS = ("sys", "dia", "mean")
_PRESSURES = frozenset(("pap", "abp", "art", "cvp", "nibp", "icp", "lap", "rap", "uap", "uvp"))
_NEVER_ZERO = frozenset(("spo2", "temp"))
_HEART_RATES = frozenset(("hr", "pulse", "pr"))


def is_pressure(channel: str) -> bool:
    return channel.partition("_")[0] in _PRESSURES or len(family(channel)) > 1


def is_heart_rate(channel: str) -> bool:
    return channel.partition("_")[0] in _HEART_RATES


def zero_is_no_value(channel: str) -> bool:
    return (
        is_pressure(channel) or is_heart_rate(channel) or channel.partition("_")[0] in _NEVER_ZERO
    )


def family(channel: str) -> tuple[str, ...]:
    """The channels that come from the same line as this one, in the order of `PARTS`."""
    line, _, part = channel.rpartition("_")
    return tuple(f"{line}_{name}" for name in PARTS) if line and part in PARTS else (channel,)


class Series(msgspec.Struct, eq=False):
    """The samples of one channel that are yet to be judged, after enough of those that were."""

    edges_s: Floats
    """Shape (n + 1,): sample i spans `edges_s[i]` to `edges_s[i + 1]`."""
    values: Floats
    """Shape (n,), as they were sent. NaN is missing."""
    newest: int = 0
    """Where the newest block starts."""
    judged: int = 0
    previous_s: float = -math.inf
    """The middle of the last sample before the newest block."""
    first_s: float = math.nan
    """When the channel began."""

    @classmethod
    def starting(cls, start_s: float) -> "Series":
        return cls(np.array([start_s]), np.empty(0), first_s=start_s)

    def add(self, block: Block) -> None:
        # A gap takes no more places than a sample can see across; the last of them spans the rest.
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
        padded = np.concatenate([np.full(BEFORE, np.nan), self.values, np.full(AFTER + 1, np.nan)])
        windows: Floats = padded[places[:, None] + np.arange(WIDTH)]
        windows[(places < 0)[:, None] | (drop_zeros & (windows == 0))] = np.nan
        return windows

    def places(self, times_s: Floats) -> NDArray[np.intp]:
        """The samples that span those times, or -1."""
        places = np.searchsorted(self.edges_s, times_s, side="right") - 1
        return np.where(places < len(self.values), places, -1)

    def middles_s(self, places: NDArray[np.intp]) -> Floats:
        return (self.edges_s[places] + self.edges_s[places + 1]) / 2

    def trim(self) -> None:
        # A sibling that lags still looks up the samples that it shares with this one.
        if (spare := self.judged - WIDTH - AFTER) > 0:
            self.edges_s, self.values = self.edges_s[spare:], self.values[spare:]
            self.newest -= spare
            self.judged -= spare
