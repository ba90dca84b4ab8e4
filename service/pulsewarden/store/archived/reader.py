"""Reads the archive's files for the event loop, in threads and with a timeout."""

import asyncio
import copy
import math
import threading
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from pulsewarden.archive.format import search
from pulsewarden.archive.format.layout import Extent
from pulsewarden.archive.format.search import BucketRange, Piece
from pulsewarden.archive.format.volume import ArchiveError, BadFile, open_volume
from pulsewarden.store.errors import Unavailable

if TYPE_CHECKING:
    from pulsewarden.archive.format.files import ParquetFiles

_THREADS = 4
_TIMEOUT_S = 15.0
ATTEMPTS = 4
"""How often a read is tried. A compaction may replace a file just after the catalog named it."""


class ArchiveUnavailable(Unavailable):
    """Some of what was asked for is in the archive, and cannot be read now."""


class FileUnavailable(ArchiveUnavailable):
    """One file is missing or damaged. If it was replaced, the catalog now names another."""


class ArchiveReader:
    def __init__(self, url: str | None) -> None:
        self._volume = open_volume(url) if url else None
        # A pool of its own, so that an archive that hangs blocks no other work.
        self._threads = ThreadPoolExecutor(_THREADS, "archive")
        self._timeout_s = _TIMEOUT_S
        self._opened: list[ParquetFiles] = []
        self._opening = threading.Lock()

    def within(self, timeout_s: float) -> "ArchiveReader":
        """A reader of the same archive with another timeout. A timeout of 0 refuses every read."""
        other = copy.copy(self)
        other._timeout_s = timeout_s
        return other

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def find(
        self,
        shard: int,
        wanted: BucketRange,
        extents: Sequence[Extent],
        elsewhere: Collection[int] = (),
        since_ms: float = -math.inf,
    ) -> tuple[list[int], list[Piece]]:
        """Run `search.find` in a thread. Raises `ArchiveUnavailable` if it fails or times out."""

        def work() -> tuple[list[int], list[Piece]]:
            return search.find(self._open(), shard, wanted, extents, elsewhere, since_ms)

        try:
            if not self._timeout_s:
                raise TimeoutError
            async with asyncio.timeout(self._timeout_s):
                return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        except TimeoutError:
            raise ArchiveUnavailable(
                f"the archive gave no answer in {self._timeout_s:g} s"
            ) from None
        except BadFile as error:
            raise FileUnavailable(str(error)) from error
        except ArchiveError as error:
            raise ArchiveUnavailable(str(error)) from error

    def _open(self) -> "ParquetFiles":
        if self._volume is None:
            raise ArchiveUnavailable(
                "this history is in the store's archive, and this process was started without "
                "--archive-url"
            )
        from pulsewarden.archive.format.files import ParquetFiles

        with self._opening:
            if not self._opened:
                self._opened.append(ParquetFiles(self._volume))
        return self._opened[0]
