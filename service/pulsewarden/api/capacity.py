"""Watches memory, disks and the archive's lag, and warns before packets have to be refused."""

import asyncio
import logging
import time
from dataclasses import dataclass, field

from pulsewarden.api.dependencies import Context
from pulsewarden.disk import MB, DiskSpace
from pulsewarden.embedded import disk_guard
from pulsewarden.metrics import StoreMetrics
from pulsewarden.store import Unavailable
from pulsewarden.store.admin import health
from pulsewarden.store.archived.archive_status import ArchiveStatus
from pulsewarden.store.errors import DiskFull, MemoryFull

log = logging.getLogger("pulsewarden.api.room")

_LOW_MEMORY_SHARE = 0.8
"""As in the alert PulsewardenRedisNearlyFull."""
_MOST_LAG_S = 900.0
"""As in the alert PulsewardenArchiveBehind."""
_LOOK_S = 2.0
_REMINDER_S = 600.0
_CALM_S = 30.0
"""A shortage is over once it has been absent for this long.

A value that hovers around its limit is then logged only once.
"""


@dataclass
class Capacity:
    """How much memory and disk is left, and how the archive is doing."""

    memory: health.Memory | None = None
    """None while the store does not answer."""
    disks: dict[str, DiskSpace] = field(default_factory=dict)
    """By folder: `data` with the embedded server, `archive` if that lies elsewhere."""
    archive: ArchiveStatus | None = None
    full: str | None = None
    """`memory` or `disk`, if packets are being refused because that is full."""

    def shortages(self) -> dict[str, str]:
        """A warning for each shortage, by its name. /readyz shows these without a key."""
        found = {}
        if self.memory and self.memory.share > _LOW_MEMORY_SHARE:
            found["memory"] = (
                f"Redis's memory is {self.memory.share:.0%} full, and packets are refused at its "
                f"limit of {self.memory.limit_bytes / MB:,.0f} MB: raise it, or shorten retention"
            )
        for name, space in self.disks.items():
            if space.is_low:
                found[f"{name} disk"] = (
                    f"the {name} folder's disk is nearly full, with {space.free_bytes / MB:,.0f} "
                    "MB left: free some space, or shorten retention"
                )
        if (archive := self.archive) and (archive.error or archive.lag_s > _MOST_LAG_S):
            state = "failing (the log says why)" if archive.error else "behind"
            found["archive"] = (
                f"the archive is {state}: history waits in Redis's memory, and is "
                f"{archive.lag_s:,.0f} s overdue"
            )
        return found

    def cause_of(self, shortage: str) -> dict[str, str]:
        """The archive's error. Only the log may show it: it names folders, buckets and hosts."""
        error = self.archive.error if self.archive and shortage == "archive" else None
        return {"cause": error} if error else {}

    def report(self, metrics: StoreMetrics) -> None:
        """Set the gauges of /metrics."""
        if self.memory:
            full = {room: self.full == room for room in ("memory", "disk")}
            metrics.set_each("store_full", "1 while packets are refused for it.", "room", full)
        free = {name: space.free_bytes for name, space in self.disks.items()}
        metrics.set_each("disk_free_bytes", "Room that is left.", "folder", free)
        low = {name: space.low_bytes for name, space in self.disks.items()}
        metrics.set_each("disk_low_bytes", "Under this it is nearly full.", "folder", low)
        if archive := self.archive:
            metrics.set("archive_lag_seconds", "How long history is overdue.", archive.lag_s)
            metrics.set("archive_failing", "1 while it cannot be written.", bool(archive.error))
            metrics.set_total("archive_failures", "Attempts that failed.", archive.failures)
            metrics.set("archive_files", "Parquet files in use.", archive.files)
            metrics.set(
                "archive_pending_erasures",
                "Shards whose files still hold something erased.",
                archive.pending_erasures,
            )


async def read_capacity(context: Context) -> Capacity:
    """Measure what can be measured. A store that is down leaves its figures as None."""
    capacity, settings, store = Capacity(), context.settings, context.store
    if not settings.redis_url:
        capacity.disks["data"] = disk_guard.aof_space(settings.data_dir.expanduser())
    try:
        capacity.memory = await health.memory(store.connection)
        archive = capacity.archive = await store.archive_status()
        if settings.archive_url and archive and archive.total_bytes:
            capacity.disks["archive"] = DiskSpace(archive.free_bytes or 0, archive.total_bytes)
        await store.check_ready()
    except MemoryFull:
        capacity.full = "memory"
    except DiskFull:
        capacity.full = "disk"
    except Unavailable as error:  # /readyz and the worker report the outage.
        log.debug("the store's room is not known", extra={"reason": str(error)})
    return capacity


async def keep_watching(context: Context) -> None:
    """Log each shortage when it begins, every ten minutes while it lasts, and when it ends."""
    told_s: dict[str, float] = {}
    seen_s: dict[str, float] = {}
    while True:
        try:
            capacity = await read_capacity(context)
        except OSError as error:
            log.warning("the disk cannot be measured", extra={"cause": str(error)})
            await asyncio.sleep(_REMINDER_S)
            continue
        now_s = time.monotonic()
        events = {name: (logging.WARNING, text) for name, text in capacity.shortages().items()}
        if capacity.full:
            refusal = MemoryFull() if capacity.full == "memory" else DiskFull()
            events[f"{capacity.full} full"] = logging.ERROR, f"packets are refused: {refusal}"
        for name, (level, text) in events.items():
            seen_s[name] = now_s
            if name not in told_s or now_s - told_s[name] >= _REMINDER_S:
                told_s[name] = now_s
                log.log(level, text, extra={"shortage": name, **capacity.cause_of(name)})
        if capacity.memory:  # Without an answer from the store, no shortage is known to be over.
            for name in [name for name in seen_s if now_s - seen_s[name] >= _CALM_S]:
                del seen_s[name], told_s[name]
                log.info("the shortage is over", extra={"shortage": name})
        await asyncio.sleep(_LOOK_S)
