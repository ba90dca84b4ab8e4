"""Labels pulses by rule, from the ECG and the arterial line. No person has looked at these labels.

A pulse is clean if both its ends follow heartbeats and it has its record's shape. It is artifact
if the heart beat steadily and the pulse is far off all the same. An arterial line settles many
of the others. The rest has no label.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d
from scipy.special import expit, logit

from pulsewarden.dsp.measures import EXTRA_BEATS, LIKELIHOOD, NEXT_LIKELIHOOD, OUTLINE, UPSTROKE
from pulsewarden.signals import Floats
from pulsewarden_training.pulses.alignment import LONGEST_INTERVAL_S, are_uneven
from pulsewarden_training.pulses.heartbeats import Heartbeats, distance_to_nearest
from pulsewarden_training.pulses.pressure import Comparison
from pulsewarden_training.pulses.table import PulseTable

CLEAN, ARTIFACT, UNKNOWN = 0, 1, -1

ON_TIME_S = 0.06
"""How far an upstroke may lie from where its heartbeat puts it."""
_WEAK_DELAY_S = 0.05
"""An early beat is weak, and takes about this much longer to open the valve."""
_FEWEST_CONFIRMED = 30
_NEARBY = 9
_STEEPNESS = 4.5
_PREDICTED, _UNPREDICTED = 0.6, 2.0
"""Departures from the pulse that the pressure predicts. The tall pulse after a pause reaches 1.9,
because the pleth does not follow the pressure in proportion."""
SURELY_CLEAN, _SURELY_ARTIFACT = 0.04, 0.9


@dataclass(frozen=True)
class RuleLabels:
    """One value a pulse."""

    label: NDArray[np.int8]
    """CLEAN, ARTIFACT or UNKNOWN."""
    severity: Floats
    """From 0 to 1, also for most pulses between clean and artifact; NaN if the ECG cannot tell."""
    irregular: NDArray[np.bool_]
    """The ECG shows an uneven rhythm here: fibrillation, an ectopic beat or a pause."""
    confirmed: NDArray[np.bool_]
    """It and four pulses on either side follow heartbeats, whatever their shape. It takes so many
    because at a fast rate a third of all upstrokes would seem on time by chance."""
    rate_bpm: Floats
    """The ECG's, over the seven beats around it."""
    departure: Floats = field(default_factory=lambda: np.empty(0))
    """From the usual pulse, whatever the cause: 1 where it turns from fair to poor, or NaN."""
    steady: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, bool))
    """The ECG shows an even rhythm here."""


def severity_of(departure: Floats) -> Floats:
    """From 0 to 1, and a half at a departure of 1."""
    return np.asarray(expit(_STEEPNESS * np.log(np.maximum(departure, 1e-3))))


def departure_of(severity: Floats) -> Floats:
    """The inverse of `severity_of`."""
    return np.asarray(np.exp(logit(np.clip(severity, 1e-3, 1 - 1e-3)) / _STEEPNESS))


def _delay_s(upstrokes_s: Floats, beats_s: Floats) -> float:
    """From heartbeat to upstroke. It includes the monitor's own lag, so it may be long."""
    delays_s = np.arange(-0.2, 1.2, 0.008)
    misses_s = [distance_to_nearest(upstrokes_s - delay_s, beats_s) for delay_s in delays_s]
    return float(delays_s[np.exp(-np.square(np.divide(misses_s, 0.02))).sum(axis=1).argmax()])


