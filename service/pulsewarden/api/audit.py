"""Adds events to the store's audit trail, and copies the trail to the log."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from fastapi import Request
from msgspec.structs import asdict

from pulsewarden.api.access import Caller
from pulsewarden.api.dependencies import context_of
from pulsewarden.api.payloads.times import format_time
from pulsewarden.logs import AUDIT
from pulsewarden.store import Store, Unavailable
from pulsewarden.store.admin.audit import Audit, AuditEvent, time_s
from pulsewarden.store.errors import DiskFull

log = logging.getLogger(__name__)
trail_log = logging.getLogger(f"{AUDIT}.trail")

_RELAY_S = 1.0


def describe(event_id: str, event: AuditEvent) -> dict[str, object]:
    """An event's fields for a log line, without its action."""
    fields = {"at": format_time(time_s(event_id))} | asdict(event.actor)
    return fields | event.details | {"failed": event.failed}


@asynccontextmanager
async def audited(
    request: Request, caller: Caller, action: str, **details: str
) -> AsyncIterator[None]:
    """Record in the audit trail the action that the `with` block carries out."""
    store = context_of(request).store
    async with Audit(store.connection).recording(action, caller.as_actor(request), **details):
        yield
    await _copy_to_log(store)


async def record_read(request: Request, caller: Caller, action: str, **details: str) -> None:
    """Record an action that only reads, such as an export.

    Reads must go on when the disk is full. The event is then written only to the log.
    """
    try:
        async with audited(request, caller, action, **details):
            pass
    except DiskFull:
        trail_log.warning(action, extra=asdict(caller.as_actor(request)) | details)


async def keep_copying_to_log(store: Store) -> None:
    """Copy new audit events to the log, including those of commands in other processes."""
    while True:
        await _copy_to_log(store)
        await asyncio.sleep(_RELAY_S)


async def _copy_to_log(store: Store) -> None:
    try:
        events = await Audit(store.connection).take_unlogged()
    except Unavailable as error:
        log.debug("the audit trail cannot be read", extra={"reason": str(error)})
        return
    for event_id, event in events.items():
        trail_log.info(event.action, extra=describe(event_id, event))
