"""Routes that take packets as FHIR resources, and give verdicts as FHIR Observations."""

from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Query, Request, Response
from starlette.datastructures import URL

from pulsewarden.api.dependencies import BedName, Ingester, Reader, SettingsDep, StoreDep
from pulsewarden.api.payloads.openapi import refuses, takes
from pulsewarden.api.queries.field_filters import FieldFilters, by_kind
from pulsewarden.api.queries.filters import Verdicts, WhoseDep
from pulsewarden.api.queries.paging import Span
from pulsewarden.api.routes.beds import NO_SUCH_BED
from pulsewarden.api.routes.fhir_intake import receive
from pulsewarden.api.routes.history import read_page
from pulsewarden.gateways import fhir
from pulsewarden.gateways.fhir_quality import write_entry
from pulsewarden.verdicts import KINDS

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
        200: _resource("Nothing to store: test data, no value, or a subscription's handshake."),
        202: _resource("On disk. An OperationOutcome or, for a Bundle, an answer for each entry."),
        207: _resource("Some entries of a Bundle were refused. The others are on disk."),
        409: refuses("A packet with this start and other samples is stored."),
        413: refuses("The body, an Observation or the Bundle is too large."),
    },
}


@router.post("/v1/beds/{bed}/fhir", summary="Send a bed's Observation or Bundle", **_SENDING)
async def send_fhir(caller: Ingester, bed: BedName, request: Request) -> Response:
    """Needs role `ingest`. Takes an Observation of a wave or a number, or a Bundle of them."""
    return _respond(*await receive(request, caller, bed))


@router.post("/v1/fhir", summary="Send Observations of any beds", **_SENDING)
async def send_fhir_of_any_bed(caller: Ingester, request: Request) -> Response:
    """Needs role `ingest`. Each Observation's bed is the Location in `focus`, or its `device`."""
    return _respond(*await receive(request, caller, None))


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
    whose: WhoseDep,
    verdicts: Verdicts,
    where: FieldFilters,
    store: StoreDep,
    settings: SettingsDep,
    request: Request,
    kind: Annotated[
        Literal[*KINDS], Query()  # type: ignore[valid-type]
    ] = "windows",
) -> Response:
    """Needs role `read`. The Bundle's `next` link leads to the following page."""
    page = await read_page(store, bed, kind, span, whose, verdicts, by_kind(where, [kind])[kind])
    # Use the path as it was sent. Once decoded, a bed's name could hold "?" or "#".
    base = URL(str(settings.public_url or request.base_url))
    url = base.replace(
        path=base.path.rstrip("/") + request.scope["raw_path"].decode("latin-1"),
        query=request.scope["query_string"].decode("latin-1"),
    )
    links = [{"relation": "self", "url": str(url)}]
    if page.next:
        links.append({"relation": "next", "url": str(url.include_query_params(cursor=page.next))})
    bundle: dict[str, Any] = {"resourceType": "Bundle", "type": "searchset", "link": links}
    if page.items:
        bundle["entry"] = [
            write_entry(bed, item, origin.stay, backfilled=origin.backfilled)
            for item, origin in zip(page.items, page.origins, strict=True)
        ]
    return _respond(bundle, 200)


def _respond(resource: dict[str, Any], status: int) -> Response:
    return Response(msgspec.json.encode(resource), status, media_type=MEDIA_TYPE)
