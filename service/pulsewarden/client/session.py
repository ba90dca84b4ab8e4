"""The connection to a service: its address and key, and requests that survive a restart."""

import ssl
from collections.abc import Iterator, Mapping
from typing import Any

import httpx
import msgspec
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus
from websockets.sync.client import ClientConnection, connect

from pulsewarden.client.retries import Backoff, ServiceError
from pulsewarden.client.wire import Json, to_error

DEFAULT_URL = "http://127.0.0.1:8000"
_TIMEOUT_S = 30.0

Query = Mapping[str, Any]


class Session:
    """Sends requests, and retries those that fail for a passing reason."""

    def __init__(
        self, url: str, key: str | None, retry_s: float, tls: ssl.SSLContext | None
    ) -> None:
        try:
            self._url = httpx.URL(url)
        except httpx.InvalidURL as error:
            raise ServiceError(f"{url!r} is not an address: {error}") from error
        if self._url.scheme not in ("http", "https") or not self._url.host:
            raise ServiceError(f"{url!r} is not an address such as {DEFAULT_URL}")
        if key and not (key.isascii() and key.strip().isprintable()):
            raise ServiceError("the key holds characters that no key has")
        self._headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
        self._retry_s = retry_s
        self._tls = tls or httpx.create_ssl_context() if self._url.scheme == "https" else None
        self._use_proxy = self._url.host not in ("127.0.0.1", "::1", "localhost")
        self._http = httpx.Client(
            base_url=url,
            headers=self._headers,
            timeout=_TIMEOUT_S,
            verify=self._tls or True,
            trust_env=self._use_proxy,
        )
        self._reached = False

    def close(self) -> None:
        self._http.close()

    def connect(self, query: Query) -> ClientConnection:
        """Open the WebSocket of /v1/stream."""
        url = self._http.base_url.join("v1/stream").copy_with(params=_given(query))
        try:
            # The connection outlives this call, so `Stream` closes it.
            return connect(
                str(url).replace("http", "ws", 1),
                additional_headers=self._headers,
                ssl=self._tls,
                proxy=self._use_proxy or None,
                open_timeout=_TIMEOUT_S,
                max_size=None,
            ).__enter__()
        except InvalidStatus as error:
            raise to_error(error.response.status_code, bytes(error.response.body or b"")) from error
        except (OSError, InvalidHandshake, ConnectionClosed) as error:
            raise self._unreachable(error) from error

    def pages(self, path: str, query: Query) -> Iterator[Json]:
        """Yield the items of every page of a list."""
        while True:
            page = self.json("GET", path, query=query)
            yield from page["items"]
            if not page["next"]:
                return
            query = {**query, "cursor": page["next"]}

    def json(self, method: str, path: str, body: object = None, query: Query | None = None) -> Json:
        try:
            return msgspec.json.decode(self.request(method, path, body, query), type=Json)
        except msgspec.DecodeError as error:
            raise ServiceError(f"{self._url} is not a Pulsewarden service") from error

    def request(
        self, method: str, path: str, body: object = None, query: Query | None = None
    ) -> bytes:
        """`body` is sent as JSON. Parameters that are None are left out."""
        content = None if body is None else msgspec.json.encode(body)
        backoff = Backoff(self._retry_s)
        headers = {"Content-Type": "application/json"} if content else {}
        while True:
            try:
                response = self._http.request(
                    method, path, content=content, params=_given(query or {}), headers=headers
                )
            except httpx.TransportError as error:
                # An address that has never answered is more likely wrong than restarting.
                if not self._reached:
                    raise self._unreachable(error) from error
                backoff.wait_or_raise(self._unreachable(error))
                continue
            self._reached = True
            if response.is_success:
                return response.content
            after = response.headers.get("Retry-After", "")
            refusal = to_error(response.status_code, response.content)
            backoff.wait_or_raise(refusal, int(after) if after.isdecimal() else 0)

    def _unreachable(self, error: Exception) -> ServiceError:
        return ServiceError(f"cannot reach {self._url}: {error}. Is `pulsewarden serve` running?")


def _given(query: Query) -> httpx.QueryParams:
    return httpx.QueryParams({name: value for name, value in query.items() if value is not None})
