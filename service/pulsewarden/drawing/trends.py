"""Draws each slow channel's values, coloured by their verdicts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsewarden.detectors.slow_channels import MAX_TREND_FS
from pulsewarden.drawing.canvas import Span, new_figure
from pulsewarden.drawing.looks import INK, LOOKS, add_legend, shade
from pulsewarden.recordings import Signal
from pulsewarden.verdicts import TrendSample, Verdict

_LONGEST_IN_SECONDS_S = 1800.0


def draw_trends(
    title: str, signals: Sequence[Signal], items: Sequence[TrendSample], span: Span | None
) -> Figure:
    """One row for each slow channel. A ring marks the stand-in for a flagged value."""
    trends = [signal for signal in signals if signal.fs <= MAX_TREND_FS]
    figure, axes = new_figure(title, [1.8] * len(trends))
    start_s, end_s = span or (0.0, max(signal.duration_s for signal in trends) or 1.0)
    unit_s = 1.0 if span or end_s <= _LONGEST_IN_SECONDS_S else 60.0
    for axis, signal in zip(axes, trends, strict=True):
        _draw_trend(axis, [item for item in items if item.channel == signal.channel], unit_s)
        axis.set_xlim(start_s / unit_s, end_s / unit_s)
        axis.set_ylabel(signal.name, parse_math=False)
    if unit_s > 1:
        axes[-1].set_xlabel("minutes from the start")
    add_legend(figure, of_beats=False)
    return figure


def _draw_trend(axis: Axes, items: Sequence[TrendSample], unit_s: float) -> None:
    times = np.array([item.start_s / unit_s for item in items])
    values = np.array([item.value for item in items], dtype=np.float64)
    repaired = np.array([item.repaired for item in items], dtype=np.float64)
    axis.plot(times, values, color=INK, lw=0.7)
    axis.scatter(times, values, s=9, c=[LOOKS[item.verdict].colour for item in items], zorder=3)
    axis.scatter(
        times, repaired, s=18, facecolors="none", edgecolors=LOOKS[Verdict.ARTIFACT].colour
    )
    shade(axis, [(x.start_s / unit_s, x.end_s / unit_s, x) for x in items], Verdict.NO_DATA, 0.3)
