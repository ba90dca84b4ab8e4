"""Brings any waveform rate to the engine's 128 Hz."""

import math

import numpy as np

from pulsewarden.dsp.compiled import compiled
from pulsewarden.signals import Floats

FS = 128
"""The rate of the monitors in Macabiau et al., and of all pulse analysis here."""


@compiled
def reach(fs: float) -> float:
    """How many input samples on either side of an output sample go into it."""
    return 2.0 * max(1.0, fs / FS)


@compiled
def resample(samples: Floats, fs: float, offset: int, first: int, stop: int) -> Floats:
    """Samples `first` to `stop` at 128 Hz of a stream, of which `samples` begins at `offset`.

    Cubic convolution, widened against aliasing when the rate goes down. Each output depends only
    on its own position, so a stream may be resampled piece by piece. Unlike a polyphase filter it
    keeps a constant exactly constant, right up to a plateau's corners, which is how flat lines and
    clipping are recognised. An output is NaN if an input that it stands for is.
    """
    out = np.empty(stop - first)
    last = len(samples) - 1
    step = fs / FS
    if step == 1.0:
        for k in range(first, stop):
            out[k - first] = samples[min(k - offset, last)]
        return out
    half = reach(fs)
    scale = 2.0 / half
    for k in range(first, stop):
        position = k * step
        nearest = min(int(position + 0.5) - offset, last)
        centre = samples[nearest]
        total = weights = 0.0
        low, high, lows, highs = math.inf, -math.inf, 0, 0
        for i in range(math.ceil(position - half), math.floor(position + half) + 1):
            d = abs(i - position) * scale
            weight = (1.5 * d - 2.5) * d * d + 1 if d < 1 else ((2.5 - 0.5 * d) * d - 4) * d + 2
            value = samples[min(max(i - offset, 0), last)]
            weights += weight
            if not math.isnan(value):
                total += weight * (value - centre)
                lows = 1 if value < low else lows + (value == low)
                highs = 1 if value > high else highs + (value == high)
                low, high = min(low, value), max(high, value)
            elif abs(i - position) <= step / 2:
                total = math.nan
        value = centre + total / weights
        if value > high and highs > 1:
            value = high
        elif value < low and lows > 1:
            value = low
        out[k - first] = value
    return out
