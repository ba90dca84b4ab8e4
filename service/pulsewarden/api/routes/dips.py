"""Lists the times at which a stay's SpO2 read under a limit, whether or not it was trusted.

A doubted dip may be real, so it is listed too. The ward view shows dips among a bed's events. This
is not a public route.
"""

import time
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from fastapi import APIRouter, Query, Response

from pulsewarden.api.dependencies import BedName, Reader, StoreDep
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.queries.reading_sums import LONGEST_READING_MS
from pulsewarden.api.queries.short_span import parse_span
from pulsewarden.api.routes.beds import find_bed
from pulsewarden.store import Readings, Whose

LONGEST_SPAN_S = 3600

_BRIDGED_MS = 10_000
"""A value that wavers about the limit makes one dip."""

router = APIRouter(include_in_schema=False)


class Dip(NamedTuple):
    start_s: float
    end_s: float
    lowest: float
    lowest_s: float
    """The time of the lowest reading."""
    lowest_trusted: float | None
    """None if no waveform bears out any of its readings."""


@router.get("/ward/beds/{bed}/dips")
async def read_dips(
    _: Reader,
    bed: BedName,
    store: StoreDep,
    stay: Annotated[str, Query(min_length=1, max_length=256)],
    start: Annotated[str, Query(alias="from")],
    to: str,
    below: Annotated[float, Query(gt=0, le=100)],
) -> Response:
    """Dips are cut off at `from` and `to`, so those of neighbouring spans abut."""
    from_s, to_s = parse_span(start, to, LONGEST_SPAN_S)
    status, info = await find_bed(store, bed), await store.stay(stay)
    # A reading lasts neither beyond its stay, nor into the future.
    until_s = (info and info.end_s) or max(time.time(), status.signal_end_s or 0)
    earliest_s = from_s - LONGEST_READING_MS / 1000
    by_stay = await store.readings(bed, "spo2", earliest_s, to_s, Whose(stay=stay))
    dips = find_dips(by_stay[stay], below, from_s, min(to_s, until_s)) if stay in by_stay else ()
    items = [
        {
            "start": format_time(dip.start_s),
            "end": format_time(dip.end_s),
            "lowest": dip.lowest,
            "lowest_at": format_time(dip.lowest_s),
            "lowest_trusted": dip.lowest_trusted,
        }
        for dip in dips
    ]
    return json_response({"items": items})


def find_dips(readings: Readings, below: float, from_s: float, to_s: float) -> Iterator[Dip]:
    """The dips under `below` in [from_s, to_s). Monitors send 0 or less for no value.

    >>> values, trusted = np.array([97.0, 88, 71, 96]), np.array([True, True, False, True])
    >>> list(find_dips(Readings(1000 * np.arange(4.0), values, trusted, trusted), 90, 0, 60))
    [Dip(start_s=1.0, end_s=3.0, lowest=71.0, lowest_s=2.0, lowest_trusted=88.0)]
    """
    times_ms, values = readings.start_ms, readings.value
    ends_ms = np.minimum(np.append(times_ms[1:], np.inf), times_ms + LONGEST_READING_MS)
    starts_ms, ends_ms = np.clip([times_ms, ends_ms], 1000 * from_s, 1000 * to_s)
    low = np.flatnonzero((values > 0) & (values < below) & (ends_ms > starts_ms))
    breaks = np.flatnonzero(starts_ms[low[1:]] - ends_ms[low[:-1]] > _BRIDGED_MS)
    for run in np.split(low, breaks + 1) if len(low) else ():
        lowest, trusted = run[values[run].argmin()], values[run[readings.is_trusted[run]]]
        yield Dip(
            float(starts_ms[run[0]]) / 1000,
            float(ends_ms[run[-1]]) / 1000,
            float(values[lowest]),
            float(times_ms[lowest]) / 1000,
            float(trusted.min()) if len(trusted) else None,
        )
