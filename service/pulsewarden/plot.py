"""Draws a recording with its verdicts."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pulsewarden.recordings import Signal
from pulsewarden.signals import PLETH, Floats
from pulsewarden.verdicts import Item, Pulse, TrendSample, Verdict

Spans = list[tuple[float, float, Item]]
"""Each item, with the start and end of the time on which it is shown."""


class _Look(NamedTuple):
    """How one class of items is drawn."""

    colour: str
    shade: float
    """The opacity of its colour behind a trace."""
    marker: str = ""
    """The marker that is drawn at a pulse's peak."""
    marker_size: float = 0.0
    hatch: str = ""


_UNTYPICAL = "clean, not typical"
# Okabe and Ito's colours, which colour-blind readers can tell apart. The three classes of pulse
# also differ in marker and hatching, so that they can be told apart without any colour.
_LOOKS: dict[str, _Look] = {
    Verdict.CLEAN: _Look("#009e73", 0.07, "o", 3),
    _UNTYPICAL: _Look("#f0e442", 0.35, "D", 4, "////"),
    Verdict.ARTIFACT: _Look("#d55e00", 0.35, "X", 5.5),
    Verdict.NO_PULSE: _Look("#0072b2", 0.3),
    Verdict.NO_DATA: _Look("#777777", 0.3),
}
_INK = "#222222"
_HATCH_INK = "#8a8000"
_STRIP_S = 30.0
_MAX_STRIPS = 16
_MAX_TRACES = 3


def draw(path: Path, title: str, signals: Sequence[Signal], items: Sequence[Item]) -> None:
    """An overview, then strips of signal: all of a short recording, a choice of a long one."""
    trends = [item for item in items if isinstance(item, TrendSample)]
    if trends:
        judged = {item.channel for item in trends}
        signals = [signal for signal in signals if signal.channel in judged]
    spans = _spans(items)
    starts_s = [] if trends else _choose_strips(spans)
    rows = len(signals) if trends else len(starts_s) + 1
    traces = signals[:_MAX_TRACES]
    row_inches = 1.8 if trends else 0.65 + 0.4 * len(traces)
    figure = Figure(figsize=(14, 1.2 + rows * row_inches), layout="constrained")
    heights = [1.0] * rows if trends else [0.3] + [1.0] * len(starts_s)
    axes = figure.subplots(rows, squeeze=False, height_ratios=heights)[:, 0]
    if trends:
        for axis, signal in zip(axes, signals, strict=True):
            _draw_trend(axis, signal, [each for each in trends if each.channel == signal.channel])
    else:
        _draw_overview(axes[0], spans, starts_s)
        excerpts = [(signal.channel, _excerpts(signal, starts_s)) for signal in traces]
        for axis, start_s in zip(axes[1:], starts_s, strict=True):
            _draw_strip(axis, start_s, [(name, *each[start_s]) for name, each in excerpts], spans)
        title += f" ({', '.join(signal.name for signal in traces)})"
    axes[-1].set_xlabel("minutes from the start" if trends else "seconds from the start")
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    _add_legend(figure, of_pulses=any(isinstance(item, Pulse) for item in items))
    figure.savefig(path, dpi=110)


def _class_of(item: Item) -> str:
    """A key of `_LOOKS`."""
    is_untypical = isinstance(item, Pulse) and item.verdict is Verdict.CLEAN and not item.typical
    return _UNTYPICAL if is_untypical else item.verdict


def _add_legend(figure: Figure, *, of_pulses: bool) -> None:
    keys: dict[str, Any] = {}  # each a tuple of artists, which are drawn side by side
    for name, look in _LOOKS.items():
        patch = Patch(facecolor=look.colour, hatch=look.hatch, edgecolor=_HATCH_INK, lw=0)
        if of_pulses and look.marker:
            label = "clean, typical" if name == Verdict.CLEAN else name
            keys[label] = patch, Line2D([], [], **_marker(name))
        elif name != _UNTYPICAL:
            keys[name] = (patch,)
    figure.legend(
        list(keys.values()),
        list(keys),
        handler_map={tuple: HandlerTuple(ndivide=None)},
        handlelength=3,
        loc="outside upper right",
        ncols=len(keys),
        frameon=False,
    )


def _marker(name: str) -> dict[str, Any]:
    """The style of a class's peaks."""
    look = _LOOKS[name]
    return {
        "linestyle": "none",
        "marker": look.marker,
        "markersize": look.marker_size,
        "markerfacecolor": look.colour,
        "markeredgecolor": _INK,
        "markeredgewidth": 0.8 if name == _UNTYPICAL else 0,
    }


def _spans(items: Sequence[Item]) -> Spans:
    """An item that overlaps the one before it, as a window does, is shown on the time it adds."""
    spans, shown_s = [], -math.inf
    for item in items:
        start_s = max(item.start_s, shown_s) if item.overlap_s else item.start_s
        spans.append((start_s, item.end_s, item))
        shown_s = item.end_s
    return spans


