"""The middleware that every request passes first.

It is plain ASGI, because it is on the path of every packet and must be fast.
"""

import ipaddress
import logging
import time
from urllib.parse import unquote_to_bytes

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pulsewarden.api.dependencies import Context
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.store import Unavailable

log = logging.getLogger("pulsewarden.api.gate")

REFUSAL = "refusal"
"""The key in the ASGI state under which the server puts a `Problem` to answer a request with."""

_SAFE_HEADERS = {
    b"x-content-type-options": b"nosniff",
    b"x-frame-options": b"DENY",
    b"referrer-policy": b"no-referrer",
    b"cache-control": b"no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class RequestMiddleware:
    """Refuses foreign web pages if no key exists, adds safe headers, and times each answer."""

    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app = app
        self._context = context
        self._hosts = {"localhost", "127.0.0.1", *map(_host_name, context.settings.allowed_hosts)}
        self._origins = set(context.settings.allowed_origins)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        started_s = time.perf_counter()
        status = 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = _with_safe_headers(message.get("headers", []))
            await send(message)

        try:
            answer = await self._refusal(scope)
            await (answer.response() if answer else self._app)(scope, receive, send_marked)
        except Exception:
            log.exception("request failed", extra={"route": _route(scope)})
            if scope["type"] == "http" and not status:
                failure = Problem(500, "The service failed. Its log says where.")
                await failure.response()(scope, receive, send_marked)
        if status:
            metrics, route = self._context.metrics, _route(scope)
            metrics.requests.labels(route, status).inc()
            metrics.request_seconds.labels(route).observe(time.perf_counter() - started_s)

    async def _refusal(self, scope: Scope) -> Problem | None:
        refusal: Problem | None = scope.get("state", {}).get(REFUSAL)
        if refusal:
            return refusal
        if foreign := self._foreign(Headers(scope=scope)):
            # A browser does not attach a key by itself, as it does a cookie. So these checks are
            # needed only while the service has no keys.
            try:
                if not await self._context.authenticator.keys_required():
                    return foreign
            except Unavailable as error:
                return Problem(503, str(error))
        return _bad_escape(scope)

    def _foreign(self, headers: Headers) -> Problem | None:
        """Refuse a foreign Host (DNS rebinding) or a foreign Origin (another site's script)."""
        host = headers.get("host", "localhost")
        name = _host_name(host)
        if name not in self._hosts and not is_loopback(name):
            accepted = "a loopback name or one of --allowed-hosts, while no key exists"
            return invalid("Host", host, accepted, status=403)
        origin = headers.get("origin")
        if origin not in (None, f"http://{host}", f"https://{host}", *self._origins):
            accepted = "this service's own or one of --allowed-origins, while no key exists"
            return invalid("Origin", origin, accepted, status=403)
        return None


def _host_name(host: str) -> str:
    """A Host header without its port and brackets."""
    name, colon, port = host.rpartition(":")
    return (name if colon and port.isdecimal() else host).strip("[]").lower()


def _bad_escape(scope: Scope) -> Problem | None:
    """Refuse a bed name that holds an escaped "/" or invalid UTF-8.

    Routing sees the decoded path, where either fault would make one bed read as another.
    """
    path: bytes = scope["raw_path"]
    if b"%" not in path or not path.startswith(b"/v1/beds/"):
        return None
    name = path.split(b"/")[3]
    try:
        if "/" not in unquote_to_bytes(name).decode():
            return None
    except UnicodeDecodeError:
        pass
    return invalid("bed", name.decode("latin-1"), "a name in UTF-8, without /")


def _with_safe_headers(headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    present = {name for name, _ in headers}
    return [*headers, *(header for header in _SAFE_HEADERS.items() if header[0] not in present)]


def _route(scope: Scope) -> str:
    """The route's template, for metrics and logs.

    The path itself is never used, because it names a bed and callers can invent any number of
    paths.
    """
    return getattr(scope.get("route"), "path", "other")
