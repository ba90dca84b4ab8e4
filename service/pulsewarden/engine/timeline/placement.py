"""The record of what one call on a timeline decided. `BedUpdate` then carries it out."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import msgspec

from pulsewarden.engine.outcome import Fate
from pulsewarden.signals import Packet

if TYPE_CHECKING:
    from pulsewarden.engine.timeline.timeline import Timeline


class PlacedPacket(msgspec.Struct):
    """A packet with smooth times, which count from `anchor_us`."""

    anchor_us: int
    start_s: float
    end_s: float
    fs: float
    packet: Packet
    follows: bool


class Placement(msgspec.Struct):
    siblings: Collection["Timeline"]
    """All the timelines of the bed."""
    placed: list[PlacedPacket] = []
    backfill: list[Packet] = []
    """Dated by the bed's time."""
    dropped: list[tuple[Packet, Fate]] = []
    strays: list[Packet] = []
    is_live: bool = False
    """Whether the packet offered was placed, or waits for its place."""
    resumed_us: int | None = None
    """The stamp at which the signal started, or went on after a hole that was given up."""
    check_until_us: int | None = None
    in_doubt: bool = False
    successors: list[Packet] = []
    """Live signal that cannot be joined to what went before, and so begins a new stay."""
