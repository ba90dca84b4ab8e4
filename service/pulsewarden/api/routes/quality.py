"""Routes that sum up the quality of a pleth, over a span or for the newest 10 s."""

import asyncio
import re
from itertools import pairwise
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from msgspec import Meta, Struct

from pulsewarden.api.dependencies import BedName, Reader, StoreDep, context_of
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.openapi import gives
from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.payloads.views import HeartRate, Next, Share, TimeText
from pulsewarden.api.queries.filters import WhoseDep, find_stays
from pulsewarden.api.queries.paging import PageQuery, Span
from pulsewarden.api.queries.tallies import COLUMNS, tally
from pulsewarden.api.routes.beds import NO_SUCH_BED, find_bed
from pulsewarden.rates import rate_bpm
from pulsewarden.store import BadCursor, BedStatus, StayInfo, Store, Whose
from pulsewarden.verdicts import Pulse

NEWEST_MS = 10_000
MAX_STORED_DAYS = 400
_BEDS_AT_ONCE = 16
_STEP_CURSOR = re.compile(r"\d{1,13}", re.ASCII)

router = APIRouter(tags=["Quality"])


class Quality(Struct, gc=False):
    """A span of pleth. Time that is not judged, or is another patient's, counts as `no_data`."""

    bed: str
    start: TimeText
    end: TimeText
    clean_share: Share
    artifact_share: Share
    no_pulse_share: Share
    no_data_share: Share
    pulse_rate: HeartRate
    stay: Annotated[
        str | None, Meta(description="Null if none, or several: then there is no rate either.")
    ]
    typical_share: Annotated[
        Share | None,
        Meta(
            description="The share of the span's time in typical pulses. "
            "Null if an earlier release stored any of its clean pulses."
        ),
    ]


class QualityPage(Struct):
    items: list[Quality]
    next: Next


@router.get(
    "/v1/beds/{bed}/quality",
    summary="Sum up a bed's pleth",
    responses={200: gives(QualityPage, "One item a step, oldest first."), 404: NO_SUCH_BED},
)
async def read_quality(
    _: Reader,
    bed: BedName,
    span: Span,
    whose: WhoseDep,
    store: StoreDep,
    step_s: Annotated[
        float | None, Query(ge=0.001, le=1e9, description="Without it, one item for the span.")
    ] = None,
) -> Response:
    """Needs role `read`. Without `to` it ends at the newest verdict; without `from`, lasts 10 s."""
    status = await find_bed(store, bed)
    stays = await find_stays(store, bed, whose)
    if (bounds := _bounds(status, stays, span)) is None:
        return json_response(QualityPage([], None))
    from_ms, to_ms = bounds
    if span.cursor:
        if not _STEP_CURSOR.fullmatch(span.cursor):
            raise BadCursor("the cursor is not the `next` of a page of this query")
        from_ms = min(int(span.cursor), to_ms)
    step_ms = round(step_s * 1000) if step_s else max(to_ms - from_ms, 1)
    last_ms = min(to_ms, from_ms + span.limit * step_ms)
    edges_ms = [*range(from_ms, last_ms, step_ms), last_ms]
    items = await _sum_up(store, status, stays, whose, edges_ms)
    return json_response(QualityPage(items, str(last_ms) if last_ms < to_ms else None))


@router.get(
    "/v1/quality",
    summary="Sum up many beds' pleth",
    responses={200: gives(QualityPage, "One item a bed, by name.")},
)
async def list_quality(
    caller: Reader,
    span: Span,
    whose: WhoseDep,
    store: StoreDep,
    request: Request,
    prefix: Annotated[str, Query(max_length=64, description="Only beds named so.")] = "",
) -> Response:
    """Needs role `read`. Without a span, each bed's newest judged 10 s, if it has any."""
    after = span.cursor or ""
    beds = [each for each in await store.beds() if each.bed.startswith(prefix) and each.bed > after]
    if whose:
        theirs = {stay.bed for stay in await find_stays(store, None, whose)}
        beds = [status for status in beds if status.bed in theirs]
    # Leave some of the store's connections free for packets.
    turns = asyncio.Semaphore(_BEDS_AT_ONCE)

    async def sum_up(status: BedStatus) -> list[Quality]:
        context_of(request).authenticator.record(caller, request, status.bed)
        async with turns:
            stays = await find_stays(store, status.bed, whose)
            bounds = _bounds(status, stays, span)
            return await _sum_up(store, status, stays, whose, [*bounds]) if bounds else []

    sums = await asyncio.gather(*map(sum_up, beds[: span.limit]))
    following = beds[span.limit - 1].bed if len(beds) > span.limit else None
    return json_response(QualityPage([item for items in sums for item in items], following))


