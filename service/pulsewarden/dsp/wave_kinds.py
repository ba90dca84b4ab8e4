"""Tells what kind of wave a stretch of supposed pleth is, from its outline alone.

Models know only pleths, and find clean pulses in an ECG. These rules use no model and no beats:

- A QRS complex goes out and comes back within 0.05 to 0.1 s, and the line between two is quiet.
  A pulse at 300 bpm is as brief, but its line is never quiet.
- A capnogram rests on a floor and on a plateau, and falls at least as steeply as it rises.
- A breath is slow throughout. Even a pulse at 30 bpm has a quick upstroke.
- A pulse rises faster than it falls, or else has narrow peaks and wide troughs.

The limits were chosen on the training records and on simulated capnograms and breaths.
"""

from enum import StrEnum

import numpy as np

from pulsewarden.dsp.conditioning import ConditionedPleth
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats


class WaveKind(StrEnum):
    """What a wave that was sent as a pleth turns out to be."""

    PLETH = "pleth"
    UPSIDE_DOWN = "upside_down"
    ECG = "ecg"
    CAPNOGRAM = "capnogram"
    BREATHING = "breathing"


NOT_PLETH = {
    WaveKind.ECG: "an ECG",
    WaveKind.CAPNOGRAM: "a capnogram",
    WaveKind.BREATHING: "breathing",
}
"""The waves that hold no pulse, each as a warning names it."""

_BLOCK = 2 * FS
"""One beat of the slowest heart. Most measures are the median of a stretch's blocks."""
_SHORTEST = 2 * _BLOCK - FS // 8
_MOST_MISSING = 0.3
_SMOOTHING = np.array([1, 4, 6, 4, 1]) / 16
"""Halves 22 Hz. It keeps a QRS complex, and four harmonics of a pulse at 300 bpm."""
_SLOW_SMOOTHING = np.hanning(21) / 10
"""Halves 6 Hz."""
_BASELINE = np.hanning(FS + 1) / (FS / 2)
"""Halves 1 Hz."""

_SPIKES = ((3, 3.2, 0.0), (3, 2.4, 0.65), (6, 2.5, 0.85))
"""A wave that fits any one row is an ECG. A row gives a spike's half width in samples, its least
steepness relative to the block's mean, and the least ratio of the steepest fall to the steepest
rise."""
_LEAST_CREST, _STEEP_FALL = 5.5, 1.15
"""A narrow pulse of varying height can meet those limits. So an ECG's steepest slope must also be
so many times the mean, or else its steepest fall so many times its steepest rise."""
_LEAST_SPIKE = 0.12
"""The least height of a QRS spike, as a share of the block's height."""
_NO_SPIKE = 1.5
_STEADY = 0.55
"""Beats are alike in every block, and jolts are not. See `_is_steady`."""
_MOST_HELD = 0.6
"""A line with more repeated samples is a converter's last bits, flickering."""

_FLOOR, _MIDDLE, _PLATEAU = 0.1, (0.15, 0.6), 0.65
"""Levels of a capnogram, as shares of its height."""
_LEAST_ON_FLOOR, _LEAST_ON_PLATEAU = 0.15, 0.35
"""The least shares of its time that a capnogram spends on its floor and on its plateau."""
_EDGES = ((0.27, 0.85), (0.38, 1.25))
"""A capnogram fits either row. A row gives the greatest share of time in the middle, and the least
ratio of the steepest fall to the steepest rise. A sine wave has 0.31 and 1."""
_MOST_BREATHS_HZ = 70 / 60
_MOST_RAILED = 0.2
_EVEN_BREATHS = 1.3
"""Breaths are even if the longest is at most this many times the shortest."""

_BREATH_SLOPE_HZ, _HARMONICS = (0.9, 1.25), 1.3
"""The mean frequency of a breath's slope is at most 1.3 times the wave's own, kept within these
bounds. Pulses that ride on a breath raise it further."""
_BREATH_SKEWS = -0.7, 0.45
"""A breath's slope has a skew between these. Beyond them a slow wave has a pulse's upstroke, unless
its slope is slower than `_ONLY_BREATH_HZ`."""
_ONLY_BREATH_HZ = 0.65

_CLEAR_SKEW = 0.25
"""The least skew of a pleth's slope that shows which way up it is."""
_PLAIN_SKEW, _PLAIN_UPSTROKE = 0.6, 4.0
"""With this skew, a rise of so many heights a second, and no spikes, a wave is an upright pleth.
Most are, and so cost no other test."""


def identify(waves: ConditionedPleth) -> WaveKind | None:
    """The kind of a stretch of 4 to 13 s. None if it is flat, noise, or like none of them."""
    count = len(waves.raw)
    if count < _SHORTEST or np.count_nonzero(np.isnan(waves.raw)) > _MOST_MISSING * count:
        return None
    smooth = np.convolve(waves.level, _SMOOTHING, "valid")
    slopes = _blocks(smooth[1:] - smooth[:-1])
    travel = np.abs(slopes).mean(axis=1)
    if not (unit := _median(travel)) > 0:
        return None
    # In this unit, no power of a sample overflows or vanishes.
    smooth, slopes, travel = smooth / unit, slopes / unit, travel / unit + 1e-9
    skews = _skews(slopes)
    skew = _median(skews)
    is_spiky = _median(_spikes(smooth, 3) / travel) >= 3 * _NO_SPIKE
    heights = np.ptp(_blocks(smooth[1:]), axis=1) + 1e-9
    upstroke = FS * _median(slopes.max(axis=1) / heights)
    if skew >= _PLAIN_SKEW and upstroke >= _PLAIN_UPSTROKE and not is_spiky:
        return WaveKind.PLETH
    if _is_ecg(waves.level, smooth, slopes, travel, heights):
        return WaveKind.ECG
    if _is_capnogram(waves.level, waves.wide):
        return WaveKind.CAPNOGRAM
    if _is_breathing(waves.level / unit):
        return WaveKind.BREATHING
    if is_spiky or abs(skew) < _CLEAR_SKEW:
        return None
    if skew > 0:
        return WaveKind.PLETH
    return WaveKind.UPSIDE_DOWN if _points_down(smooth, slopes, skews) else None


