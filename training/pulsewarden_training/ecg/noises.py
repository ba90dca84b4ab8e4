"""The six noises of Benquet (2021), and the recorded noise of the MIT-BIH Noise Stress Test."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, signal, special

from pulsewarden.dsp.ecg_features import MAINS_HZ
from pulsewarden.signals import Floats

FS = 360.0
"""The rate of MIT-BIH and its noise records. Noise is added at this rate to every ECG."""

WEIGHTS = {
    "muscle": 1.5,
    "mains": 1.0,
    "lead_off": 1.25,
    "low_r": 3.25,
    "step": 3.0,
    "motion": 2.25,
    "recorded": 4.0,
}
"""How often each noise is drawn. All weights but `recorded` are from the paper."""

_MAX_ENERGY = {"muscle": 5.0, "mains": 90.0, "step": 70.0, "motion": 170.0, "recorded": 20.0}
"""The highest ratio of noise energy to ECG energy. All but `recorded` are from the paper."""


def add_noises(
    ecg: Floats, recorded: Sequence[Floats], rng: np.random.Generator
) -> tuple[Floats, list[str]]:
    """An epoch with one to three noises on it, and their names."""
    weights = np.array(list(WEIGHTS.values()))
    drawn = rng.choice(list(WEIGHTS), rng.integers(1, 4), replace=False, p=weights / weights.sum())
    names = [str(name) for name in drawn]
    if "lead_off" in names:
        return rng.standard_normal(len(ecg)), ["lead_off"]
    noisy = ecg
    if "low_r" in names:
        noisy = ndimage.median_filter(ecg, round(rng.uniform(0.06, 0.11) * FS))
    times_s = np.arange(len(ecg)) / FS
    for name in names:
        if name != "low_r":
            is_made = name in _SHAPES
            shape = _SHAPES[name](times_s, rng) if is_made else _excerpt(recorded, len(ecg), rng)
            energy = rng.uniform(0, _MAX_ENERGY[name]) * ecg.var()
            noisy = noisy + (shape - shape.mean()) * np.sqrt(energy / shape.var())
    return noisy, names


def add_bedside_noises(
    ecg: Floats, recorded: Sequence[Floats], rng: np.random.Generator
) -> tuple[Floats, list[str]]:
    """Like `add_noises`, but sometimes adds one of three faults that the paper lacks.

    A lead that is off picks up more than white noise, an amplifier saturates, and a loose
    electrode gives brief swings that dwarf the ECG.
    """
    chance = rng.random()
    if chance < 0.03:
        return _without_a_heart(len(ecg), recorded, rng), ["lead_off"]
    if chance < 0.11:
        return _with_bursts(ecg, rng), ["loose_electrode"]
    noisy, names = add_noises(ecg, recorded, rng)
    if chance < 0.21:
        noisy = _saturated(noisy, rng)
    return noisy, names


def _without_a_heart(count: int, recorded: Sequence[Floats], rng: np.random.Generator) -> Floats:
    hiss = signal.lfilter([1], [1, -rng.choice((-0.9, 0, 0, 0.9, 0.999))], rng.normal(size=count))
    shapes = [shape(np.arange(count) / FS, rng) for shape in _SHAPES.values()]
    parts = np.array([hiss, _excerpt(recorded, count, rng), *shapes])
    strengths = 10 ** rng.uniform(-1.5, 0, len(parts)) * (rng.random(len(parts)) < 0.3)
    strengths[rng.integers(len(parts))] = 1
    mixed: Floats = strengths @ (parts / parts.std(axis=1, keepdims=True))
    return _saturated(mixed, rng) if rng.random() < 0.3 else mixed


def _with_bursts(ecg: Floats, rng: np.random.Generator) -> Floats:
    spoilt = ecg.copy()
    for _ in range(rng.integers(1, 4)):
        count = round(rng.uniform(0.2, 2.5) * FS)
        start = rng.integers(len(ecg) - count)
        burst = signal.lfilter([1], [1, -rng.uniform(0.8, 1)], rng.standard_t(2, count))
        spoilt[start : start + count] += burst * np.ptp(ecg) / np.ptp(burst) * 50 ** rng.random()
    return spoilt


def _saturated(samples: Floats, rng: np.random.Generator) -> Floats:
    cut = rng.uniform(0, 48, 2) * rng.random() ** 0.5
    return np.asarray(np.clip(samples, *np.percentile(samples, (cut[0], 100 - cut[1]))))


def _muscle(times_s: Floats, rng: np.random.Generator) -> Floats:
    """One burst of broad-band noise, from a second long to the whole epoch."""
    half_s = rng.uniform(0.5, times_s[-1])
    in_burst = np.abs(times_s - rng.uniform(0, times_s[-1])) < half_s
    return rng.standard_normal(len(times_s)) * np.where(in_burst, 1.0, 0.02)


def _mains(times_s: Floats, rng: np.random.Generator) -> Floats:
    return _sine(times_s, rng.choice(MAINS_HZ) + rng.uniform(-0.1, 0.1), rng)


def _step(times_s: Floats, rng: np.random.Generator) -> Floats:
    slope_per_s = np.exp(rng.uniform(np.log(5), np.log(500))) * rng.choice((-1, 1))
    return np.asarray(
        special.expit(slope_per_s * (times_s - rng.uniform(0.05, 0.95) * times_s[-1]))
    )


def _motion(times_s: Floats, rng: np.random.Generator) -> Floats:
    """The baseline sways at 7 to 21 breaths a minute."""
    return _sine(times_s, rng.uniform(7, 21) / 60, rng)


def _sine(times_s: Floats, hz: float, rng: np.random.Generator) -> Floats:
    return np.sin(2 * np.pi * (hz * times_s + rng.random()))


def _excerpt(recorded: Sequence[Floats], count: int, rng: np.random.Generator) -> Floats:
    noise = recorded[int(rng.integers(len(recorded)))]
    start = rng.integers(len(noise) - count)
    return noise[start : start + count]


_SHAPES: dict[str, Callable[[Floats, np.random.Generator], Floats]] = {
    "muscle": _muscle,
    "mains": _mains,
    "step": _step,
    "motion": _motion,
}
