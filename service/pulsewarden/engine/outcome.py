"""What a call to the engine did for one bed."""

import msgspec

from pulsewarden.signals import Block
from pulsewarden.verdicts import Item


class Outcome(msgspec.Struct):
    """All its times are seconds since 1970 UTC; those of items are whole milliseconds."""

    bed: str
    items: dict[str, list[Item]] = {}
    """New items by kind, oldest first. A kind with none is absent."""
    blocks: list[Block] = []
    """The samples that were placed on the timeline, as the detectors saw them."""
    late: int = 0
    """Packets refused because their time had already been judged."""
    duplicates: int = 0
    strays: int = 0
    """Packets dropped because they were dated far ahead of those that followed."""
    clock_offset_s: float = 0.0
    """How much later than its sender's clock the bed's time runs, since that clock stepped back."""
    patient: str | None = None
    patient_since_s: float | None = None
    """Where the bed's first, or a new, patient's signal starts, in the call that places it."""
