"""How much room a disk has, and who may use the last of it."""

import shutil
from pathlib import Path
from typing import NamedTuple

MB = 2**20

_LOW_SHARE, _LOW_BYTES = 0.2, 5 * 2**30
"""Low is under both. 5 GiB is four days of 100 beds' pleth, at a byte a sample."""
_HEADROOM_SHARE = 1 / 16
_LEAST_HEADROOM_BYTES, _MOST_HEADROOM_BYTES = MB, 16 * MB
"""The most is more than the largest request adds to the append-only file."""


class DiskSpace(NamedTuple):
    free_bytes: int
    total_bytes: int

    @property
    def headroom_bytes(self) -> int:
        """What is kept free for the writes of the next moments."""
        share = int(self.total_bytes * _HEADROOM_SHARE)
        return min(max(share, _LEAST_HEADROOM_BYTES), _MOST_HEADROOM_BYTES)

    @property
    def low_bytes(self) -> int:
        """The free space under which people are told: before anything has to stop."""
        return max(min(int(self.total_bytes * _LOW_SHARE), _LOW_BYTES), 3 * self.headroom_bytes)

    @property
    def is_low(self) -> bool:
        return self.free_bytes < self.low_bytes


def space(folder: Path) -> DiskSpace:
    """Of the disk that holds `folder`, or that would if it were made."""
    folder = folder.expanduser().absolute()
    usage = shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists()))
    return DiskSpace(usage.free, usage.total)


def has_space_for_history(folder: Path, size_bytes: int = 0) -> bool:
    """Whether that much can be written there, and leave live scoring what it needs."""
    found = space(folder)
    return found.free_bytes - size_bytes >= 2 * found.headroom_bytes
