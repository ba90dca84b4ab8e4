"""What is wrong with each pulse of a training excerpt, from how the excerpt was made."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from pulsewarden.dsp import measures as m
from pulsewarden.dsp.filters import BAND_PASS, filter_both_ways
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.pulses.alignment import around
from pulsewarden_training.pulses.artifacts import distortion, without_drift
from pulsewarden_training.pulses.excerpts import Excerpt
from pulsewarden_training.pulses.heartbeats import distance_to_nearest
from pulsewarden_training.pulses.table import PulseTable, span_means

_NO_ONE_BEAT, _CUT_SHORT, _UNSEEN_BEAT = 0.95, 0.5, 0.3
_VISIBLE = 0.25
"""A beat shows if its slope swings by this share of its neighbour's."""
_SLOPE_BLUR = 1.5
"""In samples. It keeps the slope up to about 12 Hz, as the pulse's measures do."""


class Injected(NamedTuple):
    """How an injection has changed each pulse. A value is 1 where a pulse turns poor."""

    departure: Floats
    """In shape, height and timing."""
    roughness: Floats
    """In slope, where a notch or a burst of noise shows although the shape hardly changes."""
    beside: Floats
    """The distortion just before or after it, where there may be no pulse to carry a label."""


def measure_injection(pulses: PulseTable, excerpt: Excerpt) -> Injected:
    """Compare the `pulses` found in the excerpt with the unspoilt signal.

    A pulse that happens to come through a noisy stretch whole can still be trusted.
    """
    if not excerpt.spoilt:
        return Injected(*np.zeros((3, len(pulses))))
    period, signals = excerpt.period, (excerpt.shown, excerpt.unspoilt)
    shape, height = _compare(pulses, *(without_drift(x, period) for x in signals))
    slope, _ = _compare(pulses, *(gaussian_filter1d(x, _SLOPE_BLUR, order=1) for x in signals))
    late_s = distance_to_nearest(pulses.upstroke_s, excerpt.upstrokes / FS)
    late = np.minimum(np.maximum(late_s, np.append(late_s[1:], 0)) * FS / period / 0.2, 1)
    late *= span_means(excerpt.known, pulses) > 0.99
    outside = np.array([pulses.start_s * FS - 0.6 * period, pulses.end_s * FS + 0.6 * period])
    distorted = distortion(excerpt.unspoilt, excerpt.shown, period)
    return Injected(
        np.sqrt(shape / 0.11 + (height / 0.7) ** 2 + late**2 + 1e-6),
        np.sqrt(slope / 0.2),
        np.take(distorted, outside.astype(int), mode="clip").max(axis=0),
    )


def _compare(pulses: PulseTable, seen: Floats, true: Floats) -> tuple[Floats, Floats]:
    """Within each pulse: one minus the correlation, and the log of the ratio of the spreads."""

    def covariance(one: Floats, other: Floats) -> Floats:
        return span_means(one * other, pulses) - span_means(one, pulses) * span_means(other, pulses)

    floor = 1e-6 * true.var() + 1e-30
    seen_power, true_power = (np.maximum(covariance(x, x), 0) + floor for x in (seen, true))
    correlation = (covariance(seen, true) + floor) / np.sqrt(seen_power * true_power)
    return np.maximum(1 - correlation, 0), np.log(seen_power / true_power) / 2


def miscount(pulses: PulseTable, excerpt: Excerpt) -> Floats:
    """A clean pulse is one heartbeat: not none, not part of one, and not two.

    A second beat that leaves no wave cannot be held against the pulse, which would be to flag a
    rhythm. It gets a target short of the threshold, from which a window learns to doubt its rate.
    """
    upstrokes, lead = excerpt.upstrokes, round(0.05 * excerpt.period) + 2
    starts, ends = (np.round(t * FS).astype(int) - lead for t in (pulses.start_s, pulses.end_s))
    first, stop = np.searchsorted(upstrokes, starts), np.searchsorted(upstrokes, ends)
    # How far the slope rises at each beat, and falls again after it.
    slope = np.diff(filter_both_ways(BAND_PASS, excerpt.unspoilt - excerpt.unspoilt[0]))
    offsets = np.arange(max(round(0.25 * excerpt.period), 4))
    before, after = (around(slope, upstrokes, side * offsets) for side in (-1, 1))
    crests = np.append(before[:, 0] - np.maximum(before.min(axis=1), after.min(axis=1)), 0)
    targets = np.where(stop == first, _NO_ONE_BEAT, 0.0)
    for k in np.flatnonzero(stop - first > 1):
        second, highest = np.sort(crests[first[k] : stop[k]])[-2:]
        targets[k] = _NO_ONE_BEAT if second > _VISIBLE * highest else _UNSEEN_BEAT
    cut_short = (stop == first)[1:] & (starts[1:] == ends[:-1])
    targets[:-1] = np.maximum(targets[:-1], _CUT_SHORT * cut_short)
    return np.asarray(targets * (span_means(excerpt.known, pulses) > 0.99))


def clipped(pulses: PulseTable) -> Floats:
    """A pulse that only touches the top of the range is usable; one that stays there is not."""
    share = pulses.measures[:, m.TOP_SHARE]
    return np.asarray(expit((share - 0.19) / 0.022), np.float64)
