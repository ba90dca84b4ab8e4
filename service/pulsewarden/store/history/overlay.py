"""Merges backfilled items into the live ones, in place of the `no_data` published for their time.

For example, live `no_data` from 20 to 60 s and backfill from 30 to 40 s give three stretches:
`no_data` from 20 to 30 s, the backfilled items, and `no_data` from 40 to 60 s.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from pulsewarden.archive.format.rows import Row
from pulsewarden.verdicts import KINDS


class StoredRow(NamedTuple):
    """An item's row, with what is stored beside it."""

    row: Row
    model: str
    stay: str | None
    backfilled: bool


def overlay(
    kind: str, live: Sequence[StoredRow], backfilled: Sequence[StoredRow]
) -> list[StoredRow]:
    """Merge the rows in the order of their starts.

    Rows with the same start keep their order when more are appended later, so cursors stay valid.
    """
    entries = list(live)
    if backfilled:
        overlap_ms = round(1000 * KINDS[kind].overlap_s)
        is_per_channel = KINDS[kind].is_per_channel

        def channel(entry: StoredRow) -> str | None:
            return getattr(entry.row, "channel", None) if is_per_channel else None

        judged = {(channel(each), each.row.start_ms) for each in live if not each.row.is_no_data}
        covers: dict[str | None, list[StoredRow]] = defaultdict(list)
        for entry in sorted(backfilled, key=_start_ms):
            # A window at the live edge may have been judged by both.
            if (channel(entry), entry.row.start_ms) not in judged:
                covers[channel(entry)].append(entry)
        entries = [left for e in live for left in _uncovered(e, covers[channel(e)], overlap_ms)]
        entries += (entry for of_channel in covers.values() for entry in of_channel)
    return sorted(entries, key=_start_ms)


def _uncovered(entry: StoredRow, covers: list[StoredRow], overlap_ms: int) -> Iterator[StoredRow]:
    """The parts of a live `no_data` row that no backfill covers. Other rows are kept whole."""
    row, stay = entry.row, entry.stay
    if not row.is_no_data:
        yield entry
        return

    def part(from_ms: int, to_ms: int) -> StoredRow:
        shorter = replace(row, start_ms=from_ms, duration_ms=to_ms - from_ms + overlap_ms)
        return StoredRow(shorter, entry.model, stay, False)

    at_ms, end_ms = row.start_ms, row.end_ms - overlap_ms
    first = max(bisect_left(covers, at_ms, key=_start_ms) - 1, 0)
    for cover in covers[first : bisect_left(covers, end_ms, key=_start_ms)]:
        from_ms, to_ms = cover.row.start_ms, cover.row.end_ms - overlap_ms
        if from_ms > at_ms:
            yield part(at_ms, from_ms)
        if to_ms > at_ms:
            at_ms, stay = to_ms, cover.stay
    if at_ms < end_ms:
        yield part(at_ms, end_ms)


def _start_ms(entry: StoredRow) -> int:
    return entry.row.start_ms
