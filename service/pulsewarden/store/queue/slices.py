"""Reads backfill and its context for a worker, whose live scoring must not wait for the archive."""

import asyncio
import logging
from collections.abc import Collection

from pulsewarden.store.archived.reader import ArchiveUnavailable, FileUnavailable
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.history.series import BucketReader
from pulsewarden.store.queue.staging import Staged, read_slice

log = logging.getLogger(__name__)

_PATIENCE_S = 0.2  # two of the worker's rounds


class SliceReader:
    """Asks the archive only while it is known to answer quickly.

    Otherwise the slice is read in the background. That shows when the archive is back, and leaves
    the slice's part of it in memory for the next attempt.
    """

    def __init__(self, buckets: BucketReader) -> None:
        self._buckets = buckets
        self._is_quick = False
        self._rehearsal: asyncio.Task[None] | None = None
        self._has_warned = False

    async def read(
        self,
        bed: str,
        stay: str,
        due_us: tuple[int, int],
        channels: Collection[tuple[str, float]],
    ) -> Staged | None:
        """As `staging.read_slice`, or None if that would have to wait for the archive."""

        async def rehearse() -> None:
            try:
                await read_slice(self._buckets, bed, stay, due_us, list(channels))
            except Unavailable as error:
                self._warn(error)
                self._is_quick = isinstance(error, FileUnavailable)
            else:
                self._is_quick, self._has_warned = True, False

        archived = self._buckets.archived.within(_PATIENCE_S if self._is_quick else 0)
        try:
            hurried = BucketReader(self._buckets.connection, archived)
            return await read_slice(hurried, bed, stay, due_us, channels)
        except FileUnavailable as error:  # one bed's lost file must not hold up the others
            self._warn(error)
        except ArchiveUnavailable:
            self._is_quick = False
            if self._rehearsal is None or self._rehearsal.done():
                self._rehearsal = asyncio.create_task(rehearse())
        return None

    def _warn(self, error: Unavailable) -> None:
        if not self._has_warned:
            log.warning("backfill waits for the archive", extra={"cause": str(error)})
        self._has_warned = True

    def close(self) -> None:
        if self._rehearsal:
            self._rehearsal.cancel()
