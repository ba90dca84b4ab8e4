"""What a model should say of each pulse of a training excerpt, from 0, clean, to 1, artifact."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from pulsewarden.dsp import tokens as field
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.pulses.artifacts import without_drift
from pulsewarden_training.pulses.heartbeats import distance_to_nearest
from pulsewarden_training.pulses.table import PulseTable

_SPILL = 0.12
"""The share of a target that comes from each adjacent pulse: artifacts have no sharp edge."""
_SMOOTHING = 0.14
"""The share of a target that comes from the pulse's likeness to its neighbours."""


def span_means(values: NDArray[np.generic], pulses: PulseTable) -> Floats:
    """The mean of a signal at 128 Hz within each pulse."""
    starts, ends = (np.round(t * FS).astype(int) for t in (pulses.start_s, pulses.end_s))
    sums = np.concatenate(([0], np.cumsum(values)))
    return np.asarray((sums[ends] - sums[starts]) / (ends - starts))


def damage(
    pulses: PulseTable, spoilt: Floats, pleth: Floats, upstrokes_s: Floats, period: float
) -> Floats:
    """How badly an injection has changed each of the `pulses` found in `spoilt`.

    They are held against the truth, `pleth` with its `upstrokes_s`, much as the rule labels hold
    them against the ECG: by shape, height and timing. A pulse that happens to come through a
    noisy stretch whole can still be trusted.
    """
    seen, true = without_drift(spoilt, period), without_drift(pleth, period)

    def covariance(one: Floats, other: Floats) -> Floats:
        return span_means(one * other, pulses) - span_means(one, pulses) * span_means(other, pulses)

    seen_power, true_power = (np.maximum(covariance(x, x), 0) + 1e-6 for x in (seen, true))
    shape = np.maximum(1 - (covariance(seen, true) + 1e-6) / np.sqrt(seen_power * true_power), 0)
    height = np.log(seen_power / true_power) / 2
    late_s = distance_to_nearest(pulses.upstroke_s, upstrokes_s)
    late = np.minimum(np.maximum(late_s, np.append(late_s[1:], 0)) * FS / period / 0.2, 1)
    departure = np.sqrt(shape / 0.11 + (height / 0.7) ** 2 + late**2 + 1e-6)
    return np.asarray(expit(4.5 * np.log(departure)))


def clipped(pulses: PulseTable) -> Floats:
    """A pulse that only touches the top of the range is usable; one that stays there is not."""
    share = pulses.tokens[:, field.FLAT_TOP] / field.FLAT_SCALE
    return np.asarray(expit((share - 0.19) / 0.022), np.float64)


def smooth(targets: Floats, pulses: PulseTable) -> Floats:
    """Label smoothing: towards the pulses on either side, and towards a template match.

    This orders the pulses within a class. Of two clean pulses, the unusual one or the one next to
    an artifact scores higher; of two artifacts, the one more like a pulse scores lower.
    """
    for side in (np.append(targets[1:], np.nan), np.append(np.nan, targets[:-1])):
        targets = targets + _SPILL * np.nan_to_num(side[: len(targets)] - targets)
    misfits = pulses.tokens[:, [field.SHAPE_MISFIT, field.MISFIT_TO_LAST]].mean(axis=1)
    odd_length = np.abs(pulses.tokens[:, field.DURATION_TO_USUAL])
    unlike = expit(2.5 * (misfits + 0.7 * np.minimum(odd_length, 1.5) - 0.6))
    return np.asarray((1 - _SMOOTHING) * targets + _SMOOTHING * unlike)
