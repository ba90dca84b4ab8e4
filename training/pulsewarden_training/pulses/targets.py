"""What a model should say of each pulse of a training excerpt, from 0, clean, to 1, artifact.

A pulse's *departure* is how far it is from its undisturbed form. A target is a half where the
departure equals a limit. That limit is low if the neighbouring pulses depart little, so a slight
bend counts among perfect pulses and not among rough ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, percentile_filter
from scipy.special import expit

from pulsewarden.detectors.pulses.model import OUTPUTS
from pulsewarden.detectors.pulses.steady_rhythm import TOLERANCE
from pulsewarden.dsp import measures as m
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.tokens import ENCODERS, INPUT_VERSION
from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import containing
from pulsewarden_training.pulses.alignment import usual_intervals
from pulsewarden_training.pulses.corpus import Labelled
from pulsewarden_training.pulses.damage import clipped, measure_injection, miscount
from pulsewarden_training.pulses.excerpts import Excerpt
from pulsewarden_training.pulses.labels import SURELY_CLEAN, departure_of, severity_of
from pulsewarden_training.pulses.table import PulseTable, span_means


class _Limit(NamedTuple):
    """A limit is `times` the neighbours' departure, but at least `least` and at most `most`."""

    times: float
    least: float
    most: float


_ARTIFACT, _IF_STEADY = _Limit(3.0, 0.75, 1.0), _Limit(2.6, 0.55, 1.2)
_ATYPICAL = _Limit(2.3, 0.5, 1.3)
_INTERVAL = _Limit(4.0, 0.17, 0.25)
"""The limit on the log of an interval over the usual one. Its lower bound, about 17%, keeps a
child's sinus arrhythmia typical."""
_AMPLITUDE = 1.1
"""The limit on the log of a pulse's height over the usual one."""
_NEIGHBOURS, _CALM_PERCENTILE = 21, 35
_GROSS, _BESIDE_GROSS = 1.5, 0.6
"""A pulse next to a departure of over 1.5 gets 0.6 times its usual limit."""
_SOUND = 0.2
"""The departure of a pulse with nothing wrong."""
_MOST_DEPARTURE = 3.0
_BREATHING_WEIGHT = 2.0
"""A sound pulse under ventilation counts this much in the loss, since it can look bent."""

_MARGIN, _POOR, _RUINED = 0.65, 0.6, 0.9
"""The least target of a pulse that borders on a run of artifact, as that goes from poor to ruined.
A rhythm leaves no such run, so this raises recall without flagging rhythms."""
_SPILL = 0.12
"""The share of a target that comes from each adjacent pulse: artifacts have no sharp edge."""
_SMOOTHING = 0.14
"""The share of a target that comes from the pulse's likeness to its neighbours."""


class _Recorded(NamedTuple):
    """What the rule labels say of each pulse before any injection. NaN where they cannot tell."""

    fault: Floats
    """The departure that the sensor caused."""
    departure: Floats
    """The departure, whatever caused it."""
    steady: NDArray[np.bool_]


def targets_of(pulses: PulseTable, excerpt: Excerpt, source: Labelled) -> tuple[Floats, Floats]:
    """The targets and their weights, each of shape (pulses, outputs). NaN is no target."""
    if not len(pulses):
        return np.empty((0, len(OUTPUTS))), np.empty((0, len(OUTPUTS)))
    recorded, injected = _read_labels(pulses, excerpt, source), measure_injection(pulses, excerpt)
    miscounted = miscount(pulses, excerpt)
    otherwise_sound = (1 - miscounted) * (1 - clipped(pulses))
    is_ruined = np.maximum(severity_of(injected.departure), miscounted) >= 0.8
    fault = np.hypot(np.nan_to_num(recorded.fault, nan=_SOUND), injected.departure)
    padded = np.pad(fault, 1)
    is_beside_gross = np.max([padded[:-2], padded[2:], injected.beside], axis=0) > _GROSS

    def target(departure: Floats, limit: _Limit, labelled: Floats) -> Floats:
        limits = _limits(departure, limit, np.where(is_beside_gross, _BESIDE_GROSS, 1.0))
        targets = 1 - (1 - severity_of(departure / limits)) * otherwise_sound
        return smooth(np.where(np.isfinite(labelled) | is_ruined, targets, np.nan), pulses)

    rough = np.hypot(fault, injected.roughness * (injected.roughness > injected.departure))
    unlike = np.fmax(rough, np.hypot(recorded.departure, injected.departure))
    if_steady = np.where(recorded.steady, target(rough, _IF_STEADY, recorded.fault), np.nan)
    atypical = target(unlike, _ATYPICAL, recorded.departure)
    # Breathing moves a pulse's feet and peak, so its measured size says little there.
    only_breathes = excerpt.ventilated & recorded.steady
    odd = np.where(only_breathes, 0.0, _odd_size(pulses))
    atypical = np.where(odd > 0.8, np.fmax(atypical, odd), np.maximum(atypical, odd))

    targets = np.column_stack([target(fault, _ARTIFACT, recorded.fault), if_steady, atypical])
    weights = np.ones_like(targets)
    weights[only_breathes & (rough < 2 * _SOUND), 1:] = _BREATHING_WEIGHT
    return targets, weights


