"""What needs no model: clipping, the reason for a flag, and pulses cut off by a signal's ends."""

import math

import numpy as np

from pulsewarden.dsp import tokens as field
from pulsewarden.dsp.segments import END, PEAK, START
from pulsewarden.dsp.stream import Hop
from pulsewarden.dsp.tokens import FLAT_SCALE, HISS_SHIFT

CLIPPED = 0.25 * FLAT_SCALE
"""A pulse that sits at its highest value for a quarter of its length has lost its peak."""

_RAILED = 0.15 * FLAT_SCALE
_HISSING = math.log(0.03) + HISS_SHIFT
_ONLY_HISS = math.log(0.25) + HISS_SHIFT
"""Content above 12 Hz, as a share of the pulse's height. White noise alone gives about 0.4."""
_FADED = math.log(0.2)
"""A flagged ripple under a fifth of the last clean pulse's height is no pulse at all."""
_ALIKE = 0.15
"""Spread of the difference between two pulses, as a share of their height."""


def explain(hop: Hop, index: int, clean_log_height: float | None) -> str | None:
    """Why pulse `index` is flagged. None if the stretch may hold no pulse, which must be said."""
    token = hop.tokens[index].tolist()
    if clean_log_height is None:
        if token[field.HISS] > _ONLY_HISS:
            return None
    elif hop.notes[index, field.LOG_HEIGHT] < clean_log_height + _FADED:
        return None
    if token[field.FLAT_TOP] >= _RAILED or token[field.FLAT_BOTTOM] >= 2 * _RAILED:
        return "clipping"
    return "noise" if token[field.HISS] > _HISSING else "motion"


def repeats(hop: Hop, fragment: list[int], pulse: list[int]) -> bool:
    """Whether a fragment looks like the same part of the whole pulse next to it."""
    length, period = fragment[END] - fragment[START], pulse[END] - pulse[START]
    if length > 1.25 * period:
        return False
    shift = period if fragment[START] < pulse[START] else -period
    own = hop.wide[fragment[START] : fragment[END]]
    other = hop.wide[max(fragment[START] + shift, 0) : fragment[END] + shift]
    height = np.ptp(hop.wide[pulse[START] : pulse[END]])
    return len(own) == len(other) and bool(np.std(own - other) < _ALIKE * height)


def holds_peak(fragment: list[int], pulse: list[int]) -> bool:
    """Whether a fragment is long enough to reach the place where the pulse next to it peaks."""
    needed = (
        pulse[END] - pulse[PEAK] if fragment[START] < pulse[START] else pulse[PEAK] - pulse[START]
    )
    return fragment[END] - fragment[START] > 1.2 * needed