def _rhythm(
    pulses: PulseTable, beats_s: Floats, doubtful_s: Floats
) -> tuple[NDArray[np.bool_], ...]:
    """For each pulse: is the rhythm around it known, and is it uneven?"""
    intervals_s = np.diff(beats_s)
    doubts = np.diff(np.searchsorted(doubtful_s, beats_s)) > 0
    # A beat's size depends on the two intervals before it.
    first = np.searchsorted(beats_s, pulses.start_s) - 3
    stop = np.searchsorted(beats_s, pulses.end_s) + 1

    def anywhere(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        counts = np.concatenate(([0], np.cumsum(flags)))
        return np.asarray(
            counts[np.clip(stop, 0, len(flags))] > counts[np.clip(first, 0, len(flags))]
        )

    inside = (pulses.start_s > beats_s[0] - 1) & (pulses.end_s < beats_s[-1] + 1)
    return inside & ~anywhere(doubts | (intervals_s > LONGEST_INTERVAL_S)), anywhere(
        are_uneven(intervals_s)
    )


def _misfit(curves: NDArray[np.float32], chosen: NDArray[np.bool_]) -> Floats:
    """One minus each z-scored curve's correlation with the median of the chosen ones."""
    template = np.median(curves[chosen], axis=0)
    template = (template - template.mean()) / template.std()
    return np.asarray(np.maximum(1 - curves @ template / len(template), 0), np.float64)


def _local_misfit(forms: NDArray[np.float32], on_time: NDArray[np.bool_]) -> Floats:
    """The same against the on-time pulses around each, since a pulse's shape drifts with rate
    and vessel tone. Infinite where too few are on time to say."""
    chosen = forms * on_time[:, None]
    templates = _NEARBY * uniform_filter1d(chosen, _NEARBY, axis=0, mode="constant") - chosen
    fit = np.mean(forms * templates, axis=1) / (templates.std(axis=1) + 1e-6)
    enough = uniform_filter1d(on_time.astype(float), _NEARBY) > 0.85
    return np.where(enough, np.maximum(1 - fit, 0), np.inf)


def label_pulses(pulses: PulseTable, heart: Heartbeats) -> RuleLabels:
    """`pulses` needs its forms."""
    n = len(pulses)
    nothing = RuleLabels(
        np.full(n, UNKNOWN, np.int8),
        np.full(n, np.nan),
        np.zeros(n, bool),
        np.zeros(n, bool),
        np.full(n, np.nan),
        np.full(n, np.nan),
        np.zeros(n, bool),
    )
    if min(n, len(heart.trusted_s)) < _FEWEST_CONFIRMED:
        return nothing
    delay_s = _delay_s(pulses.upstroke_s, heart.trusted_s)
    beats_s = heart.trusted_s + delay_s
    known, irregular = _rhythm(pulses, beats_s, heart.doubtful_s + delay_s)
    late_s = distance_to_nearest(pulses.upstroke_s, beats_s)
    slower_s = distance_to_nearest(pulses.upstroke_s, beats_s + _WEAK_DELAY_S)
    late_s = np.where(irregular, np.minimum(late_s, slower_s), late_s)
    joined = np.append(pulses.end_s[:-1] == pulses.start_s[1:], False)
    late_s = np.maximum(late_s, np.where(joined, np.roll(late_s, -1), np.inf))
    on_time = late_s <= ON_TIME_S
    confirmed = on_time & np.roll(on_time, 1) & np.roll(on_time, -1)
    if confirmed.sum() < _FEWEST_CONFIRMED:
        return nothing

    shape = np.minimum(_misfit(pulses.forms, confirmed), _local_misfit(pulses.forms, on_time))
    upstroke = _misfit(pulses.tokens[:, UPSTROKE:OUTLINE], confirmed)
    usual_height = median_filter(pulses.log_height[confirmed], 21, mode="mirror")
    height = pulses.log_height - np.interp(pulses.start_s, pulses.start_s[confirmed], usual_height)
    # Each term is 1 where a pulse turns from fair to poor.
    steady = known & ~irregular
    lateness = np.minimum(late_s / 0.09, 1.2) * steady
    departure = np.sqrt(shape / 0.13 + (height / 0.55) ** 2 + lateness**2 + 1e-3)
    severity = np.where(steady & joined, severity_of(departure), np.nan)
    # A pulse between two spoilt ones is on time and in shape mostly by luck.
    between = np.nan_to_num(np.minimum(np.roll(severity, 1), np.roll(severity, -1)))
    severity = np.maximum(severity, 0.75 * between)
    label = np.full(n, UNKNOWN, np.int8)
    label[(severity < 0.2) & on_time] = CLEAN
    label[severity > 0.8] = ARTIFACT

    # An uneven rhythm changes a pulse's length, height and tail, but hardly its upstroke.
    nearby_on_time = uniform_filter1d(on_time.astype(float), _NEARBY)
    loosely = known & irregular & confirmed & (nearby_on_time > 0.85)
    in_shape = (np.minimum(upstroke, shape) < 0.2) & (height < 0.7)
    # A weak beat has no shape to speak of. The sound ones around it vouch for it.
    loosely &= in_shape | ((height < 0) & (uniform_filter1d(in_shape.astype(float), _NEARBY) > 0.5))
    label[loosely] = CLEAN
    severity[loosely] = SURELY_CLEAN
    # What ruins the pleth often ruins the ECG too. No rhythm explains a pulse this far off.
    far_off = ~on_time & (np.minimum(upstroke, shape) > 0.45)
    severity[np.isnan(severity) & far_off] = _SURELY_ARTIFACT

    rate_bpm = 60 / median_filter(np.diff(beats_s), 7, mode="mirror")
    rate_bpm = np.interp(pulses.end_s, beats_s[1:], rate_bpm)
    confirmed = known & (nearby_on_time > 0.99)
    return RuleLabels(label, severity, known & irregular, confirmed, rate_bpm, departure, steady)


def with_pressure(labels: RuleLabels, pulses: PulseTable, comparison: Comparison) -> RuleLabels:
    """Add what the arterial line shows: a strange pulse is the heart's if the line has it too."""
    label, severity = labels.label.copy(), labels.severity.copy()
    # The prediction says nothing of whether the pulse is one beat, so the finder must be sure.
    likelihood = pulses.measures[:, [LIKELIHOOD, NEXT_LIKELIHOOD]].min(axis=1)
    is_one_beat = (likelihood > 0.8) & (pulses.measures[:, EXTRA_BEATS] < 0.3)
    worst_nearby = maximum_filter1d(np.nan_to_num(comparison.departure, nan=np.inf), 3)
    predicted = (worst_nearby < _PREDICTED) & is_one_beat & ~(severity < SURELY_CLEAN)
    label[predicted], severity[predicted] = CLEAN, SURELY_CLEAN

    unpredicted = (comparison.departure > _UNPREDICTED) & comparison.line_is_sound
    unpredicted &= (labels.departure > 1) & ~(severity > _SURELY_ARTIFACT)
    label[unpredicted], severity[unpredicted] = ARTIFACT, _SURELY_ARTIFACT
    return replace(labels, label=label, severity=severity)
