"""What one call to the engine did for one bed, for the caller to store and count."""

from enum import StrEnum
from typing import NamedTuple

import msgspec

from pulsewarden.engine.stays import StayRecord
from pulsewarden.signals import BedEvent, BedInput, Block, Packet
from pulsewarden.verdicts import Item


class Fate(StrEnum):
    """What became of a packet or event. Each acknowledged one gets exactly one fate."""

    SCORED = "scored"
    BACKFILLED = "backfilled"
    UNJUDGED = "unjudged"
    """No detector takes its channel, or its event name. Samples are stored all the same."""
    DUPLICATE = "duplicate"
    LATE = "late"
    """Its time was already judged, or it fits no time or stay."""
    CONFLICT = "conflict"
    """Another source or patient already has its time."""
    DEAD_LETTER = "dead_letter"
    """It made the engine raise. The worker gives this fate."""


class StayOutput(msgspec.Struct):
    """The part of an outcome that belongs to one stay."""

    stay: StayRecord
    items: dict[str, list[Item]] = {}
    blocks: list[Block] = []


class BackfillPacket(NamedTuple):
    """A dated packet for a time that the live signal has passed, and the id of its stay."""

    stay: str
    packet: Packet


class PendingEvent(msgspec.Struct, array_like=True, frozen=True):
    """A dated event that is yet to be judged, and the id of its stay. It names no patient."""

    stay: str
    event: BedEvent


class Arrived(NamedTuple):
    """When the newest placed pleth counts as having arrived."""

    at_us: int
    """Its arrival, or when it was due if it came later. 0 for the first 15 s after an outage."""
    span_s: float
    delay_s: float
    """By how much its time lay before its arrival, if the bed's signal keeps pace. Otherwise 0."""


class Outcome(msgspec.Struct):
    """The result of one call for one bed.

    Times in `_s` are seconds since 1970 UTC. Those of items are rounded to the millisecond.
    """

    bed: str
    items: dict[str, list[Item]] = {}
    """New items by kind, oldest first. A kind with none is absent."""
    blocks: list[Block] = []
    """The samples that were placed on the timeline, as the detectors saw them."""
    late: int = 0
    """How many inputs were dropped as `late` or `conflict`, not counting `strays`."""
    duplicates: int = 0
    strays: int = 0
    """How many held packets were dropped for being stamped far ahead of those that followed."""
    clock_offset_s: float = 0.0
    """What is added to the sender's stamps, because its clock is wrong."""
    patient: str | None = None
    patient_since_s: float | None = None
    """Where a stay's signal starts. It is set only by the call that places that signal."""
    by_stay: dict[str, StayOutput] = {}
    """`items` and `blocks` again, by stay."""
    stays: dict[str, StayRecord] = {}
    """Stays to store again: they began, ended, started earlier, or gained a channel or backfill."""
    fates: dict[tuple[str, str], int] = {}
    """Counts by sender and fate. An unjudged packet's fate names its channel: `unjudged:co2`."""
    heard: dict[str, Packet] = {}
    """The channels whose live signal went on, each with its newest packet."""
    aside: BedInput | None = None
    """The newest input that was set aside as backfill, or held in doubt."""
    backfill: list[BackfillPacket] = []
    """Packets for the caller to keep, and to pass to `Engine.fill` when they are due."""
    events: list[PendingEvent] = []
    """For the caller to keep, and to pass to `Engine.judge` when they are due."""
    pleth: Arrived | None = None
    """Set if live pleth was placed. A packet that is only held renews nothing."""
    is_lossy: bool = False
    """Whether packets of the pleth keep going missing."""
    in_conflict: bool = False
    in_doubt: bool = False
    """Whether input came whose time could not be told."""

    def output_of(self, stay: StayRecord) -> StayOutput:
        if (output := self.by_stay.get(stay.id)) is None:
            output = self.by_stay[stay.id] = StayOutput(stay)
        return output

    def add_items(self, stay: StayRecord, kind: str, items: list[Item]) -> None:
        if items:
            self.items.setdefault(kind, []).extend(items)
            self.output_of(stay).items.setdefault(kind, []).extend(items)

    def add_block(self, stay: StayRecord, block: Block) -> None:
        self.blocks.append(block)
        self.output_of(stay).blocks.append(block)

    def count(self, arrived: BedInput, fate: Fate) -> None:
        """Record the fate of a packet or event. A refused packet was never acknowledged."""
        word: str = fate
        if not isinstance(arrived, BedEvent):
            if arrived.refused:
                return
            if fate is Fate.UNJUDGED:
                word = f"{fate}:{arrived.channel}"
        key = arrived.sender or "", word
        self.fates[key] = self.fates.get(key, 0) + 1

    def drop(self, arrived: BedInput, fate: Fate) -> None:
        """Count a packet or event that is neither judged nor kept."""
        self.count(arrived, fate)
        if fate is Fate.DUPLICATE:
            self.duplicates += 1
        else:
            self.late += 1
            self.in_conflict |= fate is Fate.CONFLICT
