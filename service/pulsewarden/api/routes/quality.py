"""Routes that sum up the quality of a pleth or a line, over a span or for the newest 10 s."""

import asyncio
from itertools import pairwise
from typing import Annotated, Literal, TypeAlias

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from msgspec import Meta, Struct
from msgspec.structs import replace

from pulsewarden.api.dependencies import BedName, Reader, StoreDep, context_of
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.openapi import gives
from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.payloads.views import HeartRate, Next, Share, TimeText
from pulsewarden.api.queries.filters import WhoseDep, find_stays
from pulsewarden.api.queries.paging import PageQuery, Span
from pulsewarden.api.queries.present import NEWEST_JUDGED_S, newest_judged, or_open_stay
from pulsewarden.api.queries.steps import Step, page_of_steps, stays_during
from pulsewarden.api.queries.tallies import COLUMNS, tally
from pulsewarden.api.routes.beds import NO_SUCH_BED, find_bed
from pulsewarden.rates import rate_bpm
from pulsewarden.store import BedStatus, StayInfo, Store, Whose
from pulsewarden.verdicts import KINDS, Pulse

MAX_STORED_DAYS = 400
_BEDS_AT_ONCE = 16

_TILING_KINDS = [kind for kind, item in KINDS.items() if item.tiles]
_TilingKind: TypeAlias = Annotated[
    Literal[*_TILING_KINDS],  # type: ignore[valid-type]
    Query(description="`pulses` sums up the pleth, and `arterial` the arterial line."),
]

router = APIRouter(tags=["Quality"])


class Quality(Struct, gc=False):
    """A span of a wave. Time that is not judged, or is another patient's, counts as `no_data`."""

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
    step_s: Step = None,
    kind: _TilingKind = Pulse.kind,
) -> Response:
    """Needs role `read`. Without `to` it ends at the newest verdict; without `from`, lasts 10 s.

    Without both, it is of the open stay, or of `patient` or `stay`.
    """
    status = await find_bed(store, bed)
    return json_response(await _read_page(store, status, whose, span, step_s, kind))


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
    kind: _TilingKind = Pulse.kind,
) -> Response:
    """Needs role `read`. Without a span, each bed's newest judged 10 s, if it has any."""
    after = span.cursor or ""
    beds = [each for each in await store.beds() if each.bed.startswith(prefix) and each.bed > after]
    if whose:
        theirs = {stay.bed for stay in await find_stays(store, None, whose)}
        beds = [status for status in beds if status.bed in theirs]
    whole_span = PageQuery(span.from_s, span.to_s, limit=1, cursor=None)
    # Leave some of the store's connections free for packets.
    turns = asyncio.Semaphore(_BEDS_AT_ONCE)

    async def sum_up(status: BedStatus) -> list[Quality]:
        context_of(request).authenticator.record(caller, request, status.bed)
        async with turns:
            return (await _read_page(store, status, whose, whole_span, None, kind)).items

    sums = await asyncio.gather(*map(sum_up, beds[: span.limit]))
    following = beds[span.limit - 1].bed if len(beds) > span.limit else None
    return json_response(QualityPage([item for items in sums for item in items], following))


async def _read_page(
    store: Store,
    status: BedStatus,
    whose: Whose | None,
    span: PageQuery,
    step_s: float | None,
    kind: str,
) -> QualityPage:
    """One page of a bed's steps, with the ends of the span that were left out filled in."""
    from_s, to_s, may_give_rate = span.from_s, span.to_s, True
    if from_s is None and to_s is None:
        whose = or_open_stay(whose, status)
    stays = await find_stays(store, status.bed, whose)
    if to_s is None:
        if (newest := await newest_judged(store, status, stays, kind)) is None:
            return QualityPage([], None)
        to_s = newest.to_s
        if from_s is None:
            from_s, may_give_rate = newest.from_s, newest.may_give_rate
    from_s = max(to_s - NEWEST_JUDGED_S, 0) if from_s is None else from_s
    if (from_ms := round(from_s * 1000)) >= (to_ms := round(to_s * 1000)):
        return QualityPage([], None)
    edges_ms, following = page_of_steps(from_ms, to_ms, step_s, span)
    items = await _sum_up(store, status, stays, whose, edges_ms, kind)
    if not may_give_rate:
        items = [replace(item, pulse_rate=None) for item in items]
    return QualityPage(items, following)


async def _sum_up(
    store: Store,
    status: BedStatus,
    stays: list[StayInfo],
    whose: Whose | None,
    edges_ms: list[int],
    kind: str = Pulse.kind,
) -> list[Quality]:
    sums = np.zeros((len(edges_ms) - 1, COLUMNS))
    if stays:
        end_s = max(stay.end_s or status.signal_end_s or stay.start_s for stay in stays)
        stored_ms = np.floor(stays[0].start_s * 1000), np.ceil(end_s * 1000)
        clipped_ms = np.clip(edges_ms, *stored_ms).astype(np.int64)
        if clipped_ms[-1] - clipped_ms[0] > MAX_STORED_DAYS * 86_400_000:
            accepted = f"a span with at most {MAX_STORED_DAYS} days of a bed's history"
            raise invalid("from", format_time(edges_ms[0] / 1000), accepted)
        sums = await tally(store, status.bed, kind, clipped_ms, whose)
    return [
        _view(status.bed, start_ms, end_ms, row, stays)
        for (start_ms, end_ms), row in zip(pairwise(edges_ms), sums.tolist(), strict=True)
    ]


def pulse_rate(sums: list[float]) -> float | None:
    """The rate from one row of `tally`. None if beats may have gone uncounted."""
    clean_ms, artifact_ms, no_pulse_ms, pulses, score_ms, squares_ms2 = sums[:6]
    return rate_bpm(clean_ms + artifact_ms + no_pulse_ms, clean_ms, pulses, score_ms, squares_ms2)


def _view(
    bed: str, start_ms: int, end_ms: int, sums: list[float], stays: list[StayInfo]
) -> Quality:
    judged_ms = sums[:3]
    clean, artifact, no_pulse = (round(min(ms / (end_ms - start_ms), 1.0), 4) for ms in judged_ms)
    no_data = round(max(1 - sum(judged_ms) / (end_ms - start_ms), 0.0), 4)
    own = stays_during(stays, start_ms, end_ms)
    rate = pulse_rate(sums) if len(own) == 1 else None
    start, end = format_time(start_ms / 1000), format_time(end_ms / 1000)
    stay = own[0] if len(own) == 1 else None
    typical_ms, unknown_ms = sums[6:]
    is_known = round(unknown_ms) == 0
    typical = min(round(typical_ms / (end_ms - start_ms), 4), clean) if is_known else None
    return Quality(bed, start, end, clean, artifact, no_pulse, no_data, rate, stay, typical)
