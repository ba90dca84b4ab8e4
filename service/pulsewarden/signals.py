"""Samples on their way in: a gateway's packet, and the same once placed on a bed's timeline."""

from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

PLETH = "pleth"
MIN_WAVEFORM_FS = 25.0
MAX_WAVEFORM_FS = 2000.0
MAX_WAVEFORM_PACKET_S = 60.0


class Packet(msgspec.Struct, frozen=True, eq=False):
    """Consecutive samples of one channel, timed by their sender."""

    bed: str
    start_us: int
    """Time of the first sample, in microseconds since 1970 UTC."""
    fs: float
    samples: Floats
    """Shape (n,). NaN is a missing sample."""
    channel: str = PLETH
    patient: str | None = None

    @property
    def end_us(self) -> int:
        return self.start_us + round(len(self.samples) * 1e6 / self.fs)


class Block(msgspec.Struct, frozen=True, eq=False):
    """A packet's samples in order, with the jitter taken out of its times.

    The samples fill [start_s, end_s) evenly, in seconds since the bed's origin, which all its
    channels share. Where the sample clock drifts, that span differs a little from `n / fs`.
    """

    channel: str
    start_s: float
    end_s: float
    fs: float
    samples: Floats
    follows: bool
    """True if it continues the channel's previous block, at the same `fs` and without a gap."""
