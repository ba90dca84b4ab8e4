"""Packets in and verdicts out, as FHIR resources."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from itertools import islice
from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Query, Request, Response

from pulsewarden.api.beds import NO_SUCH_BED, find_bed
from pulsewarden.api.bodies import check_depth, decode, read_body
from pulsewarden.api.deps import BedName, Ingester, Reader, StoreDep, context_of
from pulsewarden.api.openapi import refuses, takes
from pulsewarden.api.packets import MAX_BATCH_PACKETS, MAX_PACKET_BYTES
from pulsewarden.api.paging import Span
from pulsewarden.api.problems import Problem, invalid
from pulsewarden.gateways import fhir
from pulsewarden.gateways.fhir_quality import write_entry
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.signals import Packet

MEDIA_TYPE = "application/fhir+json"

router = APIRouter(tags=["FHIR"])

_EXAMPLE = {
    "resourceType": "Observation",
    "status": "final",
    "code": {"coding": [{"system": fhir.MDC_SYSTEM, "code": "150452"}]},
    "device": {"reference": "Device/picu-7"},
    "effectiveDateTime": "2026-01-01T08:00:00Z",
    "valueSampledData": {"origin": {"value": 0}, "period": 8, "dimensions": 1, "data": "512 518 E"},
}


def _resource(description: str) -> dict[str, Any]:
    return {"description": description, "content": {MEDIA_TYPE: {"schema": {"type": "object"}}}}


_SENDING: dict[str, Any] = {
    "status_code": 202,
    "response_class": Response,
    "openapi_extra": takes(fhir.Observation, {"Three samples of pleth": _EXAMPLE}),
    "responses": {
        202: _resource("On disk. An OperationOutcome or, for a Bundle, an answer for each entry."),
        207: _resource("Some entries of a Bundle were refused. The others are on disk."),
        409: refuses("A packet with this start and other samples is stored."),
        413: refuses("The body, an Observation or the Bundle is too large."),
    },
}


@router.post("/v1/beds/{bed}/fhir", summary="Send a bed's Observation or Bundle", **_SENDING)
async def send_fhir(_: Ingester, bed: BedName, request: Request) -> Response:
    """Needs role `ingest`. Takes an Observation with SampledData, or a Bundle of them."""
    return await _receive(request, bed)


@router.post("/v1/fhir", summary="Send Observations of any beds", **_SENDING)
async def send_fhir_of_any_bed(_: Ingester, request: Request) -> Response:
    """Needs role `ingest`. Each Observation's bed is the Location in `focus`, or its `device`."""
    return await _receive(request, None)


@router.get(
    "/v1/beds/{bed}/fhir",
    summary="List verdicts as Observations",
    response_class=Response,
    responses={200: _resource("A Bundle of type searchset, oldest first."), 404: NO_SUCH_BED},
)
async def list_fhir(
    _: Reader,
    bed: BedName,
    span: Span,
    store: StoreDep,
    request: Request,
    kind: Annotated[
        Literal["windows", "pulses", "ecg", "coherence", "trends"], Query()
    ] = "windows",
) -> Response:
    """Needs role `read`. The Bundle's `next` link leads to the following page."""
    page = await store.items(bed, kind, span.from_s, span.to_s, span.limit, span.cursor)
    # Built from the path as it was sent: decoded, a bed's name could hold "?" or "#".
    url = request.base_url.replace(
        path=request.scope["raw_path"].decode("latin-1"),
        query=request.scope["query_string"].decode("latin-1"),
    )
    links = [{"relation": "self", "url": str(url)}]
    if page.next:
        links.append({"relation": "next", "url": str(url.include_query_params(cursor=page.next))})
    bundle: dict[str, Any] = {"resourceType": "Bundle", "type": "searchset", "link": links}
    if page.items:
        bundle["entry"] = [write_entry(bed, item) for item in page.items]
    else:
        await find_bed(store, bed)
    return _respond(bundle, 200)


