"""The live feed of verdicts, kept unbroken across lost connections."""

from collections.abc import Callable
from typing import Self

import msgspec
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import ClientConnection

from pulsewarden.client.repeats import Repeats
from pulsewarden.client.retries import Backoff, ServiceError
from pulsewarden.client.wire import Json

HEARTBEAT_S = 5
_TIMEOUT_S = 6 * HEARTBEAT_S
_POLICY_VIOLATION = 1008


class Stream:
    """An iterator of live messages, each with `bed`, `kind`, `items` and `cursor`.

    `Client.stream` makes one. It reconnects by itself, and gives each item once. To go on later or
    in another process, pass its attribute `cursor` to `Client.stream`:

    >>> with client.stream("picu-9") as first:
    ...     cursor = first.cursor
    >>> client.send("picu-9", samples, 125, "2025-01-01T08:00:00Z")
    >>> with client.stream("picu-9", cursor=cursor) as second:
    ...     next(second)["items"][0]["start"]
    '2025-01-01T08:00:00.000Z'
    """

    def __init__(
        self, connect: Callable[[str | None], ClientConnection], cursor: str | None, retry_s: float
    ) -> None:
        self.cursor = cursor
        """Where another stream would go on from."""
        self._connect, self._retry_s = connect, retry_s
        self._closed = False
        self._repeats = Repeats()
        self._socket: ClientConnection | None = connect(cursor)
        if cursor is None:
            self._receive()  # a heartbeat, which says where "now" is

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Json:
        while message := self._receive():
            if (fresh := self._repeats.without_repeats(message))["items"]:
                return fresh
        raise StopIteration

    def close(self) -> None:
        """End the stream, also from another thread."""
        self._closed = True
        if self._socket:
            self._socket.close()

    def _receive(self) -> Json | None:
        backoff = None
        while not self._closed:
            try:
                self._socket = self._socket or self._connect(self.cursor)
                message = msgspec.json.decode(self._socket.recv(_TIMEOUT_S), type=Json)
            except ServiceError as error:
                fault = error
            except ConnectionClosed as error:
                refused = error.rcvd is not None and error.rcvd.code == _POLICY_VIOLATION
                fault = ServiceError(f"the stream was closed: {error}", 403 if refused else None)
            except TimeoutError:
                fault = ServiceError("the stream has gone silent")
            else:
                self.cursor = message["cursor"]
                return message
            if self._socket:
                self._socket.close()
            self._socket = None
            if not self._closed:
                backoff = backoff or Backoff(self._retry_s)
                backoff.wait_or_raise(fault)
        return None
