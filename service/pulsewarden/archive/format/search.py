"""Finds the pieces of a range of buckets, opening as few files as it can."""

import math
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple

from pulsewarden.archive.format.layout import Extent

if TYPE_CHECKING:
    from pulsewarden.archive.format.files import ParquetFiles
    from pulsewarden.archive.format.tables import RowGroup


class BucketRange(NamedTuple):
    """The first `most` buckets of a series from `low` up to `high`, or down from `high`."""

    series: str
    low: int
    high: int
    most: int
    backwards: bool = False
    reach_ms: float = -math.inf
    """A piece whose signal ends before this is of no use."""


class Piece(NamedTuple):
    """One stay's rows of one bucket, within a row group that has been read."""

    bucket: int
    stay: str
    written_ms: int
    group: "RowGroup"
    rows: slice


def find(
    files: "ParquetFiles",
    shard: int,
    wanted: BucketRange,
    extents: Iterable[Extent],
    elsewhere: Collection[int] = (),
    since_ms: float = -math.inf,
) -> tuple[list[int], list[Piece]]:
    """Return the numbers of the wanted buckets, and the archive's pieces of them.

    `elsewhere` has the buckets that Redis holds. They count towards `wanted.most`. Pieces that were
    written before `since_ms` have expired, and are ignored.
    """
    sign = -1 if wanted.backwards else 1

    def nearest(extent: Extent) -> int:
        return -extent.last_bucket if wanted.backwards else extent.first_bucket

    chosen = sorted(sign * bucket for bucket in elsewhere)
    candidates = []
    for extent in sorted(extents, key=nearest):
        if len(chosen) == wanted.most and chosen[-1] < nearest(extent):
            break
        pieces = files.footer(shard, extent.file).pieces[extent.key]
        buckets = pieces["bucket"]
        is_inside = (buckets >= wanted.low) & (buckets <= wanted.high)
        (numbers,) = (is_inside & (pieces["written_ms"] >= since_ms)).nonzero()
        numbers = numbers[::sign]
        own = sign * buckets[numbers]
        (changes,) = (own[1:] != own[:-1]).nonzero()
        if len(changes) >= wanted.most:
            numbers = numbers[: changes[wanted.most - 1] + 1]
        chosen = sorted({*chosen, *own[: len(numbers)].tolist()})[: wanted.most]
        found = zip(numbers.tolist(), pieces[numbers].tolist(), strict=True)
        candidates += [(extent, number, piece) for number, piece in found]

    taken = []
    for extent, number, (bucket, written_ms, end_ms, _, _) in candidates:
        if sign * bucket <= chosen[-1] and end_ms >= wanted.reach_ms:
            group, rows = files.piece(shard, extent.file, extent.key, number)
            group.prepare()
            taken.append(Piece(bucket, extent.key.stay, written_ms, group, rows))
    return [sign * bucket for bucket in chosen], sorted(taken, key=lambda piece: piece.written_ms)
