"""Reads slices of backfill for a worker, without making live scoring wait for the archive."""

import asyncio
import logging
from collections.abc import Collection

from pulsewarden.store.archived.reader import ArchiveUnavailable, FileUnavailable
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.history.series import BucketReader
from pulsewarden.store.queue.staging import Staged, read_slice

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

    def _warn(self, error: Unavailable) -> None:
        if not self._has_warned:
            log.warning("backfill waits for the archive", extra={"cause": str(error)})
        self._has_warned = True

    def close(self) -> None:
        if self._prefetch:
            self._prefetch.cancel()
