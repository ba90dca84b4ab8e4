"""Describes each pulse for the models: its shape, and how it compares with those before it.

A pulse z-scored alone has lost its height, its width and its neighbours, which are what a person
looks at. A token keeps them as ratios, so the signal's gain and offset drop out.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp.beats import Indices
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import ANCHOR, END, PEAK, START
from pulsewarden.signals import Floats

Tokens: TypeAlias = NDArray[np.float32]

INPUT_VERSION = 1
"""Goes up with any change to how pulses are cut or described; a model names the one it needs."""

# A token begins with three curves.
SHAPE = 0
"""16 points: the band-passed pulse, z-scored."""
UPSTROKE = 16
"""12 points: the upstroke, z-scored, over a span set by the usual beat rather than by this one.
An early next beat changes a pulse's shape, but not this."""
OUTLINE = 28
"""24 points: the pulse and a margin with its baseline, in the usual pulse's height."""
MEASURES = 52

# Single measures follow. Ratios are logarithms; a misfit is one minus a correlation.
(
    DURATION,
    DURATION_TO_USUAL,
    DURATION_TO_LAST,
    HEIGHT_TO_USUAL,
    HEIGHT_TO_LAST,
    SLOPE_TO_USUAL,
    RISE_TO_USUAL,
    RISE_SHARE,
    SHAPE_MISFIT,
    UPSTROKE_MISFIT,
    MISFIT_TO_LAST,
    NEAREST_DISTANCE,
    SECOND_DISTANCE,
    USUAL_SHAPE_MISFIT,
    USUAL_UPSTROKE_MISFIT,
    USUAL_HEIGHT_CHANGE,
    USUAL_DURATION_CHANGE,
    SUPPORT,
    NEIGHBOURS,
    BASELINE_STEP,
    BASELINE_OFFSET,
    HISS,
    HISS_TO_USUAL,
    WIGGLE,
    SHARPNESS,
    SKEW,
    FLAT_TOP,
    FLAT_BOTTOM,
    HELD,
    JUMP,
    TOKEN_SIZE,
) = range(MEASURES, MEASURES + 31)

# Notes: what later pulses need to know of one, in the signal's own units.
END_S, LOG_HEIGHT, LOG_DURATION, LOG_SLOPE, LOG_RISE, LOG_HISS, BASELINE, TRUST, NOTE_SIZE = range(
    9
)

WINDOW_S = 30.0
MEMORY = 24
"""A pulse is compared with at most this many before it, all within `WINDOW_S`."""

FLAT_SCALE = 8.0
DURATION_SHIFT = 0.4
HISS_SHIFT = 4.5
JUMP_SHIFT = 3.5
"""Every measure is scaled to lie near -1 to 1; rules that read these need to know how."""

_TINY = 1e-300


@compiled
def _trace(signal: Floats, start: float, end: float, out: Floats) -> None:
    """Fill `out` with evenly spaced values of `signal` from `start` to `end`."""
    for k in range(len(out)):
        position = min(max(start + (end - start) * k / (len(out) - 1), 0.0), len(signal) - 1.001)
        i = int(position)
        out[k] = signal[i] + (position - i) * (signal[i + 1] - signal[i])


@compiled
def _standardise(values: Floats) -> None:
    mean = spread = 0.0
    for value in values:
        mean += value / len(values)
    for value in values:
        spread += (value - mean) ** 2 / len(values)
    for k in range(len(values)):
        values[k] = (values[k] - mean) / (math.sqrt(spread) + _TINY)


@compiled
def paper_form(band: Floats, start: int, end: int) -> Floats:
    """The band-passed pulse [start, end] as Macabiau et al. give it: 256 points, z-scored."""
    form = np.empty(256)
    _trace(band, start, end, form)
    _standardise(form)
    return form


@compiled
def _misfit(one: Floats, other: Floats | Tokens) -> float:
    """One minus the correlation of two z-scored curves."""
    total = 0.0
    for k in range(len(one)):
        total += one[k] * other[k]
    return max(1.0 - total / len(one), 0.0)


@compiled
def _squash(misfit: float) -> float:
    """Spreads out the small values, where clean and nearly clean differ."""
    return 0.5 * math.log(misfit + 0.002) + 1.5


