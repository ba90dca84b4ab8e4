"""Judges an arterial line's systolic, diastolic and mean readings by that line's own beats."""

import math
from collections.abc import Iterable
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import msgspec

from pulsewarden.channels import ARTERIAL, PARTS, known_as
from pulsewarden.detectors.readings.beat_rates import LOOK_BACK_S
from pulsewarden.detectors.readings.rules import (
    AVERAGED_S,
    CONTRADICTED,
    LEAST_SIGNAL_S,
    PAUSE_S,
    POOR_SIGNAL,
    SPOILT_S,
    UNASKED,
    ReadingFinding,
)
from pulsewarden.verdicts import ArterialBeat, Verdict

MEMORY_S = 2 * LOOK_BACK_S
"""A reading is contradicted only if no beat of this long comes near it."""

_LINE_FAULTS = ("flush", "zeroing", "damped")
"""A reading takes these reasons from the wave. One second of a flush can add 20 mmHg to a mean."""
_NEAR, _FAR = 0.1, 0.25
_NEAR_MMHG, _FAR_MMHG = 3.0, 10.0
"""How far a reading lies outside the beats' range: as a share, or in mmHg if that is more."""


@lru_cache(maxsize=1024)
def line_and_part(channel: str) -> tuple[str, int] | None:
    """The arterial line that a reading is of, and its place in `PARTS`. A bare name is the mean.

    >>> line_and_part("uap_sys"), line_and_part("abp"), line_and_part("abp_2_mean")
    (('uap', 0), ('abp', 2), None)
    """
    line, _, part = known_as(channel).partition("_")
    part = part or PARTS[-1]
    return (line, PARTS.index(part)) if line in ARTERIAL and part in PARTS else None


class _Span(NamedTuple):
    """One item of the line. It begins where the one before it ends."""

    end_ms: int
    outcome: str | None
    """None for a clean item. Otherwise its reason if that is a line's fault, or its verdict."""
    pressures: tuple[int, ...]
    """In whole mmHg, in the order of `PARTS`. Empty if it has none."""


class PressureLog(msgspec.Struct, array_like=True):
    """The published verdicts on the recent beats of the line that is followed."""

    line: str | None = None
    start_ms: int = 0
    spans: list[_Span] = []

    @property
    def end_s(self) -> float:
        return self.spans[-1].end_ms / 1000 if self.spans else -math.inf

    def add(self, beats: Iterable[ArterialBeat]) -> None:
        """Take items that follow on from the last. Those of a new line replace all the others."""
        for beat in beats:
            if not self.spans or beat.channel not in (None, self.line):
                self.line, self.start_ms, self.spans = beat.channel, _to_ms(beat.start_s), []
            outcome = beat.reason if beat.reason in _LINE_FAULTS else beat.verdict.value
            pressures = (beat.systolic, beat.diastolic, beat.mean)
            self.spans.append(
                _Span(
                    _to_ms(beat.end_s),
                    None if beat.verdict is Verdict.CLEAN else outcome,
                    tuple(round(each) for each in pressures if each is not None),
                )
            )

    def forget(self, before_s: float) -> None:
        count = sum(span.end_ms < 1000 * before_s for span in self.spans[:-1])
        if count:
            self.start_ms = self.spans[count - 1].end_ms
            del self.spans[:count]

    def judge(self, channel: str, value: float, at_s: float, seen_s: float) -> ReadingFinding:
        """Judge a reading of the time `at_s`, by the wave up to `seen_s`."""
        line, part = line_and_part(channel) or (None, 0)
        if line != self.line:
            return UNASKED
        runs = self._runs(at_s - AVERAGED_S, seen_s)
        if any(outcome == Verdict.NO_PULSE and span_s >= PAUSE_S for outcome, span_s in runs):
            return ReadingFinding("arterial", Verdict.NO_PULSE)
        if faults := [outcome for outcome, _ in runs if outcome in _LINE_FAULTS]:
            return ReadingFinding("arterial", Verdict.ARTIFACT, faults[-1])
        if sum(span_s for outcome, span_s in runs if outcome == Verdict.ARTIFACT) >= SPOILT_S:
            return ReadingFinding("arterial", Verdict.ARTIFACT, POOR_SIGNAL)
        if sum(span_s for outcome, span_s in runs if outcome != Verdict.NO_DATA) < LEAST_SIGNAL_S:
            return UNASKED
        if _is_within(value, self._seen(part, at_s - LOOK_BACK_S, seen_s), _NEAR, _NEAR_MMHG):
            return ReadingFinding("arterial", is_borne_out=True)
        runs = self._runs(at_s - MEMORY_S, seen_s)
        is_all_seen = all(outcome is None for outcome, _ in runs) and runs[0][1] >= AVERAGED_S
        seen = self._seen(part, at_s - MEMORY_S, seen_s)
        is_current = min(seen_s, self.end_s) >= at_s
        if is_all_seen and is_current and not _is_within(value, seen, _FAR, _FAR_MMHG):
            return ReadingFinding("arterial", Verdict.ARTIFACT, CONTRADICTED)
        return ReadingFinding("arterial")

    def _between(self, start_s: float, end_s: float) -> list[tuple[_Span, int]]:
        """The spans that reach into that time, each with its milliseconds there."""
        if end_s <= start_s:
            return []
        start_ms, end_ms = _to_ms(start_s), _to_ms(end_s)
        starts_ms = [self.start_ms, *(span.end_ms for span in self.spans)]
        return [
            (span, min(span.end_ms, end_ms) - max(since_ms, start_ms))
            for since_ms, span in zip(starts_ms, self.spans, strict=False)
            if since_ms < end_ms and span.end_ms > start_ms
        ]

    def _runs(self, start_s: float, end_s: float) -> list[tuple[str | None, float]]:
        """The outcome and the seconds of each unbroken run in that time."""
        runs = groupby(self._between(start_s, end_s), lambda each: each[0].outcome)
        return [(outcome, sum(ms for _, ms in run) / 1000) for outcome, run in runs]

    def _seen(self, part: int, start_s: float, end_s: float) -> list[int]:
        return [span.pressures[part] for span, _ in self._between(start_s, end_s) if span.pressures]


def _is_within(value: float, seen: list[int], share: float, mmhg: float) -> bool:
    margin = max(share * abs(value), mmhg)
    return bool(seen) and min(seen) - margin <= value <= max(seen) + margin


def _to_ms(time_s: float) -> int:
    return math.floor(time_s * 1000 + 0.5001)  # so that float noise cannot decide a tie
