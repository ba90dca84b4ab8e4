"""The archive's catalog in Redis: its files, what each holds of a bed, and which to delete.

A file is part of the archive only while the catalog lists it. One atomic step lists a file and
takes its contents out of Redis. Before that step, and after the file has been replaced, the file is
*garbage*, which any archiver may delete.
"""

import asyncio
import hashlib
import math
import secrets
from collections import defaultdict
from collections.abc import AsyncIterator, Collection, Iterable, Iterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pulsewarden.archive.format.layout import ErasedRows, Extent, FileListing, SeriesKey
from pulsewarden.packing import pack, unpack
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.limits import Limits
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Argument, Connection, Script

_LEASE = Script(__package__, "archive_lease")
_DUE = Script(__package__, "archive_due")
_COMMIT = Script(__package__, "archive_commit")
_GARBAGE = Script(__package__, "archive_garbage")
_FREEZE = Script(__package__, "archive_freeze")

# With these limits, a read of due history or its commit blocks Redis for some tens of milliseconds
# at most.
_BUCKETS_A_MOVE, _BYTES_A_MOVE, _UPDATES_A_MOVE = 2000, 16 * 2**20, 10_000
FEED_STAYS_S = 1.0
"""An entry stays in Redis's feed at least this long.

So `feed.Feed` needs to check for archived entries only after it has been held up.
"""
_REPLICA_POLL_S, _REPLICA_TIMEOUT_S = 0.1, 3.0


class LeaseLost(Exception):
    """Another archiver took the lease, or data was erased. The files just written are garbage."""


class DueBucket(NamedTuple):
    """A bucket that is old enough to move to the archive."""

    key: SeriesKey
    bucket: int
    written_ms: int
    member: str
    """Its name in the bed's index."""
    data: bytes


class DueHistory(NamedTuple):
    """As much of a shard's due history as one move takes."""

    buckets: list[DueBucket]
    updates: list[Any]
    """Entries of the feed's stream."""
    has_more: bool


@dataclass
class CatalogChange:
    """One atomic change of the catalog: new files, and the files or buckets that they replace."""

    added: dict[str, tuple[FileListing, list[Extent]]] = field(default_factory=dict)
    replaced: Collection[str] = ()
    moved: Collection[DueBucket] = ()
    feed_moved: int = 0
    feed_expired: int = 0
    """Places in the feed: the last that was archived, and the last that expired. 0 if none."""


class ArchiveLease:
    """The right to change one shard's part of the archive, with a copy of its catalog."""

    def __init__(self, connection: Connection, shard: int, token: str, reply: list[Any]) -> None:
        self._connection, self.shard, self._token = connection, shard, token
        now_ms, self._erasures, is_frozen, files, garbage, erased = reply
        self.now_ms: int = now_ms
        self.is_frozen = bool(is_frozen)
        """Whether a backup is running. Files may then be added, but not replaced or deleted."""
        pairs = zip(files[::2], files[1::2], strict=True)
        self.files = {name.decode(): unpack(listing, FileListing) for name, listing in pairs}
        self.garbage: set[str] = {name.decode() for name in garbage}
        self.erased = parse_erased(erased)

    async def due(self, after_s: float) -> DueHistory:
        """Read the history that was last written more than `after_s` ago."""
        after_ms = round(after_s * 1000)
        feed_before_us = 1000 * (self.now_ms - round(max(after_s, FEED_STAYS_S) * 1000))
        sizes = _BUCKETS_A_MOVE, _BYTES_A_MOVE, _UPDATES_A_MOVE
        flat, updates, has_more = await self._run(
            _DUE, self.now_ms - after_ms, *sizes, max(feed_before_us, 0)
        )
        buckets = []
        for name, written_ms, data in zip(flat[::3], flat[1::3], flat[2::3], strict=True):
            bed, member = name.decode().split("/", 1)
            series, bucket, *stay = member.split("/")
            key = SeriesKey(bed, series, "".join(stay))
            buckets.append(DueBucket(key, int(bucket), int(written_ms), member, data))
        return DueHistory(buckets, updates, bool(has_more))

    async def announce(self, files: Collection[str]) -> None:
        """List files as garbage before writing them, so that a crash leaves no unknown file."""
        await self._run(_GARBAGE, self._token, self._erasures, "SADD", *files)
        self.garbage.update(files)
        await self.await_replicas()

    async def forget(self, deleted: Collection[str]) -> None:
        """Remove files from the list of garbage, once they are deleted."""
        await self._run(_GARBAGE, self._token, self._erasures, "SREM", *deleted)
        self.garbage.difference_update(deleted)

    async def commit(self, change: CatalogChange) -> None:
        """Apply a change atomically, or raise `LeaseLost`."""
        await self._run(_COMMIT, self._token, self._erasures, *self._arguments(change))
        for file in change.replaced:
            del self.files[file]
            self.erased.pop(file, None)
        self.files |= {file: listing for file, (listing, _) in change.added.items()}
        self.garbage = {*self.garbage, *change.replaced} - change.added.keys()

    async def check(self) -> None:
        """Raise `LeaseLost` if another archiver has taken the lease."""
        await self.forget(())

    async def await_replicas(self) -> None:
        """Wait until the replicas have the catalog's changes.

        Otherwise a failover could bring back a catalog that does not match the files.
        """
        with suppress(TimeoutError):  # waiting for a slow replica would fill the primary
            async with asyncio.timeout(_REPLICA_TIMEOUT_S):
                now = await self._connection.info("replication")
                goals = {each["master_replid"]: each["master_repl_offset"] for each in now}
                while any(_lags(each, goals.get(each["master_replid"], 0)) for each in now):
                    await asyncio.sleep(_REPLICA_POLL_S)
                    now = await self._connection.info("replication")

    def _arguments(self, change: CatalogChange) -> Iterator[Argument]:
        """In the order in which archive_commit.lua takes them."""
        beds = {bed for file in change.replaced for bed in self.files[file].weights}
        for names in (change.replaced, beds):
            yield len(names)
            yield from names
        yield len(change.added)
        for file, (listing, extents) in change.added.items():
            yield from (file, pack(listing), len(extents))
            for extent in extents:
                yield from (extent.key.bed, _format_extent(extent))
        yield len(change.moved)
        for key, _, written_ms, member, data in change.moved:
            sha = hashlib.sha1(data, usedforsecurity=False).hexdigest()
            yield from (key.bed, member, written_ms, len(data), sha)
        yield from (change.feed_moved, change.feed_expired)

    async def _run(self, script: Script, *arguments: Argument) -> Any:
        reply = await self._connection.run(script, [layout.shard_key(self.shard)], arguments)
        if reply is None:
            raise LeaseLost
        return reply


