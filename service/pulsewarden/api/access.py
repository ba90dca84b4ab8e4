"""API keys and their roles, and the audit log of who read or changed what."""

import asyncio
import logging
import time
from dataclasses import dataclass
from enum import StrEnum

from starlette.requests import HTTPConnection

from pulsewarden.api.log_throttle import LogThrottle
from pulsewarden.api.payloads.problems import Problem
from pulsewarden.logs import AUDIT
from pulsewarden.store import KeyCheck, Store
from pulsewarden.store.admin.audit import Actor

audit_log = logging.getLogger(AUDIT)

KEY_PROTOCOL_PREFIX = "bearer."
"""A browser cannot set a WebSocket's headers, so it offers its key as a subprotocol."""

_READ_LOG_PERIOD_S = 60
KEY_CACHE_S = 0.1
"""How long the result of a key check is reused.

`pulsewarden keys` waits this long before it returns, so that its change is then in force.
"""


class Role(StrEnum):
    INGEST = "ingest"
    READ = "read"
    LABEL = "label"
    ADMIN = "admin"


_GRANTS: dict[str, tuple[Role, ...]] = {
    Role.INGEST: (Role.INGEST,),
    Role.READ: (Role.READ,),
    Role.LABEL: (Role.READ, Role.LABEL),
    Role.ADMIN: tuple(Role),
}


@dataclass(frozen=True)
class Caller:
    """Who made a request, and the roles that the caller has."""

    name: str | None
    """The key's name. None where the service needs no key."""
    roles: tuple[Role, ...]

    def known_as(self, connection: HTTPConnection) -> str:
        """The name of the caller's key or, if the service needs no key, the caller's address."""
        return self.name or _address(connection) or ""

    def as_actor(self, connection: HTTPConnection) -> Actor:
        return Actor(self.name, _address(connection))


_ANYONE = Caller(None, tuple(Role))


class Authenticator:
    """Checks keys against the store, and writes the audit log."""

    def __init__(self, store: Store, *, exposed: bool) -> None:
        self._store = store
        self._exposed = exposed
        self._checks: dict[str | None, asyncio.Task[KeyCheck]] = {}
        self._checks_expire_s = 0.0
        self._log_throttle = LogThrottle(_READ_LOG_PERIOD_S)

    async def keys_required(self) -> bool:
        """Whether callers need a key.

        A service that listens beyond loopback always needs one, even if the store has lost its
        keys.
        """
        return self._exposed or (await self._check(None)).required

    async def identify(self, connection: HTTPConnection) -> Caller:
        """Find the caller by the key that was sent. Raises a 401 `Problem`."""
        secret = _presented_key(connection)
        access = await self._check(secret)
        if access.key:
            return Caller(access.key.name, _GRANTS.get(access.key.role, ()))
        if not (access.required or self._exposed):
            return _ANYONE
        self._log_once("refused", None, connection)
        detail = "The key is unknown or revoked." if secret else "This service needs a key."
        hint = "Send `Authorization: Bearer KEY` with a key from `pulsewarden keys add`."
        raise Problem(401, f"{detail} {hint}", headers={"WWW-Authenticate": "Bearer"})

    async def admit(self, connection: HTTPConnection, role: Role) -> Caller:
        """Like `identify`, but raises a 403 `Problem` if the caller lacks `role`."""
        caller = await self.identify(connection)
        if role not in caller.roles:
            self._log_once("refused", caller.name, connection)
            fitting = " or ".join(name for name, grants in _GRANTS.items() if role in grants)
            raise Problem(403, f"Key {caller.name!r} may not do this. It needs role {fitting}.")
        return caller

    def record(self, caller: Caller, connection: HTTPConnection, bed: str | None) -> None:
        """Write the audit log: every change, and a repeated read once a minute."""
        method = connection.scope.get("method", "GET")
        if method == "GET":
            self._log_once("read", caller.name, connection, bed)
        else:
            _log("change", caller.name, connection, bed)

    async def _check(self, secret: str | None) -> KeyCheck:
        """Check a key. Requests and WebSockets with the same key share one query to the store."""
        if (now_s := time.monotonic()) >= self._checks_expire_s:
            self._checks, self._checks_expire_s = {}, now_s + KEY_CACHE_S
        if (check := self._checks.get(secret)) is None:
            check = self._checks[secret] = asyncio.create_task(self._store.keys.check(secret))
            # Fetch the exception, or asyncio would log it if every waiter has gone.
            check.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(check)

    def _log_once(
        self, event: str, key: str | None, connection: HTTPConnection, bed: str | None = None
    ) -> None:
        if self._log_throttle.allows(event, key, _address(connection), bed):
            _log(event, key, connection, bed)


def _log(event: str, key: str | None, connection: HTTPConnection, bed: str | None) -> None:
    route = f"{connection.scope.get('method', 'WS')} {connection.scope['route'].path}"
    fields = {"key": key, "client": _address(connection), "bed": bed, "route": route}
    audit_log.info(event, extra=fields)


def _address(connection: HTTPConnection) -> str | None:
    return connection.client.host if connection.client else None


def _presented_key(connection: HTTPConnection) -> str | None:
    scheme, _, secret = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return secret.strip() or None
    for protocol in connection.scope.get("subprotocols", ()):
        if protocol.startswith(KEY_PROTOCOL_PREFIX):
            return str(protocol.removeprefix(KEY_PROTOCOL_PREFIX))
    return None
