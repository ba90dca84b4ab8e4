"""Reads a bed's buckets in the order of signal time, from Redis and the archive alike.

All history is read through this module, so no other needs to know where a bucket is kept. The cost
of a read does not grow with the length of the history.

One script returns both Redis's buckets and the archive's catalog, and the archiver changes both in
one script. So a bucket that is being moved is seen exactly once.
"""

import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from msgspec.structs import replace

from pulsewarden.archive.format.layout import INTERNAL
from pulsewarden.archive.format.rows import Row
from pulsewarden.archive.format.search import BucketRange, Piece
from pulsewarden.signals import Floats, WaveSegment
from pulsewarden.store.archived import catalog
from pulsewarden.store.archived.reader import ATTEMPTS, ArchiveReader, FileUnavailable
from pulsewarden.store.beds.stays import unpack_stay
from pulsewarden.store.redis import codec, layout
from pulsewarden.store.redis.connection import Argument, Connection, Script

_SERIES = Script(__package__, "series")
_MOST_BUCKETS_A_CALL = 32


class _PackedPart(NamedTuple):
    """One stay's part of a bucket, in the form that Redis stores."""

    stay: str | None
    data: bytes

    def rows(
        self, kind: str, from_ms: float, codes: Collection[int] | None = None
    ) -> Iterator[tuple[Row, str]]:
        """Rows with their models. The caller must still filter by `from_ms` and `codes`."""
        return codec.unpack_rows(kind, self.data, from_ms)

    def numbers(self, kind: str, channel: str, names: Sequence[str]) -> Floats:
        """One channel's starts and ends in ms, and then the named fields of its rows.

        The shape is (2 + names, rows). Null is NaN, and a flag is 0 or 1.
        """
        return codec.unpack_numbers(kind, self.data, channel, names)

    def segments(self, from_s: float, to_s: float, backfilled: bool) -> Iterator[WaveSegment]:
        """The whole segments that overlap [from_s, to_s)."""
        for segment in codec.unpack_segments(self.data, from_s, to_s):
            yield replace(segment, stay=self.stay, backfilled=backfilled)


class _ParquetPart(NamedTuple):
    """One stay's part of a bucket, as rows of an archived file."""

    stay: str | None
    piece: Piece
    patient: str | None

    def rows(
        self, kind: str, from_ms: float, codes: Collection[int] | None = None
    ) -> Iterator[tuple[Row, str]]:
        return self.piece.group.verdicts(self.piece.rows, from_ms, codes)

    def numbers(self, kind: str, channel: str, names: Sequence[str]) -> Floats:
        return self.piece.group.numbers(self.piece.rows, channel, names)

    def segments(self, from_s: float, to_s: float, backfilled: bool) -> Iterator[WaveSegment]:
        for start_us, end_us, fs, samples, named in self.piece.group.stretches(self.piece.rows):
            start_s, end_s = start_us / 1e6, end_us / 1e6
            if end_s > from_s and start_s < to_s:
                patient = self.patient if named else None
                yield WaveSegment(start_s, end_s, fs, samples, patient, self.stay, backfilled)


Part = _PackedPart | _ParquetPart


class Bucket(NamedTuple):
    start_ms: int
    parts: list[Part]
    """Sorted by stay. One stay's parts are in the order in which they were written."""


class _FoundBuckets(NamedTuple):
    buckets: dict[int, list[Part]]
    """In the order asked for."""
    passed_end_ms: float = -math.inf
    """Archived data was skipped for ending before the range. It ends no later than this."""


class SeriesScan:
    """Tracks the reading of one series over a range of time. `BucketReader` does the I/O."""

    def __init__(
        self,
        name: str,
        bucket_ms: int,
        from_ms: float = -math.inf,
        to_ms: float = math.inf,
        *,
        backwards: bool = False,
        always_look_back: bool = False,
    ) -> None:
        """The scan includes the last bucket before the range, whose data may reach into it.

        If that bucket is archived and its data ends before the range, it is skipped unless
        `always_look_back` is set. So the present can be read while the archive is down.
        """
        self._bucket_ms = bucket_ms
        low, high = (_number(time_ms, bucket_ms) for time_ms in (from_ms, to_ms))
        self._onward = BucketRange(name, low, high, 1 if backwards else 2, backwards)
        reach_ms = -math.inf if always_look_back else from_ms
        self._look_back = [BucketRange(name, 0, low - 1, 1, True, reach_ms)] if low else []
        self._read_until_ms = -math.inf
        self.has_more = True
        self.passed_end_ms = -math.inf
        """The latest time at which the data of a skipped bucket may end."""
        self.ready: deque[Bucket] = deque()

    @property
    def next_ms(self) -> float:
        """No bucket that is yet to be taken starts before this."""
        if self.ready:
            return self.ready[0].start_ms
        return self._read_until_ms if self.has_more else math.inf

    def read_in_bulk(self) -> None:
        """Fetch many buckets with each call, for a reader that will need them all."""
        self._onward = self._onward._replace(most=_MOST_BUCKETS_A_CALL)

    def ask(self) -> list[BucketRange]:
        """The next ranges of buckets to read. Each call asks for more buckets than the last."""
        if not self._onward.backwards:
            return [*self._look_back, self._onward]
        return [self._onward] if self._onward.most else self._look_back

    def receive(self, answers: Sequence[_FoundBuckets]) -> None:
        """Take the answers to the ranges that `ask` gave."""
        for buckets, passed_end_ms in answers:
            self.passed_end_ms = max(self.passed_end_ms, passed_end_ms)
            for number, parts in buckets.items():
                self.ready.append(Bucket(layout.bucket_ms(str(number), self._bucket_ms), parts))
        onward, found = self._onward, list(answers[-1].buckets)
        if onward.most and len(found) == onward.most:
            onward = onward._replace(most=min(2 * onward.most, _MOST_BUCKETS_A_CALL))
            if onward.backwards:
                self._onward = onward._replace(high=found[-1] - 1)
            else:
                self._onward, self._look_back = onward._replace(low=found[-1] + 1), []
                self._read_until_ms = self.ready[-1].start_ms + self._bucket_ms
                self.has_more = found[-1] < onward.high
        else:
            self.has_more = bool(onward.backwards and onward.most and self._look_back)
            self._onward = onward._replace(most=0)


