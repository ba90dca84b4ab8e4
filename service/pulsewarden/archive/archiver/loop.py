"""The archiver's main loop. Several archivers may run, since each leases a shard to work on it."""

import asyncio
import gc
import logging
import secrets
import time
from collections.abc import Iterable
from contextlib import suppress

from pulsewarden.archive.archiver.location import ArchiveLocation
from pulsewarden.archive.archiver.shard_archiver import ShardArchiver, cycle_s
from pulsewarden.archive.format.files import ParquetFiles
from pulsewarden.archive.format.volume import ArchiveError, open_volume
from pulsewarden.disk import DiskSpace
from pulsewarden.store import LayoutError, Store, Unavailable
from pulsewarden.store.archived import archive_status
from pulsewarden.store.archived.catalog import LeaseLost, take_lease

log = logging.getLogger(__name__)

_WATCH_S = 0.25
"""How often to look for erasures. The request that asked for one is waiting."""
# Limits the looks for erasures. In a Cluster, each takes one call for each shard.
_MOST_CALLS_A_SECOND = 64
_RETRY_S = 10.0
_OBJECTS_A_COLLECTION = 500_000
_CACHE_BYTES = 128 * 2**20  # a row group of each of the shared files that are being split


def reduce_garbage_collection() -> None:
    """Make Python's collector run rarely.

    A move makes a list for each row. Searching those lists for cycles would be half of the move's
    cost.
    """
    gc.freeze()
    gc.set_threshold(_OBJECTS_A_COLLECTION)


class Archiver:
    def __init__(self, store: Store) -> None:
        assert store.limits.archive_url
        self._connection, self._limits = store.connection, store.limits
        self.location = ArchiveLocation(open_volume(store.limits.archive_url))
        self._files = ParquetFiles(self.location.volume, _CACHE_BYTES)
        self._name, self._store_id = secrets.token_hex(8), ""
        self._is_found = False
        self._space: DiskSpace | None = None
        self._errors: dict[int | None, str] = {}
        """The error of each shard's last attempt. Under None, an error of the whole archive."""
        self._new_failures, self._watch_s = 0, _WATCH_S

    async def run(self) -> None:
        """Archive and report until cancelled."""
        reporting = asyncio.create_task(self._keep_reporting())
        try:
            await self._keep_archiving()
        finally:
            reporting.cancel()

    async def round(self, shards: Iterable[int] | None = None, *, only_erase: bool = False) -> bool:
        """Work on each shard once. False if any shard was left undone.

        With `only_erase`, nothing is moved or compacted.
        """
        try:
            await self._find_archive()
            self._note(None, None)
        except ArchiveError as error:
            self._note(None, error)
            return False
        is_done, watched_at = True, time.monotonic()
        for shard in range(await self._connection.shards()) if shards is None else shards:
            is_done &= await self._archive_shard(shard, only_erase)
            if not only_erase and time.monotonic() > watched_at + self._watch_s:
                for erasing in await self._erasing():
                    if erasing not in self._errors:
                        await self._archive_shard(erasing, only_erase=True)
                watched_at = time.monotonic()
        return is_done

    async def report(self) -> bool:
        """Write this archiver's status to Redis. True if no other archiver claims the archive."""
        return await self._report(claims=self._is_found)

    async def _keep_archiving(self) -> None:
        cycle = cycle_s(self._limits)
        next_round = next_erasure = 0.0
        while True:
            try:
                if (now := time.monotonic()) >= next_round:
                    next_round = now + min(cycle, _RETRY_S)
                    if await self.round():
                        next_round = now + cycle
                    await self.report()
                elif now >= next_erasure and (erasing := await self._erasing()):
                    await self.round(erasing, only_erase=True)
                    next_erasure = time.monotonic() + (_RETRY_S / 4 if self._errors else 0)
            except LayoutError:
                raise
            except Unavailable:  # the API and the workers already log it
                await asyncio.sleep(1)
            await asyncio.sleep(self._watch_s)

    async def _keep_reporting(self) -> None:
        while True:
            await asyncio.sleep(self._limits.heartbeat_s)
            with suppress(Unavailable):
                await self.report()

    async def _archive_shard(self, shard: int, only_erase: bool) -> bool:
        async with take_lease(self._connection, shard, self._limits) as lease:
            if lease is None:
                return False
            archiver = ShardArchiver(
                lease, self.location, self._files, self._limits, self._store_id
            )
            try:
                await archiver.purge()
                if not only_erase:
                    if await self._is_due(shard):
                        await archiver.move()
                    await archiver.compact()
            except LeaseLost:
                with suppress(ArchiveError):
                    await archiver.abandon()
                return False
            except ArchiveError as error:
                self._note(shard, error)
                return False
            except Unavailable:
                raise
            except Exception as error:  # one shard's fault must not fill Redis with the others
                if shard not in self._errors:
                    log.exception("the archiver failed", extra={"shard": shard})
                self._note(shard, ArchiveError(f"the archiver failed: {type(error).__name__}"))
                return False
            if archiver.bad_files or not only_erase:
                self._note(shard, next(iter(archiver.bad_files), None))
        return True

    async def _is_due(self, shard: int) -> bool:
        """False if another archiver has just moved the shard: files would be many and small."""
        (figures,) = await archive_status.census(self._connection, [shard])
        return (
            figures.oldest_age_ms / 1000 >= self._limits.archive_after_s + cycle_s(self._limits) / 2
        )

    async def _erasing(self) -> list[int]:
        """The shards whose files still hold erased data."""
        shards = await archive_status.census(self._connection)
        calls = len(self._connection.groups(range(len(shards))))
        self._watch_s = max(_WATCH_S, calls / _MOST_CALLS_A_SECOND)
        return [shard for shard, figures in enumerate(shards) if figures.pending_erasures]

    async def _find_archive(self) -> None:
        """Verify that the store's archive is at the location, or create it there.

        It is created only if the store has no archive yet, and no other archiver is working
        elsewhere.
        """
        self._is_found = False
        await self.report()
        if await asyncio.to_thread(self.location.owner) is None:
            shards = await archive_status.census(self._connection)
            is_unused = not any(shard.files or shard.garbage for shard in shards)
            if is_unused and await self._report(claims=True):
                await asyncio.to_thread(self.location.begin, self._store_id)
        await asyncio.to_thread(self.location.verify, self._store_id)
        self._is_found = True

    async def _report(self, *, claims: bool) -> bool:
        with suppress(OSError, TimeoutError):
            self._space = await asyncio.wait_for(asyncio.to_thread(self.location.space), 1)
        new_failures, self._new_failures = self._new_failures, 0
        self._store_id, is_free = await archive_status.report(
            self._connection,
            self._limits,
            self._name,
            claims=claims,
            error=self._errors.get(None) or next(iter(self._errors.values()), None),
            new_failures=new_failures,
            space=self._space,
        )
        return is_free

    def _note(self, shard: int | None, error: ArchiveError | None) -> None:
        if error is None:
            if self._errors.pop(shard, None) and not self._errors:
                log.info("the archive works again")
            return
        if str(error) not in self._errors.values():
            log.error("cannot archive", extra={"cause": str(error)})
        self._errors[shard] = str(error)
        self._new_failures += 1
