"""Compares a pleth with the same patient's arterial pressure.

A strange pulse that the pressure wave predicts comes from the heart. One that it does not predict
comes from the sensor. Unlike the ECG's timing, this holds in any rhythm.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.signal import butter, sosfiltfilt

from pulsewarden.dsp.filters import bridge_gaps
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.pulses.table import PulseTable, span_means

_BAND = butter(2, (0.5, 8), "bandpass", fs=FS, output="sos")
_STRIDE = 4
_LAGS = np.arange(round(-0.25 * FS), round(1.5 * FS), _STRIDE)
"""Samples from the pressure to the pleth. A monitor may delay its pleth by over a second."""
_RIDGE, _ROUNDS = 1e-3, 4
_NEIGHBOURS = 31
_POOR = 0.5
"""The unpredicted part of a pulse, over the usual pulse, at which it turns from fair to poor."""
_MOST_USUAL_ERROR = 0.35
"""Where the prediction is usually further off than this, it says nothing."""


class Comparison(NamedTuple):
    """One value a pulse."""

    departure: Floats
    """From the predicted pulse: 1 where it turns from fair to poor. NaN with no prediction."""
    line_is_sound: NDArray[np.bool_]
    """The pressure shows no flush, zeroing or jolt here, so a departure is the pleth's own."""


def predict_pleth(pleth: Floats, pressure: Floats) -> Floats:
    """The pressure through the linear filter that best turns it into the pleth.

    The fit gives less weight to what it cannot predict, so that movement does not bend it.
    """
    delayed = np.take(pressure, np.arange(len(pleth))[:, None] - _LAGS, mode="clip")
    rows, wanted = delayed[::_STRIDE], pleth[::_STRIDE]
    weights = 1 / (1 + np.mean(rows**2, axis=1) / (4 * np.median(np.mean(rows**2, axis=1)) + 1e-12))
    for _ in range(_ROUNDS):
        products = rows.T @ (weights[:, None] * rows)
        ridge = (_RIDGE * np.mean(np.diag(products)) + 1e-12) * np.eye(len(_LAGS))
        taps = np.linalg.solve(products + ridge, rows.T @ (weights * wanted))
        errors = np.abs(wanted - rows @ taps)
        weights = 1 / (1 + (errors / (3 * np.median(errors) + 1e-12)) ** 2)
    return np.asarray(delayed @ taps)


def compare_with_pressure(pulses: PulseTable, pleth: Floats, pressure: Floats) -> Comparison:
    """`pleth` and `pressure` are at 128 Hz and equally long. The pressure is in mmHg."""
    if len(pulses) < _NEIGHBOURS or not np.isfinite(pressure).any():
        return Comparison(np.full(len(pulses), np.nan), np.zeros(len(pulses), bool))
    seen, wave = (sosfiltfilt(_BAND, bridge_gaps(signal)) for signal in (pleth, pressure))
    predicted = predict_pleth(seen, wave)

    def usual(values: Floats) -> Floats:
        return np.asarray(median_filter(values, _NEIGHBOURS, mode="mirror"))

    seen_power, predicted_power, shared = (
        span_means(one * other, pulses) + 1e-12
        for one, other in ((seen, seen), (predicted, predicted), (seen, predicted))
    )
    gain = usual(shared / predicted_power)  # Monitors keep adjusting the pleth's.
    left = seen_power - 2 * gain * shared + gain**2 * predicted_power
    error = np.maximum(left, 0) / (usual(gain**2 * predicted_power) + 1e-12)
    departure = np.sqrt(np.maximum(error - usual(error), 0) + 1e-3) / _POOR
    departure[usual(error) > _MOST_USUAL_ERROR**2] = np.nan

    # A fault in the line reaches the prediction for as long as the filter is.
    low, high = np.nanquantile(pressure, [0.05, 0.95])
    is_odd = ~(np.abs(pressure - (low + high) / 2) < high - low)
    is_odd = np.convolve(is_odd, np.ones(4 * FS), "same") > 0
    is_calm = predicted_power < 3 * usual(predicted_power)
    return Comparison(departure, (span_means(is_odd, pulses) == 0) & is_calm)