class BucketReader:
    """Reads buckets from Redis and from the archive as if they were in one place."""

    def __init__(self, connection: Connection, archived: ArchiveReader) -> None:
        self.connection, self.archived = connection, archived

    async def read_on(self, bed: str, *series: SeriesScan) -> bool:
        """Read until each scan has a bucket ready or has ended. False when all have ended."""
        while asked := {each: each.ask() for each in series if each.has_more and not each.ready}:
            answers = iter(await self._read(bed, [one for own in asked.values() for one in own]))
            for each, ranges in asked.items():
                each.receive([next(answers) for _ in ranges])
        return any(each.ready for each in series)

    async def read_all(self, bed: str, *series: SeriesScan) -> list[list[Bucket]]:
        """All the buckets of each scan."""
        buckets: list[list[Bucket]] = [[] for _ in series]
        for each in series:
            each.read_in_bulk()
        while await self.read_on(bed, *series):
            for each, found in zip(series, buckets, strict=True):
                found += each.ready
                each.ready.clear()
        return buckets

    async def read_one(self, bed: str, series: str, bucket: str) -> list[Part]:
        (answer,) = await self._read(bed, [BucketRange(series, int(bucket), int(bucket), 1)])
        return answer.buckets.get(int(bucket), [])

    async def _read(self, bed: str, ranges: Sequence[BucketRange]) -> list[_FoundBuckets]:
        for _ in range(ATTEMPTS - 1):
            with suppress(FileUnavailable):
                return await self._read_once(bed, ranges)
        return await self._read_once(bed, ranges)

    async def _read_once(self, bed: str, ranges: Sequence[BucketRange]) -> list[_FoundBuckets]:
        shard = await self.connection.shard_of(bed)
        arguments: list[Argument] = [bed]
        for series, low, high, most, backwards, _ in ranges:
            arguments += series, f"{low:010d}", f"{high:010d}", most, int(backwards)
        replies = await self.connection.run(_SERIES, [layout.shard_key(shard)], arguments)
        return [
            await self._join(shard, bed, wanted, *reply)
            for wanted, reply in zip(ranges, replies, strict=True)
        ]

    async def _join(
        self, shard: int, bed: str, wanted: BucketRange, flat: list[bytes], listed: list[Any] | None
    ) -> _FoundBuckets:
        recent: dict[int, list[Part]] = defaultdict(list)
        for name, data in zip(flat[::2], flat[1::2], strict=True):
            bucket, _, stay = name.decode().partition("/")
            recent[int(bucket)].append(_PackedPart(stay or None, data))
        if not listed:
            return _FoundBuckets(recent)

        members, records, since_ms = listed
        extents = [catalog.parse_extent(bed, member) for member in members]
        if (end_ms := max(extent.end_ms for extent in extents)) < wanted.reach_ms:
            return _FoundBuckets(recent, end_ms)
        numbers, pieces = await self.archived.find(shard, wanted, extents, list(recent), since_ms)
        patients = {stay.id: stay.patient for _, stay in map(unpack_stay, records)}
        buckets: dict[int, list[Part]] = {number: [] for number in numbers}
        for piece in pieces:
            stay, parts = piece.stay, buckets[piece.bucket]
            if piece.group.name == INTERNAL:
                parts.append(_PackedPart(stay or None, piece.group.data(piece.rows)))
            else:
                parts.append(_ParquetPart(stay or None, piece, patients.get(stay)))
        for number, parts in buckets.items():
            parts += recent[number]
            parts.sort(key=lambda part: part.stay or "")
        return _FoundBuckets(buckets, wanted.reach_ms)


def packed(parts: Iterable[Part]) -> bytes:
    """Join the bytes of a series that the archive stores undecoded, such as digests."""
    return b"".join(part.data for part in parts if isinstance(part, _PackedPart))


def _number(time_ms: float, bucket_ms: int) -> int:
    return int(layout.bucket_of(math.floor(min(max(time_ms, -1e18), 1e18)), bucket_ms))
