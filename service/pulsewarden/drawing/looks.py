"""The colour, marker and hatching of each class of items."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pulsewarden.verdicts import ArterialBeat, Item, Pulse, Verdict

Beat: TypeAlias = Pulse | ArterialBeat
Spans: TypeAlias = list[tuple[float, float, Item]]
"""Each item, with the start and end of the time on which it is shown."""


class Look(NamedTuple):
    """How one class of items is drawn."""

    colour: str
    shade: float
    """The opacity of its colour behind a trace."""
    marker: str = ""
    """The marker that is drawn at a pulse's peak."""
    marker_size: float = 0.0
    hatch: str = ""


UNTYPICAL = "clean, not typical"
# Okabe and Ito's colours, which colour-blind readers can tell apart. The three classes of pulse
# also differ in marker and hatching, so that they can be told apart without any colour.
LOOKS: dict[str, Look] = {
    Verdict.CLEAN: Look("#009e73", 0.07, "o", 3),
    UNTYPICAL: Look("#f0e442", 0.35, "D", 4, "////"),
    Verdict.ARTIFACT: Look("#d55e00", 0.35, "X", 5.5),
    Verdict.NO_PULSE: Look("#0072b2", 0.3),
    Verdict.NO_DATA: Look("#777777", 0.3),
}
INK = "#222222"
_HATCH_INK = "#8a8000"


def class_of(item: Item) -> str:
    """A key of `LOOKS`."""
    is_untypical = isinstance(item, Beat) and item.verdict is Verdict.CLEAN and not item.typical
    return UNTYPICAL if is_untypical else item.verdict


def add_legend(figure: Figure, *, of_beats: bool) -> None:
    """Explain the colours of a wave's strips, and with `of_beats` also the markers."""
    keys: dict[str, Any] = {}  # each a tuple of artists, which are drawn side by side
    for name, look in LOOKS.items():
        patch = Patch(facecolor=look.colour, hatch=look.hatch, edgecolor=_HATCH_INK, lw=0)
        if of_beats and look.marker:
            label = "clean, typical" if name == Verdict.CLEAN else name
            keys[label] = patch, Line2D([], [], **marker(name))
        elif name != UNTYPICAL:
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


def marker(name: str) -> dict[str, Any]:
    """The style of a class's peaks."""
    look = LOOKS[name]
    return {
        "linestyle": "none",
        "marker": look.marker,
        "markersize": look.marker_size,
        "markerfacecolor": look.colour,
        "markeredgecolor": INK,
        "markeredgewidth": 0.8 if name == UNTYPICAL else 0,
    }


def spans_of(items: Sequence[Item]) -> Spans:
    """An item that overlaps the one before it, as a window does, is shown on the time it adds."""
    spans, shown_s = [], -math.inf
    for item in items:
        start_s = max(item.start_s, shown_s) if item.overlap_s else item.start_s
        spans.append((start_s, item.end_s, item))
        shown_s = item.end_s
    return spans


def shade(axis: Axes, spans: Spans, name: str, alpha: float) -> None:
    """Colour the time of one class of items, over the axis's whole height."""
    runs: list[list[float]] = []
    for start_s, end_s, item in spans:
        if class_of(item) == name:
            if runs and runs[-1][1] == start_s:
                runs[-1][1] = end_s
            else:
                runs.append([start_s, end_s])
    bars = [(start_s, end_s - start_s) for start_s, end_s in runs]
    across = axis.get_xaxis_transform()
    look = LOOKS[name]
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
