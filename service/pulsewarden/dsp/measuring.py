"""Fills in the curves and measures of a hop's pulses, one pulse after another."""

import math

import numpy as np

from pulsewarden.dsp import measures as m
from pulsewarden.dsp.beats import Indices, Singles
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.pulse_comparison import (
    SLOPE_POINTS,
    add_slope,
    average_misfits,
    compare_with_each,
    compare_with_usual,
    log_misfit,
    usual_pulse,
)
from pulsewarden.dsp.pulse_shape import measure_alone, measure_beats, trace_curves
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import ANCHOR, END, KIND, PULSE
from pulsewarden.signals import Floats

_FIRST_TRUST = 1e-3
"""The trust of a pulse that has no earlier pulse to resemble. Trained models depend on it."""


@compiled
def measure_pulses(
    raw: Floats,
    level: Floats,
    band: Floats,
    wide: Floats,
    interference: float,
    expected: Singles,
    rows: Indices,
    origin_s: float,
    past_curves: Singles,
    past_measures: Floats,
) -> tuple[Singles, Floats]:
    """Return the earlier pulses' curves and measures, followed by those of the pulses in `rows`.

    The first five arguments are a `ConditionedPleth`, and `origin_s` is the time of its first
    sample. The results have shapes (n, CURVE_POINTS) and (n, MEASURE_COUNT).
    """
    n = done = len(past_curves)
    for row in rows:
        n += int(row[KIND] == PULSE)
    curves = np.concatenate((past_curves, np.empty((n - done, m.CURVE_POINTS), np.float32)))
    measures = np.concatenate((past_measures, np.full((n - done, m.MEASURE_COUNT), np.nan)))
    forms, log_misfits = np.empty((n + 1, m.CURVE_POINTS + SLOPE_POINTS)), np.empty((n, 2))
    usual_form, usual = forms[n], np.empty(m.BASELINE + 1)
    zero = np.nan  # of `level`, in the signal's unit
    for value in raw:
        if not math.isnan(zero := value):
            break
    r = -1
    for i in range(n):
        form, own, first = forms[i], measures[i], i
        if i >= done:
            r += 1
            while rows[r, KIND] != PULSE:
                r += 1
            measure_alone(raw, level, wide, rows[r], own)
            measure_beats(expected, rows[r], rows[r + 1, ANCHOR] if r + 1 < len(rows) else -1, own)
            own[m.END_S], own[m.BASELINE] = origin_s + rows[r, END] / FS, own[m.BASELINE] + zero
            own[m.INTERFERENCE] = interference / math.exp(own[m.LOG_HEIGHT])
            first = max(i - m.MEMORY, 0)
            while measures[first, m.END_S] < own[m.END_S] - m.WINDOW_S:
                first += 1
            own[m.NEIGHBOURS], own[m.TRUST] = i - first, _FIRST_TRUST
            if first < i:
                own[m.SUPPORT] = usual_pulse(forms[first:i], measures[first:i], usual_form, usual)
            trace_curves(band, wide, rows[r], usual if first < i else own, form, own)
            for k in range(m.CURVE_POINTS):
                curves[i, k] = form[k]
        # Read the curves back as float32, so that a pulse compares the same in every later hop.
        for k in range(m.CURVE_POINTS):
            form[k] = curves[i, k]
        add_slope(form)
        if first < i:
            compare_with_each(forms[first:i], measures[first:i], form, own)
            compare_with_usual(usual_form, usual, form, own)
            average_misfits(log_misfits[first:i], measures[first:i], own)
        log_misfits[i, 0] = log_misfit(own[m.SHAPE_MISFIT])
        log_misfits[i, 1] = log_misfit(own[m.UPSTROKE_MISFIT])
    return curves, measures
