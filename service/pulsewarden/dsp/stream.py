"""Cuts a stream of pleth into measured pulses.

The stream is processed in *hops*, usually of 5 s. Each hop looks at about the last 12 s. It
*settles* the segments that are far enough behind the newest sample, and a settled segment never
changes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from pulsewarden.dsp.beats import STEP, STEPS, Indices, Singles
from pulsewarden.dsp.conditioning import ConditionedPleth, condition
from pulsewarden.dsp.filters import fill_short_gaps
from pulsewarden.dsp.finder import Finder, shipped_finder
from pulsewarden.dsp.measures import CURVE_POINTS, MEASURE_COUNT, MEMORY
from pulsewarden.dsp.measuring import measure_pulses
from pulsewarden.dsp.repeats import CREST_S, RepeatFinder
from pulsewarden.dsp.resample import FS, reach, resample
from pulsewarden.dsp.segments import (
    ANCHOR,
    CUT_OFF,
    END,
    FRAGMENT,
    KIND,
    LONGEST_PULSE,
    PEAK,
    PULSE,
    PULSELESS,
    START,
    cut_hop,
)
from pulsewarden.signals import MAX_WAVEFORM_FS, MIN_WAVEFORM_FS, Floats

HOP = 5 * FS
"""The usual hop, which is also the longest. A stream's first hop is always this long, so that it
has pulses to compare."""
LOOK_AHEAD = 2 * FS
"""A segment is settled once this much signal follows it."""
_AFTER_PEAK, _AFTER_END = 9 * FS // 4, FS
"""A short hop also settles a pulse that has this much signal after its peak and after its end.
Otherwise a slow pulse's diastole would add up to a second to the delay."""
_AFTER_LAST_BEAT = 4 * FS
"""A short hop settles a stretch without a pulse only after this long, to tell a jolt from a
pause."""

_RUN_IN = 2 * FS
"""The band-pass forgets its start in this time, to about 1%."""
_TAIL = LOOK_AHEAD + LONGEST_PULSE + _RUN_IN
"""What a hop needs of the signal before it."""
_WINDOW = _TAIL + HOP
"""Every hop sees this much, however short it is. The finder and the search for tones need it."""
_EARLY = FS // 8
"""Hops end this much short of a whole second. Resampling reads a little past a hop's end,
and would otherwise keep every hop waiting for one more packet."""
_LONGEST_FILLED_S = 0.025
"""A gap this short, or of one sample, hides nothing: it is an eighth of a beat at 300 bpm."""


class HopSignal(NamedTuple):
    """A hop's signal, waiting for the finder."""

    waves: ConditionedPleth
    end: int
    settled: int
    """`end` and `settled` count samples from the stream's start, at 128 Hz."""
    repeat: tuple[float, float]
    """The span in which the samples repeat earlier ones, counted in the same way."""
    is_hurried: bool = False
    """Whether the hop is a short one."""


class Hop(NamedTuple):
    """The segments that one hop settled. Positions count from `origin`, at 128 Hz."""

    origin: int
    segments: Indices
    """Shape (n, 5); see `pulsewarden.dsp.segments`."""
    following: Indices
    """The segments after those, as they look so far."""
    curves: Singles
    """Shape (m, CURVE_POINTS): earlier pulses, the settled ones, then any that follow them."""
    measures: Floats
    """Shape (m, MEASURE_COUNT)."""
    first: int
    stop: int
    """`measures[first:stop]` are the pulses among `segments`."""
    band: Floats
    wide: Floats
    repeat: tuple[float, float]
    tone: tuple[int, int]
    """`repeat` is the span in which the samples repeat earlier ones. `tone` is the span in which
    they are a steady tone."""


def _hurry(rows: Indices, done: int, length: int) -> int:
    """How many more of the rows a short hop settles than the usual one would: 1, 0 or -1."""
    if done == len(rows):
        return 0
    row = rows[done]
    if row[KIND] == PULSE:
        return int(row[PEAK] + _AFTER_PEAK <= length and row[END] + _AFTER_END <= length)
    is_split = done > 0 and row[KIND] == rows[done - 1, KIND] == PULSELESS
    return -int(is_split and rows[done - 1, START] + _AFTER_LAST_BEAT > length)


