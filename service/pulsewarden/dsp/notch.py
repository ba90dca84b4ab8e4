"""Finds a pulse's dicrotic notch.

Many pulses have no dip there, only a shoulder. Either way the fall slows abruptly, and then grows
steeper again after the dicrotic wave. A fall that only ever slows has no notch.

The limits were chosen on made pulses with and without a notch.
"""

import numpy as np

from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.subsample import slope
from pulsewarden.signals import Floats

_DICROTIC_WAVE = 0.2
"""The downward bend after a notch, over half the span, is at least this share of the least bend."""
_SLOWED = 0.75
"""A shoulder's notch is where the fall has done this share of its slowing."""


@compiled
def _bend(wave: Floats, i: int, span: int) -> float:
    """Twice the depth of sample `i` below the line that joins the samples `span` to each side."""
    return float(wave[i - span] - 2 * wave[i] + wave[i + span])


@compiled
def _steepens_again(wave: Floats, knee: int, end: int, span: int, least: float) -> bool:
    # The filter rings just before the next upstroke, so the last span is left out.
    most = 0.0
    for i in range(knee + 1, min(knee + 2 * span, end - span)):
        most = max(most, -_bend(wave, i, span // 2))
    return most > _DICROTIC_WAVE * least


@compiled
def _end_of_slowing(wave: Floats, knee: int, peak: int, end: int) -> float:
    """The bottom of a deep dip at `knee`, or the place at which a shoulder begins."""
    steepest = flattest = knee
    while steepest > peak + 1 and slope(wave, steepest - 1) < slope(wave, steepest):
        steepest -= 1
    while flattest < end - 1 and slope(wave, flattest + 1) > slope(wave, flattest):
        flattest += 1
    slowed = min(_SLOWED * slope(wave, flattest) + (1 - _SLOWED) * slope(wave, steepest), 0.0)
    for i in range(steepest, flattest):
        before, after = slope(wave, i), slope(wave, i + 1)
        if before <= slowed < after:
            return i - 0.5 + (slowed - before) / (after - before)
    return np.nan


@compiled
def find_notch(
    wave: Floats, peak: int, latest: int, end: int, span: int, least: float, floor: float
) -> float:
    """The place of the notch between `peak` and `latest`, or NaN if there is none.

    The pulse ends at `end`. Bends are measured over `span` samples to each side, and a notch's bend
    exceeds `least`. The wave after a notch stands above the level `floor`.
    """
    sharpest, notch = least, np.nan
    for i in range(max(peak + span // 2, span) + 1, min(latest, end - span - 1)):
        bend = _bend(wave, i, span)
        is_knee = bend > sharpest and _bend(wave, i - 1, span) <= bend >= _bend(wave, i + 1, span)
        if is_knee and wave[i + span] > floor and _steepens_again(wave, i, end, span, least):
            sharpest, notch = bend, _end_of_slowing(wave, i, peak, end)
    return notch
