"""Reads a bed's verdicts by signal time, page by page."""

import asyncio
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from pulsewarden.archive.format.rows import NO_DATA, VERDICT_CODES
from pulsewarden.store.beds.stays import Scope
from pulsewarden.store.errors import BadCursor
from pulsewarden.store.history.overlay import StoredRow, overlay
from pulsewarden.store.history.series import Bucket, BucketReader, SeriesScan
from pulsewarden.store.redis import codec, layout
from pulsewarden.verdicts import Item, Verdict

_CURSOR = re.compile(r"1_(-?\d{1,15})_(\d{1,5})", re.ASCII)
"""A version, the last item's start in ms, and how many items with that start have been given.

A cursor names no key, so it stays valid when buckets move to the archive.
"""


class Origin(NamedTuple):
    """An item's stay, and whether the item came from backfill."""

    stay: str | None
    backfilled: bool


@dataclass(frozen=True)
class Page:
    """A page of items. `next` is the cursor of the following page, or None on the last."""

    items: list[Item]
    next: str | None
    origins: list[Origin] = field(default_factory=list)
    """One for each item."""


async def read_items(
    buckets: BucketReader,
    bed: str,
    kind: str,
    scope: Scope,
    limit: int,
    cursor: str | None = None,
    verdicts: Collection[Verdict] | None = None,
    where: Mapping[str, object] | None = None,
) -> Page:
    """Read one page. `Store.items` describes the filters."""
    after_ms, given = _parse(cursor) if cursor is not None else (-math.inf, 0)
    for always_look_back in (False, True):
        wanted = verdicts or list(Verdict), where or {}
        reading = _ItemScan(kind, scope, after_ms, *wanted, always_look_back)
        entries = await reading.first(buckets, bed, given + limit + 1)
        if not reading.lacks_an_edge():
            break

    first = sum(
        each.row.start_ms == after_ms for each in entries[:given]
    )  # fewer, if they have expired
    end = first + limit
    items = [codec.to_item(kind, each.row, each.model) for each in entries[first:end]]
    origins = [Origin(each.stay, each.backfilled) for each in entries[first:end]]
    if len(entries) <= end:
        return Page(items, None, origins)
    last_ms = entries[end - 1].row.start_ms
    ties = sum(each.row.start_ms == last_ms for each in entries[:end])
    return Page(items, f"1_{last_ms}_{ties}", origins)


class _ItemScan:
    """Reads live and backfilled buckets in time order, until the first rows are certain."""

    def __init__(
        self,
        kind: str,
        scope: Scope,
        after_ms: float,
        verdicts: Collection[Verdict],
        where: Mapping[str, object],
        always_look_back: bool,
    ) -> None:
        self._kind, self._scope, self._after_ms = kind, scope, after_ms
        self._codes = {VERDICT_CODES[verdict] for verdict in verdicts}
        self._where = where
        self._from_ms = max(scope.from_ms, after_ms)
        span = layout.VERDICT_BUCKET_MS, self._from_ms, scope.to_ms
        self._series = (
            SeriesScan(kind, *span),
            SeriesScan(layout.backfill_series(kind), *span, always_look_back=always_look_back),
        )
        self._live: list[StoredRow] = []
        self._backfilled: list[StoredRow] = []
        self._wanted = 0

    async def first(self, buckets: BucketReader, bed: str, count: int) -> list[StoredRow]:
        """The first `count` wanted rows, or all of them if there are fewer."""
        live, backfill = self._series
        while await buckets.read_on(bed, live, backfill):
            series = min(live, backfill, key=lambda each: each.next_ms)
            self._take(series.ready.popleft(), backfilled=series is backfill)
            if self._wanted >= count:
                entries = self._entries()[:count]
                if (
                    len(entries) == count
                    and entries[-1].row.start_ms < min(live.next_ms, backfill.next_ms)
                    and all(
                        not row.is_no_data or row.end_ms <= backfill.next_ms for row, *_ in entries
                    )
                ):
                    return entries
            await asyncio.sleep(0)  # a search for a rare verdict may go through weeks
        return self._entries()

    def lacks_an_edge(self) -> bool:
        """Whether a backfill bucket that was skipped may cut short a `no_data` row that was read.

        For example, backfill that ends before the range may have replaced the start of a long
        `no_data` item. The scan must then be repeated with `always_look_back`.
        """
        passed_end_ms = self._series[1].passed_end_ms
        return NO_DATA in self._codes and any(
            row.is_no_data and row.start_ms < passed_end_ms and self._from_ms < row.end_ms
            for row, *_ in self._live
        )

    def _take(self, bucket: Bucket, *, backfilled: bool) -> None:
        # Keep every backfilled row if `no_data` is wanted: each may move an edge of a `no_data`
        # row.
        is_edge = backfilled and NO_DATA in self._codes
        kept = self._backfilled if backfilled else self._live
        from_ms, codes = (-math.inf, None) if is_edge else (self._from_ms, self._codes)
        for part in bucket.parts:
            for row, model in part.rows(self._kind, from_ms, codes):
                entry = StoredRow(row, model, part.stay, backfilled)
                is_wanted = self._is_wanted(entry)
                self._wanted += is_wanted
                if is_wanted or is_edge or row.is_no_data:
                    kept.append(entry)

    def _entries(self) -> list[StoredRow]:
        return list(filter(self._is_wanted, overlay(self._kind, self._live, self._backfilled)))

    def _is_wanted(self, entry: StoredRow) -> bool:
        row, scope = entry.row, self._scope
        return (
            self._after_ms <= row.start_ms < scope.to_ms
            and (row.end_ms > scope.from_ms or row.start_ms >= scope.from_ms)
            and row.verdict_code in self._codes
            and scope.has(entry.stay)
            and (not self._where or matches(row, self._where))
        )


def matches(item: object, where: Mapping[str, object]) -> bool:
    """Whether an item or a row has these values. A set of values allows any of them."""
    return all(
        getattr(item, name) in (wanted if isinstance(wanted, frozenset) else (wanted,))
        for name, wanted in where.items()
    )


def _parse(cursor: str) -> tuple[float, int]:
    match = _CURSOR.fullmatch(cursor)
    if match is None:
        raise BadCursor("the cursor is not the `next` of a page of this query")
    return int(match[1]), int(match[2])
