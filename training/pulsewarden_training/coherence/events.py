"""Simulates changes in the patient that must stay clean. Each alters a (2, n) array in place."""

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.coherence.faults import Fault, pulse_of, pulse_rms


def weak_pulse(pair: Floats, fs: float, rng: np.random.Generator) -> None:
    """Within 1 to 10 s the pulse falls to a quarter. The baseline's sway and the hiss remain."""
    fallen = np.minimum(np.arange(pair.shape[1]) / fs / rng.uniform(1, 10), 1)
    pair -= 0.75 * fallen * pulse_of(pair, fs)


def deep_breathing(pair: Floats, fs: float, rng: np.random.Generator) -> None:
    """At 0.15 to 0.6 Hz, the baseline swings by 1.5 to 4 pulses, and their height by a third."""
    breath = np.sin(2 * np.pi * rng.uniform(0.15, 0.6) * np.arange(pair.shape[1]) / fs)
    # Arterial blood makes the swing, so each channel has it in proportion to its pulse.
    sizes = np.median([pulse_rms(part, fs) for part in np.array_split(pair, 9, axis=1)], axis=0)
    pair += breath * (np.sqrt(2) * rng.uniform(1.5, 4) * sizes + pulse_of(pair, fs) / 3)


def desaturations(pair: Floats, fs: float, rng: np.random.Generator) -> None:
    """For 20 s of every 20 to 40, red's pulse grows up to 2.5 times and its level sinks.

    It sinks by up to 20 times the pulse's size, and infra-red's rises by a tenth of that.
    """
    times_s = np.arange(pair.shape[1]) / fs % rng.uniform(20, 40)
    ramps = np.clip(np.minimum(times_s, 20 - times_s) / rng.uniform(4, 10), 0, 1)
    depth = np.sin(np.pi / 2 * ramps) ** 2
    sunk = rng.uniform(0, 20) * depth * pulse_rms(pair, fs) * [[-1], [0.1]]
    pair[0] += rng.uniform(0.5, 1.5) * depth * pulse_of(pair, fs)[0]
    pair += sunk


EVENTS: dict[str, Fault] = {
    "weak pulse": weak_pulse,
    "deep breathing": deep_breathing,
    "desaturations": desaturations,
}
