"""Reads a smooth wave between its samples. No function here checks its bounds."""

import math

import numpy as np

from pulsewarden.dsp.compiled import compiled
from pulsewarden.signals import Floats


@compiled
def slope(wave: Floats, i: int) -> float:
    """The slope half a sample before sample `i`."""
    return float(wave[i] - wave[i - 1])


@compiled
def vertex(before: float, at: float, after: float) -> float:
    """How far from the middle of three values their parabola peaks. 0 if it has no peak there.

    >>> vertex(1.0, 4.0, 3.0)
    0.25
    """
    if at < before or at < after or before == at == after:
        return 0.0
    return 0.5 * (after - before) / (2 * at - before - after)


@compiled
def value_at(wave: Floats, place: float) -> float:
    """The value on the parabola through the three samples nearest to `place`.

    >>> value_at(np.array([0.0, 1.0, 4.0]), 1.25)
    1.5625
    """
    i = int(place + 0.5)
    x, bend = place - i, wave[i + 1] - 2 * wave[i] + wave[i - 1]
    return float(wave[i] + x * (wave[i + 1] - wave[i - 1] + x * bend) / 2)


@compiled
def crossing(wave: Floats, level: float, first: int, last: int) -> float:
    """Where the wave first falls to `level`, going from `first` to `last`. NaN if it does not.

    >>> crossing(np.array([0.0, 4.0, 2.0]), 3.0, 1, 0), crossing(np.array([4.0, 2.0]), 3.0, 0, 1)
    (0.75, 0.5)
    """
    step = 1 if last > first else -1
    for i in range(first, last, step):
        if wave[i + step] <= level < wave[i]:
            return float(i + step * (wave[i] - level) / (wave[i] - wave[i + step]))
    return np.nan


@compiled
def smooth(wave: Floats, first: int, stop: int, spread: float, out: Floats) -> None:
    """Write a low-passed copy of `wave[first:stop]` to the same places of `out`.

    The kernel is a Gaussian of the fourth order, with a spread in samples. Unlike a plain Gaussian,
    it does not flatten a parabola. It halves a sine whose period is 3.4 spreads.
    """
    reach = int(4 * spread)
    weights, total = np.empty(2 * reach + 1), 0.0
    for k in range(len(weights)):
        x = (k - reach) / spread if reach else 0.0
        weights[k] = (3 - x * x) * math.exp(-x * x / 2)
        total += weights[k]
    for i in range(first, stop):
        change = 0.0
        for k in range(len(weights)):
            change += weights[k] * (wave[min(max(i + k - reach, 0), len(wave) - 1)] - wave[i])
        out[i] = wave[i] + change / total
