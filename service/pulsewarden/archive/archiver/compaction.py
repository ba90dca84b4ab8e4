"""Which of a shard's files to merge, rewrite or drop next. No I/O.

History arrives in files that a shard's beds share, so that a cycle writes few. Those are then
split by bed, so that erasing a stay rewrites little, and a bed's files are merged by size, so that
a row is written three or four times in all.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pulsewarden.archive.format.layout import FileListing, table_of_file

SLACK = 1 / 8
"""Of the retention: the most time that a merge puts in one file, so that it can expire whole."""
_MOST_WEIGHT = 192 * 2**20  # held in memory for a merge: four days of 128 Hz pleth, 30 MB on disk
_SMALL_WEIGHT = 2**20  # cheaper to rewrite than to keep apart
_FILES_A_MERGE = 6
_MOST_SHARED_FILES = 64


class RewriteJob(NamedTuple):
    files: list[str]
    by_bed: bool
    """Whether each bed's rows go to a file of their own, or all to one that stays shared."""


def merges(
    files: Mapping[str, FileListing],
    retention_ms: Mapping[str, float],
    split_before_ms: float,
    idle_before_ms: float,
) -> list[RewriteJob]:
    """Jobs that share no file. A shard or bed with nothing after `idle_before_ms` is tidied up."""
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
    """Of one bed's files, oldest first: those in which the first is not most of the work."""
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
