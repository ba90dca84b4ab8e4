"""Chooses which of a shard's files to merge. It does no I/O.

History first goes into files that all of a shard's beds share, so that a cycle writes few files.
Those are later split by bed, so that erasing a stay rewrites little. A bed's files are then merged
by size, so that each row is written three or four times in all.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pulsewarden.archive.format.layout import FileListing, table_of_file

SLACK = 1 / 8
"""A merged file spans at most this share of the retention, so that it can expire whole."""
_MOST_WEIGHT = 192 * 2**20  # held in memory for a merge: four days of 128 Hz pleth, 30 MB on disk
_SMALL_WEIGHT = 2**20  # cheaper to rewrite than to keep apart
_FILES_A_MERGE = 6
_MOST_SHARED_FILES = 64


class RewriteJob(NamedTuple):
    """Files that are to be rewritten together."""

    files: list[str]
    by_bed: bool
    """Whether each bed's rows go to a file of their own, or all to one that stays shared."""


def merges(
    files: Mapping[str, FileListing],
    retention_ms: Mapping[str, float],
    split_before_ms: float,
    idle_before_ms: float,
) -> list[RewriteJob]:
    """The merges that are due. No file is in two of them.

    Shared files that were archived before `split_before_ms` are split by bed. A shard or bed with
    nothing newer than `idle_before_ms` is merged without waiting for more files.
    """
    shared: dict[str, list[str]] = defaultdict(list)
    own: dict[tuple[str, str], list[str]] = defaultdict(list)
    newest_ms: dict[str, int] = defaultdict(int)
    for file, listing in sorted(files.items(), key=lambda item: item[1].order):
        for bed in listing.weights:
            newest_ms[bed] = max(newest_ms[bed], listing.newest_ms)
        table = table_of_file(file)
        (shared[table] if listing.is_shared else own[table, bed]).append(file)

    is_idle = max(newest_ms.values(), default=0) < idle_before_ms
    jobs = [
        RewriteJob(_as_many_as_fit(names, files), by_bed=True)
        for names in shared.values()
        if is_idle or len(names) >= _MOST_SHARED_FILES or files[names[0]].since_ms < split_before_ms
    ]
    for (table, bed), names in own.items():
        span_ms, is_idle = SLACK * retention_ms[table], newest_ms[bed] < idle_before_ms
        runs = _runs([files[name] for name in names], bed, span_ms, is_idle)
        jobs += (RewriteJob(names[run], by_bed=True) for run in runs)
    return jobs


def _as_many_as_fit(names: list[str], files: Mapping[str, FileListing]) -> list[str]:
    weights: Counter[str] = Counter()
    for count, name in enumerate(names[:_MOST_SHARED_FILES]):
        weights.update(files[name].weights)
        if count and max(weights.values()) > _MOST_WEIGHT:
            return names[:count]
    return names[:_MOST_SHARED_FILES]


def _runs(files: list[FileListing], bed: str, span_ms: float, is_idle: bool) -> Iterator[slice]:
    """Runs of one bed's files that are worth merging. `files` are sorted oldest first.

    A run is not worth merging if its first file is most of its weight: that would rewrite much to
    gain little.
    """
    first = 0
    while first < len(files) - 1:
        head = total = files[first].weights[bed]
        end, oldest_ms, newest_ms = first + 1, files[first].oldest_ms, files[first].newest_ms
        for each in files[first + 1 :]:
            oldest_ms, newest_ms = min(oldest_ms, each.oldest_ms), max(newest_ms, each.newest_ms)
            if total + each.weights[bed] > _MOST_WEIGHT or newest_ms - oldest_ms > span_ms:
                break
            end, total = end + 1, total + each.weights[bed]
        if end < len(files) or is_idle:  # no more will join them
            is_worth_it = end - first > 1 and head <= max(0.6 * total, _SMALL_WEIGHT)
        else:
            is_worth_it = end - first >= _FILES_A_MERGE and head <= max(total / 4, _SMALL_WEIGHT)
        if is_worth_it:
            yield slice(first, end)
        first = end if is_worth_it else first + 1
