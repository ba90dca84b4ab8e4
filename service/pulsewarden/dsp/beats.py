"""Finds heartbeats in a pleth by their upstrokes.

Macabiau et al. (docs/studies.md) cut at every minimum, which splits a pulse at its dicrotic
notch. No rule on a wave's size tells that second wave from a small beat. So a network, the
*finder*, says how many beats it expects in each step of the signal. It was trained on the ECG's
beats. This module makes the finder's input, and turns its output into beats.

A beat's *anchor* is the steepest point of its upstroke.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

Indices: TypeAlias = NDArray[np.int64]
Singles: TypeAlias = NDArray[np.float32]

SHORTEST_BEAT = round(0.14 * FS)
"""A beat lasts 0.2 s at 300 bpm; the rest is room for an irregular rhythm."""
SLOWEST_PERIOD = round(2.2 * FS)
"""One beat at 30 bpm, and a margin."""

STEP = 4
"""The finder works in steps of so many samples: at 32 Hz, which the 12 Hz low-pass allows."""
STEPS = 400
"""The steps in the signal that a hop sees, rounded up."""
CHANNELS = 5
REACH = 3
"""A beat is credited with what is expected this many steps to either side: 0.2 s in all."""

LIKELY = 0.5
"""More likely a beat than not."""

_LONG_S, _AHEAD_S, _SHORT_S = 2.0, 0.5, 0.3
"""Time constants of two running means of the slope. The long one covers a slow beat before each
step and a little after it. The short one reveals a pulse that has suddenly weakened."""
_SNAP = 5
"""How far a beat may move to the steepest point of its rise: a little over one step."""
_CREST, _LEAST_CREST = FS // 4, 0.05
"""Within so many samples of a beat, the slope falls by this share on both sides. Even that of a
sine wave at 30 bpm falls by 0.29."""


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
def _running_size(values: Floats, present: Floats, before_s: float, after_s: float) -> Floats:
    """The mean size of the values around each, with weights that fall off exponentially."""
    n = len(values)
    sums, weights = np.zeros(n), np.zeros(n)
    for first, stop, step, seconds in ((0, n, 1, before_s), (n - 1, -1, -1, after_s)):
        keep = math.exp(-STEP / FS / seconds)
        total = weight = 0.0
        for k in range(first, stop, step):
            total, weight = keep * total + present[k] * abs(values[k]), keep * weight + present[k]
            sums[k] += total
            weights[k] += weight
    for k in range(n):
        sums[k] = sums[k] / (weights[k] + 1e-9) + 1e-300
    return sums


@compiled
def finder_input(raw: Floats, band: Floats, wide: Floats) -> Singles:
    """Shape (CHANNELS, STEPS), free of gain and offset, and zero where there is no signal.

    The channels are the slope beside its usual size, the slope beside its size close by, the
    ratio of those sizes, the band-passed wave, and 1.
    """
    n = min(len(raw) // STEP, STEPS)
    slope, wave, present = np.empty(n), np.empty(n), np.empty(n)
    for k in range(n):
        i = k * STEP
        slope[k] = wide[min(i + STEP, len(raw) - 1)] - wide[i]
        wave[k] = band[i + STEP // 2]
        present[k] = not math.isnan(raw[i + STEP // 2])
    usual = _running_size(slope, present, _LONG_S, _AHEAD_S)
    near = _running_size(slope, present, _SHORT_S, _SHORT_S)
    height = _running_size(wave, present, _LONG_S, _AHEAD_S)
    channels = np.zeros((CHANNELS, STEPS), np.float32)
    for k in range(n):
        if present[k]:
            # The floor keeps the last bit's flicker in a flat diastole from filling the range.
            close_by = near[k] + 0.02 * usual[k]
            channels[0, k] = slope[k] / (usual[k] + 0.15 * abs(slope[k]))
            channels[1, k] = slope[k] / (close_by + 0.1 * abs(slope[k]))
            channels[2, k] = 2 * (close_by - usual[k]) / (close_by + usual[k])
            channels[3, k] = wave[k] / (height[k] + 0.15 * abs(wave[k]))
            channels[4, k] = 1
    return channels


@compiled
def expected_beats(expected: Singles, first: int, stop: int) -> float:
    """The finder's output, summed over those steps."""
    total = 0.0
    for k in range(max(first, 0), min(stop, len(expected))):
        total += np.float64(expected[k])
    return total


