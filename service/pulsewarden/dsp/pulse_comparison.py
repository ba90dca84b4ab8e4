"""Compares a pulse with each of the pulses before it, and with their mean, the *usual* pulse.

A *form* is a pulse's curves followed by its upstroke's slope.
"""

import math

from pulsewarden.dsp import measures as m
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.pulse_shape import standardise
from pulsewarden.signals import Floats

SLOPE_POINTS = m.OUTLINE - m.UPSTROKE - 1

# Trained models depend on the numbers below. They were set by eye on the training records.
_FADING = 0.9
"""A pulse's weight in the usual pulse, relative to the next pulse's. The last seven pulses hold
half of all the weight."""
_SIZE_WEIGHT = 0.25
"""In a distance, 20% in height or length counts as much as a misfit of 0.01."""
_ALIKE = 0.06
"""The sum of two distances at which a pulse's trust is a half."""
_FIRST_MISFIT = math.exp(-3) - m.MISFIT_FLOOR
"""The misfit assumed for a first pulse: midway between a clean pulse's and an artifact's."""
_MOST_HEIGHT_CHANGE, _MOST_DURATION_CHANGE = 1.0, 2 / 3
"""Changes are capped, so that one jolt or pause does not dominate their mean."""


@compiled
def _misfit(one: Floats, other: Floats, first: int, stop: int) -> float:
    """One minus the correlation of two z-scored curves."""
    total = 0.0
    for k in range(first, stop):
        total += one[k] * other[k]
    return max(1.0 - total / (stop - first), 0.0)


@compiled
def add_slope(form: Floats) -> None:
    """Complete a form whose curves are filled in, with its upstroke's slope, z-scored."""
    for k in range(SLOPE_POINTS):
        form[m.CURVE_POINTS + k] = form[m.UPSTROKE + k + 1] - form[m.UPSTROKE + k]
    standardise(form[m.CURVE_POINTS :])


@compiled
def log_misfit(misfit: float) -> float:
    return math.log((_FIRST_MISFIT if math.isnan(misfit) else misfit) + m.MISFIT_FLOOR)


@compiled
def usual_pulse(forms: Floats, measures: Floats, form: Floats, usual: Floats) -> float:
    """Fill `form` and `usual` with the mean of earlier pulses; return the sum of its weights.

    Recent pulses weigh more, and so do those that resembled others, which keeps artifacts out.
    """
    total, fading = 0.0, 1.0
    for k in range(len(form)):
        form[k] = 0.0
    for k in range(len(usual)):
        usual[k] = 0.0
    for j in range(len(forms) - 1, -1, -1):
        weight, fading = measures[j, m.TRUST] * fading, fading * _FADING
        total += weight
        for k in range(len(form)):
            form[k] += weight * forms[j, k]
        for k in range(len(usual)):
            usual[k] += weight * measures[j, k]
    for k in range(len(usual)):
        usual[k] /= total
    standardise(form[m.SHAPE : m.UPSTROKE])
    standardise(form[m.UPSTROKE : m.OUTLINE])
    standardise(form[m.CURVE_POINTS :])
    return total


@compiled
def compare_with_each(forms: Floats, measures: Floats, form: Floats, own: Floats) -> None:
    """Write into `own` how the pulse compares with the last pulse and with the most similar."""
    nearest = second = nearest_slope = 2.0
    height_change = duration_change = 0.0
    for j in range(len(forms)):
        taller = own[m.LOG_HEIGHT] - measures[j, m.LOG_HEIGHT]
        longer = own[m.LOG_DURATION] - measures[j, m.LOG_DURATION]
        misfit = _misfit(form, forms[j], m.SHAPE, m.UPSTROKE)
        distance = misfit + _SIZE_WEIGHT * (taller * taller + longer * longer)
        nearest, second = min(nearest, distance), min(second, max(nearest, distance))
        nearest_slope = min(nearest_slope, _misfit(form, forms[j], m.CURVE_POINTS, len(form)))
        if measures[j, m.NEIGHBOURS]:
            height_change += min(abs(measures[j, m.HEIGHT_TO_LAST]), _MOST_HEIGHT_CHANGE)
            duration_change += min(abs(measures[j, m.DURATION_TO_LAST]), _MOST_DURATION_CHANGE)
        own[m.HEIGHT_TO_LAST], own[m.DURATION_TO_LAST], own[m.MISFIT_TO_LAST] = (
            taller,
            longer,
            misfit,
        )
    own[m.INTERVAL_TO_LAST] = own[m.LOG_INTERVAL] - measures[-1, m.LOG_INTERVAL]
    own[m.AMPLITUDE_TO_LAST] = own[m.LOG_AMPLITUDE] - measures[-1, m.LOG_AMPLITUDE]
    own[m.NEAREST_DISTANCE], own[m.SECOND_DISTANCE] = nearest, second
    own[m.NEAREST_SLOPE_MISFIT] = nearest_slope
    own[m.USUAL_HEIGHT_CHANGE] = height_change / len(forms)
    own[m.USUAL_DURATION_CHANGE] = duration_change / len(forms)
    unlike = (nearest + second) / _ALIKE
    own[m.TRUST] = 1.0 / (1.0 + unlike * unlike)


@compiled
def compare_with_usual(usual_form: Floats, usual: Floats, form: Floats, own: Floats) -> None:
    """Write into `own` how the pulse compares with the usual pulse."""
    own[m.DURATION_TO_USUAL] = own[m.LOG_DURATION] - usual[m.LOG_DURATION]
    own[m.INTERVAL_TO_USUAL] = own[m.LOG_INTERVAL] - usual[m.LOG_INTERVAL]
    own[m.HEIGHT_TO_USUAL] = own[m.LOG_HEIGHT] - usual[m.LOG_HEIGHT]
    own[m.AMPLITUDE_TO_USUAL] = own[m.LOG_AMPLITUDE] - usual[m.LOG_AMPLITUDE]
    own[m.SLOPE_TO_USUAL] = own[m.LOG_SLOPE] - usual[m.LOG_SLOPE]
    own[m.RISE_TO_USUAL] = own[m.LOG_RISE] - usual[m.LOG_RISE]
    own[m.NOISE_TO_USUAL] = own[m.LOG_NOISE] - usual[m.LOG_NOISE]
    own[m.BASELINE_OFFSET] = (own[m.BASELINE] - usual[m.BASELINE]) / math.exp(usual[m.LOG_HEIGHT])
    own[m.SHAPE_MISFIT] = _misfit(form, usual_form, m.SHAPE, m.UPSTROKE)
    own[m.UPSTROKE_MISFIT] = _misfit(form, usual_form, m.UPSTROKE, m.OUTLINE)
    own[m.SLOPE_MISFIT] = _misfit(form, usual_form, m.CURVE_POINTS, len(form))


@compiled
def average_misfits(log_misfits: Floats, measures: Floats, own: Floats) -> None:
    """Write into `own` the earlier pulses' geometric mean misfits, weighted as in `usual_pulse`."""
    shape = upstroke = 0.0
    fading = 1 / own[m.SUPPORT]
    for j in range(len(measures) - 1, -1, -1):
        weight, fading = measures[j, m.TRUST] * fading, fading * _FADING
        shape, upstroke = shape + weight * log_misfits[j, 0], upstroke + weight * log_misfits[j, 1]
    own[m.USUAL_SHAPE_MISFIT] = math.exp(shape) - m.MISFIT_FLOOR
    own[m.USUAL_UPSTROKE_MISFIT] = math.exp(upstroke) - m.MISFIT_FLOOR
