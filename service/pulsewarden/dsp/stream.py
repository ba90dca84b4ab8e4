"""Cuts a stream of pleth into described pulses, a hop at a time."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.dsp.beats import Indices
from pulsewarden.dsp.compiled import compiled
from pulsewarden.dsp.filters import BAND_PASS, LOW_PASS, bridge_gaps, filter_both_ways
from pulsewarden.dsp.resample import FS, reach, resample
from pulsewarden.dsp.segments import (
    ANCHOR,
    CUT_OFF,
    END,
    FRAGMENT,
    KIND,
    LONGEST_PULSE,
    PULSE,
    find_segments,
)
from pulsewarden.dsp.tokens import MEMORY, NOTE_SIZE, TOKEN_SIZE, Tokens, describe_pulses
from pulsewarden.signals import Floats

HOP = 5 * FS
LOOK_AHEAD = 2 * FS
"""A segment is settled once this much signal follows it."""

_RUN_IN = 2 * FS
"""The band-pass forgets its start in this time, to about 1%."""
_TAIL = LOOK_AHEAD + LONGEST_PULSE + _RUN_IN
"""What a hop needs of the signal before it."""
_EARLY = FS // 8
"""Hops end this much short of a multiple of 5 s. Resampling reads a little past a hop's end,
and would otherwise keep every hop waiting for one more packet."""


class Hop(NamedTuple):
    """The segments that one hop settled. Positions count from `origin`, at 128 Hz."""

    origin: int
    segments: Indices
    """Shape (n, 5); see `pulsewarden.dsp.segments`."""
    tokens: Tokens
    """Shape (m, TOKEN_SIZE): earlier pulses, the settled ones, then any that follow them."""
    notes: Floats
    """Shape (m, NOTE_SIZE)."""
    first: int
    stop: int
    """`tokens[first:stop]` are the pulses among `segments`."""
    band: Floats
    wide: Floats


@compiled
def _analyse(
    raw: Floats, origin: int, start: int, anchor: int, settled: int, past: Tokens, noted: Floats
) -> tuple[Indices, int, Tokens, Floats, int, Floats, Floats]:
    """The settled segments, the next one's anchor, tokens, notes, `Hop.stop`, band and wide."""
    level = bridge_gaps(raw)
    band = filter_both_ways(BAND_PASS, level)
    wide = filter_both_ways(LOW_PASS, level)
    rows = find_segments(raw, band, wide, start, anchor, settled)
    pulses = np.empty_like(rows)
    count = done = done_pulses = 0
    for row in rows:
        if row[KIND] == PULSE:
            for k in range(len(row)):
                pulses[count, k] = row[k]
            count += 1
        if row[END] <= settled:
            done, done_pulses = done + 1, count
    tokens = np.concatenate((past, np.empty((count, TOKEN_SIZE), np.float32)))
    notes = np.concatenate((noted, np.empty((count, NOTE_SIZE))))
    describe_pulses(raw, level, band, wide, pulses[:count], origin / FS, tokens, notes)
    following = rows[done, ANCHOR] if done < len(rows) else CUT_OFF
    return rows[:done], following, tokens, notes, len(past) + done_pulses, band, wide


class PulseStream(msgspec.Struct):
    """One unbroken stream at one rate; NaN stands for a missing sample.

    Hops fall at fixed positions, so the result does not depend on how samples are handed in.
    """

    fs: float
    received: int = 0
    samples: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """The newest input samples, still needed by the resampler."""
    hop_end: int = HOP - _EARLY
    tail: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """The signal at 128 Hz up to the end of the last hop."""
    frontier: int = 0
    """Where the settled segments end."""
    anchor: int = CUT_OFF
    """That of the segment at `frontier`."""
    tokens: Tokens = msgspec.field(default_factory=lambda: np.empty((0, TOKEN_SIZE), np.float32))
    notes: Floats = msgspec.field(default_factory=lambda: np.empty((0, NOTE_SIZE)))

    @property
    def length(self) -> int:
        """Of all that was received, at 128 Hz."""
        return math.ceil(self.received * FS / self.fs - 1e-6)

    def push(self, samples: Floats) -> list[Hop]:
        """Take more samples, and run the hops that they complete."""
        self.samples = np.concatenate((self.samples, samples))
        self.received += len(samples)
        step, margin = self.fs / FS, reach(self.fs) + 1
        hops = []
        while self.hop_end * step + margin <= self.received:
            raw = self._window(self.hop_end)
            if self.frontier < self.hop_end - LOOK_AHEAD:
                hops.append(self._settle(raw, self.hop_end, len(raw) - LOOK_AHEAD))
            self.tail = raw[-_TAIL:].copy()
            self.hop_end += HOP
        needed_from = max(int((self.hop_end - HOP) * step - margin), 0)
        self.samples = self.samples[needed_from - (self.received - len(self.samples)) :].copy()
        return hops

    def finish(self) -> list[Hop]:
        """Settle all that is left. If the stream then goes on, its hops stay where they were."""
        if self.frontier >= self.length:
            return []
        raw = self._window(self.length)
        return [self._settle(raw, self.length, len(raw))]

    def _window(self, end: int) -> Floats:
        offset = self.received - len(self.samples)
        fresh = resample(self.samples, self.fs, offset, max(self.hop_end - HOP, 0), end)
        return np.concatenate((self.tail, fresh))

    def _settle(self, raw: Floats, end: int, settled: int) -> Hop:
        origin, first = end - len(raw), len(self.tokens)
        anchor = self.anchor - origin if self.anchor >= 0 else self.anchor
        segments, anchor, tokens, notes, stop, band, wide = _analyse(
            raw, origin, self.frontier - origin, anchor, settled, self.tokens, self.notes
        )
        if self.frontier == 0 and settled < len(raw) and segments[:, KIND].tolist() == [FRAGMENT]:
            # The signal began in mid-pulse; that part is judged together with the first whole one.
            segments, anchor = segments[:0], CUT_OFF
        if len(segments):
            self.frontier = origin + int(segments[-1, END])
        self.anchor = anchor + origin if anchor >= 0 else anchor
        self.tokens = tokens[max(stop - MEMORY, 0) : stop]
        self.notes = notes[max(stop - MEMORY, 0) : stop]
        return Hop(origin, segments, tokens, notes, first, stop, band, wide)
