"""`Store`, the one object through which the API and the commands use the store."""

import asyncio
from collections.abc import AsyncIterator, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager

from pulsewarden.signals import BedInput, WaveSegment
from pulsewarden.store.admin import health
from pulsewarden.store.admin.health import DeadLetter, Figures, WorkerInfo
from pulsewarden.store.admin.keys import AccessKeys
from pulsewarden.store.admin.models import Models
from pulsewarden.store.archived import archive_status
from pulsewarden.store.archived.archive_status import ArchiveStatus
from pulsewarden.store.archived.reader import ArchiveReader
from pulsewarden.store.beds import bed_status, stays
from pulsewarden.store.beds.bed_status import BedStatus
from pulsewarden.store.beds.stays import Scope, StayInfo, StayListing, Whose
from pulsewarden.store.errors import LayoutError, Unavailable
from pulsewarden.store.history import item_pages, minutes, readings, waveform
from pulsewarden.store.history.feed import Feed, Subscription
from pulsewarden.store.history.item_pages import Page
from pulsewarden.store.history.minutes import Minutes
from pulsewarden.store.history.readings import Readings
from pulsewarden.store.history.series import BucketReader
from pulsewarden.store.limits import Limits
from pulsewarden.store.migration.layout_1 import migrate
from pulsewarden.store.queue import inbox
from pulsewarden.store.queue.digests import ArchiveAwareIngest
from pulsewarden.store.queue.ingest import Ingest, Receipt
from pulsewarden.store.queue.slices import SliceReader
from pulsewarden.store.redis.connection import Connection
from pulsewarden.verdicts import Pulse, Verdict