def _bounds(status: BedStatus, stays: list[StayInfo], span: PageQuery) -> tuple[int, int] | None:
    """The span in ms, with what was left out filled in. None if it is empty."""
    from_s, to_s = span.from_s, span.to_s
    if to_s is None:
        judged = [stay for stay in stays if stay.start_s < (status.pulses_end_s or 0)]
        if not judged or status.pulses_end_s is None:
            return None
        to_s = min(status.pulses_end_s, judged[-1].end_s or np.inf)
        if from_s is None:  # The newest 10 s must not reach into the previous stay.
            from_s = max(to_s - NEWEST_MS / 1000, judged[-1].start_s)
    to_ms = round(to_s * 1000)
    from_ms = max(to_ms - NEWEST_MS, 0) if from_s is None else round(from_s * 1000)
    return (from_ms, to_ms) if from_ms < to_ms else None


async def _sum_up(
    store: Store, status: BedStatus, stays: list[StayInfo], whose: Whose | None, edges_ms: list[int]
) -> list[Quality]:
    sums = np.zeros((len(edges_ms) - 1, COLUMNS))
    if stays and status.signal_end_s is not None:
        stored_ms = np.floor(stays[0].start_s * 1000), np.ceil(status.signal_end_s * 1000)
        clipped_ms = np.clip(edges_ms, *stored_ms).astype(np.int64)
        if clipped_ms[-1] - clipped_ms[0] > MAX_STORED_DAYS * 86_400_000:
            accepted = f"a span with at most {MAX_STORED_DAYS} days of a bed's history"
            raise invalid("from", format_time(edges_ms[0] / 1000), accepted)
        sums = await tally(store, status.bed, Pulse.kind, clipped_ms, whose)
    spans_ms = {stay.stay: (1000 * stay.start_s, 1000 * (stay.end_s or np.inf)) for stay in stays}
    return [
        _view(status.bed, start_ms, end_ms, row, spans_ms)
        for (start_ms, end_ms), row in zip(pairwise(edges_ms), sums.tolist(), strict=True)
    ]


def pulse_rate(sums: list[float]) -> float | None:
    """The rate from one row of `tally`. None if beats may have gone uncounted."""
    clean_ms, artifact_ms, no_pulse_ms, pulses, score_ms, squares_ms2 = sums[:6]
    return rate_bpm(clean_ms + artifact_ms + no_pulse_ms, clean_ms, pulses, score_ms, squares_ms2)


def _view(
    bed: str, start_ms: int, end_ms: int, sums: list[float], stays: dict[str, tuple[float, float]]
) -> Quality:
    judged_ms = sums[:3]
    clean, artifact, no_pulse = (round(min(ms / (end_ms - start_ms), 1.0), 4) for ms in judged_ms)
    no_data = round(max(1 - sum(judged_ms) / (end_ms - start_ms), 0.0), 4)
    own = [stay for stay, (a, b) in stays.items() if min(b, end_ms) - max(a, start_ms) > 1]
    rate = pulse_rate(sums) if len(own) == 1 else None
    start, end = format_time(start_ms / 1000), format_time(end_ms / 1000)
    stay = own[0] if len(own) == 1 else None
    typical_ms, unknown_ms = sums[6:]
    is_known = round(unknown_ms) == 0
    typical = min(round(typical_ms / (end_ms - start_ms), 4), clean) if is_known else None
    return Quality(bed, start, end, clean, artifact, no_pulse, no_data, rate, stay, typical)
