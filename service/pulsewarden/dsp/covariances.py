"""How red, infra-red and ECG move together over an epoch, after Benquet (docs/studies.md).

As in the paper, each channel is brought to 256 Hz, loses its baseline and is normalised; red and
infra-red are median-filtered, and the ECG is low-passed at 3 Hz. The departures all serve hearts
of 30 to 300 bpm:

- The median spans the paper's 0.23 s or a third of a beat, whichever is less. At 250 bpm, 0.23 s
  would erase the pulse.
- The cardiac band (0.5 to 3 Hz) and the ECG's cut-off widen to take in the beat's own frequency.
- Each epoch is normalised by itself, so that a change of saturation or gain changes nothing.

Others keep what happens to the patient from passing for a fault:

- Red's pulse is brought to infra-red's size second by second, as the saturation may be falling.
- A slow swing is left out if it is a breath's or a desaturation's, by how the channels share it.
- It is measured against the bed's usual pulse, so that it does not grow when the pulse weakens.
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
_NOISE_HZ = (6.0, 12.0)
"""Above any heart rate, and within what the lowest sample rate carries."""
_MIN_PEAK_OVER_NOISE, _MIN_SLOPE_OVER_NOISE = 25.0, 6.0
"""How far a pulse's spectral peak must stand above the noise floor, in the wave and in its slope.
White noise reaches about 6."""
_CARDIAC_RIDGE = 0.01
_RESPIRATION_RIDGE = 0.04
"""Added to the diagonals. Red and infra-red are so nearly equal that the distance between their
bare matrices would measure the sensor's noise. A difference below this power hardly counts."""
_MOST_RATIO = 1.2
"""Breathing moves arterial blood, so red and infra-red swing as their pulses do, within this
factor. Venous blood, being darker, shows at least 1.5 times as strongly in red."""
_WEAKENED = 0.8
"""A pulse above this share of its usual size is within its everyday range."""
_GAIN_BEATS = 2.5
"""The pulses' sizes are compared over so many beats, or seconds if that is longer."""
_TINY = 1e-30


class Covariances(NamedTuple):
    """How the channels of one epoch move together."""

    matrices: dict[str, Floats]
    """`plain`, `cardiac` and `respiration`, of shape (2, 2); with an ECG, also `ecg`, (3, 3)."""
    lean: float
    """From -1 to 1: whether the pulse's steep flank falls or rises."""
    size: float
    """The size of the infra-red pulse, in that channel's units."""


def has_pulse(channel: Floats) -> bool:
    """Whether something at the rate of a heart stands above the noise. Shape (n,), at `FS`."""
    spectrum, hz = _spectrum(channel)
    power = ndimage.uniform_filter1d(spectrum**2, 5)
    peak = power[_within(hz, _BEAT_HZ)].max()
    # A steady drift leaves only rounding errors, which the second test catches.
    noise_floor = np.median(power[_within(hz, _NOISE_HZ)])
    return bool(
        peak > _MIN_PEAK_OVER_NOISE * noise_floor and peak > 1e-12 * channel.var() * len(channel)
    )


def covariances(optical: Floats, ecg: Floats | None = None, usual_size: float = 0.0) -> Covariances:
    """`optical` is red and infra-red, of shape (2, n), at `FS`; `ecg` has shape (n,).

    `usual_size` is the `size` that the bed's pulse has had lately.
    """
    spectra, hz = _spectrum(optical)
    beat_hz = _beat_hz(spectra[1], hz)
    level = fft.idct(spectra * (hz >= _RESPIRATION_HZ[0]), norm="ortho")
    size = round(min(_MEDIAN_S, 1 / (3 * beat_hz)) * FS) | 1
    smooth = fft.dct([ndimage.median_filter(row, size) for row in level], norm="ortho")

    low_hz, high_hz = min(_CARDIAC_HZ[0], 0.7 * beat_hz), max(_CARDIAC_HZ[1], 1.3 * beat_hz)
    in_cardiac = _within(hz, (low_hz, high_hz))
    # By Parseval's theorem, products of a band's coefficients are the channels' cospectrum in it.
    norms = _norms(smooth[:, in_cardiac])
    pulse_size = float(norms[1, 0] / np.sqrt(len(hz)))
    cardiac = _products(_evened(smooth * in_cardiac, beat_hz))
    is_slow = hz < low_hz
    swing = smooth[:, is_slow] / norms * (hz[is_slow] >= _RESPIRATION_HZ[0])
    if _is_pulsing(spectra[1], hz):
        whole = fft.dct(optical - optical.mean(axis=1, keepdims=True), norm="ortho")[:, is_slow]
        swing = _unexplained(swing, whole / norms, hz[is_slow])
        swing *= pulse_size / max(pulse_size, _WEAKENED * usual_size)
    respiration = _products(swing)
    matrices = {
        "plain": _correlations(smooth[:, hz >= low_hz]),
        "cardiac": cardiac + _CARDIAC_RIDGE * np.eye(2),
        # Breathing comes and goes. With some pulse added, only a swing that rivals it counts.
        "respiration": respiration + cardiac / 2 + _RESPIRATION_RIDGE * np.eye(2),
    }
    if ecg is not None:
        slow_ecg = _spectrum(ecg)[0] * in_cardiac
        matrices["ecg"] = _correlations(np.vstack([smooth, slow_ecg])[:, hz >= low_hz])
    lean = _lean(spectra[1] * _within(hz, (low_hz, _NOISE_HZ[1])))
    return Covariances(matrices, lean, pulse_size)


def _is_pulsing(spectrum: Floats, hz: Floats) -> bool:
    """Whether there is a pulse, not just room light that drifts, whose slope is white noise."""
    power = ndimage.uniform_filter1d((spectrum * hz) ** 2, 5)
    noise_floor = np.median(power[_within(hz, _NOISE_HZ)])
    return bool(power[_within(hz, _BEAT_HZ)].max() > _MIN_SLOPE_OVER_NOISE * noise_floor)


def _evened(spectra: Floats, beat_hz: float) -> Floats:
    """The two pulses, with red's running size made that of infra-red, and each of unit norm."""
    pulses = fft.idct(spectra / _norms(spectra), norm="ortho")
    width = round(_GAIN_BEATS * FS / min(beat_hz, 1.0))
    red, infra_red = np.abs(ndimage.uniform_filter1d(pulses**2, width)) + _TINY
    pulses[0] *= np.sqrt(infra_red / red)
    return np.asarray(pulses / _norms(pulses))


def _unexplained(swing: Floats, whole: Floats, hz: Floats) -> Floats:
    """What is left of the channels' slow swing once the patient's own part is taken out.

    Both hold red's and infra-red's coefficients at `hz`, in units of each one's pulse. `swing` is
    the band of breathing, and `whole` has the slower drift too.
    """
    red, infra_red = swing
    apart, drift = red - infra_red, whole[0] - whole[1]
    # A desaturation moves red alone, and does not go to and fro.
    is_red_alone = apart @ infra_red < 0.25 * (apart @ apart)
    if is_red_alone and np.sum(drift[hz < 1.25 * _RESPIRATION_HZ[0]] ** 2) > 0.4 * (drift @ drift):
        return np.zeros_like(swing)
    ratio = red @ infra_red / (infra_red @ infra_red + _TINY)
    if 1 / _MOST_RATIO < ratio < _MOST_RATIO:
        return np.outer((0.5, -0.5), red - ratio * infra_red)
    return swing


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
