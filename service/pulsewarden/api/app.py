"""Builds the FastAPI application from its routers and middleware."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from pulsewarden import ward
from pulsewarden.api import audit, capacity
from pulsewarden.api.dependencies import Context
from pulsewarden.api.payloads.openapi import complete_document
from pulsewarden.api.routes import (
    alarms,
    beds,
    dips,
    events,
    exports,
    fhir,
    history,
    labels,
    operations,
    packets,
    quality,
    readings,
    senders,
    stays,
    stream,
    strips,
    trend_summary,
    waves,
)
from pulsewarden.api.server.error_handlers import answer_errors_with_problems
from pulsewarden.api.server.middleware import RequestMiddleware

# Routes are tried in order, so the busiest come first.
_ROUTERS = (
    packets,
    readings,
    fhir,
    history,
    alarms,
    quality,
    trend_summary,
    beds,
    stays,
    exports,
    labels,
    stream,
    operations,
    senders,
    strips,
    events,
    dips,
    waves,
    ward,
)

_DESCRIPTION = """
Tells, pulse by pulse and live, which parts of an oximeter waveform can be trusted.
Send packets of samples for a bed, then read its verdicts here or follow them on a WebSocket.

| Verdict | Meaning |
|---|---|
| `clean` | The waveform reflects the circulation, arrhythmia and extreme rates included |
| `artifact` | Do not measure from it. `reason` says why |
| `no_pulse` | Samples hold no pulse: a loose probe or a cardiac arrest. Never mute an alarm on it |
| `no_data` | Samples are missing |

**Live verdicts.** The WebSocket `/v1/stream?bed=picu-7&kind=pulses` sends
`{"bed", "kind", "items", "cursor"}`. Repeat `bed` and `kind` for several, or leave `bed` out for
all beds. Reconnect with `&cursor=` set to the last one received, and nothing is lost. It also
takes `patient`, `stay`, `verdict`, `typical`, `channel`, `trusted` and `backfill=true`.

**Errors** are `application/problem+json`, and name the field, its value and what is accepted.
"""


def create_app(context: Context, worker_metrics: operations.MetricsSource | None = None) -> FastAPI:
    """Build the application.

    `worker_metrics` adds the figures of a worker in another process to /metrics.
    """
    app = FastAPIOffline(
        title="Pulsewarden",
        version=version("pulsewarden"),
        description=_DESCRIPTION,
        lifespan=_housekeeping,
        redoc_url=None,
        static_url="/docs/static",
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        # FastAPI's telemetry would send bed names and refused values to whoever collects it.
        telemetry={"tracing": False, "metrics": False, "logs": False},
    )
    app.state.context = context
    app.state.worker_metrics = worker_metrics
    for module in _ROUTERS:
        app.include_router(module.router)
    answer_errors_with_problems(app)
    complete_document(app)
    if context.settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=context.settings.allowed_origins,
            allow_methods=["*"],
            allow_headers=["Authorization"],
            expose_headers=["Retry-After"],
        )
    app.add_middleware(RequestMiddleware, context=context)
    return app


@asynccontextmanager
async def _housekeeping(app: FastAPI) -> AsyncIterator[None]:
    """Run the background tasks for as long as the application serves."""
    context: Context = app.state.context
    async with context.intake.ledger.flushing(), asyncio.TaskGroup() as tasks:
        copying = tasks.create_task(audit.keep_copying_to_log(context.store))
        watching = tasks.create_task(capacity.keep_watching(context))
        yield
        copying.cancel()
        watching.cancel()