@compiled
def _measure(
    raw: Floats, level: Floats, wide: Floats, row: Indices, token: Floats, note: Floats
) -> None:
    """What a pulse shows by itself. `level` is `raw` with gaps bridged, on the scale of `wide`."""
    start, end = row[START], row[END]
    count = end - start
    last = min(end, len(wide) - 1)
    top, bottom, raw_top, raw_bottom = wide[last], wide[last], raw[start], raw[start]
    path = slope = hiss = bend = mean = 0.0
    for i in range(start, end):
        step = wide[min(i + 1, last)] - wide[i]
        top, bottom = max(top, wide[i]), min(bottom, wide[i])
        raw_top, raw_bottom = max(raw_top, raw[i]), min(raw_bottom, raw[i])
        path += abs(step)
        slope = max(slope, step)
        bend += abs(step - (wide[i] - wide[max(i - 1, 0)]))
        hiss += abs(level[i] - wide[i]) / count
        mean += wide[i] / count
    height = top - bottom + _TINY
    margin = 0.0053 * (raw_top - raw_bottom)  # No round share: whole-number samples would tie.
    flat_top = flat_bottom = square = cube = jump = 0.0
    held = longest_held = 0
    for i in range(start, end):
        held = held + 1 if raw[i] == raw[max(i - 1, start)] else 0
        longest_held = max(longest_held, held)
        jump = max(jump, abs(level[i] - wide[i]))
        flat_top += raw[i] >= raw_top - margin
        flat_bottom += raw[i] <= raw_bottom + margin
        deviation = (wide[i] - mean) / height
        square += deviation**2 / count
        cube += deviation**3 / count
    note[LOG_HEIGHT] = math.log(height)
    note[LOG_DURATION] = math.log(count / FS)
    note[LOG_SLOPE] = math.log(slope + 1e-4 * height)
    note[LOG_RISE] = math.log(row[PEAK] - start + 2.0)
    note[LOG_HISS] = math.log(hiss + 0.004 * height)
    note[BASELINE] = mean + raw[start] - level[start]
    token[DURATION] = note[LOG_DURATION] + DURATION_SHIFT
    token[RISE_SHARE] = 4.0 * ((row[PEAK] - start) / count - 0.3)
    token[HISS] = note[LOG_HISS] - note[LOG_HEIGHT] + HISS_SHIFT
    token[WIGGLE] = 3.0 * math.log(path / height / 2 + 0.01)
    token[SHARPNESS] = math.log(bend * count / height / 30 + 0.01)
    token[SKEW] = cube / (square**1.5 + _TINY)
    token[FLAT_TOP] = FLAT_SCALE * (flat_top - 1) / count
    token[FLAT_BOTTOM] = FLAT_SCALE * (flat_bottom - 1) / count
    token[HELD] = FLAT_SCALE * (longest_held - 1) / count
    token[JUMP] = math.log(jump / height + 0.01) + JUMP_SHIFT


@compiled
def _usual(tokens: Tokens, notes: Floats, token: Floats, note: Floats) -> float:
    """Fill `token` and `note` with the mean of earlier pulses; return the sum of its weights.

    Recent pulses weigh more, and so do those that resembled others, which keeps artifacts out.
    """
    total = 0.0
    for j in range(len(tokens)):
        weight = notes[j, TRUST] * 0.9 ** (len(tokens) - 1 - j)
        total += weight
        for k in range(TOKEN_SIZE):
            token[k] += weight * tokens[j, k]
        for k in range(NOTE_SIZE):
            note[k] += weight * notes[j, k]
    for k in range(TOKEN_SIZE):
        token[k] /= total
    for k in range(NOTE_SIZE):
        note[k] /= total
    return total


