"""Draws an overview of a wave's verdicts, and then strips of the wave itself."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsewarden.channels import ARTERIAL, is_ecg
from pulsewarden.drawing.canvas import MAX_STRIPS, Lane, Span, draw_lanes, new_figure
from pulsewarden.drawing.looks import (
    LOOKS,
    UNTYPICAL,
    Beat,
    Spans,
    add_legend,
    class_of,
    marker,
    shade,
    spans_of,
)
from pulsewarden.recordings import Signal
from pulsewarden.signals import PLETH
from pulsewarden.verdicts import ArterialBeat, Item, Verdict

_STRIP_S = 30.0
_MAX_LANES = 3
_OVERVIEW_INCHES = 0.35


def draw_strips(
    title: str, kind: str, signals: Sequence[Signal], items: Sequence[Item], span: Span | None
) -> Figure:
    """All of a short recording or span, and a choice of strips from a long one."""
    judged = ARTERIAL if kind == ArterialBeat.kind else (PLETH,)
    waves = sorted(signals, key=lambda each: (each.channel not in judged, is_ecg(each.channel)))
    waves = waves[:_MAX_LANES]
    spans = spans_of(items)
    start_s, end_s = span or (0.0, spans[-1][1] if spans else 1.0)
    count = math.ceil(round((end_s - start_s) / _STRIP_S, 3)) or 1
    # A span that was asked for is cut into equal strips, so that nothing outside it is shown.
    length_s = (end_s - start_s) / count if span else _STRIP_S
    chosen = (
        range(count) if count <= MAX_STRIPS else _choose_strips(spans, start_s, length_s, count)
    )
    strips = [(start_s + n * length_s, start_s + (n + 1) * length_s) for n in chosen]

    has_overview = count > 1 or not span
    strip_inches = (0.65 + 0.4 * len(waves)) * (1 if has_overview else 2)
    figure, axes = new_figure(
        title, [_OVERVIEW_INCHES] * has_overview + [strip_inches] * len(strips)
    )
    if has_overview:
        _draw_overview(axes.pop(0), spans, (start_s, end_s), strips if count > len(strips) else [])
    for axis, strip in zip(axes, strips, strict=True):
        shown = [each for each in spans if each[1] > strip[0] and each[0] < strip[1]]
        for name, look in LOOKS.items():
            shade(axis, shown, name, look.shade)
        _mark_peaks(axis, [item for *_, item in shown], draw_lanes(axis, waves, strip, judged))
    add_legend(figure, of_beats=any(isinstance(item, Beat) for item in items))
    return figure


def _choose_strips(spans: Spans, first_s: float, length_s: float, count: int) -> list[int]:
    """The numbers of the strips with the most even mix of clean and flagged signal.

    Among equals, such as strips that are all clean, those with most untypical beats come first.
    """
    seconds: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
    untypical: Counter[int] = Counter()
    for start_s, end_s, item in spans:
        strip = min(max(int((start_s - first_s) // length_s), 0), count - 1)
        seconds[strip][item.verdict != Verdict.CLEAN] += end_s - start_s
        untypical[strip] += class_of(item) == UNTYPICAL
    ranked = sorted(seconds, key=lambda strip: (-min(seconds[strip]), -untypical[strip], strip))
    return sorted(ranked[:MAX_STRIPS]) or [0]


def _draw_overview(axis: Axes, spans: Spans, whole: Span, pointed_at: Sequence[Span]) -> None:
    for name in LOOKS:
        shade(axis, spans, name, 1.0)
    axis.set(xlim=whole, ylim=(0, 1), yticks=[], ylabel="all")
    if starts_s := [start_s for start_s, _ in pointed_at]:
        axis.plot(starts_s, [1.15] * len(starts_s), "kv", markersize=4, clip_on=False)


def _mark_peaks(axis: Axes, items: Sequence[Item], lanes: Mapping[str, Lane]) -> None:
    """Mark each beat's peak on its own wave, and on no other."""
    peaks_s: dict[tuple[str | None, str], list[float]] = defaultdict(list)
    for item in items:
        if isinstance(item, Beat) and item.peak_s is not None:
            channel = item.channel if isinstance(item, ArterialBeat) else PLETH
            peaks_s[channel, class_of(item)].append(item.peak_s)
    for (channel, name), own_s in peaks_s.items():
        if lane := lanes.get(channel or ""):
            axis.plot(own_s, np.interp(own_s, *lane), zorder=3, **marker(name))
