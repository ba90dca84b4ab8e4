"""Collects what one commit writes for one bed.

Items are packed as they are added, so an item that cannot be packed fails only its own bed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from pulsewarden.engine import StayRecord
from pulsewarden.signals import Packet, WaveSegment
from pulsewarden.store.beds.stays import pack_stay
from pulsewarden.store.beds.summary import BedSummary, pack_summary
from pulsewarden.store.history.minutes import pack_minutes
from pulsewarden.store.queue.staging import pack_staged
from pulsewarden.store.redis import codec, layout
from pulsewarden.store.redis.connection import Argument
from pulsewarden.verdicts import KINDS, Item

Table: TypeAlias = Sequence[tuple[Argument, ...]]
_Rows: TypeAlias = list[tuple[Argument, ...]]
_NO_STAY = StayRecord("", None, 0, 0)


@dataclass
class BedChange:
    """One bed's part of a commit, as rows of arguments for commit.lua."""

    summary: BedSummary
    state: bytes = b""
    extends_state: bool = False
    """Whether `state` is appended to the stored one, or replaces it."""
    stays: _Rows = field(default_factory=list)
    segments: list[tuple[str, bytes]] = field(default_factory=list)
    """Packed samples. Rows here and in the next two begin with `series/bucket/stay`."""
    news: list[tuple[str, bytes, str]] = field(default_factory=list)
    """Chunks of verdicts that also go to the feed."""
    chunks: list[tuple[str, bytes]] = field(default_factory=list)
    """Chunks of verdicts, and sums by the minute, that do not go to the feed."""
    unstaged: _Rows = field(default_factory=list)
    staged: _Rows = field(default_factory=list)
    fates: list[tuple[tuple[str, str], int]] = field(default_factory=list)
    """Counts of packets by sender and fate, which are yet to be added up."""

    def add_stay(self, bed: str, stay: StayRecord) -> None:
        if not stay.is_erased:
            self.stays.append((stay.id, int(stay.is_open), pack_stay(bed, stay)))

    def add_segment(
        self,
        channel: str,
        segment: WaveSegment,
        stay: StayRecord = _NO_STAY,
        *,
        backfilled: bool = False,
        packet: bytes | None = None,
    ) -> None:
        """Add samples. `packet` is a packed packet with exactly these samples, if there is one."""
        series = layout.waveform_series(channel)
        bucket, data = codec.pack_segment(segment, packet)
        series = layout.backfill_series(series) if backfilled else series
        self.segments.append((f"{series}/{bucket}/{stay.id}", data))

    def add_items(
        self,
        kind: str,
        items: Sequence[Item],
        stay: StayRecord = _NO_STAY,
        *,
        backfilled: bool = False,
        is_news: bool = True,
    ) -> None:
        """Add items of one kind. They are also published in the feed, unless `is_news` is false."""
        series = layout.backfill_series(kind) if backfilled else kind
        for bucket, data in codec.pack_items(items):
            member = f"{series}/{bucket}/{stay.id}"
            if is_news:
                self.news.append((member, data, stay.patient or ""))
            else:
                self.chunks.append((member, data))
        if KINDS[kind].tiles:
            for bucket, data in pack_minutes(items):
                self.chunks.append((f"{layout.minutes_series(kind)}/{bucket}/{stay.id}", data))

    def stage(self, stay: str, packet: Packet) -> None:
        """Keep a packet of backfill until it can be judged."""
        self.staged.append((stay, *pack_staged(packet)))

    def unstage(self, stay: str, from_us: int, until_us: int) -> None:
        """Delete the staged packets that start in [from_us, until_us)."""
        self.unstaged.append((stay, from_us, until_us))

    def extend(self, later: "BedChange") -> None:
        """Add a later change of the same bed. Its `state` must be a whole one, not an appendix."""
        self.summary, self.state = later.summary, later.state
        for own, more in zip(self._tables(), later._tables(), strict=True):
            own += more
        self.fates += later.fates

    def _tables(self) -> tuple[list[Any], ...]:
        return self.stays, self.segments, self.news, self.chunks, self.unstaged, self.staged


def to_tables(changes: Mapping[str, BedChange]) -> list[Table]:
    """A shard's changes by bed, in the order in which commit.lua takes them."""
    beds = changes.items()
    return [
        [
            (bed, int(each.extends_state), each.state, pack_summary(each.summary))
            for bed, each in beds
        ],
        [(bed, *row) for bed, each in beds for row in each.stays],
        [(f"{bed}/{member}", data) for bed, each in beds for member, data in each.segments],
        [(f"{bed}/{member}", data, who) for bed, each in beds for member, data, who in each.news],
        [(f"{bed}/{member}", data) for bed, each in beds for member, data in each.chunks],
        [(bed, *row) for bed, each in beds for row in each.unstaged],
        [(bed, *row) for bed, each in beds for row in each.staged],
    ]
