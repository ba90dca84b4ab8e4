"""Disk space that is claimed ahead of time, so that no other program can take it."""

import ctypes
import logging
import os
from contextlib import suppress
from pathlib import Path

from pulsewarden.disk import MB

log = logging.getLogger(__name__)

_FALLOC_FL_KEEP_SIZE = 1  # linux/falloc.h
_BLOCK_BYTES = 512  # the unit of st_blocks
_fallocate = getattr(ctypes.CDLL(None), "fallocate", None)  # Linux only; `os` has no such call
if _fallocate:
    _fallocate.argtypes = ctypes.c_int, ctypes.c_int, ctypes.c_long, ctypes.c_long


class Reserve:
    """A file whose only purpose is to hold disk space until it is needed."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @property
    def size_bytes(self) -> int:
        try:
            return self._path.stat().st_size
        except FileNotFoundError:
            return 0

    def release(self, size_bytes: int) -> None:
        """Shrink the file by this much, to give the space back."""
        if size_bytes > 0 and (held := self.size_bytes):
            os.truncate(self._path, max(held - size_bytes, 0))

    def grow_to(self, size_bytes: int) -> bool:
        """Grow the file. If the disk lacks the space, change nothing and return False."""
        try:
            with self._path.open("ab", buffering=0) as file:
                before = file.tell()
                try:
                    if hasattr(os, "posix_fallocate"):
                        os.posix_fallocate(file.fileno(), 0, size_bytes)
                    else:  # macOS
                        while (left := size_bytes - file.tell()) > 0:
                            file.write(bytes(min(left, MB)))
                except OSError:
                    file.truncate(before)
                    raise
        except OSError as error:
            log.debug("no room could be claimed", extra={"cause": str(error)})
            return False
        return True

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)


def claim_ahead(path: Path, size_bytes: int) -> None:
    """Give a file blocks beyond its end, for appends to fill, if its file system can."""
    if _fallocate:
        with suppress(FileNotFoundError), path.open("r+b") as file:
            end = os.fstat(file.fileno()).st_size
            _fallocate(file.fileno(), _FALLOC_FL_KEEP_SIZE, end, size_bytes)


def claimed_ahead(status: os.stat_result) -> int:
    """How many bytes are allocated to a file beyond its end."""
    return max(status.st_blocks * _BLOCK_BYTES - status.st_size, 0)
