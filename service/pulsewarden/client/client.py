"""The service's routes as methods."""

import ssl
from collections.abc import Iterable, Iterator, Sequence
from typing import Self
from urllib.parse import quote

import httpx
import msgspec
import numpy as np
from numpy.typing import ArrayLike
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus
from websockets.sync.client import ClientConnection, connect

from pulsewarden.client.faults import Patience, ServiceError
from pulsewarden.client.stream import HEARTBEAT_S, Stream
from pulsewarden.client.wire import (
    Json,
    Time,
    batches,
    bed_path,
    first_refusal,
    span_query,
    to_error,
    to_json,
    to_us,
)
from pulsewarden.engine import cut_packets
from pulsewarden.signals import PLETH, Packet

DEFAULT_URL = "http://127.0.0.1:8000"
_TIMEOUT_S = 30.0


class Client:
    """Answers are the service's own JSON, as dictionaries.

    A request that fails for a passing reason, such as a restart, is repeated for up to `retry_s`.
    That is safe, since the service ignores a packet that it already has.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        key: str | None = None,
        *,
        retry_s: float = 60.0,
        tls: ssl.SSLContext | None = None,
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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def send(
        self,
        bed: str,
        samples: ArrayLike,
        fs: float,
        start: Time,
        *,
        channel: str = PLETH,
        patient: str | None = None,
    ) -> None:
        """Store a signal of any length, whose first sample is at `start`. NaN is missing."""
        row = np.asarray(samples, dtype=np.float64)
        if row.ndim != 1 or not 0 < fs < np.inf:
            raise ServiceError(f"cannot send samples of shape {row.shape} at {fs} Hz")
        self.send_packets(
            cut_packets(bed, row, float(fs), to_us(start), channel=channel, patient=patient)
        )

    def send_packets(self, packets: Iterable[Packet]) -> None:
        """Store packets of any beds, many to a request."""
        for batch in batches(packets):
            body = msgspec.json.encode([to_json(packet) for packet in batch])
            patience = Patience(self._retry_s)
            while refusal := first_refusal(self._request("POST", "/v1/packets", body)):
                patience.wait_or_raise(refusal)

    def beds(self) -> list[Json]:
        return list(self._pages("/v1/beds", {}))

    def bed(self, bed: str) -> Json:
        return self._request("GET", bed_path(bed))

    def items(
        self, bed: str, kind: str = "pulses", *, start: Time | None = None, end: Time | None = None
    ) -> Iterator[Json]:
        """The stored items that overlap [start, end), oldest first, fetched page by page."""
        return self._pages(f"{bed_path(bed)}/{quote(kind, safe='')}", span_query(start, end))

    def waveform(
        self, bed: str, channel: str = PLETH, *, start: Time | None = None, end: Time | None = None
    ) -> list[Json]:
        """Stretches of samples. Without a span, the newest 30 s."""
        query = {"channel": channel, **span_query(start, end)}
        return list(self._request("GET", f"{bed_path(bed)}/waveform", query=query)["items"])

    def stream(
        self,
        bed: str | Sequence[str] = (),
        kind: str | Sequence[str] = "pulses",
        cursor: str | None = None,
    ) -> Stream:
        """New items from `cursor`, or else from now: of all beds, unless some are named."""
        query = httpx.QueryParams({"bed": bed, "kind": kind, "heartbeat": HEARTBEAT_S})
        return Stream(
            lambda at: self._connect(query.set("cursor", at) if at else query),
            cursor,
            self._retry_s,
        )

    def _connect(self, query: httpx.QueryParams) -> ClientConnection:
        url = self._http.base_url.join("v1/stream").copy_with(params=query)
        try:
            # It outlives this call, so the stream closes it in place of a `with`.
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

    def _pages(self, path: str, query: dict[str, str]) -> Iterator[Json]:
        while True:
            page = self._request("GET", path, query=query)
            yield from page["items"]
            if not page["next"]:
                return
            query = {**query, "cursor": page["next"]}

    def _request(
        self, method: str, path: str, body: bytes | None = None, query: dict[str, str] | None = None
    ) -> Json:
        patience = Patience(self._retry_s)
        headers = {"Content-Type": "application/json"} if body else {}
        while True:
            try:
                response = self._http.request(
                    method, path, content=body, params=query, headers=headers
                )
            except httpx.TransportError as error:
                # An address that has never answered is more likely wrong than restarting.
                if not self._reached:
                    raise self._unreachable(error) from error
                patience.wait_or_raise(self._unreachable(error))
                continue
            self._reached = True
            if response.is_success:
                try:
                    return msgspec.json.decode(response.content, type=Json)
                except msgspec.DecodeError as error:
                    raise ServiceError(f"{self._url} is not a Pulsewarden service") from error
            after = response.headers.get("Retry-After", "")
            refusal = to_error(response.status_code, response.content)
            patience.wait_or_raise(refusal, int(after) if after.isdecimal() else 0)

    def _unreachable(self, error: Exception) -> ServiceError:
        return ServiceError(f"cannot reach {self._url}: {error}. Is `pulsewarden serve` running?")
