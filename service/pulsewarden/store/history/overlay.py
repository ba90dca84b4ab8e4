"""Merges backfilled items into the live ones, in place of the `no_data` published for their time.

For example, live `no_data` from 20 to 60 s and backfill from 30 to 40 s give three stretches:
`no_data` from 20 to 30 s, the backfilled items, and `no_data` from 40 to 60 s.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pulsewarden.store.redis.codec import NO_DATA, Row, place_of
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
        place = place_of(kind, "channel") if KINDS[kind].is_per_channel else None

        def channel(entry: StoredRow) -> str | None:
            return None if place is None else str(entry.row[place])

        judged = {(channel(each), each.row[0]) for each in live if each.row[2] != NO_DATA}
        covers: dict[str | None, list[StoredRow]] = defaultdict(list)
        for entry in sorted(backfilled, key=_start_ms):
            # A window at the live edge may have been judged by both.
            if (channel(entry), entry.row[0]) not in judged:
                covers[channel(entry)].append(entry)
        entries = [left for e in live for left in _uncovered(e, covers[channel(e)], overlap_ms)]
        entries += (entry for of_channel in covers.values() for entry in of_channel)
    return sorted(entries, key=_start_ms)


def _uncovered(entry: StoredRow, covers: list[StoredRow], overlap_ms: int) -> Iterator[StoredRow]:
    """The parts of a live `no_data` row that no backfill covers. Other rows are kept whole."""
    row, stay = entry.row, entry.stay
    if row[2] != NO_DATA:
        yield entry
        return
    at_ms, end_ms = row[0], row[0] + row[1] - overlap_ms
    first = max(bisect_left(covers, at_ms, key=_start_ms) - 1, 0)
    for cover in covers[first : bisect_left(covers, end_ms, key=_start_ms)]:
        from_ms, to_ms = cover.row[0], cover.row[0] + cover.row[1] - overlap_ms
        if from_ms > at_ms:
            yield StoredRow(
                [at_ms, from_ms - at_ms + overlap_ms, *row[2:]], entry.model, stay, False
            )
        if to_ms > at_ms:
            at_ms, stay = to_ms, cover.stay
    if at_ms < end_ms:
        yield StoredRow([at_ms, end_ms - at_ms + overlap_ms, *row[2:]], entry.model, stay, False)


def _start_ms(entry: StoredRow) -> int:
    start_ms: int = entry.row[0]
    return start_ms