def _choose_strips(spans: Spans) -> list[float]:
    """The starts of the strips to draw.

    If not all fit, those with the most even mix of clean and flagged signal are chosen. Among
    equals, such as strips that are all clean, those with most untypical pulses come first.
    """
    seconds: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
    untypical: Counter[int] = Counter()
    for start_s, end_s, item in spans:
        flagged = item.verdict != Verdict.CLEAN
        seconds[int(start_s // _STRIP_S)][flagged] += end_s - start_s
        seconds[int(max(start_s, end_s - 0.1) // _STRIP_S)][flagged] += 0.0
        untypical[int(start_s // _STRIP_S)] += _class_of(item) == _UNTYPICAL
    ranked = sorted(seconds, key=lambda strip: (-min(seconds[strip]), -untypical[strip], strip))
    return [strip * _STRIP_S for strip in sorted(ranked[:_MAX_STRIPS])]


def _excerpts(signal: Signal, starts_s: list[float]) -> dict[float, tuple[Floats, Floats]]:
    """The times and samples of each strip."""
    parts = {start_s: [np.empty((2, 0))] for start_s in starts_s}
    for at_s, samples in signal.pieces():
        for start_s in starts_s:
            if start_s - len(samples) / signal.fs < at_s < start_s + _STRIP_S:
                times_s = at_s + np.arange(len(samples)) / signal.fs
                within = (times_s >= start_s) & (times_s <= start_s + _STRIP_S)
                parts[start_s].append(np.stack([times_s, samples])[:, within])
    joined = {start_s: np.hstack(each) for start_s, each in parts.items()}
    return {start_s: (both[0], both[1]) for start_s, both in joined.items()}


def _shade(axis: Axes, spans: Spans, name: str, alpha: float) -> None:
    runs: list[list[float]] = []
    for start_s, end_s, item in spans:
        if _class_of(item) == name:
            if runs and runs[-1][1] == start_s:
                runs[-1][1] = end_s
            else:
                runs.append([start_s, end_s])
    bars = [(start_s, end_s - start_s) for start_s, end_s in runs]
    across = axis.get_xaxis_transform()
    look = _LOOKS[name]
    axis.broken_barh(
        bars,
        (0, 1),
        facecolor=look.colour,
        edgecolor=_HATCH_INK,
        hatch=look.hatch,
        alpha=alpha,
        lw=0,
        transform=across,
    )


def _draw_overview(axis: Axes, spans: Spans, starts_s: list[float]) -> None:
    for name in _LOOKS:
        _shade(axis, spans, name, 1.0)
    end_s = spans[-1][1] if spans else 1.0
    axis.set(xlim=(0, end_s), ylim=(0, 1), yticks=[], ylabel="all")
    if end_s > _STRIP_S * (len(starts_s) + 1):
        axis.plot(starts_s, [1.15] * len(starts_s), "kv", markersize=4, clip_on=False)


def _draw_strip(
    axis: Axes,
    start_s: float,
    traces: list[tuple[str, Floats, Floats]],
    spans: Spans,
) -> None:
    spans = [span for span in spans if span[1] > start_s and span[0] < start_s + _STRIP_S]
    for name, look in _LOOKS.items():
        _shade(axis, spans, name, look.shade)
    top = 0.0
    for channel, times_s, samples in traces:
        height = 2.0 if channel == PLETH else 1.0  # the pleth is what is judged, beside an ECG
        middle, top = top - height / 2, top - height - 0.1
        if not np.isfinite(samples).any():
            continue
        low, high = np.nanmin(samples), np.nanmax(samples)
        heights = middle + height * (samples - (low + high) / 2) / (high - low or 1.0)
        axis.plot(times_s, heights, color=_INK, lw=0.7)
        if channel == PLETH:
            _mark_peaks(axis, spans, times_s, heights)
    axis.set(xlim=(start_s, start_s + _STRIP_S), yticks=[])
    axis.ticklabel_format(axis="x", useOffset=False, style="plain")


def _mark_peaks(axis: Axes, spans: Spans, times_s: Floats, heights: Floats) -> None:
    peaks_s: dict[str, list[float]] = defaultdict(list)
    for *_, item in spans:
        if isinstance(item, Pulse) and item.peak_s is not None:
            peaks_s[_class_of(item)].append(item.peak_s)
    for name, own_s in peaks_s.items():
        axis.plot(own_s, np.interp(own_s, times_s, heights), zorder=3, **_marker(name))


def _draw_trend(axis: Axes, signal: Signal, items: list[TrendSample]) -> None:
    minutes = np.array([item.start_s / 60 for item in items])
    values = np.array([item.value for item in items], dtype=np.float64)
    repaired = np.array([item.repaired for item in items], dtype=np.float64)
    axis.plot(minutes, values, color=_INK, lw=0.7)
    axis.scatter(minutes, values, s=9, c=[_LOOKS[item.verdict].colour for item in items], zorder=3)
    axis.scatter(
        minutes, repaired, s=18, facecolors="none", edgecolors=_LOOKS[Verdict.ARTIFACT].colour
    )
    _shade(
        axis, [(each.start_s / 60, each.end_s / 60, each) for each in items], Verdict.NO_DATA, 0.3
    )
    axis.set_ylabel(signal.name, parse_math=False)
