"""Draws the signal around each alarm, under its finding."""

import textwrap
from collections.abc import Sequence

from matplotlib.figure import Figure

from pulsewarden.channels import is_ecg, known_as
from pulsewarden.detectors.slow_channels import MAX_TREND_FS
from pulsewarden.drawing.canvas import MAX_STRIPS, draw_lanes, new_figure
from pulsewarden.drawing.looks import LOOKS
from pulsewarden.recordings import Signal
from pulsewarden.verdicts import Alarm

_BEFORE_S, _AFTER_S = 16.0, 4.0
_MAX_LEADS = 2
_LINE_CHARS = 170
_SHOWN_FIRST = ("contradicted", "uncertain", "supported")
"""A contradicted alarm is the one that most needs a second look."""


def draw_alarms(title: str, signals: Sequence[Signal], alarms: Sequence[Alarm]) -> Figure:
    """One strip for each alarm, with the waves and the number that the alarm names."""
    if not alarms:
        figure, (axis,) = new_figure(f"{title} (none)", [0.5])
        axis.set_axis_off()
        return figure
    chosen = sorted(alarms, key=lambda alarm: _SHOWN_FIRST.index(alarm.finding))[:MAX_STRIPS]
    chosen.sort(key=lambda alarm: alarm.start_s)
    if len(chosen) < len(alarms):
        title += f" ({len(chosen)} of {len(alarms):,}, with the contradicted ones chosen first)"
    lanes = [_signals_of(alarm, signals) for alarm in chosen]
    figure, axes = new_figure(title, [0.9 + 0.55 * len(each) for each in lanes])
    for axis, alarm, own in zip(axes, chosen, lanes, strict=True):
        at_s, colour = alarm.start_s, LOOKS[alarm.verdict].colour
        draw_lanes(axis, own, (at_s - _BEFORE_S, at_s + _AFTER_S))
        axis.axvline(at_s, color=colour, lw=2)
        # What follows the alarm played no part in the finding, so it is veiled.
        axis.axvspan(at_s, at_s + _AFTER_S, color="white", alpha=0.6, lw=0, zorder=3)
        axis.set_title(_caption(alarm), loc="left", fontsize=10, parse_math=False)
    return figure


def _signals_of(alarm: Alarm, signals: Sequence[Signal]) -> list[Signal]:
    waves = [signal for signal in signals if signal.fs > MAX_TREND_FS]
    named = alarm.channel and known_as(alarm.channel)
    return [
        *[wave for wave in waves if is_ecg(wave.channel)][:_MAX_LEADS],
        *(wave for wave in waves if not is_ecg(wave.channel)),
        *(each for each in signals if each not in waves and known_as(each.channel) == named),
    ]


def _caption(alarm: Alarm) -> str:
    limit = None if alarm.limit is None else f"(limit {alarm.limit:g})"
    what = " ".join(filter(None, [alarm.type.replace("_", " "), alarm.channel, limit]))
    text = f"{what} at {alarm.start_s:.12g} s: {alarm.finding}. {alarm.evidence}"
    return textwrap.fill(text, _LINE_CHARS)
