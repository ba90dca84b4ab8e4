"""Routes that read a bed's stored verdicts and samples."""

from collections.abc import Collection
from typing import Annotated

from fastapi import APIRouter, Query, Response
from msgspec import defstruct

from pulsewarden.api.dependencies import BedName, Reader, StoreDep
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.openapi import gives
from pulsewarden.api.payloads.problems import invalid
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.payloads.views import ITEM_VIEWS, Next, Samples, Waveform, view_items
from pulsewarden.api.queries import masking
from pulsewarden.api.queries.field_filters import Where, filters_of
from pulsewarden.api.queries.filters import Verdicts, WhoseDep
from pulsewarden.api.queries.paging import From, PageQuery, Span, To, parse_range
from pulsewarden.api.queries.present import newest_sample_s, or_open_stay
from pulsewarden.api.routes.beds import NO_SUCH_BED, find_bed
from pulsewarden.signals import PLETH
from pulsewarden.store import Page, Store, Whose
from pulsewarden.verdicts import KINDS, Verdict

DEFAULT_WAVEFORM_S = 30
MAX_WAVEFORM_S = 600

router = APIRouter(tags=["Verdicts out"])


async def read_page(
    store: Store,
    bed: str,
    kind: str,
    span: PageQuery,
    whose: Whose | None,
    verdicts: Collection[Verdict] | None,
    where: Where,
) -> Page:
    """One page of a bed's items. Raises a 404 `Problem` for an unknown bed."""
    paging = span.from_s, span.to_s, span.limit, span.cursor
    page = await store.items(bed, kind, *paging, whose=whose, verdicts=verdicts, where=where)
    if not page.items:
        await find_bed(store, bed)
    return page


def _add_items_route(kind: str) -> None:
    """Each kind has its own route, so that the OpenAPI document gives its fields."""
    view = ITEM_VIEWS[kind]
    page_view = defstruct(f"{view.__name__}Page", [("items", list[view]), ("next", Next)])  # type: ignore[valid-type]

    @router.get(
        f"/v1/beds/{{bed}}/{kind}",
        name=f"list_{kind}",
        summary=f"List {kind} verdicts",
        description=f"Needs role `read`. An item: {view.__doc__}",
        responses={200: gives(page_view, "Those in the range, oldest first."), 404: NO_SUCH_BED},
    )
    async def list_items(
        _: Reader,
        bed: BedName,
        span: Span,
        whose: WhoseDep,
        verdicts: Verdicts,
        where: Annotated[Where, filters_of(kind)],
        store: StoreDep,
    ) -> Response:
        page = await read_page(store, bed, kind, span, whose, verdicts, where)
        return json_response(page_view(view_items(page.items, page.origins), page.next))


for _kind in KINDS:
    _add_items_route(_kind)


@router.get(
    "/v1/beds/{bed}/waveform",
    summary="Read samples",
    responses={200: gives(Waveform, "The samples in the range."), 404: NO_SUCH_BED},
)
async def read_waveform(
    _: Reader,
    bed: BedName,
    whose: WhoseDep,
    store: StoreDep,
    start: From = None,
    to: To = None,
    channel: Annotated[str, Query(max_length=64)] = PLETH,
    mask: masking.Mask = False,
    more: Annotated[bool, Query(description="Add `more_from`, to step over a gap.")] = False,
) -> Response:
    """Needs role `read`. At most 600 s a request.

    Without `from` and `to`, it gives the newest 30 s of the open stay, or of `patient` or `stay`.
    """
    channel = channel or PLETH
    masking.check(mask, channel)
    from_s, to_s = parse_range(start, to)
    if from_s is None and to_s is None:
        status = await find_bed(store, bed)
        whose = or_open_stay(whose, status)
        to_s = await newest_sample_s(store, status, channel, whose)
    elif to_s is None:
        to_s = (from_s or 0) + MAX_WAVEFORM_S
    from_s = to_s - DEFAULT_WAVEFORM_S if from_s is None else from_s
    if round(to_s - from_s, 3) > MAX_WAVEFORM_S:
        raise invalid("to", to, f"a time at most {MAX_WAVEFORM_S} s after from")
    segments = await store.waveform(bed, channel, from_s, to_s, whose=whose)
    if mask:
        segments = await masking.mask(store, await find_bed(store, bed), channel, segments, mask)
    elif not segments:
        await find_bed(store, bed)
    later = await store.waveform_span(bed, channel, whose, from_s=to_s) if more else None
    more_from = format_time(max(later[0], to_s)) if later else None
    return json_response(Waveform(bed, channel, list(map(Samples.of, segments)), more_from))
