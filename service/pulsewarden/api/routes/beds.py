"""Routes that list beds, read a bed's state, invert its pleth and discharge it."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from pulsewarden.api.audit import audited
from pulsewarden.api.dependencies import Admin, BedName, Reader, StoreDep, context_of
from pulsewarden.api.payloads.bodies import json_response, read_json
from pulsewarden.api.payloads.openapi import gives, refuses, takes
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.api.payloads.views import Bed, BedDetail, BedPage
from pulsewarden.api.queries.filters import WhoseDep, find_stays
from pulsewarden.api.queries.paging import MAX_PAGE_ITEMS, Cursor, Limit
from pulsewarden.store import BedStatus, Store
from pulsewarden.store.beds.bed_status import look_elsewhere

router = APIRouter(tags=["Beds"])

NO_SUCH_BED = refuses("No packet of this bed is stored.")
NOT_YET_PURGED = {
    "description": "No route gives it any more. It leaves the archive's files as soon as they can "
    "be changed, with no further request."
}
_PURGE_PATIENCE_S = 8.0


class BedSettings(Struct, forbid_unknown_fields=True):
    invert: Annotated[bool, Meta(description="Turn the pleth over, from the next packet on.")]


async def find_bed(store: Store, bed: str) -> BedStatus:
    """A bed's status. Raises a 404 `Problem` for an unknown bed."""
    status = await store.bed(bed)
    if status is None:
        raise _unknown(bed)
    return status


@router.get("/v1/beds", summary="List the beds", responses={200: gives(BedPage, "By name.")})
async def list_beds(
    _: Reader,
    whose: WhoseDep,
    store: StoreDep,
    limit: Limit = MAX_PAGE_ITEMS,
    cursor: Cursor = None,
) -> Response:
    """Needs role `read`. A bed appears with its first packet.

    `patient` and `stay` select the beds whose newest stay matches.
    """
    beds = [status for status in await store.beds() if status.bed > (cursor or "")]
    if whose:
        stays = {stay.stay for stay in await find_stays(store, None, whose)}
        beds = [status for status in beds if status.stay in stays]
    items = [Bed.of(status) for status in beds[:limit]]
    return json_response(BedPage(items, items[-1].bed if len(beds) > limit else None))


@router.get(
    "/v1/beds/{bed}",
    summary="Read a bed's state",
    responses={200: gives(BedDetail, "The bed."), 404: NO_SUCH_BED},
)
async def read_bed(_: Reader, bed: BedName, whose: WhoseDep, store: StoreDep) -> Response:
    """Needs role `read`.

    With `patient` or `stay`, the answer is 404 unless the bed's newest stay matches.
    """
    status = await find_bed(store, bed)
    detail = BedDetail.of(await look_elsewhere(store.connection, store.limits, status))
    if whose and detail.stay not in {stay.stay for stay in await find_stays(store, bed, whose)}:
        raise invalid("bed", bed, "a bed whose newest stay is the one asked for", status=404)
    return json_response(detail)


@router.patch(
    "/v1/beds/{bed}",
    summary="Turn a bed's pleth over",
    openapi_extra=takes(BedSettings, {"A monitor that sends it upside down": {"invert": True}}),
    responses={200: gives(BedDetail, "The bed."), 404: NO_SUCH_BED},
)
async def change_bed(caller: Admin, bed: BedName, store: StoreDep, request: Request) -> Response:
    """Needs role `admin`. Published verdicts stay as they are."""
    settings = await read_json(request, BedSettings)
    await find_bed(store, bed)
    async with audited(
        request, caller, "bed changed", bed=bed, invert=str(settings.invert).lower()
    ):
        await store.set_inverted(bed, settings.invert)
    return json_response(BedDetail.of(await find_bed(store, bed)))


@router.delete(
    "/v1/beds/{bed}",
    status_code=204,
    summary="Discharge a bed",
    responses={202: NOT_YET_PURGED, 404: NO_SUCH_BED},
)
async def discharge_bed(caller: Admin, bed: BedName, store: StoreDep, request: Request) -> Response:
    """Needs role `admin`. Deletes the bed's samples, verdicts and state, but not its labels."""
    async with audited(request, caller, "bed erased", bed=bed):
        if not await store.discharge(bed):
            raise _unknown(bed)
    await context_of(request).intake.naming.forget_sensors(bed)
    return await answer_erasure(store, bed)


async def answer_erasure(store: Store, bed: str) -> Response:
    """Answer 204 if the archive's files are purged within a few seconds, or else 202."""
    return Response(status_code=204 if await store.purged(bed, _PURGE_PATIENCE_S) else 202)


def _unknown(bed: str) -> Problem:
    return invalid("bed", bed, "a bed that /v1/beds lists", status=404)
