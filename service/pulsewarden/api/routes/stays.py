"""Routes that list, end and erase stays. A stay is one patient's time in one bed."""

from typing import Annotated

from fastapi import APIRouter, Path, Query, Request, Response

from pulsewarden.api.audit import audited
from pulsewarden.api.dependencies import Admin, Reader, StoreDep, context_of
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.openapi import gives, refuses
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.api.payloads.views import Stay, StayPage
from pulsewarden.api.queries.filters import Patient, choose
from pulsewarden.api.queries.paging import DEFAULT_PAGE_ITEMS, Cursor, Limit
from pulsewarden.api.routes.beds import NOT_YET_PURGED, answer_erasure
from pulsewarden.store import StayInfo, Store
from pulsewarden.store.beds.erasures import note_erasure
from pulsewarden.store.labels.label_store import LabelStore
from pulsewarden.store.queue.checks import check_bed

router = APIRouter(tags=["Stays"])

StayInPath = Annotated[str, Path(max_length=256, description="As `/v1/stays` and items give it.")]
_NO_SUCH_STAY = refuses("No such stay is stored.")


@router.get(
    "/v1/stays", summary="List stays", responses={200: gives(StayPage, "Those that match.")}
)
async def list_stays(
    caller: Reader,
    store: StoreDep,
    request: Request,
    bed: Annotated[str | None, Query(description="Only this bed's.")] = None,
    patient: Patient = None,
    limit: Limit = DEFAULT_PAGE_ITEMS,
    cursor: Cursor = None,
) -> Response:
    """Needs role `read`. A patient who is moved has a stay in each bed."""
    # Empty values are allowed here, unlike elsewhere. A form sends `bed=&patient=` for no filter,
    # and a list of stays holds no patient's signal.
    if patient and (whose := await choose(request, patient, None, [bed] if bed else [])):
        patient = whose.patient
    if bed:
        check_bed(bed)
        context_of(request).authenticator.record(caller, request, bed)
    page = await store.stays(bed or None, patient or None, limit, cursor or None)
    return json_response(StayPage([Stay.of(stay) for stay in page.items], page.next))


@router.post(
    "/v1/stays/{stay}/end",
    summary="End a stay",
    responses={200: gives(Stay, "The stay, now or already ended."), 404: _NO_SUCH_STAY},
)
async def end_stay(caller: Admin, stay: StayInPath, store: StoreDep, request: Request) -> Response:
    """Needs role `admin`. The history is kept, and the bed's next packet begins a new stay."""
    found = await _find(store, stay)
    async with audited(request, caller, "stay ended", stay=stay, bed=found.bed):
        if (ended := await store.end_stay(stay)) is None:
            raise _unknown(stay)
    await _forget_sensors(request, found)
    return json_response(Stay.of(ended))


@router.delete(
    "/v1/stays/{stay}",
    status_code=204,
    summary="Erase a stay",
    responses={202: NOT_YET_PURGED, 404: _NO_SUCH_STAY},
)
async def erase_stay(
    caller: Admin, stay: StayInPath, store: StoreDep, request: Request
) -> Response:
    """Needs role `admin`. Deletes its samples, verdicts and labels for good."""
    found = await _find(store, stay)
    async with audited(request, caller, "stay erased", stay=stay, bed=found.bed):
        # Erase the labels first. If this request is cut short, the stay still exists, so the
        # request can be repeated.
        if (ended := await store.end_stay(stay)) and ended.end_s is not None:
            await LabelStore(store).erase_span(ended.bed, ended.start_s, ended.end_s)
            await note_erasure(
                store.connection, store.limits, ended.bed, ended.start_s, ended.end_s
            )
        await store.erase_stay(stay)
    await _forget_sensors(request, found)
    return await answer_erasure(store, found.bed)


async def _find(store: Store, stay: str) -> StayInfo:
    if (found := await store.stay(stay)) is None:
        raise _unknown(stay)
    return found


async def _forget_sensors(request: Request, left: StayInfo) -> None:
    if left.end_s is None:
        await context_of(request).intake.naming.forget_sensors(left.bed)


def _unknown(stay: str) -> Problem:
    return invalid("stay", stay, "a stay that /v1/stays lists", status=404)
