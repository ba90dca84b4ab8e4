"""Serves the app over HTTP or HTTPS, within limits on connections and request heads."""

import asyncio
import resource
import socket
import ssl
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import cast

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.api.server.middleware import REFUSAL, is_loopback
from pulsewarden.api.server.proxies import behind_proxies
from pulsewarden.api.server.transport import JoiningTransport
from pulsewarden.errors import PulsewardenError
from pulsewarden.settings import Settings

MAX_HEAD_BYTES = 64 * 1024
HEAD_TIMEOUT_S = 10
# uvicorn's default of 5 s is the packet period, so it would close just as the next packet comes.
KEEP_ALIVE_S = 75
_UNANSWERED_HEAD_BYTES = 2**20
"""A request head larger than this gets a plain 400 at once, without waiting for its end."""
_UNTAKEN_TIMEOUT_MS = 60_000
_SEND_BUFFER_BYTES = 256 * 1024
_SHUTDOWN_S = 5
_SPARE_FILES = 1024


class Listener:
    """The HTTP port.

    It is opened before anything slow is started, so that a wrong setting shows at once.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._tls = load_tls(settings)
        self._socket = open_port(settings.host, settings.port, "--port or --host")
        host, port = self._socket.getsockname()[:2]
        self.exposed = not is_loopback(host)
        self.encrypted = self._tls is not None
        shown_host = f"[{settings.host}]" if ":" in settings.host else settings.host
        self.url = f"{'https' if self._tls else 'http'}://{shown_host}:{port}"

    def close(self) -> None:
        self._socket.close()

    @asynccontextmanager
    async def serving(self, app: ASGIApp) -> AsyncIterator[None]:
        """Answer requests. On leaving, those under way get a few seconds to finish."""
        settings = self._settings
        _allow_open_files(settings.max_connections + settings.mllp_max_connections + _SPARE_FILES)
        config = uvicorn.Config(
            behind_proxies(app),
            proxy_headers=False,
            http=_bounded_protocol(settings.max_connections),
            ws="websockets-sansio",
            ws_max_size=4096,
            ws_per_message_deflate=False,
            lifespan="on",
            log_config=None,
            access_log=False,
            server_header=False,
            timeout_keep_alive=KEEP_ALIVE_S,
            timeout_graceful_shutdown=_SHUTDOWN_S,
        )
        config.load()
        config.ssl = self._tls
        server = _Server(config)
        async with asyncio.TaskGroup() as tasks:
            task = tasks.create_task(server.serve([self._socket]))
            try:
                yield
            finally:
                server.should_exit = True
                await asyncio.wait([task])


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """Leave signals to the caller, which has other things to stop besides this server."""
        yield


def _bounded_protocol(max_connections: int) -> type[asyncio.Protocol]:
    detail = (
        f"All {max_connections} connections are in use. Raise --max-connections, or add an API."
    )
    no_place = Problem(503, detail, headers={"Connection": "close"})

    class BoundedProtocol(HttpToolsProtocol):
        """uvicorn bounds neither the size of a request's head nor the time that it may take."""

        _head_bytes: int | None = 0
        """The bytes received so far of the current request head. None between heads."""
        _head_timer: asyncio.TimerHandle | None = None

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            if len(self.connections) >= max_connections:
                self.app_state = {**self.app_state, REFUSAL: no_place}
            transport = cast(asyncio.Transport, JoiningTransport(transport))
            super().connection_made(transport)
            self._head_timer = self.loop.call_later(HEAD_TIMEOUT_S, transport.close)

        def data_received(self, data: bytes) -> None:
            in_head = self._head_bytes is not None
            super().data_received(data)
            if self._head_bytes is None:
                return
            # A head's first piece is not counted, because it may begin with the end of the previous
            # request.
            self._head_bytes += len(data) if in_head else 0
            if self._head_bytes > _UNANSWERED_HEAD_BYTES:
                self.send_400_response(f"The URL and headers exceed {MAX_HEAD_BYTES} bytes.")
            elif not self._head_timer:
                self._head_timer = self.loop.call_later(HEAD_TIMEOUT_S, self.transport.close)

        def on_message_begin(self) -> None:
            self._head_bytes = 0
            super().on_message_begin()

        def on_headers_complete(self) -> None:
            if self._head_timer:
                self._head_timer.cancel()
            self._head_bytes = self._head_timer = None
            size = len(self.url) + sum(len(name) + len(value) for name, value in self.headers)
            if size > MAX_HEAD_BYTES:
                accepted = f"at most {MAX_HEAD_BYTES} bytes of URL and headers"
                self.scope["state"][REFUSAL] = invalid("head size", size, accepted, status=431)
            super().on_headers_complete()

    return BoundedProtocol


def open_port(host: str, port: int, flags: str, *, must_read: bool = True) -> socket.socket:
    """Open a listening socket. If that fails, the error tells the user to change `flags`.

    With `must_read`, a client that reads nothing for a minute is disconnected.
    """
    try:
        # IPv4 first: "localhost" is then where most clients look for it.
        family, *_, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        listener = socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise PulsewardenError(
            f"cannot listen on {host}:{port}: {cause}. Choose another {flags}"
        ) from error
    # Left alone, the kernel would hold megabytes for each slow client, and hide that it is slow.
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
    if must_read and hasattr(socket, "TCP_USER_TIMEOUT"):
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNTAKEN_TIMEOUT_MS)
    return listener


def load_tls(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # The empty password stops OpenSSL from prompting for an encrypted key's.
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise PulsewardenError(
            f"cannot load --tls-cert {settings.tls_cert} with the key in "
            f"{settings.tls_key or settings.tls_cert}: {error.strerror}. "
            "Give a PEM certificate chain and its unencrypted PEM key"
        ) from error
    return context


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard)
            )
