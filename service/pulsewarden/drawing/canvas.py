"""The figure that every plot is drawn on, and the lanes in which its waves lie."""

from collections.abc import Collection, Sequence
from io import BytesIO
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsewarden.channels import scale_of
from pulsewarden.detectors.slow_channels import MAX_TREND_FS
from pulsewarden.drawing.looks import INK
from pulsewarden.recordings import Signal
from pulsewarden.scoring.packets import between
from pulsewarden.signals import Floats

Span: TypeAlias = tuple[float, float]
"""A start and an end, in seconds from the start of the recording."""

MAX_STRIPS = 16
_MARGIN = 0.15
"""The space between two lanes, as a share of a narrow lane's height."""


class _NotebookFigure(Figure):
    """Shows itself in Jupyter without pyplot, which would keep every figure until it is closed."""

    def _repr_png_(self) -> bytes:
        self.savefig(picture := BytesIO(), format="png")
        return picture.getvalue()


class Lane(NamedTuple):
    """A wave as it was drawn, so that marks can be put on it."""

    times_s: Floats
    heights: Floats


def new_figure(title: str, rows_inches: Sequence[float]) -> tuple[Figure, list[Axes]]:
    """A figure with a column of axes of these heights."""
    figure = _NotebookFigure(figsize=(14, 1.2 + sum(rows_inches)), dpi=110, layout="constrained")
    figure.suptitle(title, x=0.01, ha="left", parse_math=False)
    axes = list(figure.subplots(len(rows_inches), squeeze=False, height_ratios=rows_inches)[:, 0])
    axes[-1].set_xlabel("seconds from the start")
    for axis in axes:
        axis.ticklabel_format(axis="x", useOffset=False, style="plain")
    return figure, axes


def draw_lanes(
    axis: Axes, signals: Sequence[Signal], span: Span, tall: Collection[str] = ()
) -> dict[str, Lane]:
    """Draw each signal in a named lane, from the top down. The `tall` channels get double room."""
    lanes, middles, labels, top = {}, [], [], 0.0
    for signal in signals:
        height = 2.0 if signal.channel in tall else 1.0
        middles.append(middle := top - height / 2)
        top -= height + _MARGIN
        times_s, samples = _samples_in(signal, span)
        if not np.isfinite(samples).any():
            labels.append(signal.name)
            continue
        low, high = np.nanmin(samples), np.nanmax(samples)
        # A lane has no axis of its own, so a channel that has a unit states its range.
        labels.append(signal.name + f"\n{low:.0f} to {high:.0f}" * bool(scale_of(signal.channel)))
        heights = middle + height * (samples - (low + high) / 2) / (high - low or 1.0)
        axis.plot(times_s, heights, ".-" if signal.fs <= MAX_TREND_FS else "-", color=INK, lw=0.7)
        lanes[signal.channel] = Lane(times_s, heights)
    axis.set(xlim=span, ylim=(top, _MARGIN))
    axis.set_yticks(middles, labels, fontsize=8, parse_math=False)
    axis.tick_params(axis="y", length=0)
    return lanes


def _samples_in(signal: Signal, span: Span) -> tuple[Floats, Floats]:
    """The times and values of the samples in a span, each of shape (n,)."""
    parts = [np.empty((2, 0))]
    for at_s, samples in between(signal, *span).pieces():
        parts.append(np.stack([at_s + np.arange(len(samples)) / signal.fs, samples]))
    both = np.hstack(parts)
    times_s, samples = both[:, (span[0] <= both[0]) & (both[0] <= span[1])]
    return times_s, samples
