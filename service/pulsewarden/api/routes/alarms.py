"""The route that takes a monitor's alarms as JSON."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from pulsewarden.alarm_events import ALARM_TYPES, alarm_event
from pulsewarden.api.dependencies import BedName, Ingester, context_of
from pulsewarden.api.ingest.erased import ERASED, EXPLANATION
from pulsewarden.api.payloads.bodies import json_response, read_json
from pulsewarden.api.payloads.openapi import gives, refuses, takes
from pulsewarden.api.payloads.problems import Problem
from pulsewarden.api.payloads.times import format_time, parse_time_us
from pulsewarden.api.payloads.views import TimeText
from pulsewarden.api.routes.packets import sender_of

router = APIRouter(tags=["Packets in"])


class AlarmBody(Struct, forbid_unknown_fields=True):
    """One alarm of a bed's monitor."""

    time: Annotated[TimeText, Meta(description="When it began, by the clock of the signal.")]
    type: Annotated[str, Meta(extra_json_schema={"enum": list(ALARM_TYPES)})]
    channel: Annotated[
        str | None, Meta(description="The number that crossed a limit, such as `spo2`.")
    ] = None
    limit: Annotated[float | None, Meta(description="That limit, in the channel's unit.")] = None
    id: Annotated[
        str | None, Meta(description="The sender's name for it. An update is no second alarm.")
    ] = None
    patient: Annotated[str | None, Meta(description="An opaque id, as on packets.")] = None


class StoredAlarm(Struct, gc=False, omit_defaults=True):
    """The alarm is on disk."""

    status: Annotated[int, Meta(examples=[202])]
    bed: str
    time: TimeText
    duplicate: Annotated[bool, Meta(description="It was stored before, and nothing changed.")]
    erased: Annotated[bool, Meta(description=EXPLANATION)] = False


_EXAMPLES = {
    "A low SpO2": {"time": "2026-01-01T08:00:00Z", "type": "low", "channel": "spo2", "limit": 88},
    "Asystole": {"time": "2026-01-01T08:00:00Z", "type": "asystole", "id": "a17"},
}


@router.post(
    "/v1/beds/{bed}/alarms",
    status_code=202,
    summary="Send an alarm",
    openapi_extra=takes(AlarmBody, _EXAMPLES),
    responses={
        202: gives(StoredAlarm, "The alarm is on disk, and will be judged exactly once."),
        413: refuses("The body is too large."),
    },
)
async def send_alarm(caller: Ingester, bed: BedName, request: Request) -> Response:
    """Needs role `ingest`. The finding is an item of the kind `alarms`. It silences nothing."""
    intake, sender = context_of(request).intake, sender_of(caller, request)
    with intake.refusing("http", sender):
        body = await read_json(request, AlarmBody)
        time_us = parse_time_us(body.time, "time")
    alarm = alarm_event(
        bed,
        time_us,
        body.type,
        channel=body.channel,
        limit=body.limit,
        alarm_id=body.id,
        patient=body.patient,
        sender=sender,
    )
    (answer,) = await intake.submit([alarm])
    if isinstance(answer, Problem):
        raise answer
    stored = StoredAlarm(202, bed, format_time(time_us / 1e6), bool(answer), answer == ERASED)
    return json_response(stored, 202)