def _is_ecg(level: Floats, smooth: Floats, slopes: Floats, travel: Floats, heights: Floats) -> bool:
    fall = _median(-slopes.min(axis=1) / np.maximum(slopes.max(axis=1), 1e-9))
    if fall < _STEEP_FALL and _median(np.abs(slopes).max(axis=1) / travel) < _LEAST_CREST:
        return False
    for reach, least_steepness, least_fall in _SPIKES:
        spikes = _spikes(smooth, reach)
        if (
            fall >= least_fall
            and _median(spikes / travel) >= reach * least_steepness
            and _median(spikes / heights) >= _LEAST_SPIKE
            and _is_steady(spikes)
        ):
            return bool(np.mean(np.abs(np.diff(level)) <= 1e-4 * np.ptp(level)) < _MOST_HELD)
    return False


def _is_capnogram(level: Floats, wide: Floats) -> bool:
    shares = (wide - wide.min()) / np.ptp(wide)
    slope = np.diff(shares)
    in_middle = np.mean((shares > _MIDDLE[0]) & (shares < _MIDDLE[1]))
    if (
        np.mean(shares < _FLOOR) < _LEAST_ON_FLOOR
        or np.mean(shares > _PLATEAU) < _LEAST_ON_PLATEAU
        or not any(
            in_middle <= most and -slope.min() >= fall * slope.max() for most, fall in _EDGES
        )
    ):
        return False
    edges = np.flatnonzero(np.diff(shares > np.mean(_MIDDLE)))
    if not 2 <= len(edges) <= 2 * _MOST_BREATHS_HZ * len(wide) / FS:
        return False
    # Movement also throws a pleth from one limit to the other, but not evenly.
    breaths = edges[2:] - edges[:-2]
    is_even = len(breaths) > 1 and breaths.max() <= _EVEN_BREATHS * breaths.min()
    return bool(is_even or np.mean(level >= level.max() - 0.01 * np.ptp(level)) < _MOST_RAILED)


def _is_breathing(level: Floats) -> bool:
    slow = np.convolve(level, _SLOW_SMOOTHING, "valid")
    slope = np.diff(slow)
    slope_hz = _mean_hz(slope)
    is_even = _BREATH_SKEWS[0] < _skews(slope[None])[0] < _BREATH_SKEWS[1]
    return bool(
        slope_hz < np.clip(_HARMONICS * _mean_hz(slow - slow.mean()), *_BREATH_SLOPE_HZ)
        and (is_even or slope_hz < _ONLY_BREATH_HZ)
        # A line that only drifts is not a breath.
        and np.abs(slope).sum() > 2 * np.ptp(slow)
    )


def _points_down(smooth: Floats, slopes: Floats, slope_skews: Floats) -> bool:
    """Whether a wave that falls faster than it rises is upside down.

    A fast upright pulse can also fall faster than it rises. A monitor's high-pass adds a dip after
    each peak, and its low-pass rounds the upstroke. Such a pulse still has narrow peaks, which skew
    the wave upwards.
    """
    # Movement is skewed either way.
    if np.mean(slope_skews < 0) < 0.8 or not _is_steady(-slopes.min(axis=1)):
        return False
    padded = np.pad(smooth, len(_BASELINE) // 2, "reflect")
    wave_skew = _median(_skews(_blocks(smooth - np.convolve(padded, _BASELINE, "valid"))))
    return _median(slope_skews) + wave_skew < -_CLEAR_SKEW


def _is_steady(sizes: Floats) -> bool:
    """Whether the blocks' sizes are alike. Of five or more, the two extremes do not count."""
    ordered, spare = np.sort(sizes), int(len(sizes) >= 5)
    return bool(ordered[spare] >= _STEADY * ordered[-1 - spare])


def _spikes(wave: Floats, reach: int) -> Floats:
    """For each block, the furthest that a sample stands above or below both its neighbours."""
    steps = wave[reach:] - wave[:-reach]
    there, back = steps[:-reach], -steps[reach:]
    spikes = np.maximum(np.minimum(there, back), -np.maximum(there, back))
    # The padding keeps these blocks as many as those of the slope.
    highest: Floats = _blocks(np.concatenate((np.zeros(2 * reach - 1), spikes))).max(axis=1)
    return highest


def _blocks(values: Floats) -> Floats:
    """The newest values, with shape (blocks, length)."""
    count = max(len(values) // _BLOCK, 2)
    length = min(len(values) // count, _BLOCK)
    return values[len(values) - count * length :].reshape(count, length)


def _skews(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=1, keepdims=True)
    squares = centred * centred
    skews: Floats = (squares * centred).mean(axis=1) / (squares.mean(axis=1) ** 1.5 + 1e-18)
    return skews


def _mean_hz(wave: Floats) -> float:
    """For a sine wave around zero, its frequency."""
    return float(np.abs(np.diff(wave)).mean() / (np.abs(wave).mean() + 1e-12) * FS / (2 * np.pi))


def _median(values: Floats) -> float:
    """The lower median of a few values."""
    return float(sorted(values.tolist())[(len(values) - 1) // 2])
