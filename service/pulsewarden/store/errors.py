"""What the store raises."""

from pulsewarden.errors import PulsewardenError


class Unavailable(PulsewardenError):
    """Redis cannot do this now. A write may or may not have happened; repeating it is safe."""


class LayoutError(Unavailable):
    """What is stored was written by a newer Pulsewarden."""


class BadCursor(PulsewardenError):
    """The cursor is not one that this query gave out."""


class CursorExpired(BadCursor):
    """The feed no longer holds everything that follows the cursor."""


class FellBehind(PulsewardenError):
    """A subscriber took updates too slowly. It can subscribe again from its cursor."""
