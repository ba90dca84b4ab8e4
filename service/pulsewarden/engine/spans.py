"""Set operations on lists of (start, end) spans."""

from collections.abc import Iterable, Sequence
from typing import TypeVar

T = TypeVar("T", int, float)


def union(spans: Iterable[tuple[T, T]], slack: float = 0) -> list[tuple[T, T]]:
    """Sort the spans, and join those that are at most `slack` apart."""
    joined: list[tuple[T, T]] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1] + slack:
            joined[-1] = joined[-1][0], max(joined[-1][1], end)
        else:
            joined.append((start, end))
    return joined


def without(spans: Iterable[tuple[T, T]], cuts: Sequence[tuple[T, T]]) -> list[tuple[T, T]]:
    """The parts of `spans` that lie outside `cuts`, which must be sorted."""
    left = []
    for start, end in spans:
        for cut_start, cut_end in cuts:
            if cut_start < end and cut_end > start:
                if cut_start > start:
                    left.append((start, cut_start))
                start = cut_end
        if start < end:
            left.append((start, end))
    return left


def overlaps(spans: Iterable[tuple[T, T]], start: float, end: float) -> bool:
    return any(span_start < end and span_end > start for span_start, span_end in spans)
