"""Keeps the embedded server alive on a disk that fills, and scoring for as long as possible.

The server exits if it cannot write what it is about to acknowledge. So disk blocks are allocated to
its append-only file ahead of time. As space runs out:

1. The archive stops writing (`disk.has_space_for_history`).
2. The file draws on a reserve, and is compacted whenever that frees more space.
3. The server refuses writes, and still answers reads.

Each step is undone when there is space again.
"""

import logging
import math
import os
import resource
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from redis import Redis

from pulsewarden import disk
from pulsewarden.disk import MB, DiskSpace
from pulsewarden.embedded import aof
from pulsewarden.embedded.reserve import Reserve, claim_ahead, claimed_ahead

log = logging.getLogger(__name__)

_WRITABLE = {"min-replicas-to-write": "0", "appendfsync": "always"}
# The server never has a replica, so this refuses every write. Keys still expire, and that is
# written to the file. Under `everysec` the server retries a failed write later. Under `always` it
# would exit.
_READ_ONLY = {"min-replicas-to-write": "1", "appendfsync": "everysec"}

_RESERVE_HEADROOMS = 2
"""The reserve holds this many headrooms, plus the copy of the data that compaction needs."""
_MOST_RESERVE_SHARE = 1 / 8
_COMPACTION_PAUSE_S = 10.0
"""The pause after a compaction that failed."""
_REPEAT_S, _BACK_OFF_S = 60.0, 30.0
"""After two failed writes within `_REPEAT_S`, writes stop for `_BACK_OFF_S`.

They resume sooner if space is freed.
"""


def aof_space(folder: Path, pid: int = 0, claimed_bytes: int = 0) -> DiskSpace:
    """The space that the append-only file can grow into.

    `claimed_bytes` is already allocated, and counts as free. The file-size limit of process `pid`
    applies.
    """
    free, total = disk.space(folder)
    if (limit := _file_size_limit(pid)) is None:
        return DiskSpace(free + claimed_bytes, total)
    size = status.st_size if (status := _status(aof.newest_part(folder))) else 0
    return DiskSpace(min(free + claimed_bytes, max(limit - size, 0)), min(total, limit))


