"""The errors that the store raises."""

from pulsewarden.errors import PulsewardenError


class Unavailable(PulsewardenError):
    """Redis cannot do this now. A write may or may not have happened; repeating it is safe."""


class MemoryFull(Unavailable):
    """Redis has reached its memory limit. It still reads, scores what is queued, and deletes."""

    def __init__(self) -> None:
        super().__init__(
            "Redis is full: its memory is at the limit. Raise the limit, or shorten retention"
        )


class DiskFull(Unavailable):
    """Redis has no free space on its disk. It still answers reads."""

    def __init__(self) -> None:
        super().__init__("the store's disk is full: free some space, and it goes on by itself")


class LayoutError(Unavailable):
    """The stored data was written by a newer Pulsewarden."""


class BadCursor(PulsewardenError):
    """The cursor is not one that this query gave out."""


class CursorExpired(BadCursor):
    """The feed no longer holds everything that follows the cursor."""


class FellBehind(PulsewardenError):
    """A subscriber took updates too slowly. It can subscribe again from its cursor."""
