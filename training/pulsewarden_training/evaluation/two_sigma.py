"""The two-sigma rule of Macabiau et al. (docs/studies.md), used as a second opinion.

A pulse is artifact if its skewness, kurtosis or standard deviation is unusual for its window.
"""

import numpy as np
from scipy import signal

from pulsewarden.signals import Floats

# These three values are from the paper.
WINDOW_S = 30.0
BAND_HZ = (0.5, 5.0)
MAX_SIGMAS = 2.0

STATISTICS = ("skewness", "kurtosis", "standard deviation")


def bridge_gaps(samples: Floats) -> Floats:
    """Draw straight lines across missing samples, which would otherwise spoil a whole filter."""
    (present,) = np.nonzero(np.isfinite(samples))
    if not len(present):
        return np.zeros(len(samples))
    return np.interp(np.arange(len(samples)), present, samples[present])


def band_pass(samples: Floats, fs: float) -> Floats:
    sos = signal.butter(2, BAND_HZ, "bandpass", fs=fs, output="sos")
    filtered: Floats = signal.sosfiltfilt(sos, bridge_gaps(samples))
    return filtered


def sigmas_from_usual(filtered: Floats, fs: float, start_s: Floats, end_s: Floats) -> Floats:
    """How far each pulse's statistics lie from those of its 30 s window, in standard deviations.

    Returns shape (pulses, 3), in the order of `STATISTICS`.
    """
    bounds = np.round(np.column_stack([start_s, end_s]) * fs).astype(int)
    values = np.array([_statistics(filtered[a:b]) for a, b in bounds]).reshape(-1, len(STATISTICS))
    window = start_s // WINDOW_S
    sigmas = np.zeros_like(values)
    for rows in np.split(np.arange(len(values)), np.flatnonzero(np.diff(window)) + 1):
        if len(rows):
            deviation = np.abs(values[rows] - values[rows].mean(axis=0))
            spread = values[rows].std(axis=0)
            sigmas[rows] = deviation / np.where(spread > 0, spread, np.inf)
    return sigmas


def _statistics(pulse: Floats) -> tuple[float, float, float]:
    std = float(pulse.std()) if len(pulse) else 0.0
    if std == 0:
        return 0.0, 0.0, 0.0
    z = (pulse - pulse.mean()) / std
    return float(np.mean(z**3)), float(np.mean(z**4)), std
