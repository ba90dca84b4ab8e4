"""The network's examples: 12 s of one lead, with a target for each output at each step."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from pulsewarden.dsp.ecg_input import STEP, network_input, usual_height, without_baseline
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.alarms.disturbances import (
    log_uniform,
    with_artifacts,
    with_monitor,
    without_a_heart,
)
from pulsewarden_training.alarms.rhythms import Shapes, with_made_rhythm
from pulsewarden_training.alarms.strips import Strip
from pulsewarden_training.output import progress

SAMPLES = 12 * FS
BEAT, VENTRICULAR, RUN = range(3)
"""The outputs: a complex is here; it is ventricular; it is in a ventricular run or fibrillation."""

_RUN_BEATS = 4
"""One fewer than the challenge's definition, since a run's first beat is often a fusion beat."""
_RUN_INTERVAL = 0.66 * FS
_SHORTEST_INTERVAL = 60 / 320 * FS


class Sources(NamedTuple):
    """What examples are made of."""

    annotated: Sequence[Strip]
    """With cardiologists' labels."""
    bedside: Sequence[Strip]
    """With rule labels."""
    noises: Sequence[Floats]


class Examples(NamedTuple):
    """Inputs of shape (n, channels, samples), and targets of shape (n, 3, steps).

    A target is NaN where it is not known.
    """

    inputs: NDArray[np.float16]
    targets: NDArray[np.float16]

    @classmethod
    def draw(cls, sources: Sources, count: int, rng: Generator) -> Self:
        """Real ECG, with a made rhythm in about half of it, and with artifacts in about half."""
        shapes = Shapes.of([*sources.annotated, *sources.bedside], rng)
        calm, noisy = _places(sources.bedside)
        inputs = np.empty((count, 2, SAMPLES), np.float16)
        targets = np.empty((count, 3, SAMPLES // STEP), np.float16)
        for k in progress(range(count), "Making examples"):
            chance = rng.random()
            if chance < 0.2:
                strip = sources.annotated[int(rng.integers(len(sources.annotated)))]
                middle = _near_a_beat(strip, rng)
            else:
                places = noisy if chance < 0.4 and noisy else calm
                strip, middles = places[rng.integers(len(places))]
                middle = rng.choice(middles)
            inputs[k], targets[k] = _example(_host(strip, middle, rng), shapes, sources.noises, rng)
        return cls(inputs, targets)


def _places(strips: Sequence[Strip]) -> tuple[list[tuple[Strip, Floats]], ...]:
    """Each strip with the middles of its labelled stretches, and of those that are noisy too."""
    calm, noisy, length = [], [], 4 * FS
    for strip in strips:
        whole = len(strip.samples) // length * length
        is_known = strip.is_known[:whole].reshape(-1, length).mean(axis=1) > 0.8
        level = without_baseline(strip.samples)[:whole].reshape(-1, length)
        sizes = np.abs(level).mean(axis=1)
        middles = length * (np.arange(len(sizes)) + 0.5)
        if is_known.sum() >= 3:
            calm.append((strip, middles[is_known]))
        if (is_noisy := is_known & (sizes > 1.7 * np.quantile(sizes, 0.25))).any():
            noisy.append((strip, middles[is_noisy]))
    return calm, noisy


def _near_a_beat(strip: Strip, rng: Generator) -> float:
    ventricular = strip.beats[strip.ventricular == 1]
    return float(rng.choice(ventricular if len(ventricular) > 5 else strip.beats))


def _host(strip: Strip, middle: float, rng: Generator) -> Strip:
    """A cut around `middle` with complexes of height 1. Some are sped up, to be like a child's."""
    speed = log_uniform(rng, 1.3, 2.8) if rng.random() < 0.18 else log_uniform(rng, 0.78, 1.3)
    speed = min(speed, float(np.median(np.diff(strip.beats))) / _SHORTEST_INTERVAL)
    first = middle - rng.uniform(0.15, 0.85) * SAMPLES * speed
    cut = strip.cut(np.clip(first, 0, len(strip.samples) - SAMPLES * speed - 1), SAMPLES, speed)
    height = usual_height(without_baseline(cut.samples)) or 1.0
    return cut._replace(samples=(cut.samples - cut.samples[0]) / height)


def _example(
    strip: Strip, shapes: Shapes, noises: Sequence[Floats], rng: Generator
) -> tuple[NDArray[np.float32], Floats]:
    fibrillates = slice(0)
    if np.sum(strip.ventricular == 0) > 4 and rng.random() < 0.55:
        strip, fibrillates = with_made_rhythm(strip, shapes, rng)
    lead = strip.samples
    if rng.random() < 0.06:
        lead, fibrillates = without_a_heart(SAMPLES, noises, rng), slice(0)
        strip = Strip(lead, np.empty(0), np.empty(0), np.ones(SAMPLES, bool))
    else:
        lead = with_monitor(with_artifacts(lead, noises, rng) if rng.random() < 0.45 else lead, rng)
    level = without_baseline(lead)
    # The service takes the height from a longer stretch, which may be like this one or not.
    height = usual_height(level) if rng.random() < 0.35 else rng.lognormal(0, 0.35)
    return network_input(level, height), _targets(strip, fibrillates)


def _targets(strip: Strip, fibrillates: slice) -> Floats:
    middles = np.arange(0, SAMPLES, STEP) + (STEP - 1) / 2
    targets = np.zeros((3, len(middles)))
    targets[VENTRICULAR] = np.nan
    if len(strip.beats):
        nearest = np.abs(middles[:, None] - strip.beats).argmin(axis=1)
        apart, label = np.abs(middles - strip.beats[nearest]), strip.ventricular[nearest]
        # Labels place a beat only to within some 50 ms.
        targets[BEAT, apart < 2.5 * STEP] = np.nan
        targets[BEAT, apart <= STEP] = 1
        targets[VENTRICULAR, apart < 2 * STEP] = label[apart < 2 * STEP]
    for run in _runs(strip):
        if (
            len(run) >= _RUN_BEATS - 1
            or run[-1] > SAMPLES - _RUN_INTERVAL
            or run[0] < _RUN_INTERVAL
        ):
            targets[RUN, (middles > run[0] - FS / 3) & (middles < run[-1] + FS / 2)] = np.nan
        if len(run) >= _RUN_BEATS:
            targets[RUN, (middles > run[0]) & (middles < run[-1])] = 1
    targets[:, ~strip.is_known[::STEP]] = np.nan
    steps = slice((fibrillates.start or 0) // STEP, fibrillates.stop // STEP)
    targets[:, steps] = np.array([[np.nan], [1], [1]])
    return targets


def _runs(strip: Strip) -> list[Floats]:
    """The places of each row of ventricular beats at over 90 a minute."""
    is_ventricular = strip.ventricular != 0
    goes_on = is_ventricular[:-1] & is_ventricular[1:] & (np.diff(strip.beats) < _RUN_INTERVAL)
    rows = np.split(np.arange(len(strip.beats)), np.flatnonzero(~goes_on) + 1)
    return [strip.beats[row] for row in rows if len(row) and is_ventricular[row[0]]]
