"""A bed's stored state: a snapshot of the engine's, and then the packets that it has had since.

A snapshot is ten times the size of a packet. Writing one with every commit would be most of what
Redis and its disk have to do, so most commits append their packets, to be played again on loading.
"""

from collections.abc import Sequence
from typing import NamedTuple

from pulsewarden.packing import pack, unpack
from pulsewarden.signals import Packet
from pulsewarden.store import codec


class Arrival(NamedTuple):
    packet: Packet
    data: bytes
    """The packet, packed."""
    time_ms: int
    inverted: bool


def pack_snapshot(snapshot: bytes) -> bytes:
    return codec.frame(snapshot)


def pack_turn(arrivals: Sequence[Arrival]) -> bytes:
    """What to append for packets that went to the engine together."""
    return codec.frame(pack([arrival[1:] for arrival in arrivals]))


def unpack_state(bed: str, data: bytes) -> tuple[bytes, list[list[Arrival]]]:
    """The snapshot, and each turn's packets. Raises `ValueError` if it is damaged."""
    snapshot, *turns = map(bytes, codec.frames(data))
    return snapshot, [
        [
            Arrival(codec.unpack_packet(bed, packed), packed, time_ms, inverted)
            for packed, time_ms, inverted in unpack(turn, list[tuple[bytes, int, bool]])
        ]
        for turn in turns
    ]
