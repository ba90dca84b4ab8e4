"""The 42 features of a 30 s window that the SVM of Pereira et al. (2019) takes.

Departures, where the paper (docs/studies.md) leaves something open:
- Its list comes to more than 42 if read in full. All groups are kept, and of the statistics of
  consecutive pulses' likeness, five.
- It gives neither its pulse finder nor its templates. Pulses run between the troughs of the
  band-passed signal, and the templates are sums of one to three Gaussian waves.
"""

from itertools import pairwise

import numpy as np
from scipy.signal import find_peaks

from pulsewarden.dsp.filters import BAND_PASS, filter_both_ways
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

_BAND_HZ = 10.0
_SHORTEST_PULSE = round(0.18 * FS)  # just over 300 bpm
_PHASES = np.linspace(0, 1, 48)
_SHIFTS = np.linspace(-0.15, 0.15, 7)  # of a pulse: the lags of the cross-correlation
# Each wave's centre, width and height.
_TEMPLATE_WAVES = (
    [(0.4, 0.2, 1.0)],
    [(0.25, 0.11, 1.0), (0.5, 0.18, 0.6)],
    [(0.22, 0.09, 1.0), (0.58, 0.12, 0.55)],
    [(0.18, 0.08, 0.8), (0.35, 0.1, 0.8), (0.62, 0.13, 0.45)],
)
_TINY = 1e-12


def _unit_rows(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=-1, keepdims=True)
    unit: Floats = centred / (np.linalg.norm(centred, axis=-1, keepdims=True) + _TINY)
    return unit


def _template(waves: list[tuple[float, float, float]]) -> Floats:
    """Shape (shifts, phases)."""
    centres, widths, heights = np.transpose(waves)
    phases = (_PHASES - _SHIFTS[:, None])[..., None]
    return _unit_rows(np.exp(-0.5 * ((phases - centres) / widths) ** 2) @ heights)


_TEMPLATES = np.stack([_template(waves) for waves in _TEMPLATE_WAVES])


def window_features(window: Floats) -> Floats:
    """Shape (42,), from a window at 128 Hz that runs from 0 to 1."""
    return np.array([*_temporal(window), *_spectral(window), *_of_pulses(window)])


def _temporal(window: Floats) -> list[float]:
    """The 11 features of the samples themselves."""
    mean, spread, slopes = window.mean(), window.std(), np.diff(window)
    z = (window - mean) / (spread + _TINY)
    low, median, high = np.percentile(window, [25, 50, 75])
    moments = [np.mean(z * z * z), np.mean(z * z * z * z), np.sqrt(np.mean(window**2))]
    entropy = _entropy(np.bincount((window * 15.999).astype(int)).astype(np.float64))
    return [
        mean,
        median,
        spread,
        spread**2,
        high - low,
        *moments,
        entropy,
        slopes.mean(),
        slopes.std(),
    ]


def _spectral(window: Floats) -> list[float]:
    """The 8 features of the spectrum up to 10 Hz."""
    hz = np.fft.rfftfreq(len(window), 1 / FS)
    amplitude = np.abs(np.fft.rfft(window - window.mean()))[hz <= _BAND_HZ] / len(window)
    hz, power = hz[hz <= _BAND_HZ], amplitude**2 + _TINY**2
    shares = power / power.sum()
    centre_hz = shares @ hz
    spread_hz = np.sqrt(shares @ (hz - centre_hz) ** 2)
    z = (hz - centre_hz) / spread_hz
    median_hz = hz[np.searchsorted(np.cumsum(shares), 0.5)]
    moments = [centre_hz, spread_hz, shares @ z**3, shares @ z**4]
    return [*moments, median_hz, _entropy(power), power.sum(), amplitude.max()]


def _of_pulses(window: Floats) -> list[float]:
    """The 23 features of the pulses' timing and shapes."""
    band = filter_both_ways(BAND_PASS, window - window[0])
    peaks, _ = find_peaks(band, distance=_SHORTEST_PULSE, prominence=band.std())
    if len(peaks) < 5:
        return [0.0] * 23
    feet = np.array([a + np.argmin(band[a:b]) for a, b in pairwise(peaks)])
    periods_s = np.diff(feet) / FS
    at = feet[:-1, None] + np.diff(feet)[:, None] * _PHASES
    pulses = np.interp(at, np.arange(len(window)), window)
    shapes = _unit_rows(pulses)

    sd1 = np.std(periods_s[1:] - periods_s[:-1]) / np.sqrt(2)
    sd2 = np.std(periods_s[1:] + periods_s[:-1]) / np.sqrt(2)
    fits = (_TEMPLATES @ shapes.T).max(axis=1)
    areas = (pulses - pulses.min(axis=1, keepdims=True)).mean(axis=1) * periods_s
    likeness = np.sum(shapes[1:] * shapes[:-1], axis=1)
    low, median, high = np.percentile(likeness, [25, 50, 75])
    return [
        *(sd1, sd2, sd1 / (sd2 + 1 / FS)),
        *(*fits.mean(axis=1), *fits.std(axis=1), *np.ptp(fits, axis=1)),
        *(areas.mean(), periods_s.min(), periods_s.max()),
        *(likeness.mean(), median, likeness.std(), high - low, np.ptp(likeness)),
    ]


def _entropy(weights: Floats) -> float:
    shares = weights[weights > 0] / weights.sum()
    return float(-shares @ np.log2(shares))
