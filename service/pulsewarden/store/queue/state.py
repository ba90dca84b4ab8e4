"""A bed's stored state: a snapshot of the engine's, and then the packets that it has had since.

A snapshot is ten times the size of a packet. Writing one with every commit would be most of what
Redis and its disk have to do, so most commits append their packets, to be played again on loading.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec

from pulsewarden.engine import Stay
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import Packet
from pulsewarden.store.redis import codec


class Arrival(NamedTuple):
    packet: Packet
    data: bytes
    """The packet, packed."""
    time_ms: int
    inverted: bool


class StoredBed(NamedTuple):
    state: bytes = b""
    stays: Sequence[Stay] = ()
    """For a state that has none: it was lost, or is from layout 1."""


class _Appended(msgspec.Struct, array_like=True):
    data: bytes
    time_ms: int
    inverted: bool
    sender: str | None = None
    refused: bool = False


def arrival(
    bed: str, data: bytes, time_ms: int, inverted: bool, sender: str | None, refused: bool
) -> Arrival:
    """Raises `ValueError` or `TypeError` if `data` is no packet."""
    packet = codec.unpack_packet(bed, data, sender, 1000 * time_ms, refused)
    return Arrival(packet, data, time_ms, inverted)


def pack_snapshot(snapshot: bytes) -> bytes:
    return codec.frame(snapshot)


def pack_arrivals(arrivals: Sequence[Arrival]) -> bytes:
    """What to append for packets that went to the engine together."""
    appended = [_Appended(*a[1:], a.packet.sender, a.packet.refused) for a in arrivals]
    return codec.frame(pack(appended))


def unpack_state(bed: str, data: bytes) -> tuple[bytes, list[list[Arrival]]]:
    """The snapshot, which may be empty, and each turn's packets. Raises `ValueError` if damaged."""
    snapshot, *turns = map(bytes, codec.frames(data or pack_snapshot(b"")))
    return snapshot, [
        [arrival(bed, *msgspec.structs.astuple(each)) for each in unpack(turn, list[_Appended])]
        for turn in turns
    ]