@compiled
def _compare(
    tokens: Tokens, notes: Floats, usual: Floats, usual_note: Floats, token: Floats, note: Floats
) -> None:
    """How a pulse relates to the earlier `tokens` and `notes`, and to their mean."""
    nearest = second = 2.0
    height_change = duration_change = 0.0
    for j in range(len(tokens)):
        taller = note[LOG_HEIGHT] - notes[j, LOG_HEIGHT]
        longer = note[LOG_DURATION] - notes[j, LOG_DURATION]
        misfit = _misfit(token[SHAPE:UPSTROKE], tokens[j, SHAPE:UPSTROKE])
        distance = misfit + 0.25 * taller**2 + 0.25 * longer**2
        nearest, second = min(nearest, distance), min(second, max(nearest, distance))
        height_change += min(abs(tokens[j, HEIGHT_TO_LAST]), 2.0) / len(tokens)
        duration_change += min(abs(tokens[j, DURATION_TO_LAST]), 2.0) / len(tokens)
        token[HEIGHT_TO_LAST], token[DURATION_TO_LAST] = 2.0 * taller, 3.0 * longer
        token[MISFIT_TO_LAST] = misfit
    token[MISFIT_TO_LAST] = _squash(token[MISFIT_TO_LAST])
    token[NEAREST_DISTANCE] = _squash(nearest)
    token[SECOND_DISTANCE] = _squash(second)
    token[USUAL_HEIGHT_CHANGE] = math.log(height_change + 0.05) + 1.0
    token[USUAL_DURATION_CHANGE] = math.log(duration_change + 0.05) + 1.0
    note[TRUST] = 1.0 / (1.0 + ((nearest + second) / 0.06) ** 2)

    token[DURATION_TO_USUAL] = 3.0 * (note[LOG_DURATION] - usual_note[LOG_DURATION])
    token[HEIGHT_TO_USUAL] = 2.0 * (note[LOG_HEIGHT] - usual_note[LOG_HEIGHT])
    token[SLOPE_TO_USUAL] = 2.0 * (note[LOG_SLOPE] - usual_note[LOG_SLOPE])
    token[RISE_TO_USUAL] = 3.0 * (note[LOG_RISE] - usual_note[LOG_RISE])
    token[HISS_TO_USUAL] = 2.0 * (note[LOG_HISS] - usual_note[LOG_HISS])
    shift = (note[BASELINE] - usual_note[BASELINE]) / math.exp(usual_note[LOG_HEIGHT])
    token[BASELINE_OFFSET] = math.asinh(3.0 * shift)
    _standardise(usual[SHAPE:UPSTROKE])
    _standardise(usual[UPSTROKE:OUTLINE])
    token[SHAPE_MISFIT] = _squash(_misfit(token[SHAPE:UPSTROKE], usual[SHAPE:UPSTROKE]))
    token[UPSTROKE_MISFIT] = _squash(_misfit(token[UPSTROKE:OUTLINE], usual[UPSTROKE:OUTLINE]))
    token[USUAL_SHAPE_MISFIT] = usual[SHAPE_MISFIT]
    token[USUAL_UPSTROKE_MISFIT] = usual[UPSTROKE_MISFIT]


@compiled
def describe_pulses(
    raw: Floats,
    level: Floats,
    band: Floats,
    wide: Floats,
    rows: Indices,
    origin_s: float,
    tokens: Tokens,
    notes: Floats,
) -> None:
    """Describe the pulses in `rows` in the last rows of `tokens` and `notes`.

    Their first rows hold the pulses before. `origin_s` is the time of the signals' first sample.
    """
    scratch = np.zeros((len(rows), 2, TOKEN_SIZE))
    usual_notes = np.zeros((len(rows), NOTE_SIZE))
    for r in range(len(rows)):
        i = len(tokens) - len(rows) + r
        token, usual, note, usual_note = scratch[r, 0], scratch[r, 1], notes[i], usual_notes[r]
        start, end, anchor = rows[r, START], rows[r, END], rows[r, ANCHOR]
        _measure(raw, level, wide, rows[r], token, note)
        note[END_S] = origin_s + end / FS
        note[TRUST] = 1e-3

        first = max(i - MEMORY, 0)
        while notes[first, END_S] < note[END_S] - WINDOW_S:
            first += 1
        if first < i:
            support = _usual(tokens[first:i], notes[first:i], usual, usual_note)
            token[SUPPORT] = 0.5 * math.log(support + 0.01)
        else:
            usual_note = note
        token[NEIGHBOURS] = 4.0 / (1 + i - first)

        period, height = FS * math.exp(usual_note[LOG_DURATION]), math.exp(usual_note[LOG_HEIGHT])
        margin = (end - start) / 8
        _trace(band, start, end, token[SHAPE:UPSTROKE])
        _trace(wide, anchor - 0.15 * period, anchor + 0.45 * period, token[UPSTROKE:OUTLINE])
        _trace(wide, start - margin, end + margin, token[OUTLINE:MEASURES])
        _standardise(token[SHAPE:UPSTROKE])
        _standardise(token[UPSTROKE:OUTLINE])
        for k in range(OUTLINE, MEASURES):
            outline = 2.0 * (token[k] - wide[start]) / height - 0.8
            token[k] = outline / (1.0 + 0.2 * abs(outline))
        step = wide[min(end, len(wide) - 1)] - wide[start]
        token[BASELINE_STEP] = math.asinh(4.0 * step / height)

        if first < i:
            _compare(tokens[first:i], notes[first:i], usual, usual_note, token, note)
        for k in range(TOKEN_SIZE):
            tokens[i, k] = min(max(token[k], -6.0), 6.0)
