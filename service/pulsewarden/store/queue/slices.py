"""Reads stored signal back for a worker, without making live scoring wait for the archive."""

import asyncio
import logging
import sys
from collections.abc import Collection, Mapping
from typing import cast

from pulsewarden.engine import PendingEvent
from pulsewarden.signals import Packet, reading
from pulsewarden.store.archived.reader import ArchiveUnavailable, FileUnavailable
from pulsewarden.store.beds.stays import Scope
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.history.item_pages import read_items
from pulsewarden.store.history.series import BucketReader
from pulsewarden.store.queue.staging import Staged, read_packets, read_slice
from pulsewarden.verdicts import TrendSample

log = logging.getLogger(__name__)

_TIMEOUT_S = 0.2  # two of the worker's rounds


class SliceReader:
    """Reads a slice's history from the archive only while the archive is known to be quick.

    Otherwise the read returns None, and the slice is prefetched in the background. The prefetch
    shows when the archive is back, and leaves the needed files cached for the next attempt.
    """

    def __init__(self, buckets: BucketReader) -> None:
        self._buckets = buckets
        self._is_quick = False
        self._prefetch: asyncio.Task[None] | None = None
        self._has_warned = False

    async def read(
        self,
        bed: str,
        stay: str,
        due_us: tuple[int, int],
        channels: Collection[tuple[str, float]],
    ) -> Staged | None:
        """As `staging.read_slice`, or None if that would have to wait for the archive."""

        async def prefetch() -> None:
            try:
                await read_slice(self._buckets, bed, stay, due_us, list(channels))
            except Unavailable as error:
                self._warn(error)
                self._is_quick = isinstance(error, FileUnavailable)
            else:
                self._is_quick, self._has_warned = True, False

        archived = self._buckets.archived.within(_TIMEOUT_S if self._is_quick else 0)
        try:
            with_timeout = BucketReader(self._buckets.connection, archived)
            return await read_slice(with_timeout, bed, stay, due_us, channels)
        except FileUnavailable as error:  # one bed's lost file must not hold up the others
            self._warn(error)
        except ArchiveUnavailable:
            self._is_quick = False
            if self._prefetch is None or self._prefetch.done():
                self._prefetch = asyncio.create_task(prefetch())
        return None

    async def read_excerpt(
        self, pending: PendingEvent, length_s: float, channels: Mapping[str, float]
    ) -> list[Packet]:
        """The stay's samples and readings of the `length_s` before an event.

        An alarm's finding cannot wait. If the archive is slow, the excerpt is therefore empty.
        """
        bed, end_ms = pending.event.bed, pending.event.start_us / 1000
        scope = Scope(end_ms - 1000 * length_s, end_ms + 1, frozenset([pending.stay]))
        buckets = BucketReader(self._buckets.connection, self._buckets.archived.within(_TIMEOUT_S))
        packets: list[Packet] = []
        try:
            for channel in (name for name, fs in channels.items() if fs):
                packets += await read_packets(buckets, bed, channel, scope)
            page = await read_items(buckets, bed, TrendSample.kind, scope, sys.maxsize)
        except (ArchiveUnavailable, FileUnavailable) as error:
            log.warning("an event is judged without its signal", extra={"cause": str(error)})
            return []
        for item in cast("list[TrendSample]", page.items):
            if item.value is not None and not channels.get(item.channel):
                packets.append(reading(bed, round(item.start_s * 1e6), item.channel, item.value))
        return packets

    def _warn(self, error: Unavailable) -> None:
        if not self._has_warned:
            log.warning("backfill waits for the archive", extra={"cause": str(error)})
        self._has_warned = True

    def close(self) -> None:
        if self._prefetch:
            self._prefetch.cancel()
