"""The route that takes readings as JSON: a monitor's numbers, each at its own time."""

import math
import time
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Raw, Struct

from pulsewarden.api.dependencies import BedName, Ingester, context_of
from pulsewarden.api.ingest.erased import ERASED, EXPLANATION, Answer
from pulsewarden.api.ingest.intake import check
from pulsewarden.api.payloads.bodies import decode, json_response, read_body, split_list
from pulsewarden.api.payloads.openapi import gives, refuses, takes
from pulsewarden.api.payloads.problems import Fault, Problem, invalid
from pulsewarden.api.payloads.times import format_time, parse_time_us
from pulsewarden.api.payloads.views import TimeText
from pulsewarden.api.routes.packets import sender_of
from pulsewarden.channels import scale_of
from pulsewarden.signals import Packet, reading
from pulsewarden.store.queue.ingest import MAX_AHEAD_S, MAX_CHANNELS

MAX_READINGS = 10_000
"""The most values in one request. An hour of two values a second fits."""
_FAULTS_SHOWN = 10

router = APIRouter(tags=["Packets in"])


class ReadingBody(Struct, forbid_unknown_fields=True):
    """The numbers that a monitor showed at one time."""

    time: TimeText
    values: Annotated[
        dict[str, float | None],
        Meta(description="By channel: `spo2` in %, `pulse` and `hr` a minute. Null is no value."),
    ]
    patient: Annotated[str | None, Meta(description="An opaque id, as on packets.")] = None


class _Unchecked(ReadingBody):
    """A reading whose values are decoded one by one, so that a fault can name its channel."""

    values: dict[str, Raw]  # type: ignore[assignment]


class ReadingAnswer(Struct, gc=False, omit_defaults=True):
    status: Annotated[int, Meta(description="202 if it is on disk.", examples=[202])]
    bed: str
    channel: str
    time: TimeText
    duplicate: Annotated[bool, Meta(description="It was stored before, and nothing changed.")]
    detail: Annotated[str | None, Meta(description="Why it was refused.")]
    erased: Annotated[bool, Meta(description=EXPLANATION)] = False


class ReadingAnswers(Struct):
    """One answer for each value, in order."""

    items: list[ReadingAnswer]


_EXAMPLE = {"time": "2026-01-01T08:00:00Z", "values": {"spo2": 97, "hr": 142}}


@router.post(
    "/v1/beds/{bed}/readings",
    status_code=202,
    summary="Send readings",
    openapi_extra=takes(ReadingBody | list[ReadingBody], {"SpO2 and heart rate": _EXAMPLE}),
    responses={
        202: gives(ReadingAnswers, "Every value is on disk, and will be judged exactly once."),
        207: gives(ReadingAnswers, "The store refused some values. The others are on disk."),
        409: refuses("For each value, another of that channel and time is stored."),
        413: refuses("The body is too large, or holds too many values."),
    },
)
async def send_readings(caller: Ingester, bed: BedName, request: Request) -> Response:
    """Needs role `ingest`. One object or a list. If any is faulty, it is 422 and none is stored."""
    intake, sender = context_of(request).intake, sender_of(caller, request)
    with intake.refusing("http", sender):
        body = await read_body(request)
        readings = _parse_all(body, bed, sender)
    in_time = sorted(readings, key=lambda each: each.start_us)
    answers = dict(zip(in_time, await intake.submit(in_time), strict=True))
    problems = [answer for answer in answers.values() if isinstance(answer, Problem)]
    if problems and len(problems) == len(readings):
        raise problems[0]
    items = [_view(each, answers[each]) for each in readings]
    return json_response(ReadingAnswers(items), 207 if problems else 202)


def _parse_all(body: bytes, bed: str, sender: str) -> list[Packet]:
    texts: dict[str, Any] = {"": body}
    if body.lstrip().startswith(b"["):
        texts = {
            f"[{n}].": text for n, text in enumerate(split_list(body, MAX_READINGS, "objects"))
        }
    readings: list[Packet] = []
    faults: list[Fault] = []
    for place, text in texts.items():
        for result in _parse(text, bed, sender):
            if isinstance(result, Packet):
                readings.append(result)
            elif result.status != 422:
                raise result
            else:
                faults += (Fault(place + f.field, f.value, f.accepted) for f in result.faults)
        if len(readings) > MAX_READINGS:
            accepted = f"at most {MAX_READINGS} in a request"
            raise invalid("values", f"more than {MAX_READINGS}", accepted, status=413)
        if len(faults) >= _FAULTS_SHOWN:
            break
    if shown := faults[:_FAULTS_SHOWN]:
        details = (invalid(fault.field, fault.value, fault.accepted).detail for fault in shown)
        raise Problem(422, " ".join([*details, "Nothing in this request was stored."]), shown)
    return readings


def _parse(text: bytes | Raw, bed: str, sender: str) -> list[Packet | Problem]:
    try:
        body = decode(text, _Unchecked)
        time_us = parse_time_us(body.time, "time")
    except Problem as problem:
        return [problem]
    if time_us / 1e6 > time.time() + MAX_AHEAD_S:
        return [invalid("time", body.time, "a time at most 24 h ahead: check the sender's clock")]
    if not 1 <= len(body.values) <= MAX_CHANNELS:
        return [invalid("values", f"{len(body.values)} values", f"1 to {MAX_CHANNELS}, by channel")]

    results: list[Packet | Problem] = []
    for channel, raw in body.values.items():
        field = f"values.{channel}"
        try:
            value = decode(raw, float | None)  # type: ignore[arg-type]
        except Problem as problem:
            results.append(invalid(field, problem.faults[0].value, "a finite number, or null"))
            continue
        if value is not None and (scale := scale_of(channel)) and not scale.allows(value):
            results.append(invalid(field, value, f"{scale.accepted}, or null"))
            continue
        number = math.nan if value is None else value
        result = check(reading(bed, time_us, channel, number, body.patient, sender))
        if isinstance(result, Problem) and (fault := result.faults[0]).field in (
            "channel",
            "value",
        ):
            result = invalid(field, fault.value, fault.accepted)
        results.append(result)
    return results


def _view(packet: Packet, answer: Answer) -> ReadingAnswer:
    status, detail = (answer.status, answer.detail) if isinstance(answer, Problem) else (202, None)
    time_text = format_time(packet.start_us / 1e6)
    is_copy, is_erased = answer in (True, ERASED), answer == ERASED
    return ReadingAnswer(status, packet.bed, packet.channel, time_text, is_copy, detail, is_erased)