class DiskGuard:
    """Watches one data folder's disk, and switches its server between writable and read-only."""

    def __init__(self, folder: Path) -> None:
        self.is_full = False
        self._folder = folder
        self._reserve = Reserve(folder / "reserve")
        self._options: dict[str, str] = {}
        self._failed_s = self._back_off_until_s = self._compacted_s = -math.inf
        self._free_at_failure = 0

    def before_start(self) -> dict[str, str]:
        """Check the disk, and return the options to start the server with."""
        self._preallocate()
        self._update_is_full(pid=0, is_resuming=True)
        self._options = _READ_ONLY if self.is_full else _WRITABLE
        return self._options

    def note_failed_write(self) -> None:
        """Note that the server died of a failed write.

        If that repeats, the free space is not real, and the server is kept read-only for a while.
        """
        now_s = time.monotonic()
        if now_s - self._failed_s < _REPEAT_S:
            self._back_off_until_s, self._free_at_failure = (
                now_s + _BACK_OFF_S,
                self._space().free_bytes,
            )
        self._failed_s = now_s

    def check(self, server: Redis, pid: int) -> None:
        """Check the disk and act on it. Call it several times a second. Redis errors pass on."""
        self._preallocate()
        info: Any = server.info("memory", "persistence")
        data_bytes = max(info["used_memory_dataset"], 0)
        self._update_is_full(pid, is_resuming=self.is_full)

        # The server's automatic compaction ignores free space, so allow it only if a copy fits.
        found = aof_space(self._folder, pid)
        fits = data_bytes < found.free_bytes - found.headroom_bytes
        options = _READ_ONLY if self.is_full else _WRITABLE
        options = options | {"auto-aof-rewrite-percentage": "100" if fits else "0"}
        if options != self._options:
            server.config_set(*(part for option in options.items() for part in option))
            self._options = options

        if info["aof_rewrite_in_progress"] or info["aof_rewrite_scheduled"]:
            return
        has_just_failed = (
            info["aof_last_bgrewrite_status"] != "ok"
            and time.monotonic() - self._compacted_s < _COMPACTION_PAUSE_S
        )
        if not has_just_failed and self._should_compact(pid, data_bytes, info["aof_current_size"]):
            self._compacted_s = time.monotonic()
            self._reserve.release(data_bytes + found.headroom_bytes - found.free_bytes)
            server.bgrewriteaof()
        elif not self.is_full:
            self._refill_reserve(data_bytes)

    def _preallocate(self) -> None:
        """Allocate a headroom of blocks to the file, from the reserve if necessary."""
        found, ahead = disk.space(self._folder), self._ahead_bytes()
        if ahead < found.headroom_bytes * 3 // 4:
            self._reserve.release(found.headroom_bytes - ahead - found.free_bytes)
            free_bytes = disk.space(self._folder).free_bytes
            if newest := aof.newest_part(self._folder):
                claim_ahead(newest, min(found.headroom_bytes, ahead + free_bytes))

    def _refill_reserve(self, data_bytes: int) -> None:
        found, held = disk.space(self._folder), self._reserve.size_bytes
        wanted = _RESERVE_HEADROOMS * found.headroom_bytes + data_bytes
        wanted = min(wanted, int(found.total_bytes * _MOST_RESERVE_SHARE))
        within_reach = min(wanted, held + found.free_bytes - found.headroom_bytes)
        if within_reach >= held + found.headroom_bytes // 4:
            self._reserve.grow_to(within_reach)
        elif held > wanted + found.headroom_bytes:
            self._reserve.release(held - wanted)

    def _should_compact(self, pid: int, data_bytes: int, file_bytes: int) -> bool:
        """True once the file is as large as the free space, if a copy of the data still fits."""
        found = aof_space(self._folder, pid, self._reserve.size_bytes)
        spare_bytes = found.free_bytes - found.headroom_bytes // 2
        is_worthwhile = file_bytes - data_bytes > max(found.headroom_bytes, data_bytes) // 4
        return is_worthwhile and data_bytes < spare_bytes <= file_bytes

    def _update_is_full(self, pid: int, *, is_resuming: bool) -> None:
        """Set `is_full`. Resuming needs more space than stopping did, to avoid flapping."""
        found = self._space(pid)
        headroom = found.headroom_bytes
        if is_resuming:
            is_backing_off = (
                time.monotonic() < self._back_off_until_s
                and found.free_bytes < self._free_at_failure + headroom
            )
            is_full = (
                is_backing_off or found.free_bytes < headroom or not self._can_write(headroom // 2)
            )
        else:
            is_full = found.free_bytes < headroom // 2

        fields = {"folder": str(self._folder), "free_mb": round(found.free_bytes / MB, 1)}
        if is_full and not self.is_full:
            log.error("the disk is full: the embedded server is now read-only", extra=fields)
        elif self.is_full and not is_full:
            log.info("the disk has room: the embedded server takes writes again", extra=fields)
        self.is_full = is_full

    def _can_write(self, size_bytes: int) -> bool:
        """Try to allocate this much, because a quota does not show in the free space."""
        if self._ahead_bytes() >= size_bytes:
            return True
        probe = Reserve(self._folder / "probe")
        has_space = probe.grow_to(size_bytes)
        probe.remove()
        if not has_space:
            self._reserve.release(2 * size_bytes)
        return has_space

    def _space(self, pid: int = 0) -> DiskSpace:
        return aof_space(self._folder, pid, self._reserve.size_bytes + self._ahead_bytes())

    def _ahead_bytes(self) -> int:
        return claimed_ahead(status) if (status := _status(aof.newest_part(self._folder))) else 0


def _status(path: Path | None) -> os.stat_result | None:
    with suppress(FileNotFoundError):  # compacted meanwhile
        return path.stat() if path else None
    return None


def _file_size_limit(pid: int) -> int | None:
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if pid and hasattr(resource, "prlimit"):
        with suppress(OSError):
            limit, _ = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    return None if limit == resource.RLIM_INFINITY else limit
