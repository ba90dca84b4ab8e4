"""A bed's verdicts and waveform by signal time, at a cost that does not grow with history."""

import math
import re
from dataclasses import dataclass

from pulsewarden.store import codec, layout
from pulsewarden.store.codec import Row, Segment
from pulsewarden.store.connection import Argument, Connection, Script
from pulsewarden.store.errors import BadCursor
from pulsewarden.verdicts import Item

_SERIES = Script("series")
_CURSOR = re.compile(r"1_(-?\d{1,15})_(\d{1,5})", re.ASCII)
"""Version, the last item's start in ms, and how many items with that start have been given."""

# Bounds on a series' bucket names, which are all digits.
_BEFORE_ALL, _AFTER_ALL = "[", "(:"
_FURTHEST_S = 1e12
_MOST_BUCKETS_A_CALL = 32


@dataclass(frozen=True)
class Page:
    items: list[Item]
    next: str | None


class Series:
    """Reads the buckets of one of a bed's series."""

    def __init__(self, connection: Connection, bed: str, name: str, bucket_ms: int) -> None:
        self._connection, self._bed, self._name = connection, bed, name
        self._bucket_ms = bucket_ms
        self._next, self._last = _BEFORE_ALL, _AFTER_ALL
        self._look_back: tuple[Argument, ...] = ()
        self._count = 2
        self.has_more = True

    def seek(self, from_ms: float, to_ms: float, *, look_back: bool) -> None:
        """With `look_back`, begin one bucket early, for what starts there and reaches the range."""
        if math.isfinite(from_ms):
            first = layout.bucket_of(math.floor(from_ms), self._bucket_ms)
            self._next = f"[{first}"
            if look_back:
                self._look_back = ("ZREVRANGEBYLEX", f"({first}", _BEFORE_ALL, 1)
        if math.isfinite(to_ms):
            self._last = f"[{layout.bucket_of(math.floor(to_ms), self._bucket_ms)}"

    async def read_on(self) -> list[bytes]:
        """The next buckets, more of them with each call."""
        ranges = await self._read(
            *self._look_back, "ZRANGEBYLEX", self._next, self._last, self._count
        )
        self.has_more = len(ranges[-1]) == 2 * self._count
        if self.has_more:
            self._next = f"({ranges[-1][-2].decode()}"
        self._look_back, self._count = (), min(2 * self._count, _MOST_BUCKETS_A_CALL)
        return [data for found in ranges for data in found[1::2]]

    async def read_ends(self) -> list[bytes]:
        """The first bucket and the last, or none."""
        first = ("ZRANGEBYLEX", _BEFORE_ALL, _AFTER_ALL, 1)
        last = ("ZREVRANGEBYLEX", _AFTER_ALL, _BEFORE_ALL, 1)
        return [found[1] for found in await self._read(*first, *last) if found]

    async def _read(self, *ranges: Argument) -> list[list[bytes]]:
        key = layout.shard_key(await self._connection.shard_of(self._bed))
        return list(await self._connection.run(_SERIES, [key], [self._bed, self._name, *ranges]))


async def read_items(
    connection: Connection,
    bed: str,
    kind: str,
    from_s: float | None,
    to_s: float | None,
    limit: int,
    cursor: str | None,
) -> Page:
    from_ms, to_ms = _to_ms(from_s, -math.inf), _to_ms(to_s, math.inf)
    after_ms, given = _parse(cursor) if cursor is not None else (-math.inf, 0)
    series = Series(connection, bed, kind, layout.VERDICT_BUCKET_MS)
    series.seek(from_ms if cursor is None else after_ms, to_ms, look_back=cursor is None)

    rows: list[tuple[Row, str]] = []
    while series.has_more and len(rows) <= given + limit:
        for bucket in await series.read_on():
            if len(rows) > given + limit:
                break
            found = [
                (row, model)
                for row, model in codec.unpack_rows(bucket, max(from_ms, after_ms))
                if after_ms <= row[0] < to_ms and (row[0] + row[1] > from_ms or row[0] >= from_ms)
            ]
            # The sort is stable, so items with one start keep their order as more are appended.
            rows += sorted(found, key=lambda entry: entry[0][0])

    first = sum(row[0] == after_ms for row, _ in rows[:given])  # fewer, if they have expired
    end = first + limit
    items = [codec.to_item(kind, row, model) for row, model in rows[first:end]]
    if len(rows) <= end:
        return Page(items, None)
    last_ms = rows[end - 1][0][0]
    return Page(items, f"1_{last_ms}_{sum(row[0] == last_ms for row, _ in rows[:end])}")


async def read_waveform(
    connection: Connection, bed: str, channel: str, from_s: float, to_s: float
) -> list[Segment]:
    series = _waveform(connection, bed, channel)
    series.seek(_to_ms(from_s, 0), _to_ms(to_s, 0), look_back=True)
    segments: list[Segment] = []
    while series.has_more:
        for bucket in await series.read_on():
            whole = codec.unpack_segments(bucket, from_s, to_s)
            segments += (_cut(segment, from_s, to_s) for segment in whole)
    return sorted((s for s in segments if len(s.samples)), key=lambda segment: segment.start_s)


async def waveform_span(
    connection: Connection, bed: str, channel: str
) -> tuple[float, float] | None:
    buckets = await _waveform(connection, bed, channel).read_ends()
    ends = [s for bucket in buckets for s in codec.unpack_segments(bucket, -math.inf, math.inf)]
    return (min(s.start_s for s in ends), max(s.end_s for s in ends)) if ends else None


def _waveform(connection: Connection, bed: str, channel: str) -> Series:
    return Series(connection, bed, layout.waveform_series(channel), layout.WAVEFORM_BUCKET_MS)


def _cut(segment: Segment, from_s: float, to_s: float) -> Segment:
    """The samples taken in [from_s, to_s)."""
    count = len(segment.samples)
    step_s = (segment.end_s - segment.start_s) / count

    def index(time_s: float) -> int:
        inside_s = min(max(time_s, segment.start_s), segment.end_s) - segment.start_s
        return min(math.ceil((inside_s - 1e-6) / step_s), count)  # times are whole microseconds

    first, last = index(from_s), index(to_s)
    if (first, last) == (0, count):
        return segment
    start_s, end_s = segment.start_s + first * step_s, segment.start_s + last * step_s
    return Segment(start_s, end_s, segment.fs, segment.samples[first:last], segment.patient)


def _to_ms(time_s: float | None, default: float) -> float:
    if time_s is None:
        return default
    return round(min(max(time_s, -_FURTHEST_S), _FURTHEST_S) * 1e6) / 1000


def _parse(cursor: str) -> tuple[float, int]:
    match = _CURSOR.fullmatch(cursor)
    if match is None:
        raise BadCursor("the cursor is not the `next` of a page of this query")
    return int(match[1]), int(match[2])
