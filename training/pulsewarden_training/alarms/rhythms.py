"""Splices made rhythms into real ECG: ventricular runs, fibrillation, pauses and fast beats.

The recordings hold too few of these to learn from. Heights are in units of the host's complexes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from pulsewarden.dsp.ecg_input import without_baseline
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.alarms.disturbances import log_uniform, wander
from pulsewarden_training.alarms.strips import Strip

_SHAPE_S = np.arange(-round(0.16 * FS), round(0.5 * FS)) / FS
"""The times of a beat's samples, from its complex."""
_TAPER = np.clip(np.minimum((_SHAPE_S + 0.16) / 0.06, (0.5 - _SHAPE_S) / 0.12), 0, 1)
_MOST_SHAPES = 12
"""Of one lead, so that no patient's ventricular beats outnumber the others'."""


class MadeRhythm(NamedTuple):
    """What takes the place of the host's beats. Times count from its first sample."""

    samples: Floats
    beats_s: Floats = np.empty(0)
    is_ventricular: bool = False
    is_fibrillation: bool = False


class Shapes(NamedTuple):
    """Recorded beats, each of height 1 and without its P wave. One beat a row."""

    ventricular: Floats
    usual: Floats

    @classmethod
    def of(cls, strips: Sequence[Strip], rng: Generator) -> Self:
        """Some of each strip's beats that are followed by a rest."""

        def draw(label: int, most: int) -> Floats:
            shapes = []
            for strip in strips:
                has_rest = np.diff(strip.beats, append=0) > 0.6 * FS
                beats = rng.permutation(strip.beats[(strip.ventricular == label) & has_rest])
                shapes += [_shape_at(strip.samples, beat) for beat in beats[:most]]
            rows = np.array(shapes) * np.clip((_SHAPE_S + 0.13) / 0.04, 0, 1)
            return np.asarray(rows / (np.abs(rows).max(axis=1, keepdims=True) + 1e-9))

        return cls(draw(1, _MOST_SHAPES), draw(0, 1))


def with_made_rhythm(host: Strip, shapes: Shapes, rng: Generator) -> tuple[Strip, slice]:
    """The host with some or all of its beats replaced, and where it now fibrillates.

    The host's complexes have a height of 1.
    """
    count, beats = len(host.samples), host.beats
    interval = float(np.median(np.diff(beats)))
    start = 0
    if rng.random() < 0.85:
        start = int(rng.choice(beats[:-2]) + min(0.55 * interval, 0.36 * FS))
    later = beats[beats > start + log_uniform(rng, 0.5, 12) * FS]
    stop = int(later[0] - min(0.3 * interval, 0.22 * FS)) if len(later) and start else count
    times_s = np.arange(max(stop - start, 8))[: count - start] / FS
    stop, chance = start + len(times_s), rng.random()
    if chance < 0.58:
        made = _ventricular_beats(times_s, shapes, rng, has_onset=start > FS, has_end=stop < count)
    elif chance < 0.68:
        made = _fibrillation(times_s, rng)
    elif chance < 0.8:
        made = _usual_beats(times_s, host, rng)
    else:
        made = _standstill(times_s, host, rng)

    share = np.zeros(count)
    share[start:stop] = 1
    share = ndimage.uniform_filter1d(share, 7)
    samples = np.zeros(count)
    samples[start:stop] = made.samples + log_uniform(rng, 0.002, 0.02) * wander(
        stop - start, 2, rng
    )
    level = without_baseline(host.samples)
    samples = (1 - share) * (level - np.median(level)) + share * samples
    kept = (beats < start) | (beats >= stop)
    beats = np.concatenate([beats[kept], start + made.beats_s * FS])
    labels = np.concatenate(
        [host.ventricular[kept], np.full(len(made.beats_s), made.is_ventricular)]
    )
    order = beats.argsort()
    strip = Strip(samples, beats[order], labels[order], host.is_known | (share > 0))
    return strip, slice(start, stop) if made.is_fibrillation else slice(0)


def _ventricular_beats(
    times_s: Floats, shapes: Shapes, rng: Generator, *, has_onset: bool, has_end: bool
) -> MadeRhythm:
    """Beats of one shape or of two, at 95 to 300 a minute, or now and then at 25 to 85.

    A run that begins in view may be fairly narrow, as an infant's or a fascicular one is. Only
    its change of shape then tells it from the host's own beats.
    """
    is_slow = rng.random() < 0.1
    interval_s = log_uniform(rng, 0.7, 2.4) if is_slow else rng.triangular(0.19, 0.44, 0.68)
    steps_s = interval_s * rng.lognormal(0, log_uniform(rng, 0.01, 0.15), 70)
    beats_s = rng.uniform(0.04, 0.25) + np.cumsum(steps_s) - steps_s[0]
    beats_s = beats_s[beats_s < times_s[-1] - (0.3 if has_end else 0)]
    first, second = (_ventricular_shape(shapes.ventricular, rng) for _ in range(2))
    width = rng.uniform(0.8, 1.2) * min(interval_s / 0.45, 1) ** 0.4
    if has_onset and not is_slow and (chance := rng.random()) < 0.3:
        if chance < 0.15:
            width *= rng.uniform(0.55, 0.9)
        else:
            first = rng.choice((-1, 1)) * shapes.usual[rng.integers(len(shapes.usual))]
            width *= rng.uniform(1.1, 1.6)
    turns = rng.choice([0.05, 0.2, 0.8], p=[0.5, 0.3, 0.2]) * wander(70, rng.uniform(0.5, 3), rng)
    heights = log_uniform(rng, 0.45, 2.8) * rng.lognormal(0, rng.uniform(0.02, 0.15), 70)
    rows = heights[:, None] * (np.cos(turns)[:, None] * first + np.sin(turns)[:, None] * second)
    return MadeRhythm(_train(times_s, beats_s, rows, width), beats_s, is_ventricular=True)


