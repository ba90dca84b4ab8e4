"""Faults to inject into red and infra-red. Each changes an array of shape (2, n) in place."""

from collections.abc import Callable

import numpy as np
from scipy import signal

from pulsewarden.signals import Floats

Fault = Callable[[Floats, float, np.random.Generator], None]


def pulse_of(pair: Floats, fs: float, high_hz: float = 10) -> Floats:
    """Each channel without its baseline and its hiss."""
    sections = signal.butter(2, (0.5, high_hz), "bandpass", fs=fs, output="sos")
    return np.asarray(signal.sosfiltfilt(sections, pair))


def pulse_rms(pair: Floats, fs: float) -> Floats:
    """The size of each channel's pulse. Shape (2, 1)."""
    return np.asarray(pulse_of(pair, fs, high_hz=5).std(axis=1, keepdims=True))


def phase_shift(pair: Floats, fs: float, rng: np.random.Generator) -> None:
    """One channel lags by 40 to 300 ms."""
    lag = round(rng.uniform(0.04, 0.3) * fs)
    channel = pair[rng.integers(2)]
    channel[lag:] = channel[:-lag].copy()


def venous_sway(pair: Floats, fs: float, rng: np.random.Generator) -> None:
    """Venous blood swells at 0.15 to 0.45 Hz, by 0.5 to 2 times the infra-red pulse.

    Being less saturated, it shows 1.5 to 3 times as strongly in red, against that channel's pulse.
    """
    times_s = np.arange(pair.shape[1]) / fs
    sway = np.sqrt(2) * np.sin(2 * np.pi * (rng.uniform(0.15, 0.45) * times_s + rng.random()))
    strength = rng.uniform(0.5, 2) * np.array([[rng.uniform(1.5, 3)], [1]])
    pair += strength * pulse_rms(pair, fs) * sway


def venous_inversion(pair: Floats, fs: float, rng: np.random.Generator) -> None:
    """The paper's description of venous modulation: a complete phase shift of both channels."""
    pair[:] = 2 * pair.mean(axis=1, keepdims=True) - pair


def probe_off(pair: Floats, fs: float, rng: np.random.Generator) -> None:
    """No pulse: a flat line, each channel's own hiss, or room light that drifts in both."""
    hiss = rng.standard_normal(pair.shape)
    light = np.cumsum(rng.standard_normal(pair.shape[1])) + hiss
    pair[:] = pair[:, :1] + 0.1 * pulse_rms(pair, fs) * (0.0, hiss, light)[rng.integers(3)]


FAULTS: dict[str, Fault] = {
    "phase shift": phase_shift,
    "venous sway": venous_sway,
    "venous inversion": venous_inversion,
    "probe off": probe_off,
}
