"""How red, infra-red and ECG move together over an epoch, after Benquet (2021).

As in the paper, each channel is brought to 256 Hz, loses its baseline and is normalised; red and
infra-red are median-filtered, and the ECG is low-passed at 3 Hz. The departures all serve hearts
of 30 to 300 bpm:

- The median spans the paper's 0.23 s or a third of a beat, whichever is less. At 250 bpm, 0.23 s
  would erase the pulse.
- The cardiac band (0.5 to 3 Hz) and the ECG's cut-off widen to take in the beat's own frequency.
- Each epoch is normalised by itself, so that a change of saturation or gain changes nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from pulsewarden.signals import Floats

FS = 256.0
_MEDIAN_S = 15 / 64
_RESPIRATION_HZ = (0.1, 0.5)
_CARDIAC_HZ = (0.5, 3.0)
_BEAT_HZ = (0.45, 5.5)
_HISS_HZ = (6.0, 12.0)
"""Above any heart rate, and within what the lowest sample rate carries."""
_MIN_PEAK_OVER_HISS = 25.0
"""White noise reaches about 6."""
_CARDIAC_RIDGE = 0.01
_RESPIRATION_RIDGE = 0.04
"""Added to the diagonals. Red and infra-red are so nearly equal that the distance between their
bare matrices would measure the sensor's hiss. A difference below this power hardly counts."""
_TINY = 1e-30


class Covariances(NamedTuple):
    matrices: dict[str, Floats]
    """`plain`, `cardiac` and `respiration`, of shape (2, 2); with an ECG, also `ecg`, (3, 3)."""
    lean: float
    """From -1 to 1: whether the pulse's steep flank falls or rises."""


def has_pulse(channel: Floats) -> bool:
    """Whether something at the rate of a heart stands above the hiss. Shape (n,), at `FS`."""
    spectrum, hz = _spectrum(channel)
    power = ndimage.uniform_filter1d(spectrum**2, 5)
    peak = power[_within(hz, _BEAT_HZ)].max()
    # A steady drift leaves only rounding errors, which the second test catches.
    hiss = np.median(power[_within(hz, _HISS_HZ)])
    return bool(peak > _MIN_PEAK_OVER_HISS * hiss and peak > 1e-12 * channel.var() * len(channel))


def covariances(optical: Floats, ecg: Floats | None = None) -> Covariances:
    """`optical` is red and infra-red, of shape (2, n), at `FS`; `ecg` has shape (n,)."""
    spectra, hz = _spectrum(optical)
    beat_hz = _beat_hz(spectra[1], hz)
    level = fft.idct(spectra * (hz >= _RESPIRATION_HZ[0]), norm="ortho")
    size = round(min(_MEDIAN_S, 1 / (3 * beat_hz)) * FS) | 1
    smooth = fft.dct([ndimage.median_filter(row, size) for row in level], norm="ortho")

    low_hz, high_hz = min(_CARDIAC_HZ[0], 0.7 * beat_hz), max(_CARDIAC_HZ[1], 1.3 * beat_hz)
    in_cardiac = _within(hz, (low_hz, high_hz))
    # By Parseval's theorem, products of a band's coefficients are the channels' cospectrum in it.
    scaled = smooth / _norms(smooth[:, in_cardiac])
    cardiac = _products(scaled[:, in_cardiac])
    respiration = _products(scaled[:, _within(hz, (_RESPIRATION_HZ[0], low_hz))])
    matrices = {
        "plain": _correlations(smooth[:, hz >= low_hz]),
        "cardiac": cardiac + _CARDIAC_RIDGE * np.eye(2),
        # Breathing comes and goes. With some pulse added, only a swing that rivals it counts.
        "respiration": respiration + cardiac / 2 + _RESPIRATION_RIDGE * np.eye(2),
    }
    if ecg is not None:
        slow_ecg = _spectrum(ecg)[0] * in_cardiac
        matrices["ecg"] = _correlations(np.vstack([smooth, slow_ecg])[:, hz >= low_hz])
    return Covariances(matrices, _lean(spectra[1] * _within(hz, (low_hz, _HISS_HZ[1]))))


def _spectrum(channels: Floats) -> tuple[Floats, Floats]:
    """Cosine coefficients without the linear trend, and their frequencies."""
    count = channels.shape[-1]
    ramp = np.linspace(-1, 1, count)
    centred = channels - channels.mean(axis=-1, keepdims=True)
    level = centred - (centred @ ramp)[..., None] * ramp / (ramp @ ramp)
    return fft.dct(level, norm="ortho"), np.arange(count) * FS / (2 * count)


def _within(hz: Floats, band_hz: tuple[float, float]) -> np.typing.NDArray[np.bool_]:
    return (hz >= band_hz[0]) & (hz < band_hz[1])


def _beat_hz(spectrum: Floats, hz: Floats) -> float:
    """The strongest line. Weighting by frequency keeps the baseline's sway from winning."""
    power = ndimage.uniform_filter1d(spectrum**2 * hz, 3) * _within(hz, _BEAT_HZ)
    return max(float(hz[power.argmax()]), _BEAT_HZ[0])


def _norms(rows: Floats) -> Floats:
    return np.asarray(np.linalg.norm(rows, axis=1, keepdims=True) + _TINY)


def _products(rows: Floats) -> Floats:
    return rows @ rows.T


def _correlations(rows: Floats) -> Floats:
    return _products(rows / _norms(rows)) + _CARDIAC_RIDGE * np.eye(len(rows))


def _lean(spectrum: Floats) -> float:
    falling, usual, rising = np.percentile(np.diff(fft.idct(spectrum)), (5, 50, 95))
    return float((rising + falling - 2 * usual) / (rising - falling + _TINY))
