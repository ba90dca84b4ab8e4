"""Fetches a snapshot of a running Redis for a backup, in the way that a replica does."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from redis import exceptions

from pulsewarden.store.errors import Unavailable

_CHUNK_BYTES = 2**20
_SILENCE_S = 60.0  # the server sends a newline each second while it prepares


async def stream_snapshot(primary: Any) -> AsyncIterator[bytes]:
    """Yield the RDB file of a connection from `Connection.open_primaries`, and then close it."""
    try:
        await primary.connect()
        # These options spare Redis a copy on its disk, and the replication stream afterwards.
        for option in (("capa", "eof"), ("rdb-only", 1)):
            await primary.send_command("REPLCONF", *option)
            await primary.read_response()
        await primary.send_command("SYNC")
        # What follows is not RESP, so redis-py cannot read it.
        async for chunk in _payload(primary._reader):
            yield chunk
    except (exceptions.RedisError, OSError, EOFError) as error:
        cause = str(error) or "timed out"
        raise Unavailable(f"Redis gave no snapshot, which needs SYNC: {cause}") from error
    finally:
        with suppress(exceptions.RedisError, OSError):
            await primary.disconnect()


async def _payload(reader: asyncio.StreamReader) -> AsyncIterator[bytes]:
    """Yield the file's bytes. Redis first sends their length, or a mark that also ends them."""

    async def read(most: int) -> bytes:
        if not (chunk := await asyncio.wait_for(reader.read(min(most, _CHUNK_BYTES)), _SILENCE_S)):
            raise EOFError("it broke off")
        return chunk

    while (head := await asyncio.wait_for(reader.readline(), _SILENCE_S)) == b"\n":
        pass
    if head.startswith(b"$EOF:"):
        mark, held = head[5:].strip(), b""
        while not (held := held + await read(_CHUNK_BYTES)).endswith(mark):
            yield held[: -len(mark)]
            held = held[-len(mark) :]
        yield held[: -len(mark)]
    elif head.startswith(b"$"):
        left = int(head[1:])
        while left:
            yield (chunk := await read(left))
            left -= len(chunk)
    else:
        raise EOFError(head.decode(errors="replace").strip("-\r\n") or "it broke off")
