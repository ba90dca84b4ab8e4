"""Finds each pulse's foot, upstroke, peak and notch between samples, and its height and width.

They are read from the low-passed wave, since the band-pass would move them. A pulse's *rise time*
is its height over its steepest slope: about 0.1 s in an adult, and half of that in an infant. Every
span here is a share of the rise time, so that the same rules serve both.
"""

import math

import numpy as np

from pulsewarden.dsp.beats import Indices
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.notch import find_notch
from pulsewarden.dsp.plateaus import MARGIN, clipped_slope, is_interrupted
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import END, KIND, PEAK, PULSE, START
from pulsewarden.dsp.subsample import crossing, slope, smooth, value_at, vertex
from pulsewarden.signals import Floats

# The columns of a table of landmarks. The first four are positions, and the width counts samples.
FOOT, UPSTROKE, SUMMIT, NOTCH, HEIGHT, WIDTH, _COLUMNS = range(7)

_SPREAD, _WIDEST_SPREAD = 1 / 3, 0.035 * FS
"""The foot and the notch are found on a smoother wave. Its spread is this share of the rise time,
up to a cut-off of about 8 Hz. That is near the band of pyPPG, whose authors marked the landmarks
that we are measured against."""
_QUIET, _NOISY = 0.02, 0.06
"""Smoothing steadies a noisy peak, but moves a lopsided one. So the peak gets none of it at the
first of these noise levels, and all of it at the second. They are shares of the steepest slope."""
_STEEP = 0.7
"""The upstroke is the centre of the slope above this share of its most. A rise is nearly straight,
so its very steepest point wanders from pulse to pulse."""
_LEVELLING = 0.2
"""On a climbing baseline, the foot is the flattest point with under this share of that slope."""
_FLAT = 0.02
"""A rise that grows out of a flat diastole has no trough. It begins at this share of that slope."""
_EARLIEST_FOOT = FS // 4
"""In samples before the segment's start."""
_LATEST_NOTCH, _LATEST_SHARE = 0.6 * FS, 0.8
"""In samples after the foot, and as a share of the pulse's length. Systole ends sooner."""
_NOTCH_SPAN, _NOTCH_BEND, _NOTCH_NOISE, _NOTCH_FLOOR = 0.7, 0.03, 1.5, 0.05
"""A notch is a bend over 0.7 rise times. It exceeds 3% of the height plus 1.5 times the noise, and
the wave after it is 5% of the height above both feet."""
_UNFILTERED = 0.5
"""The wave before the low-pass must show the notch too, with this share of that bend."""
_FOR_HEIGHT, _FOR_NOTCH = 1.5, 2.5
"""The fewest samples in a rise time, at the sender's rate, that show a height and a notch."""
_CUT_OFF_HZ = 12.0
"""That of the low-passed wave."""


@compiled
def _steepest(wave: Floats, start: int, peak: int) -> int:
    best = start + 1
    for i in range(start + 2, peak + 1):
        if slope(wave, i) > slope(wave, best):
            best = i
    return best


@compiled
def _noise(level: Floats, wide: Floats, first: int, stop: int, fs: float) -> float:
    """The mean size of what the low-pass removed, as it would be at 128 Hz.

    At a lower sample rate, less of the noise lies above the cut-off, where it can be seen.
    """
    total = 0.0
    for i in range(first, stop):
        total += abs(level[i] - wide[i])
    seen_hz = max(min(fs, FS) / 2 - _CUT_OFF_HZ, _CUT_OFF_HZ / 3)
    return total / (stop - first) * math.sqrt((FS / 2 - _CUT_OFF_HZ) / seen_hz)


@compiled
def _crest(wave: Floats, peak: int, start: int, end: int) -> float:
    """The crest that lies uphill of `peak`, or `peak` itself if the pulse has no crest there."""
    i = peak
    while i < end and wave[i + 1] > wave[i]:
        i += 1
    while i > start and wave[i - 1] > wave[i]:
        i -= 1
    return i + vertex(wave[i - 1], wave[i], wave[i + 1]) if start < i < end else float(peak)


@compiled
def _foot(wave: Floats, steepest: int, earliest: int) -> float:
    """The last trough before the upstroke, or else the end of the flat. NaN if none is in reach."""
    flat = np.nan
    for i in range(steepest - 1, earliest, -1):
        before, at, after = slope(wave, i - 1), slope(wave, i), slope(wave, i + 1)
        if at <= 0 < after:
            return i - 0.5 - at / (after - at)
        if at < before and at < _LEVELLING * slope(wave, steepest):
            return i - 0.5 + vertex(-before, -at, -after)
        if math.isnan(flat) and at < _FLAT * slope(wave, steepest):
            flat = i - 0.5
    return flat


