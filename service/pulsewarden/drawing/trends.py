"""Draws each slow channel's values, coloured by their verdicts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsewarden.channels import is_possible
from pulsewarden.detectors.slow_channels import MAX_TREND_FS
from pulsewarden.drawing.canvas import Span, new_figure
from pulsewarden.drawing.looks import INK, LOOKS, shade
from pulsewarden.recordings import Signal
from pulsewarden.verdicts import TrendSample, Verdict

_LONGEST_IN_SECONDS_S = 1800.0
_TRUSTED, _UNCHECKED, _REPAIRED = "clean, trusted", "clean, unchecked", "repaired"
_MARKS: dict[str, tuple[str, str, str]] = {
    _TRUSTED: ("o", LOOKS[Verdict.CLEAN].colour, "full"),
    _UNCHECKED: ("o", INK, "none"),
    Verdict.ARTIFACT: ("X", LOOKS[Verdict.ARTIFACT].colour, "full"),
    _REPAIRED: ("D", LOOKS[Verdict.ARTIFACT].colour, "none"),
    Verdict.NO_PULSE: ("v", LOOKS[Verdict.NO_PULSE].colour, "full"),
    Verdict.NO_DATA: ("s", LOOKS[Verdict.NO_DATA].colour, "full"),
}
"""The marker, colour and filling of each class of values."""


def draw_trends(
    title: str, signals: Sequence[Signal], items: Sequence[TrendSample], span: Span | None
) -> Figure:
    """One row for each slow channel. Only a value that a wave bears out is green."""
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
    marks, names = axes[0].get_legend_handles_labels()
    figure.legend(marks, names, loc="outside upper right", ncols=len(names), frameon=False)
    return figure


def _draw_trend(axis: Axes, items: Sequence[TrendSample], unit_s: float) -> None:
    times = np.array([item.start_s / unit_s for item in items])
    values = np.array([_shown(item) for item in items], dtype=np.float64)
    classes = np.array([_class_of(item) for item in items], dtype=str)
    heights = {name: np.where(classes == name, values, np.nan) for name in _MARKS}
    heights[_REPAIRED] = np.array([item.repaired for item in items], dtype=np.float64)
    axis.plot(times, values, color=INK, lw=0.7)
    for name, (marker, colour, fill) in _MARKS.items():
        axis.plot(
            times, heights[name], marker, color=colour, fillstyle=fill, ms=4, mew=0.5, label=name
        )
    shade(axis, [(x.start_s / unit_s, x.end_s / unit_s, x) for x in items], Verdict.NO_DATA, 0.3)


def _shown(item: TrendSample) -> float | None:
    """The value, unless it is a code such as 65535, beside which real changes would look flat."""
    return item.value if item.value is None or is_possible(item.channel, item.value) else None


def _class_of(item: TrendSample) -> str:
    """A key of `_MARKS`."""
    if item.verdict is not Verdict.CLEAN:
        return item.verdict.value
    return _TRUSTED if item.trusted else _UNCHECKED
