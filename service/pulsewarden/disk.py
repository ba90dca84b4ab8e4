"""Measures a disk's free space, and keeps the last of it for live scoring."""

import shutil
from pathlib import Path
from typing import NamedTuple

MB = 2**20

_LOW_SHARE, _LOW_BYTES = 0.2, 5 * 2**30
"""Space is low when it is under both. 5 GiB is four days of 100 beds' pleth, at a byte a sample."""
_HEADROOM_SHARE = 1 / 16
_LEAST_HEADROOM_BYTES, _MOST_HEADROOM_BYTES = MB, 16 * MB
"""The upper bound is more than the largest request adds to the append-only file."""


class DiskSpace(NamedTuple):
    free_bytes: int
    total_bytes: int

    @property
    def headroom_bytes(self) -> int:
        """The space that is kept free for the next moments' writes."""
        share = int(self.total_bytes * _HEADROOM_SHARE)
        return min(max(share, _LEAST_HEADROOM_BYTES), _MOST_HEADROOM_BYTES)

    @property
    def low_bytes(self) -> int:
        """The free space below which operators are warned, well before anything stops."""
        return max(min(int(self.total_bytes * _LOW_SHARE), _LOW_BYTES), 3 * self.headroom_bytes)

    @property
    def is_low(self) -> bool:
        return self.free_bytes < self.low_bytes


def space(folder: Path) -> DiskSpace:
    """The space on the disk that holds `folder`. The folder need not exist yet."""
    folder = folder.expanduser().absolute()
    usage = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists()))
    return DiskSpace(usage.free, usage.total)


def has_space_for_history(folder: Path, size_bytes: int = 0) -> bool:
    """Whether the archive can write this much there and leave enough for live scoring."""
    found = space(folder)
    return found.free_bytes - size_bytes >= 2 * found.headroom_bytes