@asynccontextmanager
async def take_lease(
    connection: Connection, shard: int, limits: Limits, *, sets_retention: bool = True
) -> AsyncIterator[ArchiveLease | None]:
    """Hold a shard's lease, and renew it in the background. Gives None if another holds it.

    With `sets_retention`, it also stores this process's retention, which readers of the archive
    apply.
    """
    token, keys = secrets.token_hex(8), [layout.shard_key(shard)]
    lease_ms = math.ceil(limits.lease_s * 1000)
    kept_s = (limits.verdict_retention_s, limits.waveform_retention_s) if sets_retention else ()
    kept_ms = (math.ceil(each * 1000) for each in kept_s)
    if (reply := await connection.run(_LEASE, keys, ["take", token, lease_ms, *kept_ms])) is None:
        yield None
        return

    async def keep() -> None:
        while True:
            await asyncio.sleep(limits.heartbeat_s)
            with suppress(Unavailable):
                await connection.run(_LEASE, keys, ["renew", token, lease_ms])

    keeping = asyncio.create_task(keep())
    try:
        yield ArchiveLease(connection, shard, token, reply)
    finally:
        keeping.cancel()
        with suppress(Unavailable):
            await connection.run(_LEASE, keys, ["release", token, 0])


async def freeze(connection: Connection, for_s: float) -> None:
    """For `for_s` seconds, let no new lease replace or delete a file. 0 lifts the freeze."""
    await connection.run_on_all(_FREEZE, math.ceil(for_s * 1000))


def parse_extent(bed: str, member: bytes) -> Extent:
    """Parse a member of a bed's sorted set of archived extents."""
    series, last, first, end_ms, stay, file = member.decode().split("/")
    return Extent(file, SeriesKey(bed, series, stay), int(first), int(last), int(end_ms))


def parse_erased(members: Iterable[bytes]) -> dict[str, list[ErasedRows]]:
    """Parse the members of a shard's set of erased rows, and group them by file."""
    erased = defaultdict(list)
    for member in members:
        file, bed, stay, place = member.decode().split("/")
        erased[file].append(ErasedRows(bed, stay, int(place)))
    return dict(erased)


def _format_extent(extent: Extent) -> str:
    file, (_, series, stay), first, last, end_ms = extent
    return f"{series}/{last:010d}/{first:010d}/{end_ms}/{stay}/{file}"


def _lags(info: dict[str, Any], offset: int) -> bool:
    replicas = (info[f"slave{number}"] for number in range(info["connected_slaves"]))
    return any(each["state"] == "online" and each["offset"] < offset for each in replicas)
