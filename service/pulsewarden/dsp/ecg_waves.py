"""The waves in a few seconds of one ECG lead at 128 Hz, and measures of their shapes.

Whether a wave is a beat is for `qrs` to say. The loops are written out, since Numba takes seconds
to compile each of NumPy's sorts and array expressions, and a new worker has to wait for that.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

REACH = 12
"""A wave's shape is the samples this far to either side: 0.2 s, as wide as the widest QRS."""
_SLIDE = 4
"""Shapes are compared give or take 30 ms."""
_APART = round(0.13 * FS)
"""The least distance between waves. Beats at 300 bpm are 0.2 s apart."""
_ALIKE = 0.85
"""The least correlation of twins."""
_MOST_TWINS = 4
_BEFORE, _AFTER = round(0.22 * FS), round(0.45 * FS)
"""How far from a QRS its P and T waves are looked for."""
_SPIKE_S = 0.005
"""A pacing pulse lasts up to 2 ms, and a little longer once it has been sampled."""
_SPIKE_RATIO = 8.0
"""A spike is this many times the steps around it. A newborn's R wave at 100 Hz reaches about 4."""


class EcgWaves(NamedTuple):
    """A lead's filtered forms, of shape (samples,), and then its waves, of shape (waves,)."""

    smooth: Floats
    """The lead below about 25 Hz."""
    band: Floats
    """The part above 5 Hz: QRS complexes of any width, and some of the P and T waves."""
    fine: Floats
    """The part above 12 Hz: narrow complexes, and the edges of wide ones."""
    envelope: Floats
    """The geometric mean of the two bands' running sizes."""
    places: NDArray[np.int64]
    """The envelope's peaks."""
    strength: Floats
    """The envelope there."""
    sharpness: Floats
    """The size of `fine` over that of `band`: 0.2 for the slowest wave, 0.8 for an impulse."""


@compiled
def spike_reach(fs: float) -> int:
    """How many samples on either side `remove_spikes` looks at."""
    return 2 * max(1, round(_SPIKE_S * fs))


@compiled
def remove_spikes(samples: Floats, fs: float) -> Floats:
    """A lead at its own rate without pacing spikes, which resampling would widen into a QRS."""
    out = samples.copy()
    far = spike_reach(fs)
    near = far // 2
    for i in range(far, len(samples) - far):
        a, b, c, d = samples[i - far], samples[i - near], samples[i + near], samples[i + far]
        step = max(abs(b - a), abs(c - b) / 2, abs(d - c))
        if abs(samples[i] - (b + c) / 2) > _SPIKE_RATIO * step:
            out[i] = (b + c) / 2
    return out


