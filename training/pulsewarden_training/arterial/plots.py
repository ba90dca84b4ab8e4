"""Draws judged spans of arterial pressure, to be looked at."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsewarden.recordings import Signal
from pulsewarden.verdicts import Verdict
from pulsewarden_training.arterial.report import JudgedSpan

_COLUMNS = 3
_SHADES = {Verdict.ARTIFACT: "tab:red", Verdict.NO_PULSE: "black", Verdict.NO_DATA: "tab:olive"}


def draw_spans(spans: Sequence[JudgedSpan], path: Path) -> None:
    """One panel a span: the pressure in mmHg, and the ECG in grey if there is one."""
    rows = -(-len(spans) // _COLUMNS)
    figure = Figure(figsize=(20, 0.5 + 1.7 * rows), layout="constrained")
    figure.suptitle("Red is artifact, and grey is no pulse")
    for place, span in enumerate(spans, 1):
        axes = figure.add_subplot(rows, _COLUMNS, place)
        shown = [b for b in span.beats if b.end_s > span.start_s and b.start_s < span.end_s]
        reasons = sorted({beat.reason for beat in shown if beat.reason})
        axes.set_title(" ".join([span.record.name, *reasons]), loc="left", parse_math=False)
        for beat in shown:
            if shade := _SHADES.get(beat.verdict):
                axes.axvspan(beat.start_s, beat.end_s, color=shade, alpha=0.15, linewidth=0)
        _trace(axes, span.line, span, "tab:blue")
        if span.lead:
            behind = axes.twinx()
            behind.set_yticks([])
            _trace(behind, span.lead, span, "#00000040")
    figure.savefig(path, dpi=80)


def _trace(axes: Axes, signal: Signal, span: JudgedSpan, colour: str) -> None:
    first, stop = round(span.start_s * signal.fs), round(span.end_s * signal.fs)
    samples = signal.samples[first:stop]
    axes.plot((first + np.arange(len(samples))) / signal.fs, samples, color=colour, linewidth=0.8)
    axes.set_xlim(span.start_s, span.end_s)
