"""Finds steady tones in a pleth. Machines make them, and hearts do not.

A tone that is faster than any heart is removed, such as mains hum or the ripple of high-frequency
ventilation. A tone at a heart's rate cannot be removed. It is found instead, so that it does not
pass for a pulse.
"""

import math

import numpy as np

from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

_SLOWEST_HZ = 5.6
"""336 a minute. To take out anything slower could be to take out the heart."""
_BEYOND_HEARTS_HZ, _LEAST_REST = 7.5, 0.15
"""Up to 7.5 Hz, a spectral line might still be a very fast heart. It counts as a tone only if it
lacks a pulse's second harmonic, and leaves this share of the slope's power to other lines."""
_FAST_SHARE = 0.4
"""With less of the slope's power outside the pulse's band, no tone there can matter."""
_LEAST_SHARE = 0.2
"""A tone is removed if its line holds this share of the slope's power. The finder copes with
less."""
_LINE_HZ = 0.2
"""Half the width of a line: the Hann window's main lobe over a hop's 12 s, and a little drift."""
_HARMONICS = 2, 3, 4
"""The harmonics of a pulse that can be as strong as `_LEAST_SHARE`."""
_MOST_TONES = 4
"""A tone, and what harmonics and aliasing add to it."""
_SPECTRUM_SIZE = 2048

_SPAN_CYCLES, _SPAN = 3, 4 * FS
"""A tone at a heart's rate is looked for in spans of at least so many cycles and samples."""
_LEAST_OVERTONE = 0.05
"""A pulse rises faster than it falls, which gives it a second harmonic of at least this size."""
_MAINS_HZ, _MAINS_DRIFT_HZ = (50.0, 60.0), 0.1
"""The mains frequencies, and how far a power grid usually strays from them."""
_LEAST_CHANGE = 0.004
"""Share of a wave's power that differs a beat or two later. Intervals that vary by 1% give that."""


@compiled
def may_hold_interference(level: Floats, band: Floats) -> bool:
    """A quick test that lets most signals skip `remove_interference`."""
    whole = fast = 0.0
    for i in range(1, len(level)):
        slope = level[i] - level[i - 1]
        outside = slope - band[i] + band[i - 1]
        whole += slope * slope
        fast += outside * outside
    return len(level) > 2 * FS and fast > _FAST_SHARE * whole > 0


def remove_interference(level: Floats) -> tuple[Floats, float]:
    """`level` without its fast tones, and their height from trough to crest."""
    height = 0.0
    for _ in range(_MOST_TONES):
        hz = _strongest_line_hz(np.abs(np.fft.rfft(_tapered_slope(level), _SPECTRUM_SIZE)) ** 2)
        if not hz:
            break
        tone = _follow(level, hz)
        level, height = level - tone, height + math.sqrt(8 * np.mean(tone**2))
    return level, height


@compiled
def _tapered_slope(level: Floats) -> Floats:
    tapered = np.empty(len(level) - 1)
    for i in range(len(tapered)):
        x = 2 * (i + 0.5) / len(tapered) - 1
        tapered[i] = (level[i + 1] - level[i]) * ((1 - x * x) * (1 - x * x))
    return tapered


@compiled
def _power_near(power: Floats, place: float, width: float) -> float:
    total = 0.0
    for k in range(max(round(place - width), 0), min(round(place + width) + 1, len(power))):
        total += power[k]
    return total


@compiled
def _strongest_line_hz(power: Floats) -> float:
    """The strongest fast line in a slope's spectrum. 0 if it is weak, or a pulse's harmonic."""
    bin_hz = FS / _SPECTRUM_SIZE
    peak = round(_SLOWEST_HZ / bin_hz)
    for k in range(peak, len(power) - 1):
        if power[k] > power[peak]:
            peak = k
    width = _LINE_HZ / bin_hz
    line, whole = _power_near(power, float(peak), width), _power_near(power, 0.0, float(len(power)))
    if power[peak - 1] > power[peak] or line <= _LEAST_SHARE * whole:
        return 0.0
    # A slope's power grows as the frequency squared.
    for harmonic in _HARMONICS:
        if _power_near(power, peak / harmonic, 1 + width / harmonic) * harmonic**2 > line:
            return 0.0
    overtone = math.sqrt(_power_near(power, 2.0 * peak, 2 * width) / line) / 2
    if peak * bin_hz < _BEYOND_HEARTS_HZ and (
        overtone > 2 * _LEAST_OVERTONE or line > (1 - _LEAST_REST) * whole
    ):
        return 0.0
    below, at, above = math.log(power[peak - 1]), math.log(power[peak]), math.log(power[peak + 1])
    return float(bin_hz * (peak + 0.5 * (below - above) / (below - 2 * at + above)))


