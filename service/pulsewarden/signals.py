"""A bed's input: packets of samples and events, as sent and once placed on the bed's timeline."""

from typing import TypeAlias

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

PLETH = "pleth"
MIN_WAVEFORM_FS = 25.0
MAX_WAVEFORM_FS = 2000.0
MAX_WAVEFORM_PACKET_S = 60.0
READING_FS = 0.0
"""The rate of a reading: one value at its own instant, such as an SpO2, with no sample clock."""
READING_S = 0.001
"""The duration that is given to a reading: one millisecond, the resolution of an item's times."""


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
    sender: str | None = None
    """Who sent it, as far as the way in can tell: a key, an address or a device."""
    arrived_us: int | None = None
    """When the store took it, by the service's clock. None for a recording."""
    refused: bool = False
    """True if the store refused it, because it holds other samples with the same start.

    The engine still sees the packet, as evidence of a second source or of a clock that stepped
    back.
    """
    offset_us: int = 0
    """What the engine has added to the sender's stamp to make `start_us`."""

    def dated(self, offset_us: int) -> "Packet":
        """The packet with its stamp corrected by an offset."""
        if not offset_us:
            return self
        return replace(self, start_us=self.start_us + offset_us, offset_us=offset_us)

    @property
    def is_reading(self) -> bool:
        return self.fs == READING_FS

    @property
    def span_s(self) -> float:
        return len(self.samples) / self.fs if self.fs else READING_S

    @property
    def end_us(self) -> int:
        return self.start_us + round(self.span_s * 1e6)


def reading(
    bed: str,
    time_us: int,
    channel: str,
    value: float,
    patient: str | None = None,
    sender: str | None = None,
) -> Packet:
    """One value of a channel at one time, as a packet."""
    return Packet(bed, time_us, READING_FS, np.array([value], np.float64), channel, patient, sender)


class Block(msgspec.Struct, frozen=True, eq=False):
    """A packet's samples in order, with the jitter taken out of its times.

    The samples fill [start_s, end_s) evenly, in seconds since the bed's origin, which all its
    channels share. Outside the engine they count from 1970 UTC. Where the sample clock drifts, that
    span differs a little from `n / fs`.
    """

    channel: str
    start_s: float
    end_s: float
    fs: float
    samples: Floats
    follows: bool = False
    """True if it continues the channel's previous block, at the same `fs` and without a gap."""

    @property
    def is_reading(self) -> bool:
        return self.fs == READING_FS


EventDetails: TypeAlias = dict[str, str | int | float | bool | None]


class WaveSegment(msgspec.Struct, frozen=True, eq=False):
    """A block as the store and the archive keep it, in seconds since 1970 UTC."""

    start_s: float
    end_s: float
    fs: float
    samples: Floats
    patient: str | None = None
    """A digest of the patient's id, if the packet had one."""
    stay: str | None = None
    backfilled: bool = False


class BedEvent(msgspec.Struct, frozen=True):
    """Something that happened at a bed at one instant, such as an alarm. It has no samples."""

    bed: str
    start_us: int
    """When it happened, in microseconds since 1970 UTC by its sender's clock."""
    name: str
    """What type of event it is. Detectors choose events by this name."""
    details: EventDetails = {}
    patient: str | None = None
    sender: str | None = None
    arrived_us: int | None = None

    @property
    def end_us(self) -> int:
        return self.start_us


BedInput: TypeAlias = Packet | BedEvent