class PulseStream(msgspec.Struct):
    """One unbroken stream at one rate; NaN stands for a missing sample.

    Hops fall at fixed positions, so the result does not depend on how samples are handed in.
    `push` and `finish` do all the work. To run the finder on many streams at once, call `take` or
    `take_rest`, and then `settle` on each stretch in turn. The hop may change between calls.
    """

    fs: float
    received: int = 0
    samples: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """The newest input samples, still needed by the resampler."""
    hop_end: int = 0
    """Where the last hop ended, at 128 Hz."""
    tail: Floats = msgspec.field(default_factory=lambda: np.empty(0))
    """The signal at 128 Hz up to there."""
    frontier: int = 0
    """Where the settled segments end."""
    anchor: int = CUT_OFF
    """The anchor of the segment that starts at `frontier`."""
    curves: Singles = msgspec.field(default_factory=lambda: np.empty((0, CURVE_POINTS), np.float32))
    measures: Floats = msgspec.field(default_factory=lambda: np.empty((0, MEASURE_COUNT)))
    repeats: RepeatFinder = msgspec.field(default_factory=RepeatFinder)

    @property
    def length(self) -> int:
        """The number of samples received, once they are resampled to 128 Hz."""
        return math.ceil(self.received * FS / self.fs - 1e-6)

    def push(self, samples: Floats, finder: Finder | None = None) -> list[Hop]:
        """Take more samples, and run the hops that they complete."""
        return self._settle_all(self.take(samples), finder)

    def finish(self, finder: Finder | None = None) -> list[Hop]:
        """Settle all that is left. If the stream then goes on, its hops stay where they were."""
        return self._settle_all(self.take_rest(), finder)

    def take(self, samples: Floats, hop: int = HOP) -> list[HopSignal]:
        """Take more samples, and return the signal of each hop that they complete."""
        self.samples = np.concatenate((self.samples, samples))
        self.received += len(samples)
        step, margin = self.fs / FS, reach(self.fs) + 1
        stretches = []
        while (end := self._next_end(hop)) * step + margin <= self.received:
            raw = self._window(end)
            stretches.append(self._stretch(raw, end, end - LOOK_AHEAD, is_hurried=hop < HOP))
            self.tail, self.hop_end = raw[hop - _WINDOW :].copy(), end
        needed_from = int(self.hop_end * step - margin - 2 * CREST_S * self.fs)
        self.samples = self.samples[max(needed_from - self._offset, 0) :].copy()
        return stretches

    def take_rest(self) -> list[HopSignal]:
        """Return the signal that no hop has settled, as if the stream had ended."""
        if self.frontier >= self.length:
            return []
        return [self._stretch(self._window(self.length), self.length, self.length)]

    def settle(self, stretch: HopSignal, expected: Singles) -> Hop | None:
        """Cut and measure a hop's pulses. Returns None if all of its signal was settled before.

        `expected` is the finder's output for `stretch`.
        """
        if self.frontier >= stretch.settled:
            return None
        raw, _, band, wide, _ = stretch.waves
        origin, first = stretch.end - len(raw), len(self.curves)
        start, settled = self.frontier - origin, stretch.settled - origin
        anchor = self.anchor - origin if self.anchor >= 0 else self.anchor
        rows, done, pulses, tone = cut_hop(
            raw, band, wide, expected, start, anchor, settled, float(self.fs)
        )
        if stretch.is_hurried:
            more = _hurry(rows, done, len(raw))
            done, pulses = done + more, pulses + max(more, 0)
        curves, measures = measure_pulses(
            *stretch.waves, expected, rows, origin / FS, self.curves, self.measures
        )
        if self.frontier == 0 and settled < len(raw) and done == 1 and rows[0, KIND] == FRAGMENT:
            # The signal began in mid-pulse; that part is judged together with the first whole one.
            done = 0
        if done:
            self.frontier = origin + int(rows[done - 1, END])
            anchor = int(rows[done, ANCHOR]) if done < len(rows) else CUT_OFF
            self.anchor = anchor + origin if anchor >= 0 else anchor
        stop = first + pulses
        self.curves = curves[max(stop - MEMORY, 0) : stop]
        self.measures = measures[max(stop - MEMORY, 0) : stop]
        repeat = stretch.repeat[0] - origin, stretch.repeat[1] - origin
        return Hop(
            origin,
            rows[:done],
            rows[done:],
            curves,
            measures,
            first,
            stop,
            band,
            wide,
            repeat,
            tone,
        )

    def is_sound(self) -> bool:
        """Whether a stored stream can go on. The compiled loops do not check their bounds."""
        if not MIN_WAVEFORM_FS <= self.fs <= MAX_WAVEFORM_FS:
            return False
        last_end, step = self.hop_end, self.fs / FS
        return (
            self.samples.dtype == self.tail.dtype == self.measures.dtype == np.float64
            and self.curves.dtype == np.float32
            and self.samples.ndim == self.tail.ndim == 1
            and min(last_end, _TAIL) <= len(self.tail) <= min(last_end, _WINDOW)
            and self.curves.shape[1:] == (CURVE_POINTS,)
            and self.measures.shape == (len(self.curves), MEASURE_COUNT)
            and (last_end == 0 or (last_end + _EARLY) % FS == 0)
            and 0 <= self._offset <= last_end * step <= self.received
            and self.received < self._next_end(HOP) * step + reach(self.fs) + 1
            and last_end - len(self.tail) <= self.frontier <= self.length
            and (CUT_OFF <= self.anchor < 0 or self.frontier <= self.anchor <= self.length)
            and self.repeats.is_sound()
        )

    @property
    def _offset(self) -> int:
        return self.received - len(self.samples)

    def _next_end(self, hop: int) -> int:
        return max(((self.hop_end + _EARLY) // hop + 1) * hop, HOP) - _EARLY

    def _window(self, end: int) -> Floats:
        fresh = resample(self.samples, self.fs, self._offset, self.hop_end, end)
        return np.concatenate((self.tail, fresh))[-STEP * STEPS :]

    def _stretch(
        self, raw: Floats, end: int, settled: int, *, is_hurried: bool = False
    ) -> HopSignal:
        step = self.fs / FS
        stop = min(int(end * step), self.received)
        since, until = self.repeats.find(self.samples, self.fs, self._offset, stop)
        filled = fill_short_gaps(raw, int(max(_LONGEST_FILLED_S * FS, 1 / step)) + 1)
        return HopSignal(condition(filled), end, settled, (since / step, until / step), is_hurried)

    def _settle_all(self, stretches: Sequence[HopSignal], finder: Finder | None) -> list[Hop]:
        outputs = (finder or shipped_finder()).expect([stretch.waves for stretch in stretches])
        hops = (self.settle(*pair) for pair in zip(stretches, outputs, strict=True))
        return [hop for hop in hops if hop]
