"""The archivers' reports and progress, kept in Redis so that any process can read them."""

import asyncio
import math
import secrets
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from pulsewarden.disk import DiskSpace
from pulsewarden.store.limits import Limits
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

_CENSUS = Script(__package__, "archive_census")
_REPORT = Script(__package__, "archive_report")
_STATUS = Script(__package__, "archive_status")
_POLL_S = 0.05


@dataclass(frozen=True)
class ArchiveStatus:
    lag_s: float
    """How long the oldest history in Redis is overdue. Up to a cycle is normal."""
    failures: int
    error: str | None
    """The error that currently stops an archiver, if any."""
    free_bytes: int | None
    total_bytes: int | None
    """Both sizes are the disk's. They are None for S3, and until an archiver has run."""
    pending_erasures: int
    """The number of shards whose files still hold erased data."""
    files: int


class ArchiveCensus(NamedTuple):
    """One shard's figures. `oldest_age_ms` is the age of its oldest history in Redis."""

    oldest_age_ms: int
    files: int
    garbage: int
    pending_erasures: int


async def census(
    connection: Connection, shards: Iterable[int] | None = None
) -> list[ArchiveCensus]:
    work = dict.fromkeys(shards or range(await connection.shards()), ())
    return [
        ArchiveCensus(*reply) for reply in (await connection.run_on_shards(_CENSUS, work)).values()
    ]


async def status(connection: Connection, limits: Limits) -> ArchiveStatus | None:
    """The archive's status, or None if the store has no archive."""
    store_id, failures, free, total, error = await connection.run(_STATUS, [layout.ARCHIVE])
    if not (limits.archive_url or store_id):
        return None
    shards = await census(connection)
    files = sum(shard.files for shard in shards)
    if not limits.archive_url:
        if not files:
            return None
        error = b"the store has an archive, and this process was started without --archive-url"
    oldest_s = max(shard.oldest_age_ms for shard in shards) / 1000
    return ArchiveStatus(
        lag_s=max(oldest_s - limits.archive_after_s, 0.0),
        failures=int(failures or 0),
        error=error.decode() if error else None,
        free_bytes=int(free) if free else None,
        total_bytes=int(total) if total else None,
        pending_erasures=sum(shard.pending_erasures > 0 for shard in shards),
        files=files,
    )


async def report(
    connection: Connection,
    limits: Limits,
    name: str,
    *,
    claims: bool,
    error: str | None,
    new_failures: int,
    space: DiskSpace | None,
) -> tuple[str, bool]:
    """Record an archiver's heartbeat.

    Returns the store's id, and whether no other archiver claims the archive.
    """
    lease_ms = math.ceil(limits.lease_s * 1000)
    arguments = name, lease_ms, secrets.token_hex(16), int(claims), error or "", new_failures
    reply = await connection.run(_REPORT, [layout.ARCHIVE], [*arguments, *(space or ("", ""))])
    return reply[0].decode(), bool(reply[1])


async def await_purge(connection: Connection, bed: str, timeout_s: float) -> bool:
    """Wait until all erased data of the bed's shard has left the files. False on timeout."""
    key = layout.shard_key(await connection.shard_of(bed), "archive")
    erasures, purged = await connection.call("HMGET", key, "erasures", "purged")
    deadline = time.monotonic() + timeout_s
    while int(purged or 0) < int(erasures or 0):
        if time.monotonic() >= deadline:
            return False
        await asyncio.sleep(_POLL_S)
        purged = await connection.call("HGET", key, "purged")
    return True
