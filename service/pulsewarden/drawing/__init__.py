"""Draws a recording with its verdicts, for `score --plot` and `pulsewarden.plot`."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from pulsewarden.drawing.alarms import draw_alarms
from pulsewarden.drawing.canvas import Span
from pulsewarden.drawing.strips import draw_strips
from pulsewarden.drawing.trends import draw_trends
from pulsewarden.recordings import Signal
from pulsewarden.verdicts import Alarm, Item, TrendSample

__all__ = ["draw"]


def draw(
    title: str,
    kind: str,
    signals: Sequence[Signal],
    items: Sequence[Item],
    span: Span | None = None,
) -> Figure:
    """A figure of one kind's items on their signals. `span` limits it to part of the recording."""
    if span:
        items = [item for item in items if item.start_s <= span[1] and item.end_s >= span[0]]
    if kind == Alarm.kind:
        return draw_alarms(title, signals, [item for item in items if isinstance(item, Alarm)])
    if kind == TrendSample.kind:
        samples = [item for item in items if isinstance(item, TrendSample)]
        return draw_trends(title, signals, samples, span)
    return draw_strips(title, kind, signals, items, span)
