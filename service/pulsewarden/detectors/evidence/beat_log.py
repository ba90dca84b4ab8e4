"""The beats of one wave, and the spans of time in which they can be trusted."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from statistics import median
from typing import TypeAlias

import msgspec

from pulsewarden.verdicts import Item, Pulse, Verdict

TimeSpan: TypeAlias = tuple[float, float]
"""A start and an end, in seconds."""

MIN_RATE_SHARE = 1 / 3
"""A rate needs this share of its time in trusted intervals, as a window's rate of pulses does."""
_TOUCHING_S = 1e-6
"""Two items this close differ only by float noise."""


def merge_spans(spans: Iterable[TimeSpan], bridged_s: float = 0.0) -> list[TimeSpan]:
    """Sort the spans, and join those that are at most `bridged_s` apart."""
    merged: list[TimeSpan] = []
    for start_s, end_s in sorted(spans):
        if merged and start_s <= merged[-1][1] + bridged_s:
            merged[-1] = merged[-1][0], max(merged[-1][1], end_s)
        else:
            merged.append((start_s, end_s))
    return merged


class BeatLog(msgspec.Struct, array_like=True):
    """One wave's recent beats. Ask only about times before `settled_s`.

    A trusted span holds all its beats and nothing else. A trusted span without a beat is therefore
    a true pause. Outside the trusted spans, nothing is known.
    """

    beats_s: list[float] = []
    trusted: list[TimeSpan] = []
    settled_s: float = -math.inf
    heights: list[tuple[float, float]] = []
    """For a pleth, the time and the height of each beat that has been measured."""

    def add_items(self, items: Sequence[Item]) -> None:
        """Log a detector's next items. Each clean item is one beat, timed by its start."""
        clean = [(item.start_s, item.end_s) for item in items if item.verdict is Verdict.CLEAN]
        self.beats_s += (start_s for start_s, _ in clean)
        self.trusted = merge_spans([*self.trusted, *clean], _TOUCHING_S)
        self.settled_s = items[-1].end_s
        pulses = (
            each for each in items if isinstance(each, Pulse) and each.verdict is Verdict.CLEAN
        )
        self.heights += ((each.start_s, each.height) for each in pulses if each.height)

    def without(self, hidden: Sequence[TimeSpan], settled_s: float) -> "BeatLog":
        """A copy that knows nothing of the `hidden` spans, which must be sorted and apart."""
        copy = BeatLog(settled_s=settled_s)
        edges_s = [-math.inf, *(edge_s for span in hidden for edge_s in span), math.inf]
        for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True):
            copy.beats_s += self.beats(start_s, end_s)
            copy.trusted += self.spans(start_s, end_s)
            copy.heights += self._heights(start_s, end_s)
        return copy

    def beats(self, start_s: float, end_s: float) -> list[float]:
        """The times of the trusted beats in [start_s, end_s)."""
        return self.beats_s[bisect_left(self.beats_s, start_s) : bisect_left(self.beats_s, end_s)]

    def spans(self, start_s: float, end_s: float) -> list[TimeSpan]:
        """The trusted parts of [start_s, end_s)."""
        return [
            (max(a, start_s), min(b, end_s)) for a, b in self.trusted if a < end_s and b > start_s
        ]

    def height(self, start_s: float, end_s: float) -> float | None:
        """The median height of the beats in [start_s, end_s), or None if none was measured."""
        heights = [height for _, height in self._heights(start_s, end_s)]
        return median(heights) if heights else None

    def _heights(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        first, stop = (bisect_left(self.heights, (at_s,)) for at_s in (start_s, end_s))
        return self.heights[first:stop]

    def is_trusted(self, start_s: float, end_s: float) -> bool:
        """Whether one trusted span holds all of that time."""
        after = bisect_left(self.trusted, (start_s, math.inf))
        return after > 0 and end_s <= self.trusted[after - 1][1]

    def rate_bpm(self, start_s: float, end_s: float) -> float | None:
        """The mean rate, from the intervals that lie within a trusted span. None if too few do.

        Time without a beat at either end of a span counts too, if it is longer than two usual
        intervals. Otherwise a heart that has stopped would keep the rate of its last beats.
        """
        spans = self.spans(start_s, end_s)
        runs = [self.beats(*span) for span in spans]
        intervals = sum(len(run) - 1 for run in runs if run)
        counted_s = sum(run[-1] - run[0] for run in runs if run)
        usual_s = counted_s / intervals if intervals else 0.0
        for (since_s, until_s), run in zip(spans, runs, strict=True):
            edges_s = (run[0] - since_s, until_s - run[-1]) if run else (until_s - since_s,)
            counted_s += sum(edge_s for edge_s in edges_s if edge_s > max(2 * usual_s, 2.0))
        if counted_s < MIN_RATE_SHARE * (end_s - start_s) or counted_s <= 0:
            return None
        return round(60 * intervals / counted_s, 1)

    def forget(self, before_s: float) -> None:
        """Drop the beats and spans before that time."""
        before_s = min(before_s, self.settled_s - 1)  # the next second is joined to the last
        del self.beats_s[: bisect_left(self.beats_s, before_s)]
        del self.heights[: bisect_left(self.heights, (before_s,))]
        self.trusted = [(max(a, before_s), b) for a, b in self.trusted if b > before_s]