@compiled
def find_waves(lead: Floats) -> EcgWaves:
    """`lead` has shape (samples,), with at least a second of them and no NaN."""
    count = len(lead)
    smooth, envelope = np.empty(count), np.empty(count)
    for i in range(count):
        # A binomial low-pass, which leaves about 1% of mains hum at 50 Hz and less at 60.
        j = min(max(i, 2), count - 3)
        smooth[i] = (lead[j - 2] + lead[j + 2] + 4 * (lead[j - 1] + lead[j + 1]) + 6 * lead[j]) / 16
    band, fine = high_pass(smooth, 5), high_pass(smooth, 2)
    band_power, fine_power = _power(band), _power(fine)
    top = 0.0
    for i in range(count):
        envelope[i] = math.sqrt(math.sqrt(abs(band_power[i] * fine_power[i])))
        top = max(top, envelope[i])
    places, found = np.empty(count // _APART, np.int64), 0
    strength, sharpness = np.empty(len(places)), np.empty(len(places))
    for i in range(REACH + _SLIDE, count - REACH - _SLIDE):
        # The floor ignores the rounding errors that running sums leave on a level line.
        if envelope[i] > 1e-5 * top and _is_peak(envelope, i):
            places[found], strength[found] = i, envelope[i]
            sharpness[found] = math.sqrt(abs(fine_power[i] / band_power[i]))
            found += 1
    return EcgWaves(
        smooth, band, fine, envelope, places[:found], strength[:found], sharpness[:found]
    )


@compiled
def high_pass(x: Floats, reach: int) -> Floats:
    """What a triangular low-pass takes away: all above about 28 Hz over `reach`."""
    out = _moving_mean(_moving_mean(x, reach), reach)
    for i in range(len(x)):
        out[i] = x[i] - out[i]
    return out


@compiled
def _moving_mean(x: Floats, reach: int) -> Floats:
    out = np.empty(len(x))
    last, scale, total = len(x) - 1, 1 / (2 * reach + 1), 0.0
    for i in range(-reach - 1, reach):
        total += x[max(i, 0)]
    for i in range(len(x)):
        total += x[min(i + reach, last)] - x[max(i - reach - 1, 0)]
        out[i] = total * scale
    return out


@compiled
def _power(x: Floats) -> Floats:
    """The mean square over 86 ms, the width of a normal QRS."""
    squares = np.empty(len(x))
    for i in range(len(x)):
        squares[i] = x[i] * x[i]
    return _moving_mean(squares, 5)


@compiled
def _is_peak(x: Floats, i: int) -> bool:
    for step in range(1, _APART + 1):
        if x[max(i - step, 0)] >= x[i] or x[min(i + step, len(x) - 1)] > x[i]:
            return False
    return True


@compiled
def share_below(x: Floats, start: int, stop: int, size: float) -> float:
    """The share of those samples that are smaller than `size`."""
    start, stop, below = max(start, 0), min(stop, len(x)), 0
    for i in range(start, stop):
        below += abs(x[i]) < size
    return below / (stop - start)


@compiled
def height(x: Floats, place: int) -> float:
    """From the lowest sample of a wave to the highest."""
    low = high = x[place]
    for i in range(place - REACH, place + REACH + 1):
        low, high = min(low, x[i]), max(high, x[i])
    return float(high - low)


@compiled
def is_step(waves: EcgWaves, k: int) -> bool:
    """Whether the trace stays where a wave took it, as when an electrode slips."""
    place = waves.places[k]
    size = height(waves.smooth, place)
    before, after = waves.smooth[place - REACH], waves.smooth[place + REACH]
    return bool(abs(after - before) > 0.8 * size)


@compiled
def centre(waves: EcgWaves, k: int) -> float:
    """The centre of a wave's energy. Unlike a peak, it does not hop between R and S."""
    total = moment = 0.0
    for i in range(waves.places[k] - REACH, waves.places[k] + REACH + 1):
        energy = abs(waves.band[i] * waves.fine[i])
        total += energy
        moment += energy * i
    return moment / total


@compiled
def shape_of(waves: EcgWaves, k: int) -> Floats:
    """The band-passed samples around wave `k`."""
    return waves.band[waves.places[k] - REACH : waves.places[k] + REACH + 1]


@compiled
def resembles(waves: EcgWaves, k: int, shape: Floats, sharpness: float) -> bool:
    """Whether wave `k` has that shape and sharpness, at whatever size."""
    if not 0.8 * sharpness < waves.sharpness[k] < 1.25 * sharpness:
        return False
    for first in range(waves.places[k] - REACH - _SLIDE, waves.places[k] - REACH + _SLIDE + 1):
        shared = own = other = 0.0
        for i in range(len(shape)):
            value = waves.band[first + i]
            shared += shape[i] * value
            own += shape[i] * shape[i]
            other += value * value
        if shared > _ALIKE * math.sqrt(own * other):
            return True
    return False


@compiled
def are_twins(waves: EcgWaves, j: int, k: int) -> bool:
    """Whether two different waves have the same shape, and strengths within a factor of two."""
    if j == k or not 0.5 < waves.strength[j] / waves.strength[k] < 2.0:
        return False
    return resembles(waves, j, shape_of(waves, k), waves.sharpness[k])


@compiled
def twins_of(waves: EcgWaves, k: int) -> NDArray[np.int64]:
    """The few twins of wave `k` that are nearest to it."""
    twins, found = np.empty(_MOST_TWINS, np.int64), 0
    for step in range(2, 2 * len(waves.places)):
        j = k + step // 2 if step % 2 else k - step // 2
        if found < _MOST_TWINS and 0 <= j < len(waves.places) and are_twins(waves, j, k):
            twins[found] = j
            found += 1
    return twins[:found]


@compiled
def second_phase(waves: EcgWaves, k: int, twins: NDArray[np.int64]) -> tuple[float, float]:
    """The largest turn of the trace around a wave, and how far its twins scatter, over its height.

    A P wave or a pacing spike only goes out and comes back. A QRS has more than one phase, or a T
    wave after it. The turn is that of the twins' median, so that noise, and waves that keep another
    rhythm, do not pass for one.
    """
    place, before, after = waves.places[k], _BEFORE, _AFTER
    for j in twins:
        halfway = abs(waves.places[j] - place) * 3 // 5
        before, after = min(before, halfway), min(after, halfway)
    rows = np.empty((len(twins) + 1, before + after + 1))
    for row in range(len(rows)):
        first = round(centre(waves, twins[row - 1] if row else k)) - before
        for i in range(rows.shape[1]):
            rows[row, i] = waves.smooth[min(max(first + i, 0), len(waves.smooth) - 1)]
        level, slope = rows[row, 0], (rows[row, -1] - rows[row, 0]) / (rows.shape[1] - 1)
        for i in range(rows.shape[1]):
            rows[row, i] -= level + slope * i
    usual, top, scatter = np.empty(rows.shape[1]), 0, 0.0
    for i in range(len(usual)):
        usual[i] = _median(rows[:, i])
        top = i if abs(usual[i]) > abs(usual[top]) else top
        for row in range(len(rows)):
            scatter += abs(rows[row, i] - usual[i]) / (len(twins) * len(usual))
    turn = 0.0
    for step in (-1, 1):
        lowest = 1.0
        for i in range(top, len(usual) if step > 0 else -1, step):
            lowest = min(lowest, usual[i] / usual[top])
            turn = max(turn, usual[i] / usual[top] - lowest)
    return turn, scatter / abs(usual[top])


@compiled
def _median(few: Floats) -> float:
    order = descending(few)
    return float(few[order[len(few) // 2]] + few[order[(len(few) - 1) // 2]]) / 2


@compiled
def descending(few: Floats) -> NDArray[np.int64]:
    """The indices from the largest value down, by insertion."""
    order = np.empty(len(few), np.int64)
    for k in range(len(few)):
        i = k
        while i and few[order[i - 1]] < few[k]:
            order[i] = order[i - 1]
            i -= 1
        order[i] = k
    return order
