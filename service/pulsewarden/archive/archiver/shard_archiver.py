"""An archiver's work on one shard, while it holds that shard's lease.

Every change takes the same four steps. The process may be killed at any of them without loss.

1. The new files' names are listed as garbage.
2. The files are written, and are durable.
3. One script lists them in the catalog, and drops what they replace from Redis and the catalog.
4. The garbage is deleted.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping

from pulsewarden.archive.archiver import compaction
from pulsewarden.archive.archiver.compaction import RewriteJob
from pulsewarden.archive.archiver.conversion import convert
from pulsewarden.archive.archiver.location import ArchiveLocation
from pulsewarden.archive.archiver.rewriting import Rewrite, describe
from pulsewarden.archive.format import layout
from pulsewarden.archive.format.files import ParquetFiles, SeriesRows, encode
from pulsewarden.archive.format.layout import FEED, SAMPLES, SeriesKey, table_of_file
from pulsewarden.archive.format.volume import BadFile
from pulsewarden.store import Limits
from pulsewarden.store.archived.catalog import ArchiveLease, CatalogChange

_CYCLES_SHARED = 24
"""After this many cycles, shared files are split by bed.

Each shard adds up to 15 cycles, so that shards do not all split at once.
"""
_CYCLES_IDLE = 4
_SHORTEST_CYCLE_S, _LONGEST_CYCLE_S = 0.5, 300.0


def cycle_s(limits: Limits) -> float:
    """How often history is moved. Redis holds this much more than `archive_after_s`."""
    return min(max(limits.archive_after_s / 4, _SHORTEST_CYCLE_S), _LONGEST_CYCLE_S)


class ShardArchiver:
    def __init__(
        self,
        lease: ArchiveLease,
        location: ArchiveLocation,
        files: ParquetFiles,
        limits: Limits,
        store_id: str,
    ) -> None:
        self._lease, self._location, self._files, self._limits = lease, location, files, limits
        self._store_id = store_id
        self.bad_files: list[BadFile] = []
        """Missing or damaged files. They are skipped, so that they hold up no other file."""
        self._retention_ms: dict[str, float] = defaultdict(
            lambda: 1000 * limits.verdict_retention_s,
            {SAMPLES: 1000 * limits.waveform_retention_s, FEED: 1000 * limits.feed_retention_s},
        )

    async def purge(self) -> None:
        """Remove expired and erased data. Whole files go first, as that needs no free space."""
        lease = self._lease
        if lease.is_frozen:
            return
        if dropped := [file for file in lease.files if self._has_nothing_left(file)]:
            expired = [f for f in dropped if table_of_file(f) == FEED]
            place = max((lease.files[file].last_bucket for file in expired), default=0)
            await lease.commit(CatalogChange(replaced=dropped, feed_expired=place))
        await self._collect_garbage()
        for file, listing in list(lease.files.items()):
            slack_ms = compaction.SLACK * self._retention_ms[table_of_file(file)]
            if file in lease.erased or listing.oldest_ms < self._since_ms(file) - slack_ms:
                await self._rewrite(RewriteJob([file], not listing.is_shared), frees_space=True)

    async def move(self) -> None:
        """Move all the history that is due from Redis to the archive."""
        lease, has_more = self._lease, True
        while has_more:
            await asyncio.to_thread(self._location.check_free_space)
            due = await lease.due(self._limits.archive_after_s)
            if not (by_table := await asyncio.to_thread(convert, due)):
                return
            named = {layout.new_file(table): runs for table, runs in by_table.items()}
            await lease.announce(named)
            change = CatalogChange(moved=due.buckets)
            for file, runs in named.items():
                is_shared = table_of_file(file) != FEED
                await asyncio.to_thread(self._write, change, file, runs, lease.now_ms, is_shared)
                if not is_shared:
                    change.feed_moved = change.added[file][0].last_bucket
            await self._commit(change)
            has_more = due.has_more

    async def compact(self) -> None:
        """Merge files until no merge is worth doing."""
        lease, cycle_ms = self._lease, 1000 * cycle_s(self._limits)
        split_before_ms = lease.now_ms - (_CYCLES_SHARED + lease.shard % 16) * cycle_ms
        idle_before_ms = (
            lease.now_ms - 1000 * self._limits.archive_after_s - _CYCLES_IDLE * cycle_ms
        )
        while not lease.is_frozen:
            bad = {error.path for error in self.bad_files}
            files = {
                file: listing
                for file, listing in lease.files.items()
                if layout.path_of(lease.shard, file) not in bad
            }
            jobs = compaction.merges(files, self._retention_ms, split_before_ms, idle_before_ms)
            if not jobs:
                return
            # Run the jobs together, since each rewrite waits for the replicas.
            await self._rewrite(*jobs)

    async def abandon(self) -> None:
        """Delete the files that were written under a lost lease.

        The next holder may have cleared the list of garbage before these files were written.
        """
        await self._lease.await_replicas()
        await asyncio.to_thread(self._delete, self._lease.garbage)

    async def _rewrite(self, *jobs: RewriteJob, frees_space: bool = False) -> None:
        lease, rewrites = self._lease, {}
        if not frees_space:
            await asyncio.to_thread(self._location.check_free_space)
        for number, job in enumerate(jobs):
            since_ms = self._since_ms(job.files[0])
            try:
                rewrites[number] = await asyncio.to_thread(
                    Rewrite, self._files, lease.shard, job, lease.erased, since_ms
                )
            except BadFile as error:
                self.bad_files.append(error)
        await lease.announce([file for rewrite in rewrites.values() for file in rewrite.outputs])
        for number, rewrite in rewrites.items():
            try:
                change = await asyncio.to_thread(
                    self._write_outputs, jobs[number], rewrite, frees_space
                )
            except BadFile as error:
                self.bad_files.append(error)
            else:
                await self._commit(change)
        await self._collect_garbage()

    def _write_outputs(self, job: RewriteJob, rewrite: Rewrite, frees_space: bool) -> CatalogChange:
        change = CatalogChange(replaced=job.files)
        if table_of_file(job.files[0]) == FEED:
            change.feed_expired = rewrite.last_expired_bucket
        since_ms = min(self._lease.files[file].since_ms for file in job.files)
        for file in rewrite.outputs:
            if runs := rewrite.runs(file):
                self._write(change, file, runs, since_ms, not job.by_bed, frees_space)
        return change

    def _write(
        self,
        change: CatalogChange,
        file: str,
        runs: Mapping[SeriesKey, SeriesRows],
        since_ms: int,
        is_shared: bool,
        frees_space: bool = False,
    ) -> None:
        data = encode(table_of_file(file), runs, is_lasting=not is_shared)
        if not frees_space:
            self._location.check_free_space(len(data))
        self._location.volume.put(layout.path_of(self._lease.shard, file), data)
        change.added[file] = describe(file, runs, len(data), since_ms, is_shared=is_shared)

    async def _commit(self, change: CatalogChange) -> None:
        await asyncio.to_thread(self._location.verify, self._store_id)
        await self._lease.commit(change)

    async def _collect_garbage(self) -> None:
        if garbage := list(self._lease.garbage):
            await self._lease.await_replicas()
            await asyncio.to_thread(self._delete, garbage)
        await self._lease.forget(garbage)

    def _delete(self, files: Iterable[str]) -> None:
        self._location.delete(self._lease.shard, files)
        self._location.verify(self._store_id)

    def _since_ms(self, file: str) -> float:
        return self._lease.now_ms - self._retention_ms[table_of_file(file)]

    def _has_nothing_left(self, file: str) -> bool:
        listing, erased = self._lease.files[file], self._lease.erased.get(file, ())
        is_erased = table_of_file(file) != FEED and len(erased) == listing.owners
        return is_erased or listing.newest_ms < self._since_ms(file)
