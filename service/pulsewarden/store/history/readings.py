"""Reads one channel's `trends` items as arrays, for sums over days.

A day of one channel is 86,400 items, among those of the bed's other channels. So no item is made
here, and an archived one does not even become a row.
"""

import asyncio
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsewarden.archive.format.rows import NO_DATA, VERDICT_CODES
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import Floats
from pulsewarden.store.beds.stays import Scope
from pulsewarden.store.history.series import BucketReader, SeriesScan
from pulsewarden.store.redis import layout
from pulsewarden.verdicts import TrendSample, Verdict

MOST_DAYS = 31
"""How many days of stored readings one read may go through. Days without any do not count."""
_MOST_BUCKETS = MOST_DAYS * 86_400_000 // layout.VERDICT_BUCKET_MS + 2
_COLUMNS = ("verdict_code", "value", "trusted")


class TooManyReadings(PulsewardenError):
    """The span holds more than `MOST_DAYS` of readings."""


class Readings(NamedTuple):
    """One stay's readings of one channel, oldest first. Each array has shape (n,)."""

    start_ms: Floats
    value: Floats
    """NaN where there is none."""
    is_clean: NDArray[np.bool_]
    is_trusted: NDArray[np.bool_]


async def read_readings(
    buckets: BucketReader, bed: str, channel: str, scope: Scope
) -> dict[str | None, Readings]:
    """By stay, the readings that start in the scope, and perhaps some around it."""
    live = await _read(buckets, bed, TrendSample.kind, channel, scope)
    backfilled = await _read(buckets, bed, layout.backfill_series(TrendSample.kind), channel, scope)
    readings = {}
    for stay in live.keys() | backfilled.keys():
        own = live.get(stay, np.empty((2 + len(_COLUMNS), 0)))
        merged = _overlay(own, backfilled[stay]) if stay in backfilled else own
        start_ms, _, code, value, trusted = merged
        is_clean = code == VERDICT_CODES[Verdict.CLEAN]
        readings[stay] = Readings(start_ms, value, is_clean, is_clean & (trusted == 1))
    return readings


async def _read(
    buckets: BucketReader, bed: str, series: str, channel: str, scope: Scope
) -> dict[str | None, Floats]:
    """By stay, an array whose rows are the starts, the ends and each of `_COLUMNS`."""
    scan = SeriesScan(series, layout.VERDICT_BUCKET_MS, scope.from_ms, scope.to_ms)
    scan.read_in_bulk()
    found: dict[str | None, list[Floats]] = defaultdict(list)
    count = 0
    while await buckets.read_on(bed, scan):
        if (count := count + 1) > _MOST_BUCKETS:
            raise TooManyReadings(f"the span holds more than {MOST_DAYS} days of readings")
        for part in scan.ready.popleft().parts:
            if scope.has(part.stay):
                found[part.stay].append(part.numbers(TrendSample.kind, channel, _COLUMNS))
        await asyncio.sleep(0)  # let packets through
    joined = {stay: np.hstack(parts) for stay, parts in found.items()}
    return {stay: _by_start(items) for stay, items in joined.items() if items.size}


def _overlay(live: Floats, backfilled: Floats) -> Floats:
    """Put backfill in place of live `no_data`, by the rule of `overlay.overlay`."""
    is_gap = live[2] == NO_DATA
    judged, gaps = live[:, ~is_gap], live[:, is_gap]
    backfilled = backfilled[:, ~np.isin(backfilled[0], judged[0])]
    # What is left of a gap starts where the gap did, or where backfill ends inside the gap.
    rests = gaps[:, (inside := _covering(gaps, backfilled[1]))[inside >= 0]]
    rests[0] = backfilled[1, inside >= 0]
    gaps = np.hstack([gaps, rests])
    return _by_start(np.hstack([judged, gaps[:, _covering(backfilled, gaps[0]) < 0], backfilled]))


def _covering(items: Floats, times_ms: Floats) -> NDArray[np.intp]:
    """For each time, the index of the item that covers it, or -1."""
    before = np.searchsorted(items[0], times_ms, side="right") - 1
    return np.where(times_ms < np.append(items[1], -np.inf)[before], before, -1)


def _by_start(items: Floats) -> Floats:
    return items[:, np.argsort(items[0], kind="stable")]
