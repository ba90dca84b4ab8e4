"""The verdicts on a bed's recent pulses, which its readings are judged by.

These are the published verdicts, after the ECG's check. Each takes about one byte.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from pulsewarden.detectors.readings.beat_rates import CountedBeats
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Item, Verdict

_TICKS_A_S = 100
_ROUNDING = 0.5001  # so that float noise cannot decide a tie


class SpanKind(IntEnum):
    """What a stretch of pleth shows."""

    CLEAN = 0
    ARTIFACT = 1
    NO_PULSE = 2
    CUT = 3
    """Part of a pulse, where the signal begins or ends. It says nothing of the probe."""
    MISSING = 4


_KINDS = len(SpanKind)
_OF_VERDICT = {
    Verdict.ARTIFACT: SpanKind.ARTIFACT,
    Verdict.NO_PULSE: SpanKind.NO_PULSE,
    Verdict.NO_DATA: SpanKind.MISSING,
}


class PlethSpans(NamedTuple):
    """Consecutive spans of pleth. A clean span is one pulse.

    Span i runs from `edges_s[i]` to `edges_s[i + 1]`, and `kinds[i]` is its `SpanKind`.
    """

    edges_s: Floats
    kinds: NDArray[np.int64]

    def between(self, start_s: float, end_s: float) -> "PlethSpans":
        """The spans between those times, clipped to them."""
        first = max(int(np.searchsorted(self.edges_s, start_s, "right")) - 1, 0)
        stop = max(int(np.searchsorted(self.edges_s, end_s)), first)
        return PlethSpans(
            self.edges_s[first : stop + 1].clip(start_s, end_s), self.kinds[first:stop]
        )

    def seconds(self) -> Floats:
        """The total time of each kind, indexed by `SpanKind`."""
        return np.bincount(self.kinds, np.diff(self.edges_s), _KINDS).astype(np.float64)

    def runs(self, kind: SpanKind) -> Floats:
        """The start and end of each unbroken run of that kind. Shape (n, 2)."""
        is_kind = np.concatenate([[False], self.kinds == kind, [False]])
        return self.edges_s[np.flatnonzero(is_kind[1:] != is_kind[:-1])].reshape(-1, 2)

    def beats(self) -> CountedBeats:
        """The clean pulses as beats, each timed by its foot."""
        clean = self.kinds == SpanKind.CLEAN
        begins = clean.copy()
        begins[1:] |= clean[:-1] & (self.kinds[1:] == SpanKind.CUT)
        begins[:1] = False  # The first may have been clipped.
        return CountedBeats(self.edges_s[:-1][begins], self.runs(SpanKind.CLEAN))


class PulseLog(msgspec.Struct, array_like=True):
    """The spans in packed form. Times are in ticks of 10 ms.

    Every bed with a pleth keeps a log, since its first reading may come at any time.
    """

    start: int = 0
    end: int = 0
    codes: list[int] = []
    """One code a span: a clean pulse's ticks, or else -(ticks * `_KINDS` + its `SpanKind`)."""

    @property
    def end_s(self) -> float:
        return self.end / _TICKS_A_S if self.codes else -math.inf

    def add(self, pulses: Sequence[Item]) -> None:
        """Take items that follow on from the last."""
        if not self.codes:
            self.start = self.end = math.floor(pulses[0].start_s * _TICKS_A_S + _ROUNDING)
        for pulse in pulses:
            ticks = math.floor(pulse.end_s * _TICKS_A_S + _ROUNDING) - self.end
            if ticks <= 0:
                continue
            self.end += ticks
            if pulse.verdict is Verdict.CLEAN:
                self.codes.append(ticks)
            else:
                kind = SpanKind.CUT if pulse.reason == "incomplete" else _OF_VERDICT[pulse.verdict]
                self.codes.append(-(ticks * _KINDS + kind))

    def forget(self, before_s: float) -> None:
        before, count = before_s * _TICKS_A_S, 0
        while count < len(self.codes) - 1:
            code = self.codes[count]
            end = self.start + (code if code > 0 else -code // _KINDS)
            if end >= before:
                break
            self.start, count = end, count + 1
        del self.codes[:count]

    def read(self) -> PlethSpans:
        codes = np.array(self.codes, np.int64)
        ticks = np.where(codes > 0, codes, -codes // _KINDS)
        edges = self.start + np.concatenate([[0], np.cumsum(ticks)])
        return PlethSpans(edges / _TICKS_A_S, np.where(codes > 0, SpanKind.CLEAN, -codes % _KINDS))