@compiled
def _candidates(expected: Singles, n: int) -> Floats:
    """For each step, how likely a beat is there; 0 unless it is the likeliest place nearby."""
    likelihood = np.zeros(n)
    for k in range(n):
        is_top = True
        for j in range(max(k - REACH - 1, 0), min(k + REACH + 2, n)):
            if expected[j] > expected[k] or (j < k and expected[j] == expected[k]):
                is_top = False
                break
        if is_top:
            likelihood[k] = expected_beats(expected, k - REACH, k + REACH + 1)
    return likelihood


@compiled
def _choose(expected: Singles, n: int) -> NDArray[np.bool_]:
    """Choose the likely beats, and add more between them until no whole beat is left expected.

    During movement the finder knows that the heart beats, but not when. Such a stretch must not
    become a pause.
    """
    likelihood = _candidates(expected, n)
    chosen = likelihood >= LIKELY
    start = -REACH - 1
    while start < n:
        stop, best = max(start + 1, 0), -1
        while stop < n and not chosen[stop]:
            if likelihood[stop] > (likelihood[best] if best >= 0 else 0.0):
                best = stop
            stop += 1
        edge = stop - REACH if stop < n else n
        if best >= 0 and expected_beats(expected, start + REACH + 1, edge) >= 1:
            chosen[best] = True
        else:
            start = stop
    return chosen


@compiled
def _steepest_near(wave: Floats, place: int, reach: int) -> int:
    """The end of the steepest rise from one sample to the next, within `reach` of `place`."""
    best = min(max(place, 1), len(wave) - 1)
    for i in range(max(place - reach, 1), min(place + reach + 1, len(wave))):
        if wave[i] - wave[i - 1] > wave[best] - wave[best - 1]:
            best = i
    return best


@compiled
def _shows(raw: Floats, wide: Floats, anchor: int) -> bool:
    """Whether the signal bears a beat out: it moves, and its slope rises and falls again.

    Filters ring on into gaps and flat lines, and a network sees what it expects in a plain ramp.
    """
    moves = False
    for i in range(max(anchor - 2 * STEP, 0), min(anchor + 2 * STEP, len(raw))):
        moves |= abs(raw[i] - raw[anchor]) > 0
    top = _steepest_near(wide, anchor, STEP)
    crest = before = after = wide[top] - wide[top - 1]
    for i in range(max(top - _CREST, 1), min(top + _CREST + 1, len(wide))):
        if i < top:
            before = min(before, wide[i] - wide[i - 1])
        else:
            after = min(after, wide[i] - wide[i - 1])
    return moves and crest - max(before, after) > _LEAST_CREST * abs(crest)


@compiled
def pick_beats(expected: Singles, raw: Floats, band: Floats, wide: Floats) -> tuple[Indices, float]:
    """Each beat's steepest point, and the usual period in samples, from the finder's output."""
    n = min(len(raw) // STEP, STEPS)
    chosen = _choose(expected, n)
    anchors, periods = np.empty(n, np.int64), np.empty(n)
    count = 0
    for k in range(n):
        if not chosen[k]:
            continue
        anchor = _steepest_near(band, k * STEP + STEP // 2, _SNAP)
        apart = count == 0 or anchor - anchors[count - 1] >= SHORTEST_BEAT
        if apart and _shows(raw, wide, anchor):
            anchors[count], periods[count] = anchor, anchor - anchors[max(count - 1, 0)]
            count += 1
    period = median(periods[1:count]) if count > 1 else SLOWEST_PERIOD
    return anchors[:count], min(period, SLOWEST_PERIOD)


@compiled
def find_foot(wide: Floats, anchor: int, earliest: int) -> int:
    """Where the upstroke at `anchor` begins: the last point before it with almost no slope.

    If the baseline climbs throughout, as in a breath, the slope is measured from the baseline's.
    """
    climb = math.inf
    for i in range(earliest + 1, anchor + 1):
        climb = min(climb, max(wide[i] - wide[i - 1], 0.0))
    if anchor - earliest < SHORTEST_BEAT // 2:
        climb = 0.0
    foot = anchor
    steepest = 0.0
    while foot > earliest:
        slope = wide[foot] - wide[foot - 1] - climb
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
