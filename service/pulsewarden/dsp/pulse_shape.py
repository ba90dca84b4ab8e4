"""Measures one pulse by itself: its size, its shape and its curves."""

import math

import numpy as np

from pulsewarden.dsp import measures as m
from pulsewarden.dsp.beats import REACH, STEP, Indices, Singles, expected_beats
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.plateaus import RAIL
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import ANCHOR, END, PEAK, START
from pulsewarden.signals import Floats

# Trained models depend on the numbers below. They were set by eye on the training records.
_BEFORE_UPSTROKE, _AFTER_UPSTROKE, _MARGIN = 0.15, 0.45, 1 / 8
"""The spans of the curves, in periods."""
_LEAST_NOISE, _LEAST_SLOPE, _LEAST_AMPLITUDE, _LEAST_RISE = 0.004, 1e-4, 0.02, 2.0
"""Added before logarithms are taken. The first three are shares of the height, and `_LEAST_NOISE`
is one count in 250. `_LEAST_RISE` is in samples."""
_TINY = 1e-300


@compiled
def trace(signal: Floats, start: float, end: float, out: Floats) -> None:
    """Fill `out` with evenly spaced values of `signal` from `start` to `end`."""
    for k in range(len(out)):
        position = min(max(start + (end - start) * k / (len(out) - 1), 0.0), len(signal) - 1.001)
        i = int(position)
        out[k] = signal[i] + (position - i) * (signal[i + 1] - signal[i])


@compiled
def standardise(values: Floats) -> None:
    """Give `values` a mean of 0 and a standard deviation of 1, in place."""
    mean = spread = 0.0
    for value in values:
        mean += value / len(values)
    for value in values:
        spread += (value - mean) * (value - mean) / len(values)
    for k in range(len(values)):
        values[k] = (values[k] - mean) / (math.sqrt(spread) + _TINY)


@compiled
def measure_alone(raw: Floats, level: Floats, wide: Floats, row: Indices, own: Floats) -> None:
    """Write into `own` the measures that need only the samples of the segment `row`."""
    start, end, peak = row[START], row[END], row[PEAK]
    count = end - start
    last = min(end, len(wide) - 1)
    top, bottom, raw_top, raw_bottom = wide[last], wide[last], raw[start], raw[start]
    path = slope = noise = bend = mean = 0.0
    for i in range(start, end):
        step = wide[min(i + 1, last)] - wide[i]
        top, bottom = max(top, wide[i]), min(bottom, wide[i])
        raw_top, raw_bottom = max(raw_top, raw[i]), min(raw_bottom, raw[i])
        path += abs(step)
        slope = max(slope, step)
        bend += abs(step - (wide[i] - wide[max(i - 1, 0)]))
        noise += abs(level[i] - wide[i])
        mean += wide[i]
    noise, mean, height = noise / count, mean / count, top - bottom + _TINY
    margin, per_height = RAIL * (raw_top - raw_bottom), 1 / height
    at_top = at_bottom = square = cube = jump = 0.0
    held = longest_held = 0
    for i in range(start, end):
        held = held + 1 if raw[i] == raw[max(i - 1, start)] else 0
        longest_held = max(longest_held, held)
        jump = max(jump, abs(level[i] - wide[i]))
        at_top += raw[i] >= raw_top - margin
        at_bottom += raw[i] <= raw_bottom + margin
        deviation = (wide[i] - mean) * per_height
        square += deviation * deviation
        cube += deviation * deviation * deviation
    chord = wide[start] + (wide[last] - wide[start]) * (peak - start) / count
    own[m.LOG_DURATION] = math.log(count / FS)
    own[m.LOG_HEIGHT] = math.log(height)
    own[m.LOG_AMPLITUDE] = math.log(wide[peak] - chord + _LEAST_AMPLITUDE * height)
    own[m.LOG_SLOPE] = math.log(slope + _LEAST_SLOPE * height)
    own[m.LOG_RISE] = math.log(peak - start + _LEAST_RISE)
    own[m.LOG_NOISE] = math.log(noise + _LEAST_NOISE * height)
    own[m.BASELINE] = mean
    own[m.NOISE_TO_HEIGHT] = own[m.LOG_NOISE] - own[m.LOG_HEIGHT]
    own[m.RISE_SHARE] = (peak - start) / count
    own[m.PATH] = path / height / 2
    own[m.BEND] = bend * count / height
    own[m.SKEW] = cube / count / (math.pow(square / count, 1.5) + _TINY)
    own[m.TOP_SHARE], own[m.BOTTOM_SHARE] = (at_top - 1) / count, (at_bottom - 1) / count
    own[m.HELD_SHARE] = (longest_held - 1) / count
    own[m.JUMP_SHARE] = jump / height


@compiled
def measure_beats(expected: Singles, row: Indices, following: int, own: Floats) -> None:
    """Write into `own` the measures that come from the finder's output.

    `following` is the next beat's anchor, or is negative if a pause or a gap comes first.
    """
    step = row[ANCHOR] // STEP
    own[m.LIKELIHOOD] = min(expected_beats(expected, step - REACH, step + REACH + 1), 1.0)
    own[m.LOG_INTERVAL], own[m.NEXT_LIKELIHOOD], stop = (
        own[m.LOG_DURATION],
        np.nan,
        row[END] // STEP,
    )
    if following > row[ANCHOR]:
        own[m.LOG_INTERVAL], stop = (
            math.log((following - row[ANCHOR]) / FS),
            following // STEP - REACH,
        )
        own[m.NEXT_LIKELIHOOD] = min(expected_beats(expected, stop, stop + 2 * REACH + 1), 1.0)
    own[m.EXTRA_BEATS] = expected_beats(expected, step + REACH + 1, stop)


@compiled
def trace_curves(
    band: Floats, wide: Floats, row: Indices, usual: Floats, form: Floats, own: Floats
) -> None:
    """Write the pulse's three curves into `form`, scaled by the `usual` pulse's measures."""
    start, end, anchor = row[START], row[END], row[ANCHOR]
    period, height = FS * math.exp(usual[m.LOG_DURATION]), math.exp(usual[m.LOG_HEIGHT])
    before, after = _BEFORE_UPSTROKE * period, _AFTER_UPSTROKE * period
    margin = _MARGIN * (end - start)
    trace(band, start, end, form[m.SHAPE : m.UPSTROKE])
    trace(wide, anchor - before, anchor + after, form[m.UPSTROKE : m.OUTLINE])
    trace(wide, start - margin, end + margin, form[m.OUTLINE : m.CURVE_POINTS])
    standardise(form[m.SHAPE : m.UPSTROKE])
    standardise(form[m.UPSTROKE : m.OUTLINE])
    for k in range(m.OUTLINE, m.CURVE_POINTS):
        form[k] = min(max((form[k] - wide[start]) / height, -1e6), 1e6)
    own[m.BASELINE_STEP] = (wide[min(end, len(wide) - 1)] - wide[start]) / height
