"""The route that sums up a channel's readings, such as the time with an SpO2 under 90%."""

import math
import time
from itertools import pairwise
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from msgspec import Meta, Struct
from pydantic import FiniteFloat

from pulsewarden.api.dependencies import BedName, Reader, StoreDep
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.openapi import gives
from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.payloads.views import Next, TimeText
from pulsewarden.api.queries.filters import WhoseDep, find_stays
from pulsewarden.api.queries.paging import EMPTY_IS_NONE, PageQuery, Span
from pulsewarden.api.queries.present import or_open_stay
from pulsewarden.api.queries.reading_sums import LONGEST_READING_MS, ReadingSums, sum_readings
from pulsewarden.api.queries.steps import Step, page_of_steps, stays_during
from pulsewarden.api.routes.beds import NO_SUCH_BED, find_bed
from pulsewarden.signals import READING_S
from pulsewarden.store import BedStatus, StayInfo, Store, TooManyReadings, Whose
from pulsewarden.store.history.readings import MOST_DAYS
from pulsewarden.store.queue.checks import check_channel

router = APIRouter(tags=["Verdicts out"])

_Value = Annotated[
    float | None, Meta(description="Of trusted readings. Null if none, or with several stays.")
]
_TrustedTime = Annotated[
    float | None, Meta(description="Trusted seconds. Null if not asked for, or with several stays.")
]
_Threshold = Annotated[
    FiniteFloat | None, Query(description="Count the trusted seconds beyond this."), EMPTY_IS_NONE
]


class TrendSummary(Struct, gc=False):
    """One channel over a span. A reading lasts until the next, for at most 60 s."""

    start: TimeText
    end: TimeText
    stay: Annotated[
        str | None, Meta(description="Null if none, or several: then there are no values either.")
    ]
    trusted_s: Annotated[float, Meta(description="Seconds of readings that a wave bears out.")]
    doubted_s: Annotated[float, Meta(description="Seconds of readings that are not clean.")]
    unchecked_s: Annotated[float, Meta(description="Seconds of readings that nothing checked.")]
    min: _Value = None
    mean: Annotated[_Value, Meta(description="Over the trusted time.")] = None
    max: _Value = None
    below_s: _TrustedTime = None
    above_s: _TrustedTime = None


class TrendSummaryPage(Struct):
    items: list[TrendSummary]
    next: Next


@router.get(
    "/v1/beds/{bed}/trends/summary",
    summary="Sum up a channel's readings",
    responses={200: gives(TrendSummaryPage, "One item a step, oldest first."), 404: NO_SUCH_BED},
)
async def read_trend_summary(
    _: Reader,
    request: Request,
    bed: BedName,
    span: Span,
    whose: WhoseDep,
    store: StoreDep,
    channel: Annotated[str, Query(description="Such as `spo2`.", examples=["spo2"])],
    step_s: Step = None,
    below: _Threshold = None,
    above: _Threshold = None,
) -> Response:
    """Needs role `read`. Without `from` and `to`, the span is the bed's open stay so far.

    With `patient` or `stay`, it is all of that patient's or that stay's time in this bed.
    """
    if len(channels := request.query_params.getlist("channel")) > 1:
        raise invalid("channel", ", ".join(channels), "one channel: ask for each in turn")
    check_channel(channel)
    status = await find_bed(store, bed)
    if span.from_s is None and span.to_s is None:
        whose = or_open_stay(whose, status)
    stays = await find_stays(store, bed, whose)
    if (bounds := _bounds(status, stays, span)) is None:
        return json_response(TrendSummaryPage([], None))
    edges_ms, following = page_of_steps(*bounds, step_s, span)
    items = await sum_up(store, status, stays, whose, channel, edges_ms, below, above)
    return json_response(TrendSummaryPage(items, following))


def _bounds(status: BedStatus, stays: list[StayInfo], span: PageQuery) -> tuple[int, int] | None:
    """The span in ms, with what was left out filled in. None if it is empty."""
    from_s, to_s = span.from_s, span.to_s
    if to_s is None and stays:
        to_s = stays[-1].end_s or status.signal_end_s
    if from_s is None and (begun := [each for each in stays if each.start_s < (to_s or 0)]):
        from_s = begun[0].start_s
    if from_s is None or to_s is None:
        return None
    from_ms, to_ms = round(from_s * 1000), round(to_s * 1000)
    return (from_ms, to_ms) if from_ms < to_ms else None


async def sum_up(
    store: Store,
    status: BedStatus,
    stays: list[StayInfo],
    whose: Whose | None,
    channel: str,
    edges_ms: list[int],
    below: float | None,
    above: float | None,
) -> list[TrendSummary]:
    """One summary for each step between two neighbours in `edges_ms`."""
    span_s = (edges_ms[0] - LONGEST_READING_MS) / 1000, edges_ms[-1] / 1000
    try:
        readings = await store.readings(status.bed, channel, *span_s, whose)
    except TooManyReadings:
        accepted = f"a span with at most {MOST_DAYS} days of readings: ask for it in parts"
        raise invalid("from", format_time(edges_ms[0] / 1000), accepted) from None

    # A reading lasts neither beyond its stay, nor into the future.
    present_s = max(time.time(), status.signal_end_s or 0)
    ends_s: dict[str | None, float | None] = {stay.stay: stay.end_s for stay in stays}
    by_step: list[dict[str | None, ReadingSums]] = [{} for _ in edges_ms[1:]]
    for stay, own in readings.items():
        until_ms = max(1000 * (ends_s.get(stay) or present_s), own.start_ms[-1] + 1000 * READING_S)
        sums = sum_readings(own, np.array(edges_ms, np.float64), round(until_ms), below, above)
        for step in np.flatnonzero(sums.trusted_ms + sums.doubted_ms + sums.unchecked_ms):
            by_step[step][stay] = sums
    return [
        _view(step, span_ms, by_step[step], stays, below, above)
        for step, span_ms in enumerate(pairwise(edges_ms))
    ]


def _view(
    step: int,
    span_ms: tuple[int, int],
    by_stay: dict[str | None, ReadingSums],
    stays: list[StayInfo],
    below: float | None,
    above: float | None,
) -> TrendSummary:
    own = {*by_stay, *stays_during(stays, *span_ms)}
    view = TrendSummary(
        start=format_time(span_ms[0] / 1000),
        end=format_time(span_ms[1] / 1000),
        stay=next(iter(own)) if len(own) == 1 else None,
        trusted_s=math.fsum(sums.trusted_ms[step] for sums in by_stay.values()) / 1000,
        doubted_s=math.fsum(sums.doubted_ms[step] for sums in by_stay.values()) / 1000,
        unchecked_s=math.fsum(sums.unchecked_ms[step] for sums in by_stay.values()) / 1000,
    )
    if len(own) > 1:  # two patients' values must never be combined
        return view
    if below is not None:
        view.below_s = math.fsum(sums.below_ms[step] for sums in by_stay.values()) / 1000
    if above is not None:
        view.above_s = math.fsum(sums.above_ms[step] for sums in by_stay.values()) / 1000
    if view.trusted_s:
        (sums,) = by_stay.values()
        view.min, view.max = float(sums.lowest[step]), float(sums.highest[step])
        view.mean = round(float(sums.mean[step]), 6)
    return view
