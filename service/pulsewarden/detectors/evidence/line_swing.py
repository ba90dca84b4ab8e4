"""Tells a line that beats from a flat one, cheaply enough for a line that is not judged."""

import math

import msgspec
import numpy as np

from pulsewarden.signals import Block

_SWING_MMHG = 6.0
"""More than a flat line's noise, and less than the pulse of a newborn in shock."""
_STEP_S = 0.5
_LONGEST_REST_S = 2.5
"""A heart at 30 a minute swings the pressure more often than this."""


class LineSwing(msgspec.Struct, array_like=True):
    """When an arterial line's pressure has swung."""

    since_s: float
    """The start of its latest unbroken run of swings."""
    last_s: float
    """The time of the last swing."""
    seen_s: float = -math.inf
    """Where its last block ended."""
    lowest: float = math.inf
    highest: float = -math.inf
    """With `lowest`, the range of the pressure since the last swing."""

    def add(self, block: Block) -> None:
        """Take the line's next block."""
        count = math.ceil((block.end_s - block.start_s) / _STEP_S)
        ends_s = np.linspace(block.start_s, block.end_s, count + 1)[1:].tolist()
        for end_s, step in zip(ends_s, np.array_split(block.samples, count), strict=True):
            known = step[np.isfinite(step)]
            self.lowest = float(known.min(initial=self.lowest))
            self.highest = float(known.max(initial=self.highest))
            if self.highest - self.lowest >= _SWING_MMHG:
                if end_s - self.last_s > _LONGEST_REST_S:
                    self.since_s = end_s
                self.last_s, self.lowest, self.highest = end_s, math.inf, -math.inf
        self.seen_s = block.end_s

    def outlasts(self, other: "LineSwing", span_s: float) -> bool:
        """Whether this line has swung for `span_s` on end, while the other was seen to be flat."""
        return min(self.last_s, other.seen_s) - max(self.since_s, other.last_s) >= span_s
