"""Routes for those who run the service: health, readiness, metrics, and what a key may do."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from msgspec import Meta, Struct

from pulsewarden.api.access import Role
from pulsewarden.api.capacity import read_capacity
from pulsewarden.api.dependencies import Context, KeyHolder, StoreDep, context_of
from pulsewarden.api.payloads.bodies import json_response
from pulsewarden.api.payloads.openapi import gives, refuses
from pulsewarden.metrics import StoreMetrics
from pulsewarden.store import Unavailable

MetricsSource = Callable[[], Awaitable[bytes]]
"""Gives another process's metrics, in Prometheus's text format."""

router = APIRouter(tags=["Operations"])


class Health(Struct):
    status: Annotated[str, Meta(examples=["ok"])]


class Readiness(Struct):
    status: Annotated[str, Meta(examples=["ready"])]
    warnings: Annotated[list[str], Meta(description="What is wrong but does not stop ingest.")]


class Access(Struct):
    name: Annotated[str | None, Meta(description="The key's name; null if none is needed.")]
    roles: list[Role]


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", summary="Is the process alive?", responses={200: gives(Health, "Yes.")})
async def check_health() -> Response:
    """Does not depend on the store, so use it to decide on a restart."""
    return json_response(Health("ok"))


@router.head("/readyz", include_in_schema=False)
@router.get(
    "/readyz",
    summary="Can it take packets?",
    responses={200: gives(Readiness, "Yes."), 503: refuses("No. `detail` says why.")},
)
async def check_readiness(store: StoreDep, request: Request) -> Response:
    """The answer is 503 while the store is down, memory or disk is full, or the backlog is full."""
    await store.check_ready()
    warnings = [] if await store.workers() else ["no worker is running: packets wait unscored"]
    warnings += (await read_capacity(context_of(request))).shortages().values()
    return json_response(Readiness("ready", warnings))


@router.get("/metrics", summary="Prometheus metrics", response_class=PlainTextResponse)
async def read_metrics(request: Request) -> Response:
    """Needs no key: no metric names a bed or a patient."""
    context = context_of(request)
    parts = [context.metrics.render(), await _read_store(context)]
    worker_metrics: MetricsSource | None = request.app.state.worker_metrics
    if worker_metrics:
        parts.append(await worker_metrics())
    return Response(b"".join(parts), media_type="text/plain; version=0.0.4; charset=utf-8")


@router.get(
    "/v1/access", summary="What may this key do?", responses={200: gives(Access, "Its roles.")}
)
async def read_access(caller: KeyHolder) -> Response:
    """A browser cannot see why a WebSocket was refused, so it asks here."""
    return json_response(Access(caller.name, list(caller.roles)))


async def _read_store(context: Context) -> bytes:
    metrics = StoreMetrics()
    try:
        figures = await context.store.figures()
    except Unavailable:
        figures = None
    metrics.set("store_up", "1 if Redis answers.", figures is not None)
    metrics.set("backlog_limit_packets", "Where ingest stops.", context.settings.max_backlog)
    if figures:
        metrics.set_beds(live=figures.beds_live, stale=figures.beds_stale)
        metrics.set("beds_in_conflict", "Beds that two sources send to.", figures.beds_in_conflict)
        metrics.set(
            "beds_clock_in_doubt", "Beds whose times are not believed.", figures.beds_in_doubt
        )
        metrics.set(
            "beds_wrong_wave",
            "Beds whose pleth is upside down, or is not a pleth.",
            figures.beds_wrong_wave,
        )
        metrics.set("backlog_packets", "Packets stored but not yet scored.", figures.backlog)
        metrics.set("backlog_age_seconds", "Age of the oldest of them.", figures.backlog_age_s)
        metrics.set("shards_unowned", "Shards that no worker holds.", figures.shards_unowned)
        metrics.set("dead_letters", "Entries set aside as unusable.", figures.dead_letters)
        metrics.set("redis_memory_bytes", "Memory that Redis uses.", figures.memory_used_bytes)
        metrics.set("redis_memory_limit_bytes", "Its limit, or 0.", figures.memory_limit_bytes)
    (await read_capacity(context)).report(metrics)
    return metrics.render()