@compiled
def _upstroke(wave: Floats, foot: int, peak: int, steep: float) -> float:
    """The centre of the part of the rise whose slope exceeds `steep`."""
    total = moment = 0.0
    for i in range(foot + 1, peak + 1):
        weight = max(slope(wave, i) - steep, 0.0)
        total, moment = total + weight, moment + weight * (i - 0.5)
    return moment / total if total else np.nan


@compiled
def _measure(
    raw: Floats, level: Floats, wide: Floats, row: Indices, fs: float, smoother: Floats, own: Floats
) -> None:
    """Write the landmarks of the pulse `row` into `own`. `smoother` is room to work in."""
    start, end, peak = row[START], row[END], row[PEAK]
    steepest = _steepest(wide, start, peak)
    most = slope(wide, steepest)
    if wide[peak] <= wide[start]:
        return
    rise, noise = (wide[peak] - wide[start]) / most, _noise(level, wide, peak, end, fs)
    spread = min(_SPREAD * rise, _WIDEST_SPREAD)
    noisiness = min(max((noise / most - _QUIET) / (_NOISY - _QUIET), 0.0), 1.0)
    smooth(wide, start - 1, end + 2, noisiness * spread, smoother)
    # Like the segment's peak, this one lies above the line that joins the pulse's ends. A sloping
    # baseline would otherwise move a flat peak far enough to make an even rhythm look uneven.
    tilt = (wide[end] - wide[start]) / (end - start)
    for i in range(start - 1, end + 2):
        smoother[i] -= tilt * (i - peak)
    summit = own[SUMMIT] = _crest(smoother, peak, start, end)
    top = _crest(wide, int(summit + 0.5), start, end)
    peak = int(top + 0.5)

    earliest = max(start - min((end - start) // 2, _EARLIEST_FOOT), MARGIN)
    smooth(wide, earliest - 1, end + 2, spread, smoother)
    foot = _foot(smoother, steepest, earliest)
    if not foot < steepest <= peak:
        return
    bottom, first = value_at(wide, foot), int(foot)
    height = value_at(wide, top) - bottom
    if height <= 0 or is_interrupted(raw, first, peak, end, height):
        return

    at_top = clipped_slope(raw, steepest, end, 1, height)
    at_bottom = clipped_slope(raw, first, steepest, -1, height)
    upstroke = _upstroke(wide, first, peak, _STEEP * most)
    if max(at_top, at_bottom) >= _STEEP * most or not foot < upstroke < summit:
        return
    own[UPSTROKE], own[FOOT] = upstroke, np.nan if at_bottom else foot
    if not (at_top or at_bottom) and rise * fs / FS >= _FOR_HEIGHT:
        half = bottom + height / 2
        own[HEIGHT] = height
        own[WIDTH] = crossing(wide, half, peak, end) - crossing(wide, half, peak, first)
    if rise * fs / FS >= _FOR_NOTCH:
        latest = int(foot + min(_LATEST_NOTCH, _LATEST_SHARE * (end - start)))
        least = _NOTCH_BEND * height + _NOTCH_NOISE * noise
        floor = max(bottom, wide[end]) + _NOTCH_FLOOR * height
        span = int(_NOTCH_SPAN * rise + 0.5)
        notch = find_notch(smoother, peak, latest, end, span, least, floor)
        if notch > summit:
            # The low-pass rings after a newborn's steep rise, which can look like a notch.
            smooth(level, earliest - 1, end + 2, spread, smoother)
            if find_notch(smoother, peak, latest, end, span, _UNFILTERED * least, floor) > summit:
                own[NOTCH] = notch


@compiled
def find_landmarks(raw: Floats, level: Floats, wide: Floats, rows: Indices, fs: float) -> Floats:
    """The table of landmarks, with a row for each of `rows`. NaN is what cannot be measured.

    Args:
        raw: Of a `ConditionedPleth`, as are `level` and `wide`.
        rows: Its segments. Only whole pulses are measured. The others' `SUMMIT` is their `PEAK`.
        fs: The rate in Hz at which the pleth was sent.

    Here a cosine has one pulse, from trough to trough:

    >>> wave = -np.cos(2 * np.pi * (np.arange(400) - 100.3) / 100)
    >>> rows = np.array([[PULSE, 102, 202, 125, 150]])
    >>> find_landmarks(wave, wave, wave, rows, 128.0).round(1).tolist()
    [[100.3, 125.3, 150.3, nan, 2.0, 50.0]]
    """
    found, smoother = np.full((len(rows), _COLUMNS), np.nan), np.empty(len(wide))
    for k in range(len(rows)):
        row = rows[k]
        found[k, SUMMIT] = row[PEAK]
        if row[KIND] == PULSE and MARGIN < row[START] < row[PEAK] < row[END] < len(raw) - 2:
            _measure(raw, level, wide, row, fs, smoother, found[k])
    return found
