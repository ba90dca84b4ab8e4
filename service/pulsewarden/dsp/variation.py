"""Measures how far the pulses' height swings with breathing, from the heights alone.

The strongest rhythm in the heights is taken for the breath. A child may have under three beats in a
breath, and those seldom fall on its very top and bottom. So the heights are interpolated between
the beats before each breath's highest and lowest are read.

The limits were chosen on made signals and on the training records.
"""

import math
from statistics import median

import numpy as np

from pulsewarden.signals import Floats

_SLOWEST_BREATH_S = 8.0
"""Slower waves come from the tone of the vessels."""
_FASTEST = 0.46
"""In breaths a beat. At 0.5 a breath cannot be told from pulsus alternans."""
_SLIGHT = 0.02
"""A swing of this share of the height does not matter, even if it is too fast or too slow."""
_OVERTONES = 3.5
"""Rhythms above this multiple of the breathing rate are noise."""
_GAIN_STEP, _GAIN_CHANGE_S = 1.12, 4.0
"""The gain has changed if a breath's mean height moves by this factor in this time, or from one
slower breath to the next."""
_ODD = 1.15
"""It has also changed, or a beat is odd, if a height lies this far beyond the usual breath's."""
_FINER = 6
"""The points for each beat after interpolation."""
_SPECTRUM = 1024
"""Over twice the beats of a window at 300 bpm."""
_TILT = np.sqrt(np.arange(_SPECTRUM // 2 + 1))


def height_variation(heights: Floats, interval_s: float) -> float | None:
    """The median swing in a breath, in percent of its highest. None if the heights cannot show it.

    Args:
        heights: Of consecutive pulses in an even rhythm, over three breaths or more. Shape (n,).
        interval_s: The mean time between the pulses.

    >>> heights = 90 + 10 * np.sin(2 * np.pi * np.arange(60) / 3)
    >>> round(height_variation(heights, 0.5))
    20
    >>> print(height_variation(np.append(heights[:30], 2 * heights[30:]), 0.5))
    None
    """
    if (rate := _breaths_a_beat(heights, interval_s / _SLOWEST_BREATH_S)) is None:
        return None
    curve, breath = _interpolate(heights, _OVERTONES * rate), round(_FINER / rate)
    sums = np.cumsum(curve)
    levels = (sums[breath:] - sums[:-breath]) / breath
    apart = max(breath, round(_FINER * _GAIN_CHANGE_S / interval_s))
    earlier, later = levels[:-apart], levels[apart:]
    if (later > _GAIN_STEP * earlier).any() or (earlier > _GAIN_STEP * later).any():
        return None
    level = levels.take(np.arange(len(curve)) - breath // 2, mode="clip")
    count, spare = divmod(len(curve), breath)
    breaths = (curve / level)[spare // 2 :][: count * breath].reshape(count, breath)
    tops, bottoms = breaths.max(axis=1).tolist(), breaths.min(axis=1).tolist()
    beats = heights / level[::_FINER]
    if beats.max() > _ODD * median(tops) or beats.min() < median(bottoms) / _ODD:
        return None
    return 100 * float(median(1 - low / high for low, high in zip(bottoms, tops, strict=True)))


def _interpolate(heights: Floats, fastest: float) -> Floats:
    """`_FINER` points for each height, without the rhythms above `fastest` cycles a beat."""
    count = len(heights)
    # Mirrored, the series has no step where its ends meet.
    spectrum = np.fft.rfft(np.concatenate((heights, heights[::-1])))[: int(2 * count * fastest) + 1]
    return _FINER * np.fft.irfft(spectrum, 2 * count * _FINER)[: count * _FINER]


def _breaths_a_beat(heights: Floats, slowest: float) -> float | None:
    """The rate of the strongest rhythm. None if that is too slow or too fast for a breath."""
    taper = np.hanning(len(heights))
    spectrum = np.fft.rfft((heights / heights.mean() - 1) * taper, _SPECTRUM)
    swings = 4 * np.abs(spectrum) / taper.sum()
    first, stop = math.ceil(slowest * _SPECTRUM), int(_FASTEST * _SPECTRUM)
    if swings[stop:].max() > max(swings[first:stop].max(), _SLIGHT):
        return None
    # The slow waves of the vessels' tone reach into the band, so slower rhythms count for less.
    strongest = first + int((swings * _TILT)[first:stop].argmax())
    is_flank_of_slower = strongest == first and swings[first] > _SLIGHT
    return None if is_flank_of_slower else strongest / _SPECTRUM
