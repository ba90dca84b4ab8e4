"""What a call to the engine did for one bed."""

from enum import StrEnum
from typing import NamedTuple

import msgspec

from pulsewarden.engine.stays import Stay
from pulsewarden.signals import BedEvent, BedInput, Block, Packet
from pulsewarden.verdicts import Item


class Fate(StrEnum):
    """What became of a packet. Each that was acknowledged gets one, once."""

    SCORED = "scored"
    BACKFILLED = "backfilled"
    UNJUDGED = "unjudged"
    """Its samples are stored, but no detector takes its channel."""
    DUPLICATE = "duplicate"
    LATE = "late"
    """Its time was already judged, or it could be given to no time or stay."""
    CONFLICT = "conflict"
    """Another source or patient has its time."""
    DEAD_LETTER = "dead_letter"


class StayOutput(msgspec.Struct):
    """The part of an outcome that belongs to one stay."""

    stay: Stay
    items: dict[str, list[Item]] = {}
    blocks: list[Block] = []


class BackfillPacket(NamedTuple):
    """A packet for a time that the live signal has passed, dated by the bed's time."""

    stay: str
    packet: Packet


class Outcome(msgspec.Struct):
    """All its times are seconds since 1970 UTC; those of items are whole milliseconds."""

    bed: str
    items: dict[str, list[Item]] = {}
    """New items by kind, oldest first. A kind with none is absent."""
    blocks: list[Block] = []
    """The samples that were placed on the timeline, as the detectors saw them."""
    late: int = 0
    """Packets that were neither placed nor set aside as backfill, apart from the next two."""
    duplicates: int = 0
    strays: int = 0
    """Packets dropped because they were dated far ahead of those that followed."""
    clock_offset_s: float = 0.0
    """How much later than its sender's clock the bed's time runs, since that clock stepped."""
    patient: str | None = None
    patient_since_s: float | None = None
    """Where a stay's signal starts, in the call that places it."""
    by_stay: dict[str, StayOutput] = {}
    """`items` and `blocks` again, by stay."""
    stays: dict[str, Stay] = {}
    """Those that began, ended or grew at an edge that was known."""
    fates: dict[tuple[str, str], int] = {}
    """Packets by sender and fate. `unjudged` is followed by a colon and the channel."""
    heard: dict[str, Packet] = {}
    """The channels whose live signal went on, each with its newest packet."""
    aside: BedInput | None = None
    """The newest packet that was set aside, or held in doubt."""
    backfill: list[BackfillPacket] = []
    check_until_us: int | None = None
    """The backfill that runs up to here may be a rival's, which only its samples can show."""
    in_conflict: bool = False
    in_doubt: bool = False
    """Whether a clock may have stepped back, and was not followed."""

    def output_of(self, stay: Stay) -> StayOutput:
        if (output := self.by_stay.get(stay.id)) is None:
            output = self.by_stay[stay.id] = StayOutput(stay)
        return output

    def add_items(self, stay: Stay, kind: str, items: list[Item]) -> None:
        if items:
            self.items.setdefault(kind, []).extend(items)
            self.output_of(stay).items.setdefault(kind, []).extend(items)

    def add_block(self, stay: Stay, block: Block) -> None:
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
        self.count(arrived, fate)
        if fate is Fate.DUPLICATE:
            self.duplicates += 1
        else:
            self.late += 1
            self.in_conflict |= fate is Fate.CONFLICT
