"""The WebSocket that pushes verdicts as they are published."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from itertools import repeat
from typing import Annotated, NamedTuple

import msgspec
from fastapi import APIRouter, Query
from starlette.status import WS_1008_POLICY_VIOLATION, WS_1013_TRY_AGAIN_LATER
from starlette.websockets import WebSocket, WebSocketDisconnect

from pulsewarden.api.access import Caller, Role
from pulsewarden.api.dependencies import context_of
from pulsewarden.api.parameters import check_parameters
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.api.payloads.views import view_items
from pulsewarden.api.queries.field_filters import FieldFilters, by_kind
from pulsewarden.api.queries.filters import choose
from pulsewarden.errors import PulsewardenError
from pulsewarden.store import (
    ArchiveUnavailable,
    FellBehind,
    Origin,
    Subscription,
    Unavailable,
    Update,
)
from pulsewarden.store.history.item_pages import matches
from pulsewarden.store.queue.checks import check_bed
from pulsewarden.verdicts import KINDS, Pulse, Verdict

log = logging.getLogger("pulsewarden.api.stream")

SUBPROTOCOL = "pulsewarden"
MAX_NAMED_BEDS = 256
STALL_S = 10.0
"""A client that takes longer than this to accept one message is dropped."""
_TICK_S = 0.5
_FAREWELL_S = 30.0
_CLOSINGS = {
    "slow": (WS_1013_TRY_AGAIN_LATER, "too slow: reconnect with the last cursor"),
    "unavailable": (WS_1013_TRY_AGAIN_LATER, "feed interrupted: reconnect with the last cursor"),
    "archive": (WS_1013_TRY_AGAIN_LATER, "the archive cannot be read: retry with the last cursor"),
    "revoked": (WS_1008_POLICY_VIOLATION, "a valid key is needed"),
}

router = APIRouter()


@router.websocket("/v1/stream")
async def stream(
    socket: WebSocket,
    bed: Annotated[list[str], Query(default_factory=list)],
    kind: Annotated[list[str], Query(default_factory=list)],
    verdict: Annotated[list[Verdict], Query(default_factory=list)],
    where: FieldFilters,
    patient: str | None = None,
    stay: str | None = None,
    backfill: bool = False,
    cursor: str = "",
    heartbeat: Annotated[float | None, Query(ge=1, le=3600)] = None,
) -> None:
    context = context_of(socket)
    caller = await context.authenticator.admit(socket, Role.READ)
    check_parameters(socket)
    beds, kinds = _chosen_beds(bed), _chosen_kinds(kind)
    whose = await choose(socket, patient, stay, beds)
    wanted = {
        name: _Wanted(frozenset(verdict or Verdict), tuple(own.items()))
        for name, own in by_kind(where, kinds).items()
    }
    async with context.store.subscribe(
        beds or None, kinds, cursor or None, whose=whose, backfill=backfill
    ) as subscription:
        for name in beds:
            context.authenticator.record(caller, socket, name)
        if not beds:
            context.authenticator.record(caller, socket, bed=None)
        offered = SUBPROTOCOL in socket.scope["subprotocols"]
        await socket.accept(SUBPROTOCOL if offered else None)
        with context.metrics.stream_clients.track_inprogress():
            await _Session(socket, caller, subscription, wanted, heartbeat).run()


def _chosen_beds(named: list[str]) -> list[str]:
    beds = [bed for bed in named if bed]
    if len(beds) > MAX_NAMED_BEDS:
        raise invalid("bed", beds, f"at most {MAX_NAMED_BEDS} beds, or none to follow all")
    for bed in beds:
        check_bed(bed)
    return beds


def _chosen_kinds(named: list[str]) -> list[str]:
    kinds = [kind for kind in named if kind]
    for kind in kinds:
        if kind not in KINDS:
            raise invalid("kind", kind, f"one of {', '.join(KINDS)}")
    return kinds or [Pulse.kind]


class _Wanted(NamedTuple):
    """Which items of one kind a client is sent."""

    verdicts: frozenset[Verdict]
    where: tuple[tuple[str, object], ...]
    """Fields and their values."""


class _Dropped(Exception):
    """Ends a session. Its argument is a key of `_CLOSINGS`."""


class _Session:
    """One client's connection. Each client has its own queue, so a slow one delays no other."""

    def __init__(
        self,
        socket: WebSocket,
        caller: Caller,
        subscription: Subscription,
        wanted: Mapping[str, _Wanted],
        heartbeat_s: float | None,
    ) -> None:
        self._socket = socket
        self._context = context_of(socket)
        self._caller = caller
        self._subscription = subscription
        self._wanted = wanted
        self._heartbeat_s = heartbeat_s
        self._sent_cursor = subscription.cursor
        self._sent_at_s = time.monotonic()
        self._holding_update = False
        self._sending_since_s: float | None = None

    async def run(self) -> None:
        try:
            if self._heartbeat_s:
                await self._send(_position(self._sent_cursor), self._sent_cursor)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._forward())
                tasks.create_task(self._watch())
                tasks.create_task(self._beat())
                # Clients send nothing. The socket is read only to notice a disconnection.
                while (await self._socket.receive())["type"] != "websocket.disconnect":
                    pass
                raise WebSocketDisconnect
        except* WebSocketDisconnect:
            pass
        except* _Dropped as group:
            await self._drop(group.exceptions[0].args[0])

    async def _forward(self) -> None:
        try:
            async for update, cursor in self._subscription:
                if not (items := _items(update, self._wanted[update.kind])):
                    continue
                self._holding_update = True
                while not await self._key_confirmed():  # noqa: ASYNC110
                    await asyncio.sleep(_TICK_S)
                await self._send(_message(update, items, cursor), cursor)
                self._holding_update = False
        except FellBehind:
            raise _Dropped("slow") from None
        except ArchiveUnavailable:
            raise _Dropped("archive") from None
        except PulsewardenError:
            raise _Dropped("unavailable") from None

    async def _watch(self) -> None:
        """Drop the client if its key is revoked or it stops reading."""
        while True:
            await asyncio.sleep(_TICK_S)
            await self._key_confirmed()
            if self._sending_since_s and time.monotonic() - self._sending_since_s > STALL_S:
                raise _Dropped("slow")

    async def _beat(self) -> None:
        """Send heartbeats.

        None is sent while the store is down, so that a client can tell an outage from a quiet ward.
        """
        while self._heartbeat_s:
            due_in_s = self._sent_at_s + self._heartbeat_s - time.monotonic()
            # While an update is held, the subscription's cursor is already past it.
            if due_in_s > 0 or not await self._key_confirmed() or self._holding_update:
                await asyncio.sleep(max(due_in_s, _TICK_S))
            else:
                cursor = self._subscription.cursor
                await self._send(_position(cursor), cursor)

    async def _key_confirmed(self) -> bool:
        """Whether the key is still valid.

        False if the store is down. A revoked key drops the client.
        """
        try:
            await self._context.authenticator.admit(self._socket, Role.READ)
        except Problem:
            raise _Dropped("revoked") from None
        except Unavailable:
            return False
        return True

    async def _send(self, text: str, cursor: str) -> None:
        self._sending_since_s = self._sending_since_s or time.monotonic()
        await self._socket.send_text(text)
        self._sent_cursor, self._sent_at_s, self._sending_since_s = cursor, time.monotonic(), None

    async def _drop(self, reason: str) -> None:
        self._context.metrics.stream_drops.labels(reason).inc()
        log.warning("stream client dropped", extra={"key": self._caller.name, "reason": reason})
        with suppress(TimeoutError, WebSocketDisconnect):
            async with asyncio.timeout(_FAREWELL_S):
                if reason != "revoked":
                    await self._socket.send_text(_position(self._sent_cursor))
                await self._socket.close(*_CLOSINGS[reason])


def _message(update: Update, items: msgspec.Raw, cursor: str | None) -> str:
    message = {"bed": update.bed, "kind": update.kind, "items": items, "cursor": cursor}
    return msgspec.json.encode(message).decode()


def _position(cursor: str) -> str:
    """A heartbeat: a message with a cursor and no items."""
    return msgspec.json.encode({"bed": None, "kind": None, "items": [], "cursor": cursor}).decode()


@lru_cache(maxsize=1024)
def _items(update: Update, wanted: _Wanted) -> msgspec.Raw | None:
    """The wanted items as JSON, or None. Cached, so that clients of one bed share the encoding."""
    where = dict(wanted.where)
    items = [
        each for each in update.items if each.verdict in wanted.verdicts and matches(each, where)
    ]
    origins = repeat(Origin(update.stay, update.backfilled))
    return msgspec.Raw(msgspec.json.encode(view_items(items, origins))) if items else None
