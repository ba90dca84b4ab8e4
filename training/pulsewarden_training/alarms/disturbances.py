"""What a bedside does to an ECG. Heights are in units of the lead's complexes."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """A number between the two, with every ratio as likely as any other."""
    return float(low * (high / low) ** rng.random())


def wander(count: int, samples_a_turn: float, rng: Generator) -> Floats:
    """Smooth noise with a variance of about 1."""
    knots = rng.standard_normal(int(count / samples_a_turn) + 4)
    line = np.interp(np.arange(count) / samples_a_turn + rng.random(), np.arange(len(knots)), knots)
    return np.asarray(1.3 * ndimage.uniform_filter1d(line, max(int(samples_a_turn), 1)))


def with_monitor(lead: Floats, rng: Generator) -> Floats:
    """The lead as another monitor would show it: filtered otherwise, with a little hiss or hum."""
    count = len(lead)
    lead = rng.choice((-1, 1)) * lead * np.exp(rng.uniform(0, 0.15) * wander(count, 2 * FS, rng))
    if rng.random() < 0.25:
        lead = ndimage.gaussian_filter1d(lead, rng.uniform(0.4, 1.0))
    if rng.random() < 0.1:
        hum = np.sin(2 * np.pi * (rng.choice((50, 60)) * np.arange(count) / FS + rng.random()))
        lead = lead + log_uniform(rng, 0.01, 0.4) * hum
    return np.asarray(lead + log_uniform(rng, 0.001, 0.03) * rng.standard_normal(count))


def with_artifacts(lead: Floats, recorded: Sequence[Floats], rng: Generator) -> Floats:
    """The lead with bursts of noise, which may be far taller than its complexes."""
    count = len(lead)
    for _ in range(rng.integers(1, 4)):
        half = log_uniform(rng, 0.3, 10) * FS
        burst = np.clip((half - np.abs(np.arange(count) - rng.integers(count))) / 20, 0, 1)
        lead = lead + log_uniform(rng, 0.06, 1.6) * burst * noise(count, recorded, rng)
    if rng.random() < 0.15:
        lead = np.clip(lead, -rng.uniform(0.7, 3), rng.uniform(0.7, 3))
    if rng.random() < 0.12:
        lead = _at_its_limits(lead, rng)
    return lead


def without_a_heart(count: int, recorded: Sequence[Floats], rng: Generator) -> Floats:
    """Only noise, which may be so faint that it hops among the converter's last few values."""
    lead = noise(count, recorded, rng) + log_uniform(rng, 0.02, 1) * wander(count, 2, rng)
    if rng.random() < 0.5:
        lead = np.round(log_uniform(rng, 0.2, 2) * lead + rng.random())
    elif rng.random() < 0.3:
        lead = _at_its_limits(lead, rng)
    return np.asarray(log_uniform(rng, 0.05, 1) * lead)


def _at_its_limits(lead: Floats, rng: Generator) -> Floats:
    """A loose electrode throws the lead from one of the amplifier's limits to the other."""
    count, limit = len(lead), log_uniform(rng, 1.2, 6)
    half = log_uniform(rng, 0.4, 3) * FS
    burst = np.clip((half - np.abs(np.arange(count) - rng.integers(count))) / 10, 0, 1)
    swings = log_uniform(rng, 0.7, 5) * limit * wander(count, log_uniform(rng, 6, 50), rng)
    return np.asarray(np.clip(lead + burst * swings, -limit, limit))


def noise(count: int, recorded: Sequence[Floats], rng: Generator) -> Floats:
    """Recorded noise, muscle, a rubbed electrode, jolts or tremor. Its variance is about 1."""
    chance = rng.random()
    if chance < 0.4:
        source, speed = recorded[int(rng.integers(len(recorded)))], log_uniform(rng, 0.7, 2)
        places = rng.integers(len(source) - 2 * count) + speed * np.arange(count)
        samples = ndimage.map_coordinates(source, [places], order=1)
    elif chance < 0.7:
        samples = wander(count, log_uniform(rng, 1, 20), rng)
        samples *= np.exp(rng.uniform(0, 1) * wander(count, 30, rng))
    elif chance < 0.88:
        jolts = rng.standard_t(3, count) * (rng.random(count) < log_uniform(rng, 1, 8) / FS)
        decay = np.exp(-np.arange(FS) / log_uniform(rng, 1, 40))
        samples = ndimage.gaussian_filter1d(np.convolve(jolts, decay, "same"), rng.uniform(0.4, 3))
    else:
        hz = rng.uniform(2.5, 9) * np.exp(0.15 * wander(count, 20, rng))
        samples = 0.6 * np.sin(2 * np.pi * np.cumsum(hz) / FS) + 0.2 * wander(count, 3, rng)
        return np.asarray(samples * np.exp(0.4 * wander(count, 40, rng)))
    samples = samples - ndimage.uniform_filter1d(samples, FS)
    return np.asarray(rng.choice((-1, 1)) * samples / (samples.std() + 1e-9))
