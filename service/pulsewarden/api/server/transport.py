"""A transport that joins the writes of one turn of the event loop into one system call.

uvicorn writes a response's head and body separately, and each WebSocket message by itself. Every
write also wakes the client. Under load, the calls cost more than the data that they carry.
"""

import asyncio
from typing import Any

_MOST_HELD_BYTES = 32 * 1024
"""Once this much is held, it is written at once. Flow control can then pause a busy writer."""


class JoiningTransport:
    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport = transport
        self._call_soon = asyncio.get_running_loop().call_soon
        self._held: list[bytes] = []
        self._held_bytes = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        if not self._held:
            self._call_soon(self._flush)
        self._held.append(data)
        self._held_bytes += len(data)
        if self._held_bytes >= _MOST_HELD_BYTES:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        held, self._held, self._held_bytes = self._held, [], 0
        if held and not self._transport.is_closing():
            self._transport.write(b"".join(held))
