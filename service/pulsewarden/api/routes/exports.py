"""The route that begins an export: it lists the stays to read, and audits each one."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct, field

from pulsewarden.api.audit import record_read
from pulsewarden.api.dependencies import Reader, StoreDep
from pulsewarden.api.payloads.bodies import json_response, read_json
from pulsewarden.api.payloads.openapi import gives, refuses, takes
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.api.payloads.times import format_time
from pulsewarden.api.payloads.views import Stay, TimeText
from pulsewarden.api.queries.filters import find_stays
from pulsewarden.api.queries.paging import parse_range
from pulsewarden.api.queries.patients import resolve_patient
from pulsewarden.store import Whose
from pulsewarden.store.beds.subjects import subjects_of
from pulsewarden.store.queue.checks import MAX_PATIENT_CHARACTERS, check_bed

router = APIRouter(tags=["Stays"])

_Id = Annotated[str, Meta(min_length=1, max_length=MAX_PATIENT_CHARACTERS)]


class ExportBody(Struct, forbid_unknown_fields=True):
    """One of `bed`, `stay` and `patient`."""

    bed: str | None = None
    stay: _Id | None = None
    patient: _Id | None = None
    start: TimeText | None = field(default=None, name="from")
    to: TimeText | None = None


class ExportedStay(Stay):
    """A stay, and what a data set needs to know of it."""

    subject: Annotated[str, Meta(description="A pseudonym, as in exported labels.")]
    channels: Annotated[list[str], Meta(description="Those that have samples.")]


class Export(Struct):
    items: list[ExportedStay]


@router.post(
    "/v1/exports",
    summary="Begin an export",
    openapi_extra=takes(ExportBody, {"A bed": {"bed": "picu-7"}}),
    responses={
        200: gives(Export, "The stays that reach into the span, oldest first."),
        404: refuses("There is none."),
    },
)
async def begin_export(caller: Reader, store: StoreDep, request: Request) -> Response:
    """Needs role `read`. Adds `stay exported` to the audit trail for each stay that it lists."""
    body = await read_json(request, ExportBody)
    if (given := sum(each is not None for each in (body.bed, body.stay, body.patient))) != 1:
        raise invalid("bed", f"one of {given} given", "exactly one of bed, stay and patient")
    if body.bed is not None:
        check_bed(body.bed)
    patient = body.patient and await resolve_patient(store, body.patient)
    from_s, to_s = parse_range(body.start, body.to)
    stays = [
        stay
        for stay in await find_stays(store, body.bed, Whose(body.stay, patient))
        if (to_s is None or stay.start_s < to_s)
        and (from_s is None or stay.end_s is None or stay.end_s > from_s)
    ]
    if not stays:
        raise Problem(404, "No stored stay matches. `/v1/stays` lists those that there are.")

    span = {k: format_time(at) for k, at in (("from", from_s), ("to", to_s)) if at is not None}
    subjects = await subjects_of(store.connection, stays)
    items = []
    for stay in stays:
        await record_read(request, caller, "stay exported", stay=stay.stay, bed=stay.bed, **span)
        view, channels = Stay.of(stay), await store.channels(stay.bed, stay.stay)
        items.append(
            ExportedStay(view.stay, view.bed, view.start, view.end, subjects[stay.stay], channels)
        )
    return json_response(Export(items))
