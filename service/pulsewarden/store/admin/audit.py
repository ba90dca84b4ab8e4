"""The audit trail of who changed or exported what.

Each event is stored before its action begins.
"""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import msgspec

from pulsewarden.store.errors import Unavailable
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

log = logging.getLogger(__name__)

MAX_EVENTS = 100_000
"""About 20 MB, or years of a ward's discharges. Beyond it, the oldest events are dropped."""

_EVENTS, _LOGGED = "pw:{service}:audit", "pw:{service}:audit-logged"
_ADD, _UNLOGGED = Script(__package__, "audit_add"), Script(__package__, "audit_unlogged")


class Actor(msgspec.Struct, frozen=True):
    """Who did something."""

    key: str | None = None
    """The name of the key that a request came with."""
    client: str | None = None
    """The address that the request came from."""
    user: str | None = None
    """For a command: the account and machine that ran it."""


class AuditEvent(msgspec.Struct, frozen=True):
    action: str
    actor: Actor
    details: dict[str, str]
    """What the action applied to. Never a patient's id."""
    failed: bool = False
    """True on a second event, which says that the action was refused or interrupted."""
    version: int = 1


class Audit:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @asynccontextmanager
    async def recording(self, action: str, actor: Actor, **details: str) -> AsyncIterator[None]:
        """Record an action, and then run the body. If recording fails, the body never runs."""
        await self._add(AuditEvent(action, actor, details))
        try:
            yield
        except Exception:
            try:
                await self._add(AuditEvent(action, actor, details, failed=True))
            except Unavailable:
                log.warning("a failure is missing from the audit trail", extra={"action": action})
            raise

    async def events(self) -> dict[str, AuditEvent]:
        """All events by id, oldest first. `time_s` gives the time of an id."""
        events: dict[str, AuditEvent] = {}
        start = "-"
        while page := await self._connection.call("XRANGE", _EVENTS, start, "+", "COUNT", 1000):
            events |= _decode(page)
            start = f"({page[-1][0].decode()}"
        return events

    async def take_unlogged(self) -> dict[str, AuditEvent]:
        """Take the events that no caller has taken yet, so that only one process logs each."""
        return _decode(await self._connection.run(_UNLOGGED, [_EVENTS, _LOGGED]))

    async def _add(self, event: AuditEvent) -> None:
        details = {
            name: text.encode(errors="replace").decode() for name, text in event.details.items()
        }
        record = msgspec.json.encode(msgspec.structs.replace(event, details=details))
        await self._connection.run(_ADD, [_EVENTS], [MAX_EVENTS, record])


def time_s(event_id: str) -> float:
    return layout.entry_ms(event_id.encode()) / 1000


def _decode(entries: list[tuple[bytes, list[bytes]]]) -> dict[str, AuditEvent]:
    return {
        entry_id.decode(): msgspec.json.decode(record, type=AuditEvent)
        for entry_id, (_, record) in entries
    }