def _limits(departures: Floats, limit: _Limit, factor: Floats | float = 1.0) -> Floats:
    calm = percentile_filter(departures, _CALM_PERCENTILE, _NEIGHBOURS, mode="mirror")
    return np.asarray(np.minimum(factor * np.maximum(limit.times * calm, limit.least), limit.most))


def _read_labels(pulses: PulseTable, excerpt: Excerpt, source: Labelled) -> _Recorded:
    if excerpt.places is None:
        sound = np.full(len(pulses), _SOUND)
        return _Recorded(sound, sound, _is_even(pulses, excerpt, TOLERANCE))
    which = containing(source.pulses.start_s, source.pulses.end_s, excerpt.places / FS)

    def mean(values: NDArray[np.generic]) -> Floats:
        """For each pulse of the excerpt, the mean value of the record's pulses that it overlaps."""
        painted = np.append(values, np.nan)[which]
        known = span_means(np.isfinite(painted), pulses)
        return span_means(np.nan_to_num(painted), pulses) / np.where(known >= 0.7, known, np.nan)

    labels = source.labels
    severity = mean(labels.severity)
    fault = departure_of(severity)
    fault = np.where(severity <= SURELY_CLEAN + 1e-6, np.minimum(fault, _SOUND), fault)
    # Movement shifts recorded upstrokes, so they serve only to show a pause that was put in.
    steady = (mean(labels.steady) > 0.9) & _is_even(pulses, excerpt, 0.5)
    return _Recorded(fault, mean(np.minimum(labels.departure, _MOST_DEPARTURE)), steady)


def _is_even(pulses: PulseTable, excerpt: Excerpt, tolerance: float) -> NDArray[np.bool_]:
    """Whether the excerpt's beats are even, from before each pulse to after it."""
    intervals, beats_s = np.diff(excerpt.upstrokes), excerpt.upstrokes / FS
    usual = usual_intervals(intervals)
    # Unlike in `are_uneven`, an interval that is longer by exactly the tolerance is even.
    uneven_so_far = np.cumsum(np.append(False, np.abs(intervals - usual) > tolerance * usual))
    first, stop = np.searchsorted(beats_s, pulses.start_s), np.searchsorted(beats_s, pulses.end_s)
    before, after = (np.take(uneven_so_far, k, mode="clip") for k in (first - 2, stop + 1))
    return np.asarray(before == after)


def _odd_size(pulses: PulseTable) -> Floats:
    """From 0 to 1: whether a pulse's height, its interval or the interval before stands out."""
    log_intervals = pulses.measures[:, m.LOG_INTERVAL]
    change = np.abs(log_intervals - median_filter(log_intervals, 15, mode="mirror"))
    interval = change / _limits(change, _INTERVAL)
    amplitude = np.abs(np.nan_to_num(pulses.measures[:, m.AMPLITUDE_TO_USUAL])) / _AMPLITUDE
    worst = np.max([interval, np.append(0, interval[:-1]), amplitude], axis=0)
    return 0.95 * severity_of(worst**2)


def smooth(targets: Floats, pulses: PulseTable) -> Floats:
    """Label smoothing: towards the pulses on either side, and towards a template match.

    This orders the pulses within a class. Of two clean pulses, the unusual one or the one next to
    an artifact scores higher; of two artifacts, the one more like a pulse scores lower.
    """
    known = np.pad(np.nan_to_num(targets), 2)
    beside = np.minimum(np.maximum(known[1:-3], known[3:-1]), np.maximum(known[:-4], known[4:]))
    targets = np.maximum(targets, _MARGIN * np.clip((beside - _POOR) / (_RUINED - _POOR), 0, 1))
    for side in (np.append(targets[1:], np.nan), np.append(np.nan, targets[:-1])):
        targets = targets + _SPILL * np.nan_to_num(side[: len(targets)] - targets)
    shape, last, length = (
        pulses.tokens[:, ENCODERS[INPUT_VERSION].place_of(name)]
        for name in ("shape_misfit", "misfit_to_last", "duration_to_usual")
    )
    misfits, odd_length = (shape + last) / 2, np.abs(length)
    unlike = expit(2.5 * (misfits + 0.7 * np.minimum(odd_length, 1.5) - 0.6))
    return np.asarray((1 - _SMOOTHING) * targets + _SMOOTHING * unlike)