async def _receive(request: Request, bed: str | None) -> Response:
    body = await read_body(request)
    check_depth(body)
    context = context_of(request)
    codes = context.settings.channel_codes
    kind = decode(body, fhir.Identity).resource_type
    if kind not in ("Observation", "Bundle"):
        raise invalid("resourceType", kind, "Observation or Bundle")
    entries = [_parse(body, bed, codes, {})] if kind == "Observation" else _unpack(body, bed, codes)

    used = [entry for entry in entries if not isinstance(entry, BadMessage)]
    if not used:
        unused = next((e for e in entries if isinstance(e, BadMessage)), None)
        raise (
            _problem(unused) if unused else invalid("entry", None, "Observations with SampledData")
        )
    packets = [packet for entry in used for packet in entry]
    if len(packets) > MAX_BATCH_PACKETS:
        raise invalid("waves", len(packets), f"at most {MAX_BATCH_PACKETS}", status=413)
    stored = iter(await context.intake.submit(packets, via="fhir"))
    answers = [
        e if isinstance(e, BadMessage) else _sum_up([*islice(stored, len(e))]) for e in entries
    ]

    problems = [answer for answer in answers if isinstance(answer, Problem)]
    if kind == "Observation":
        if problems:
            raise problems[0]
        return _respond(_response(answers[0])["outcome"], 202)
    responses = [{"response": _response(answer)} for answer in answers]
    bundle = {"resourceType": "Bundle", "type": "batch-response", "entry": responses}
    return _respond(bundle, 207 if problems else 202)


def _unpack(
    body: bytes, bed: str | None, codes: Mapping[str, str]
) -> list[Sequence[Packet | Problem] | BadMessage]:
    entries = decode(body, fhir.Bundle).entry
    if len(entries) > MAX_BATCH_PACKETS:
        raise invalid("entry", entries, f"at most {MAX_BATCH_PACKETS} entries", status=413)
    identities = [_identify(entry) for entry in entries]
    neighbours = {
        entry.full_url: identity
        for entry, identity in zip(entries, identities, strict=True)
        if entry.full_url and isinstance(identity, fhir.Identity)
    }
    results: list[Sequence[Packet | Problem] | BadMessage] = []
    for entry, identity in zip(entries, identities, strict=True):
        if isinstance(identity, Problem):
            results.append([identity])
        elif identity.resource_type == "Observation":
            results.append(_parse(entry.resource, bed, codes, neighbours))
        else:
            results.append(BadMessage("resourceType", identity.resource_type, "Observation"))
    return results


def _identify(entry: fhir.Entry) -> fhir.Identity | Problem:
    try:
        return decode(entry.resource, fhir.Identity)
    except Problem as problem:
        return problem


def _parse(
    text: bytes | msgspec.Raw,
    bed: str | None,
    codes: Mapping[str, str],
    neighbours: Mapping[str, fhir.Identity],
) -> Sequence[Packet | Problem] | BadMessage:
    """An Observation's packets or its problem; or else why it is of no use to the service."""
    if len(text) > MAX_PACKET_BYTES:
        return [invalid("Observation size", len(text), f"at most {MAX_PACKET_BYTES} bytes", 413)]
    try:
        observation = decode(text, fhir.Observation)
        packets = fhir.read_packets(observation, bed, codes, neighbours)
    except BadMessage as fault:
        return [_problem(fault)]
    except Problem as problem:
        return [problem]
    return packets or fhir.explain_unused(observation)


def _problem(fault: BadMessage) -> Problem:
    return invalid(fault.field, None if fault.value == "" else fault.value, fault.accepted)


def _sum_up(answers: list[bool | Problem]) -> bool | Problem:
    return next((answer for answer in answers if isinstance(answer, Problem)), all(answers))


def _response(answer: bool | Problem | BadMessage) -> dict[str, Any]:
    if isinstance(answer, Problem):
        status, severity, text = answer.status, "error", answer.detail
        code = "conflict" if status == HTTPStatus.CONFLICT else "invalid"
    elif isinstance(answer, BadMessage):
        status, severity, code, text = 200, "warning", "not-supported", f"Skipped: {answer}"
    elif answer:
        status, severity, code, text = 202, "information", "duplicate", "Stored before."
    else:
        status, severity, code, text = 202, "information", "informational", "Stored."
    issue = {"severity": severity, "code": code, "diagnostics": text}
    outcome = {"resourceType": "OperationOutcome", "issue": [issue]}
    return {"status": f"{status} {HTTPStatus(status).phrase}", "outcome": outcome}


def _respond(resource: dict[str, Any], status: int) -> Response:
    return Response(msgspec.json.encode(resource), status, media_type=MEDIA_TYPE)
