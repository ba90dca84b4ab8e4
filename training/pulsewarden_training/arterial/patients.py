"""Makes the arterial pressure of patients who are very ill, on a line that works.

The wave comes from a three-element Windkessel: each stroke of the heart fills an elastic artery,
which drains through a resistance. It shares nothing with the demo's simulator.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from pulsewarden.signals import Floats

SECONDS, ONSET_S = 60.0, 25.0
"""Each patient's length, and when the trouble begins."""
RATES_BPM = (30, 60, 100, 150, 220, 300)

_LEAD_IN_S = 12.0
_FINE_FS = 2000
_FILLING_SHARE = 0.2
"""The pressure of a stopped circulation, as a share of the diastolic pressure."""
_COMPRESSIONS_BPM = 110


class Strokes(NamedTuple):
    """What a heart ejects."""

    times_s: Floats
    volumes: Floats
    """1 is the usual stroke."""


class MadeWave(NamedTuple):
    """A wave in mmHg, with the truth about each stroke's beat."""

    samples: Floats
    peaks_s: Floats
    pressures: Floats
    """Shape (n, 3): systolic, diastolic and mean, before sampling and noise."""


def make_wave(
    strokes: Strokes,
    systolic: float = 100.0,
    diastolic: float = 55.0,
    fs: float = 125.0,
    noise_mmhg: float = 0.1,
) -> MadeWave:
    """The wave of those strokes. The first few beats have the given pressures."""
    period_s = float(np.median(np.diff(strokes.times_s[:6])))
    times_s = np.arange(-_LEAD_IN_S, SECONDS, 1 / _FINE_FS)
    flow, starts = np.zeros(len(times_s)), np.searchsorted(times_s, strokes.times_s)
    lengths_s = np.minimum(np.diff(strokes.times_s, append=np.inf), period_s)
    for start, volume, length_s in zip(starts, strokes.volumes, lengths_s, strict=True):
        # Flow peaks early in systole, and runs briefly backwards as the valve shuts.
        x = np.arange(0, 1.15, 1 / (0.3 * length_s**0.5 * _FINE_FS))
        shape = np.where(x < 1, np.sin(np.pi * x**0.7), -0.15 * np.sin(np.pi * (x - 1) / 0.15))
        flow[start : start + len(x)] += (volume * shape / shape.sum())[: len(flow) - start]
    wave = _lag(flow, 0.6 * period_s) + 0.15 * _lag(_lag(flow, 0.012), 0.012)
    # A second, slower compartment holds up the diastolic pressure.
    level = _lag(_lag(flow, max(period_s, 0.8)), max(period_s, 0.8))
    early = (times_s > -2.2 * period_s) & (times_s < 0)
    gain, filling = (systolic - diastolic) / np.ptp(wave[early]), _FILLING_SHARE * diastolic
    held = diastolic - filling - gain * wave[early].min()
    wave = filling + gain * wave + held * level / level[early].mean()
    noise = np.random.default_rng(0).normal(0, noise_mmhg, round(SECONDS * fs))
    samples = np.interp(np.arange(len(noise)) / fs, times_s, wave) + noise
    beats = [wave[a:b] for a, b in pairwise(starts)]
    peaks_s = times_s[starts[:-1] + [beat.argmax() for beat in beats]]
    pressures = [(b.max(), b[: b.argmax() + 1].min(), b.mean()) for b in beats]
    return MadeWave(samples.round(2), peaks_s, np.array(pressures))


def _lag(signal: Floats, time_constant_s: float) -> Floats:
    share = 1 / (time_constant_s * _FINE_FS)
    return np.asarray(lfilter([share], [1, share - 1], signal))


def steady(rate_bpm: float, seed: int = 0) -> Strokes:
    """A regular heart."""
    rng, period_s = np.random.default_rng(seed), 60 / rate_bpm
    count = round((_LEAD_IN_S + SECONDS) / period_s) + 2
    times_s = period_s * np.cumsum(rng.normal(1, 0.01, count)) - _LEAD_IN_S - period_s / 2
    times_s = times_s[times_s < SECONDS]
    return Strokes(times_s, rng.normal(1, 0.01, len(times_s)))


def _scaled(heart: Strokes, after_s: list[float], shares: list[float]) -> Strokes:
    """The same heart with its strokes scaled by `shares`, at those times after the onset."""
    return heart._replace(
        volumes=heart.volumes * np.interp(heart.times_s - ONSET_S, after_s, shares)
    )


def _paradox(heart: Strokes) -> Strokes:
    """Each breath in takes away up to 70% of a stroke."""
    breath = np.sin(np.pi * np.arange(len(heart.times_s)) / 5.3) ** 2
    return heart._replace(volumes=heart.volumes * (1 - 0.7 * breath * (heart.times_s > ONSET_S)))


def _alternans(heart: Strokes) -> Strokes:
    is_weak = (np.arange(len(heart.times_s)) % 2 == 0) & (heart.times_s > ONSET_S)
    return heart._replace(volumes=heart.volumes * np.where(is_weak, 0.5, 1))


def _arrest(heart: Strokes) -> Strokes:
    return Strokes(*(each[heart.times_s < ONSET_S] for each in heart))


def _compressions(heart: Strokes) -> Strokes:
    """The heart stops, and compressions begin 10 s later."""
    hands, stopped = steady(_COMPRESSIONS_BPM, seed=1).times_s, _arrest(heart)
    hands = hands[hands > ONSET_S + 10]
    ratio = min(float(np.median(np.diff(hands)) / np.median(np.diff(heart.times_s))), 1.0)
    volumes = np.random.default_rng(1).normal(0.6, 0.06, len(hands)) * ratio**0.5
    return Strokes(np.append(stopped.times_s, hands), np.append(stopped.volumes, volumes))


def _recovery(heart: Strokes) -> Strokes:
    """The heart stops for 10 s, and comes back with twice its strength."""
    beating = (heart.times_s < ONSET_S) | (heart.times_s > ONSET_S + 10)
    return _scaled(Strokes(*(each[beating] for each in heart)), [0, 10], [1, 2])


TROUBLES: Mapping[str, Callable[[Strokes], Strokes]] = {
    "none": lambda heart: heart,
    "sudden hypotension": lambda heart: _scaled(heart, [0, 0.1], [1, 0.35]),
    "shock": lambda heart: _scaled(heart, [0, 25], [1, 0.3]),
    "fading to nothing": lambda heart: _scaled(heart, [0, 20], [1, 0]),
    "surge": lambda heart: _scaled(heart, [0, 5], [1, 1.9]),
    "paradox": _paradox,
    "alternans": _alternans,
    "arrest": _arrest,
    "compressions": _compressions,
    "recovery": _recovery,
}
"""What may befall a steady heart at `ONSET_S`."""
AGES: Mapping[str, tuple[float, float]] = {"adult": (120, 70), "newborn": (45, 25)}
"""The usual systolic and diastolic pressures."""