def _ventricular_shape(shapes: Floats, rng: Generator) -> Floats:
    """A recorded ventricular beat, or a wide complex with a T wave that points the other way."""
    if rng.random() < 0.6:
        shape = shapes[rng.integers(len(shapes))]
        shape = shape + rng.normal(0, 0.25) * shapes[rng.integers(len(shapes))]
    else:
        shape = _bell(_SHAPE_S, rng.uniform(0.02, 0.055))
        for side in (-1, 1):
            lobe = _bell(_SHAPE_S - side * rng.uniform(0.03, 0.08), rng.uniform(0.012, 0.035))
            shape += rng.normal(-0.1, 0.35) * lobe
        t_wave = _bell(_SHAPE_S - rng.uniform(0.18, 0.3), rng.uniform(0.045, 0.085))
        shape = _TAPER * (shape - rng.uniform(0.15, 0.7) * t_wave)
    return np.asarray(rng.choice((-1, 1)) * shape / np.abs(shape).max())


def _fibrillation(times_s: Floats, rng: Generator) -> MadeRhythm:
    """Flutter, torsades or fibrillation, from fine to coarse."""
    count, disorder = len(times_s), rng.random()
    hz = rng.uniform(3, 7.5) * np.exp(0.3 * disorder * wander(count, rng.uniform(8, 40), rng))
    phase = 2 * np.pi * np.cumsum(hz) / FS
    overtones = (rng.uniform(0, 0.7) / k * np.sin(k * phase + 7 * rng.random()) for k in (2, 3))
    swell = np.exp(0.5 * disorder * wander(count, rng.uniform(10, 60), rng))
    samples = log_uniform(rng, 0.12, 1.5) * swell * (np.sin(phase) + sum(overtones))
    return MadeRhythm(samples, is_fibrillation=True)


def _usual_beats(times_s: Floats, host: Strip, rng: Generator) -> MadeRhythm:
    """The host's own beat, in a supraventricular tachycardia or in a bradycardia."""
    interval_s = rng.uniform(0.22, 0.55) if rng.random() < 0.65 else rng.uniform(1.2, 3)
    steps_s = interval_s * rng.lognormal(0, log_uniform(rng, 0.01, 0.2), 70)
    beats_s = np.cumsum(np.maximum(steps_s, 0.2)) - 0.5 * min(interval_s, 0.5)
    beats_s = beats_s[beats_s < times_s[-1] - 0.15]
    usual = host.beats[host.ventricular == 0]
    shape = np.mean([_shape_at(host.samples, beat) for beat in usual[:6]], axis=0)
    rows = rng.lognormal(0, 0.06, (70, 1)) * shape
    return MadeRhythm(_train(times_s, beats_s, rows, min(interval_s / 0.4, 1) ** 0.5), beats_s)


def _standstill(times_s: Floats, host: Strip, rng: Generator) -> MadeRhythm:
    """No beat. There may be P waves, pacing spikes that do not capture, or chest compressions."""
    samples, places = np.zeros(len(times_s)), np.arange(len(times_s))
    interval = np.median(np.diff(host.beats)) if rng.random() < 0.5 else rng.uniform(0.35, 1.2) * FS
    since_s = ((places + interval * rng.random()) % interval - interval / 2) / FS
    if rng.random() < 0.45:
        samples += rng.uniform(-0.2, 0.35) * _bell(since_s, rng.uniform(0.015, 0.035))
    if rng.random() < 0.35:
        spikes = np.diff(np.sign(since_s + 0.13), prepend=1) > 0
        recoil = rng.uniform(-0.15, 0.15) * np.exp(-np.arange(20) / rng.uniform(1, 6))
        shape = np.concatenate([[1, rng.uniform(-0.8, 0.6)], recoil])
        height = rng.choice((-1, 1)) * log_uniform(rng, 0.3, 4)
        heights = spikes * rng.lognormal(0, rng.uniform(0, 0.4), len(spikes))
        samples += height * np.convolve(heights, shape)[: len(samples)]
    elif rng.random() < 0.3:
        phase = 2 * np.pi * rng.uniform(1.5, 2.3) * times_s + 0.3 * wander(len(places), FS, rng)
        waves = (rng.random() / k**1.3 * np.sin(k * phase + 7 * rng.random()) for k in range(1, 6))
        samples += log_uniform(rng, 0.3, 3) * sum(waves)
    return MadeRhythm(samples)


def _train(times_s: Floats, beats_s: Floats, shapes: Floats, width: float) -> Floats:
    """The sum of a shape at each beat, stretched by `width`."""
    samples = np.zeros(len(times_s))
    for beat_s, shape in zip(beats_s, shapes, strict=False):
        near = slice(max(int((beat_s - 0.16 * width) * FS), 0), int((beat_s + 0.5 * width) * FS))
        samples[near] += np.interp(times_s[near], beat_s + width * _SHAPE_S, shape, 0, 0)
    return samples


def _shape_at(samples: Floats, beat: float) -> Floats:
    shape = samples.take(np.round(beat + _SHAPE_S * FS).astype(int), mode="clip")
    return np.asarray(
        _TAPER * (shape - np.linspace(shape[:6].mean(), shape[-6:].mean(), len(shape)))
    )


def _bell(times_s: Floats, width_s: float) -> Floats:
    return np.exp(-0.5 * (times_s / width_s) ** 2)
