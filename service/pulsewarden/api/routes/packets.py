"""Routes that take packets as JSON."""

import math
import struct
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from msgspec import Meta, Raw, Struct

from pulsewarden.api.access import Caller
from pulsewarden.api.dependencies import BedInPath, Ingester, admit_ingester, context_of
from pulsewarden.api.ingest.erased import ERASED, EXPLANATION, Answer
from pulsewarden.api.payloads.bodies import decode, json_response, read_body, split_list
from pulsewarden.api.payloads.openapi import gives, refuses, takes
from pulsewarden.api.payloads.problems import Problem, ProblemBody, invalid
from pulsewarden.api.payloads.times import format_time, parse_time_us
from pulsewarden.api.payloads.views import TimeText
from pulsewarden.channels import scale_of
from pulsewarden.signals import PLETH, READING_FS, Floats, Packet

MAX_BATCH_PACKETS = 1000
MAX_PACKET_BYTES = 4 * 2**20
"""Room for the longest packet, 60 s at 2,000 Hz, at 34 characters a sample."""


class _PacketRoute(APIRoute):
    """A route that fills in its endpoint's parameters without FastAPI's dependency system.

    Resolving the dependencies would take a sixth of the API's work. The endpoints' annotations
    serve only the OpenAPI document.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        async def handle(request: Request) -> Response:
            caller = await admit_ingester(request)
            response: Response = await self.endpoint(caller, request=request, **request.path_params)
            return response

        return handle


router = APIRouter(tags=["Packets in"], route_class=_PacketRoute)


class PacketBody(Struct, kw_only=True, forbid_unknown_fields=True, gc=False):
    """Consecutive samples of one channel: usually 5 s at 128 Hz, and at most 60 s of a waveform."""

    start: Annotated[TimeText, Meta(description="Time of the first sample, with a zone.")]
    fs: Annotated[float, Meta(description="In Hz: 25 to 2,000, or a trend's low rate.")]
    samples: Annotated[
        list[float | None],
        Meta(description="A pressure in mmHg, a pleth in any scale. Null is a missing sample."),
    ]
    channel: Annotated[
        str | None,
        Meta(description="`pleth`, `ecg`, `abp`, `red`, `ir`, or a trend such as `pap_mean`."),
    ] = PLETH
    patient: Annotated[
        str | None, Meta(description="An opaque id. A new one begins a new stay.")
    ] = None
    bed: Annotated[str | None, Meta(description="Required in a batch.")] = None
    unit: Annotated[
        str | None,
        Meta(description="Such as `kPa`. The samples are converted to their channel's own unit."),
    ] = None


class Stored(Struct, gc=False, omit_defaults=True):
    """The packet is on disk."""

    status: Annotated[int, Meta(examples=[202])]
    bed: str
    channel: str
    start: TimeText
    duplicate: Annotated[bool, Meta(description="It was stored before, and nothing changed.")]
    erased: Annotated[bool, Meta(description=EXPLANATION)] = False


class BatchAnswer(Struct):
    """One answer for each packet, in order: stored, or the problem that it would get alone."""

    items: Annotated[list[Any], Meta(extra_json_schema={"items": {"anyOf": [
        {"$ref": f"#/components/schemas/{answer.__name__}"} for answer in (Stored, ProblemBody)
    ]}})]  # fmt: skip


_START = "2026-01-01T08:00:00Z"
_PLETH_EXAMPLE = {
    "start": _START,
    "fs": 25,
    "samples": [round(512 + 100 * math.sin(2 * math.pi * 2 * n / 25)) for n in range(25)],
}
_TREND_EXAMPLE = {"start": _START, "fs": 1 / 60, "samples": [21, None, 22], "channel": "pap_mean"}
_TOO_LARGE = refuses("The body, a packet or the batch is too large.")


@router.post(
    "/v1/beds/{bed}/packets",
    status_code=202,
    summary="Send a packet",
    openapi_extra=takes(PacketBody, {"1 s of pleth": _PLETH_EXAMPLE, "A trend": _TREND_EXAMPLE}),
    responses={
        202: gives(Stored, "The packet is on disk, and will be scored exactly once."),
        409: refuses("A packet with this start and other samples is stored."),
        413: _TOO_LARGE,
    },
)
async def send_packet(caller: Ingester, bed: BedInPath, request: Request) -> Response:
    """Needs role `ingest`. If the answer is 503 or never comes, send the same packet again."""
    intake, sender = context_of(request).intake, sender_of(caller, request)
    with intake.refusing("http", sender):
        body = await read_body(request)
    packet = _parse(body, sender, bed)
    (answer,) = await intake.submit([packet], sender=sender)
    if isinstance(answer, Problem):
        raise answer
    return json_response(_view(packet, answer), 202)


@router.post(
    "/v1/packets",
    status_code=202,
    summary="Send packets of many beds",
    openapi_extra=takes(
        Annotated[list[PacketBody], Meta(max_length=MAX_BATCH_PACKETS)],
        {"Two beds": [{"bed": bed, **_PLETH_EXAMPLE} for bed in ("picu-7", "picu-8")]},
    ),
    responses={
        202: gives(BatchAnswer, "Every packet is on disk."),
        207: gives(BatchAnswer, "Some packets were refused. The others are on disk."),
        413: _TOO_LARGE,
    },
)
async def send_packets(caller: Ingester, request: Request) -> Response:
    """Needs role `ingest`. One bad packet does not hold back the rest. After 503, resend all."""
    intake, sender = context_of(request).intake, sender_of(caller, request)
    with intake.refusing("http", sender):
        body = await read_body(request)
        texts = split_list(body, MAX_BATCH_PACKETS, "packets")
    packets = [_parse(text, sender) for text in texts]
    answers = await intake.submit(packets, sender=sender)
    status = 207 if any(isinstance(answer, Problem) for answer in answers) else 202
    return json_response(BatchAnswer(list(map(_view, packets, answers))), status)


def sender_of(caller: Caller, request: Request) -> str:
    return f"http {caller.known_as(request)}"


def _parse(text: bytes | Raw, sender: str, bed_in_path: str | None = None) -> Packet | Problem:
    if len(text) > MAX_PACKET_BYTES:
        return invalid("packet size", len(text), f"at most {MAX_PACKET_BYTES} bytes", status=413)
    try:
        body = decode(text, PacketBody)
        start_us = parse_time_us(body.start, "start")
    except Problem as problem:
        return problem
    bed = bed_in_path or body.bed
    if bed is None:
        return invalid("bed", None, "the bed's name: each packet of a batch needs one")
    if body.bed not in (None, bed):
        return invalid("bed", body.bed, "the bed that the path names, or no such field")
    channel = PLETH if body.channel is None else body.channel
    if body.fs == READING_FS:
        accepted = "25 to 2000 Hz, or a trend's low rate. Single values go to .../readings"
        return invalid("fs", body.fs, accepted)
    samples = _to_array(body.samples)
    if body.unit and (scale := scale_of(channel)):
        if (conversion := scale.conversion(body.unit)) is None:
            return invalid("unit", body.unit, f"{scale.unit}, or a unit that converts to it")
        if conversion != (1, 0):
            with np.errstate(over="ignore"):  # an infinite sample is refused with the others
                samples = np.round(samples * conversion[0] + conversion[1], 4)
    return Packet(bed, start_us, body.fs, samples, channel, body.patient, sender)


def _to_array(samples: list[float | None]) -> Floats:
    try:
        # Several times quicker than NumPy's own conversion of a list, but it cannot take None.
        return np.frombuffer(struct.pack(f"{len(samples)}d", *samples))
    except struct.error:
        return np.array(samples, np.float64)


def _view(packet: Packet | Problem, answer: Answer) -> object:
    if isinstance(answer, Problem):
        return answer.body()
    assert isinstance(packet, Packet)
    start = format_time(packet.start_us / 1e6)
    return Stored(202, packet.bed, packet.channel, start, bool(answer), answer == ERASED)
