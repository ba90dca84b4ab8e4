"""Packs a bed's stored state: a snapshot of the engine, followed by the packets since then.

A snapshot is ten times the size of a packet. Writing one with every commit would be most of the
work of Redis and its disk. So most commits only append their packets, and a worker that loads the
state replays them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from pulsewarden.engine import StayRecord
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import BedInput, Packet
from pulsewarden.store.redis import codec


class Arrival(NamedTuple):
    """A queued packet or event, with when it arrived and whether the pleth was then inverted."""

    content: BedInput
    data: bytes
    """The content, packed."""
    time_ms: int
    inverted: bool

    @property
    def refused(self) -> bool:
        return isinstance(self.content, Packet) and self.content.refused


class StoredBed(NamedTuple):
    state: bytes = b""
    stays: Sequence[StayRecord] = ()
    """The stays' records. They are used if the state was lost, or is from layout 1."""


class _Appended(msgspec.Struct, array_like=True):
    data: bytes
    time_ms: int
    inverted: bool
    sender: str | None = None
    refused: bool = False


def arrival(
    bed: str, data: bytes, time_ms: int, inverted: bool, sender: str | None, refused: bool
) -> Arrival:
    """Raises `ValueError` or `TypeError` if `data` is neither a packet nor an event."""
    if data.startswith(codec.EVENT_MARK):
        event = codec.unpack_event(bed, data, sender, 1000 * time_ms)
        return Arrival(event, data, time_ms, inverted)
    packet = codec.unpack_packet(bed, data, sender, 1000 * time_ms, refused)
    return Arrival(packet, data, time_ms, inverted)


def pack_snapshot(snapshot: bytes) -> bytes:
    return codec.frame(snapshot)


def pack_arrivals(arrivals: Sequence[Arrival]) -> bytes:
    """The bytes to append to a state for the packets of one call to the engine."""
    appended = [_Appended(*a[1:], a.content.sender, a.refused) for a in arrivals]
    return codec.frame(pack(appended))


def unpack_state(bed: str, data: bytes) -> tuple[bytes, list[list[Arrival]]]:
    """Return the snapshot, which may be empty, and the packets of each later call to the engine.

    Raises `ValueError` if the state is damaged.
    """
    snapshot, *calls = map(bytes, codec.frames(data or pack_snapshot(b"")))
    return snapshot, [
        [arrival(bed, *msgspec.structs.astuple(each)) for each in unpack(call, list[_Appended])]
        for call in calls
    ]
