"""Reads a bed's stored samples by signal time."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace

from pulsewarden.engine import spans
from pulsewarden.signals import WaveSegment
from pulsewarden.store.beds.stays import Scope
from pulsewarden.store.history.series import Bucket, BucketReader, SeriesScan
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

_CHANNELS = Script(__package__, "channels")


async def read_waveform(
    buckets: BucketReader, bed: str, channel: str, scope: Scope
) -> list[WaveSegment]:
    """A channel's samples in the scope, oldest first. Backfill replaces missing samples."""
    live, backfill = await buckets.read_all(bed, *_series(channel, scope))
    segments = list(_segments(backfill, scope, backfilled=True))
    filled = spans.union(((each.start_s, each.end_s) for each in segments), slack=1e-5)
    for segment in _segments(live, scope, backfilled=False):
        if filled and np.isnan(segment.samples).any():  # backfill takes the place of missing ones
            left = spans.without([(segment.start_s, segment.end_s)], filled)
            segments += (_cut(segment, *span) for span in left)
        else:
            segments.append(segment)
    return sorted((s for s in segments if len(s.samples)), key=lambda segment: segment.start_s)


async def waveform_span(
    buckets: BucketReader, bed: str, channel: str, scope: Scope
) -> tuple[float, float] | None:
    """The start and end of a channel's samples. It reads only the buckets at both ends."""
    asking = [*_series(channel, scope), *_series(channel, scope, backwards=True)]
    ends = await _first_segments(buckets, bed, asking, scope)
    return (min(s.start_s for s in ends), max(s.end_s for s in ends)) if ends else None


async def waveform_end(buckets: BucketReader, bed: str, channel: str, scope: Scope) -> float | None:
    """The end of a channel's samples.

    Backfill that ends before the live signal is not read, so a live bed needs no archive.
    """
    end_s = None
    for place in range(2):
        series = _series(channel, scope, backwards=True)[place]
        if segments := await _first_segments(buckets, bed, [series], scope):
            end_s = max(segment.end_s for segment in segments)
            scope = scope._replace(from_ms=1000 * end_s)
    return end_s


async def stored_channels(connection: Connection, bed: str, stay: str | None) -> list[str]:
    key = layout.shard_key(await connection.shard_of(bed))
    return sorted(
        name.decode() for name in await connection.run(_CHANNELS, [key], [bed, stay or ""])
    )


async def _first_segments(
    buckets: BucketReader, bed: str, asking: list[SeriesScan], scope: Scope
) -> list[WaveSegment]:
    """The segments of each scan's first bucket that has samples in the scope."""
    ends: list[WaveSegment] = []
    while await buckets.read_on(bed, *asking):
        for series in [each for each in asking if each.ready]:
            found = _segments([series.ready.popleft()], scope, backfilled=False)
            if samples := [segment for segment in found if len(segment.samples)]:
                ends += samples
                asking.remove(series)
    return ends


def _series(channel: str, scope: Scope, *, backwards: bool = False) -> list[SeriesScan]:
    name = layout.waveform_series(channel)
    return [
        SeriesScan(each, layout.WAVEFORM_BUCKET_MS, scope.from_ms, scope.to_ms, backwards=backwards)
        for each in (name, layout.backfill_series(name))
    ]


def _segments(
    buckets: Iterable[Bucket], scope: Scope, *, backfilled: bool
) -> Iterator[WaveSegment]:
    from_s, to_s = scope.from_ms / 1000, scope.to_ms / 1000
    for bucket in buckets:
        for part in bucket.parts:
            if scope.has(part.stay):
                for segment in part.segments(from_s, to_s, backfilled):
                    is_inside = from_s <= segment.start_s and segment.end_s <= to_s
                    yield segment if is_inside else _cut(segment, from_s, to_s)


def _cut(segment: WaveSegment, from_s: float, to_s: float) -> WaveSegment:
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
    return replace(segment, start_s=start_s, end_s=end_s, samples=segment.samples[first:last])