class Store:
    """Any call may raise `Unavailable`. Times are in seconds since 1970 UTC."""

    def __init__(
        self,
        connection: Connection,
        limits: Limits,
        ingest: Ingest,
        feed: Feed,
        buckets: BucketReader | None = None,
    ) -> None:
        self._buckets = buckets or BucketReader(connection, ArchiveReader(limits.archive_url))
        self.slices = SliceReader(self._buckets)
        self.connection, self.limits = connection, limits
        self.keys, self.models = AccessKeys(connection), Models(connection)
        self._ingest, self._feed = ingest, feed

    async def ingest(self, packets: Sequence[BedInput]) -> list[Receipt]:
        """Queue packets and events that passed `checks.check_packet`, and answer for each."""
        return await self._ingest.add(packets)

    async def relay_inbox(self) -> int:
        """Wait a while for entries that gateways added, and queue them. Counts those refused."""
        return await inbox.relay(self.connection, self._ingest, self.limits)

    async def beds(self) -> list[BedStatus]:
        """All beds, by name."""
        return await bed_status.list_beds(self.connection, self.limits)

    async def bed(self, name: str) -> BedStatus | None:
        return await bed_status.find_bed(self.connection, self.limits, name)

    async def set_inverted(self, bed: str, inverted: bool) -> None:
        """Set whether the pleth of later packets is inverted. The setting outlasts a discharge."""
        await bed_status.set_inverted(self.connection, bed, inverted)

    async def discharge(self, bed: str) -> bool:
        """Delete all of a bed's signal and verdicts. False if there is no such bed."""
        return await bed_status.discharge(self.connection, bed)

    async def stays(
        self,
        bed: str | None = None,
        patient: str | None = None,
        limit: int = 1000,
        cursor: str | None = None,
    ) -> StayListing:
        """A page of stays, in the order of their starts."""
        return await stays.list_stays(self.connection, bed, patient, limit, cursor)

    async def stay(self, stay: str) -> StayInfo | None:
        return await stays.find_stay(self.connection, stay)

    async def end_stay(self, stay: str) -> StayInfo | None:
        """End a stay, so that the bed's next packet begins another. None if there is none."""
        return await stays.close_stay(self.connection, stay, "end")

    async def erase_stay(self, stay: str) -> StayInfo | None:
        """End a stay, and delete its signal and verdicts. Its labels are in `LabelStore`."""
        return await stays.close_stay(self.connection, stay, "erase")

    async def purged(self, bed: str, timeout_s: float) -> bool:
        """Wait until a bed's erased data has left the archive's files too. False on timeout."""
        return await archive_status.await_purge(self.connection, bed, timeout_s)

    async def items(
        self,
        bed: str,
        kind: str,
        from_s: float | None = None,
        to_s: float | None = None,
        limit: int = 1000,
        cursor: str | None = None,
        *,
        whose: Whose | None = None,
        verdicts: Collection[Verdict] | None = None,
        where: Mapping[str, object] | None = None,
    ) -> Page:
        """Items that overlap [from_s, to_s), by their start.

        `where` keeps those whose own fields have these values, as in `{"typical": True}`. A
        frozenset allows any of its values. An item in which such a field is null is left out.
        """
        scope = await self._scope(bed, from_s, to_s, whose)
        return await item_pages.read_items(
            self._buckets, bed, kind, scope, limit, cursor, verdicts, where
        )

    async def minutes(
        self,
        bed: str,
        from_s: float,
        to_s: float,
        whose: Whose | None = None,
        *,
        kind: str = Pulse.kind,
    ) -> Minutes:
        """Sums over a tiling kind's items, for each minute that [from_s, to_s) touches."""
        scope = await self._scope(bed, None, None, whose)
        return await minutes.read_minutes(self._buckets, bed, kind, from_s, to_s, scope)

    async def readings(
        self, bed: str, channel: str, from_s: float, to_s: float, whose: Whose | None = None
    ) -> dict[str | None, Readings]:
        """By stay, at least those of a channel's readings that start in [from_s, to_s).

        Raises `TooManyReadings` if that span holds more than a month of them.
        """
        scope = await self._scope(bed, from_s, to_s, whose)
        return await readings.read_readings(self._buckets, bed, channel, scope)

    async def waveform(
        self, bed: str, channel: str, from_s: float, to_s: float, whose: Whose | None = None
    ) -> list[WaveSegment]:
        """The samples taken in [from_s, to_s), oldest first."""
        scope = await self._scope(bed, from_s, to_s, whose)
        return await waveform.read_waveform(self._buckets, bed, channel, scope)

    async def waveform_span(
        self, bed: str, channel: str, whose: Whose | None = None, from_s: float | None = None
    ) -> tuple[float, float] | None:
        """The start and end of a channel's stored samples, or of those from `from_s` on."""
        scope = await self._scope(bed, from_s, None, whose)
        return await waveform.waveform_span(self._buckets, bed, channel, scope)

    async def waveform_end(
        self, bed: str, channel: str, whose: Whose | None = None
    ) -> float | None:
        """The end of a channel's newest stored sample. None if it has no samples."""
        scope = await self._scope(bed, None, None, whose)
        return await waveform.waveform_end(self._buckets, bed, channel, scope)

    async def channels(self, bed: str, stay: str | None = None) -> list[str]:
        """The channels that have stored samples, in one stay or in any."""
        return await waveform.stored_channels(self.connection, bed, stay)

    def subscribe(
        self,
        beds: Collection[str] | None = None,
        kinds: Collection[str] | None = None,
        cursor: str | None = None,
        *,
        whose: Whose | None = None,
        backfill: bool = False,
    ) -> AbstractAsyncContextManager[Subscription]:
        """Follow what is published after `cursor`, or from now. No beds or kinds means all."""
        return self._feed.subscribe(beds, kinds, cursor, whose, backfill)

    async def fates(self) -> dict[str, dict[str, int]]:
        """For each sender, how many of its acknowledged packets have met each `engine.Fate`."""
        return await health.fates(self.connection)

    async def check_ready(self) -> None:
        """Raise `Unavailable`, with the reason, if packets would be refused."""
        await health.check_ready(self.connection, self.limits)

    async def figures(self) -> Figures:
        """The store's current figures, for the metrics."""
        return await health.figures(self.connection, await self.beds())

    async def archive_status(self) -> ArchiveStatus | None:
        """None if there is no archive."""
        return await archive_status.status(self.connection, self.limits)

    async def workers(self) -> list[WorkerInfo]:
        """The live workers, by name."""
        return await health.workers(self.connection)

    async def dead_letters(self, limit: int = 100) -> list[DeadLetter]:
        """The entries that could not be queued or scored, newest first."""
        return await health.dead_letters(self.connection, limit)

    async def _scope(
        self, bed: str, from_s: float | None, to_s: float | None, whose: Whose | None
    ) -> Scope:
        return await stays.narrow(self.connection, bed, Scope.between(from_s, to_s), whose)


@asynccontextmanager
async def open_store(
    url: str, limits: Limits | None = None, *, intake: bool = False
) -> AsyncIterator[Store]:
    """Open the store at a Redis URL.

    It opens even while Redis is down. A newer layout raises `LayoutError`, and an older layout is
    migrated on first use.

    A process that accepts packets passes `intake`. A bed counts as silent only while such a process
    is up, so that an outage of the service is not taken for silent monitors.
    """
    limits = limits or Limits()
    connection = Connection(url, limits.shards, migrate)
    archived = ArchiveReader(limits.archive_url)
    buckets = BucketReader(connection, archived)
    ingest, feed = ArchiveAwareIngest(buckets, limits), Feed(connection, archived)
    async with AsyncExitStack() as stack:
        stack.callback(archived.close)
        stack.push_async_callback(connection.close)
        stack.push_async_callback(ingest.finish)
        stack.push_async_callback(feed.close)
        try:
            await connection.connect()
            if intake:
                await health.warn_of_losses(connection)
        except LayoutError:
            raise
        except Unavailable:
            pass
        if intake:
            announcer = asyncio.create_task(ingest.announce())
            stack.push_async_callback(asyncio.wait, [announcer])
            stack.callback(announcer.cancel)
        store = Store(connection, limits, ingest, feed, buckets)
        stack.callback(store.slices.close)
        yield store
