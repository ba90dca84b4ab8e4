"""Tiles a stretch of pleth with pulses and with what lies between them."""

import math

import numpy as np

from pulsewarden.dsp.beats import SHORTEST_BEAT, Indices, Singles, find_foot, find_peak, pick_beats
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.tones import find_tone
from pulsewarden.signals import Floats

# The columns of a table of segments. All but the first are sample positions.
KIND, START, END, ANCHOR, PEAK = range(5)

# The kinds. A fragment is part of a pulse, cut off by a gap or by the signal's start or end.
PULSE, FRAGMENT, PULSELESS, MISSING = range(4)

# These stand in for the anchor of a segment that does not begin with an upstroke. CUT_OFF marks a
# segment at the signal's start or after a gap.
NO_BEAT, CUT_OFF = -1, -2

LONGEST_PULSE = round(3.2 * FS)
"""A longer pause is reported as a stretch without a pulse."""
SHORTEST_PAUSE = round(1.9 * FS)
"""A stretch without a pulse lasts at least this long. At 30 bpm, diastole can be flat for nearly as
long."""

_OVERDUE, _LAST_PULSE = 1.5, 1.2
"""In usual periods: when the next beat is overdue, and how long the pulse before a pause lasts."""
_UNSETTLED = FS // 2
"""An upstroke this close to the newest sample may not show yet."""


@compiled
def _mark_voids(raw: Floats) -> Indices:
    """Each sample's kind: MISSING, PULSELESS on a flat line, else PULSE."""
    voids = np.zeros(len(raw), np.int64)
    run = 0
    for i in range(len(raw) + 1):
        if i < len(raw) and math.isnan(raw[i]):
            voids[i] = MISSING
        if i == len(raw) or raw[i] != raw[run]:
            if i - run >= SHORTEST_PAUSE:
                for j in range(run, i):
                    voids[j] = PULSELESS
            run = i
    return voids


@compiled
def _next_beat(wide: Floats, beats: Indices, start: int, anchor: int, stop: int) -> tuple[int, int]:
    """The foot and anchor of the first beat after the segment at `start`, else `stop`."""
    for beat in beats:
        if beat >= stop:
            break
        if beat > start and (anchor < 0 or beat >= anchor + SHORTEST_BEAT):
            earliest = start if anchor < 0 else max(start + 1, (anchor + beat) // 2)
            return find_foot(wide, beat, earliest), beat
    return stop, NO_BEAT


@compiled
def find_segments(
    raw: Floats, wide: Floats, beats: Indices, period: float, start: int, anchor: int, settled: int
) -> Indices:
    """Segments from `start` on, shape (n, 5), without hole or overlap.

    `anchor` is that of the segment at `start`, as an earlier call gave it. Stretches without a
    pulse are split at `settled`; if that is the last sample, the signal has ended. Otherwise the
    last row is a fragment, still open.
    """
    n = len(raw)
    voids = _mark_voids(raw)
    rows = np.empty((n - start + 1, 5), np.int64)
    count = stop = 0
    while start < n:
        stop = max(stop, start)
        while stop < n and voids[stop] == voids[start]:
            stop += 1
        kind, end, following = voids[start], stop, NO_BEAT
        if kind == MISSING:
            following = CUT_OFF
        if kind != PULSE:
            anchor = NO_BEAT
        else:
            end, following = _next_beat(wide, beats, start, anchor, stop)
            still_open = end == n and settled < n
            cut_short = following < 0 and (end == n or voids[end] == MISSING)
            if still_open and anchor >= 0 and end - start <= LONGEST_PULSE + _UNSETTLED:
                kind = FRAGMENT
            elif anchor < 0:
                brief = end - start <= _OVERDUE * period
                kind = FRAGMENT if anchor == CUT_OFF and brief else PULSELESS
            elif end - start > (_OVERDUE * period if cut_short else LONGEST_PULSE):
                latest = end if cut_short else end - SHORTEST_PAUSE
                last = max(min(start + int(_LAST_PULSE * period), latest), anchor + 1)
                end, following = min(end, last), NO_BEAT
            elif cut_short:
                kind = FRAGMENT
            elif end - start < SHORTEST_BEAT // 2:
                kind = PULSELESS
        if kind >= PULSELESS and start < settled < end:
            end, following = settled, NO_BEAT
        if end > start:
            rows[count, KIND], rows[count, START], rows[count, END] = kind, start, end
            rows[count, ANCHOR] = anchor
            rows[count, PEAK] = find_peak(wide, start, end) if kind <= FRAGMENT else start
            count += 1
        start, anchor = end, following
    return rows[:count].copy()


@compiled
def cut_hop(
    raw: Floats,
    band: Floats,
    wide: Floats,
    expected: Singles,
    start: int,
    anchor: int,
    settled: int,
    fs: float,
) -> tuple[Indices, int, int, tuple[int, int]]:
    """The segments, how many of them are settled, how many of those are pulses, and any tone."""
    beats, period = pick_beats(expected, raw, band, wide)
    rows = find_segments(raw, wide, beats, period, start, anchor, settled)
    done = pulses = 0
    while done < len(rows) and rows[done, END] <= settled:
        done, pulses = done + 1, pulses + int(rows[done, KIND] == PULSE)
    return rows, done, pulses, find_tone(band, wide, fs)
