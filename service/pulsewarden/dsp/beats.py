"""Finds heartbeats by their upstrokes.

Macabiau et al. cut at every minimum, which splits a pulse at its dicrotic notch. Here every rise
is a candidate, and a weak one close to a strong one is that pulse's second wave. "Weak" and
"close" are relative to the surrounding beats, so the same rules hold from 30 to 300 bpm.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

Indices: TypeAlias = NDArray[np.int64]

SHORTEST_BEAT = round(0.14 * FS)
"""A beat lasts 0.2 s at 300 bpm; the rest is room for an irregular rhythm."""
SLOWEST_PERIOD = round(2.2 * FS)
"""One beat at 30 bpm, and a margin."""

_LONGEST_UPSTROKE = round(0.8 * FS)
"""At over half its steepest slope. Even a sine wave at 30 bpm takes only 0.67 s."""
_EDGE = FS // 8
"""The low-pass bends this much of a signal's ends."""


@compiled
def median(values: Floats) -> float:
    """The upper median of a few values. It compiles seconds faster than NumPy's."""
    for value in values:
        below = equal = 0
        for other in values:
            below += other < value
            equal += other == value
        if below <= len(values) // 2 < below + equal:
            return float(value)
    return np.nan


@compiled
def _is_brisk(
    wide: Floats, start: int, anchor: int, stop: int, steepness: float, least_bend: float
) -> bool:
    """Whether a rise is more than the band-pass makes of a plain slope, or of breathing.

    A ventilator goes on moving the baseline when the heart has stopped.
    """
    gentlest = steepness
    for i in range(max(start, _EDGE), min(stop, len(wide) - _EDGE)):
        gentlest = min(gentlest, wide[i] - wide[i - 1])
    steep = 0
    for step in (-1, 1):
        i = anchor
        while 0 < i < len(wide) and wide[i] - wide[i - 1] > 0.5 * steepness > 0:
            steep, i = steep + 1, i + step
    return steepness - gentlest > least_bend and steep <= _LONGEST_UPSTROKE


@compiled
def find_rises(raw: Floats, band: Floats, wide: Floats) -> tuple[Indices, Floats]:
    """The steepest point and the strength of each rise of `band` that `raw` bears out."""
    n = len(band)
    anchors = np.empty(n // 2, np.int64)
    strengths = np.empty(n // 2)
    extent = 0.0
    for value in wide:
        extent = max(extent, abs(value))
    count = 0
    i = 1
    while i < n:
        if band[i] <= band[i - 1]:
            i += 1
            continue
        start = anchor = i
        while i < n and band[i] > band[i - 1]:
            if band[i] - band[i - 1] > band[anchor] - band[anchor - 1]:
                anchor = i
            i += 1
        slope = band[anchor] - band[anchor - 1]
        before, after = max(anchor - 4, 0), min(anchor + 3, n - 1)
        steepness = (wide[after] - wide[before]) / (after - before)
        # Filters ring on into gaps and flat lines.
        moves = abs(raw[after] - raw[before]) > 0 or abs(raw[i - 1] - raw[start - 1]) > 0
        least_bend = 0.05 * max(slope, abs(steepness), 1e-9 * extent)
        if (
            moves
            and not np.isnan(raw[anchor])
            and _is_brisk(wide, start, anchor, i, steepness, least_bend)
        ):
            steepness = max(steepness, 0.2 * slope)
            anchors[count] = anchor
            strengths[count] = np.sqrt(steepness * (band[i - 1] - band[start - 1]))
            count += 1
    return anchors[:count], strengths[:count]


@compiled
def _rhythm(anchors: Indices, strengths: Floats) -> tuple[float, float]:
    """The usual strength and period of the rises that stand out from their surroundings."""
    levels = np.empty(len(anchors))
    periods = np.empty(len(anchors))
    count = previous = 0
    for k in range(len(anchors)):
        before = after = 0.0
        for j in range(len(anchors)):
            if 0 < anchors[k] - anchors[j] <= SLOWEST_PERIOD:
                before = max(before, strengths[j])
            elif 0 < anchors[j] - anchors[k] <= SLOWEST_PERIOD:
                after = max(after, strengths[j])
        # The lower side, so that one jolt does not dwarf the beats around it.
        inside = anchors[0] + SLOWEST_PERIOD <= anchors[k] <= anchors[-1] - SLOWEST_PERIOD
        if strengths[k] >= 0.6 * (min(before, after) if inside else max(before, after)):
            levels[count] = strengths[k]
            periods[count] = anchors[k] - previous
            previous = anchors[k]
            count += 1
    period = median(periods[1:count]) if count > 1 else SLOWEST_PERIOD
    return median(levels[:count]), min(period, SLOWEST_PERIOD)


@compiled
def select_beats(anchors: Indices, strengths: Floats) -> tuple[Indices, float]:
    """The rises that are beats, and their usual period in samples. The strongest go first."""
    n = len(anchors)
    level, period = _rhythm(anchors, strengths)
    kept = np.zeros(n, np.bool_)
    seen = np.zeros(n, np.bool_)
    for _ in range(n):
        k = -1
        for j in range(n):
            if not seen[j] and (k < 0 or strengths[j] > strengths[k]):
                k = j
        seen[k] = True
        if strengths[k] < 0.1 * level:
            break
        kept[k] = True
        for j in range(n):
            distance = abs(anchors[k] - anchors[j])
            if j != k and kept[j] and distance < period:
                needed = min(max(0.7 - 2.0 * (distance / period - 0.5), 0.1), 0.7)
                weak = strengths[k] < needed * min(strengths[j], 1.5 * level)
                if weak or distance < SHORTEST_BEAT:
                    kept[k] = False
    return anchors[kept], period


@compiled
def find_foot(wide: Floats, anchor: int, earliest: int) -> int:
    """Where the upstroke at `anchor` begins: back to where its slope has all but gone."""
    foot = anchor
    steepest = 0.0
    while foot > earliest:
        slope = wide[foot] - wide[foot - 1]
        steepest = max(steepest, slope)
        if slope <= 0.1 * steepest and foot < anchor - 1:
            break
        foot -= 1
    return foot


@compiled
def find_peak(wide: Floats, start: int, end: int) -> int:
    """The highest point of the pulse [start, end) above the line that joins its ends."""
    tilt = (wide[min(end, len(wide) - 1)] - wide[start]) / (end - start)
    peak = start
    for i in range(start, end):
        if wide[i] - wide[peak] > tilt * (i - peak):
            peak = i
    return peak