@compiled
def _follow(level: Floats, hz: float) -> Floats:
    """The tone near `hz`, with its height and phase as they were within a second of each sample.

    Unlike a notch filter, this holds right up to the signal's ends. It works on the second
    difference, in which the far taller pulse and baseline hardly show.
    """
    n, step = len(level), 2 * math.pi * hz / FS
    gain = 2 * math.cos(step) - 2  # of the second difference, at that frequency
    cos, sin = np.empty(n), np.empty(n)
    in_phase, across, weight = np.zeros(n), np.zeros(n), np.zeros(n)
    for i in range(n):
        cos[i], sin[i] = math.cos(step * i), math.sin(step * i)
        if 0 < i < n - 1:
            bend = (level[i - 1] - 2 * level[i] + level[i + 1]) / gain
            in_phase[i], across[i], weight[i] = bend * cos[i], bend * sin[i], 1.0
    for _ in range(2):
        in_phase, across, weight = (
            _sum_a_second(in_phase),
            _sum_a_second(across),
            _sum_a_second(weight),
        )
    tone = np.empty(n)
    for i in range(n):
        tone[i] = 2 * (in_phase[i] * cos[i] + across[i] * sin[i]) / weight[i]
    return tone


@compiled
def _sum_a_second(values: Floats) -> Floats:
    """The sum of the second around each value."""
    sums, total, reach = np.empty(len(values)), 0.0, FS // 2
    for i in range(-reach, len(values)):
        total += values[i + reach] if i + reach < len(values) else 0.0
        total -= values[i - reach - 1] if i > reach else 0.0
        sums[max(i, 0)] = total
    return sums


@compiled
def _overtone(wide: Floats, start: int, end: int, cycles: int) -> float:
    """The second harmonic's size beside the first's, over so many whole cycles."""
    angle, per_sample = 2 * math.pi * cycles / (end - start), 2 / (end - start)
    # Goertzel's recurrence, once for each harmonic.
    one, two = 2 * math.cos(angle), 2 * math.cos(2 * angle)
    a1 = a2 = b1 = b2 = 0.0
    part = wide[start : end + 1]
    for i in range(len(part) - 1):
        x = (i + 0.5) * per_sample - 1
        slope = (part[i + 1] - part[i]) * (1 - x * x)
        a1, a2, b1, b2 = slope - a2 + one * a1, a1, slope - b2 + two * b1, b1
    first = math.sqrt(abs(a1 * a1 + a2 * a2 - one * a1 * a2))
    second = math.sqrt(abs(b1 * b1 + b2 * b2 - two * b1 * b2))
    return second / (2 * first + 1e-300)


@compiled
def _change(wave: Floats, start: int, end: int, lag: float) -> float:
    """The share of the wave's power that differs `lag` samples later."""
    whole, part = int(lag), lag % 1
    count = end - start - whole - 1
    mean = power = drift = change = 0.0
    for i in range(start, start + count):
        now = wave[i] - wave[start]
        step = (1 - part) * wave[i + whole] + part * wave[i + whole + 1] - wave[i]
        mean, power = mean + now, power + now * now
        drift, change = drift + step, change + step * step
    return (change - drift * drift / count) / (2 * (power - mean * mean / count) + 1e-300)


@compiled
def _is_tone(
    band: Floats, wide: Floats, start: int, end: int, cycles: int, period: float, fs: float
) -> bool:
    overtone = _overtone(wide, start, end, cycles)
    for mains_hz in _MAINS_HZ:
        alias_hz = abs(mains_hz - fs * round(mains_hz / fs))
        if abs(FS / period - alias_hz) < _MAINS_DRIFT_HZ and overtone < 2 * _LEAST_OVERTONE:
            return True
    lag = period * (2 if cycles > 4 else 1)
    # The band-pass bends a signal's ends, and the low-pass keeps a wandering baseline.
    return (
        overtone < _LEAST_OVERTONE
        and min(_change(band, start, end, lag), _change(wide, start, end, lag)) < _LEAST_CHANGE
    )


@compiled
def find_tone(band: Floats, wide: Floats, fs: float) -> tuple[int, int]:
    """The span in which the signal is a tone, or (0, 0) if there is none.

    A newborn's pleth can be nearly a sine wave, and a paced heart is as steady as a machine. A tone
    must therefore be both. The exception is a wave at the frequency to which sampling at `fs`
    aliases the mains. That wave may be mixed with a pulse, so it need not be steady.
    """
    rises, n = np.empty(len(band) // 2), 0
    for i in range(1, len(band) - 1):
        if band[i - 1] < 0 <= band[i]:
            rises[n], n = i - band[i] / (band[i] - band[i - 1]), n + 1
    since = until = first = 0
    span = min(_SPAN, len(band) - 2 * FS)
    while first + _SPAN_CYCLES < n:
        last = first + _SPAN_CYCLES
        while last < n - 1 and rises[last] - rises[first] < span:
            last += 1
        start, end, cycles = round(rises[first]), round(rises[last]), last - first
        period = (rises[last] - rises[first]) / cycles
        if end - start >= 3 * span // 4 > FS and _is_tone(
            band, wide, start, end, cycles, period, fs
        ):
            margin = max(3 * FS // 2, round(2 * period))
            since, until = (since if until else start - margin), end + margin
        first += max(cycles // 3, 1)
    return since, until
