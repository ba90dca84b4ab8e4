"""Draws a sheet of the worst false flags and misses, each above its ECG."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.ndimage import uniform_filter1d

from pulsewarden.recordings import Signal
from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.graded import Graded
from pulsewarden_training.evaluation.plots import COLOURS
from pulsewarden_training.evaluation.reference_ecg import ecg_leads
from pulsewarden_training.evaluation.trial import GRID_FS
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN

_EXCERPT_S = 12.0
_MISTAKE_S = 3.0
_MISTAKES_OF_A_KIND = 8
_MISTAKES_OF_A_RECORD = 2
_LEAST_ERROR = 0.01
"""The least weight of a mistake, so that a "not typical" pulse with `p_artifact` 0 is drawn too."""

_BLUE, _RED, _GREEN, _PINK, _ORANGE, _SKY, _BLACK = COLOURS
_SHADE = 0.3
_LABEL_Y, _MISTAKE_Y, _ECG_FLOOR, _ECG_HEIGHT = -0.1, 1.12, -0.85, 0.6


class Mistake(NamedTuple):
    badness: float
    time_s: float
    graded: Graded


def worst_mistakes(records: Sequence[Graded], labelled: int) -> list[Mistake]:
    """Where pulses or spans labelled `CLEAN` or `ARTIFACT` were judged otherwise.

    The longest and most confident mistakes come first. Each record gives only a few, so that one
    bad record cannot fill the sheet.
    """
    mistakes = []
    for graded in records:
        grid_s = graded.reference.grid_s
        wrong = graded.is_wrong(labelled, grid_s)
        error = wrong * np.abs(graded.judgement.paint(grid_s)[0] - labelled).clip(_LEAST_ERROR)
        badness = uniform_filter1d(error, round(_MISTAKE_S * GRID_FS), mode="constant") * wrong
        for _ in range(max(_MISTAKES_OF_A_RECORD, _MISTAKES_OF_A_KIND // len(records))):
            if not badness.any():
                break
            time_s = grid_s[badness.argmax()]
            mistakes.append(Mistake(badness.max(), time_s, graded))
            badness[np.abs(grid_s - time_s) < _EXCERPT_S] = 0
    return sorted(mistakes, key=lambda mistake: -mistake.badness)[:_MISTAKES_OF_A_KIND]


def draw_mistakes(title: str, records: Sequence[Graded], data: DataSet, path: Path) -> None:
    """False flags on the left and misses on the right."""
    figure = Figure(figsize=(16, 17), layout="constrained")
    figure.suptitle(title, parse_math=False)
    _draw_legend(figure)
    columns = {CLEAN: "False flags, labelled clean", ARTIFACT: "Misses, labelled artifact"}
    grid = figure.add_gridspec(1, len(columns))
    for place, (labelled, heading) in enumerate(columns.items()):
        column = figure.add_subfigure(grid[place])
        mistakes = worst_mistakes(records, labelled)
        column.suptitle(heading if mistakes else f"{heading}: none", weight="bold")
        for row, mistake in enumerate(mistakes, start=1):
            _draw_excerpt(column.add_subplot(_MISTAKES_OF_A_KIND, 1, row), mistake, labelled, data)
    figure.savefig(path, dpi=100)


def _draw_legend(figure: Figure) -> None:
    handles = [
        Patch(color=_ORANGE, alpha=_SHADE, label="Not clean"),
        Patch(color=_SKY, alpha=_SHADE, label="Clean, but not typical"),
        Line2D([], [], color=_RED, lw=0.8, label="p_artifact"),
        Line2D([], [], color=_BLUE, lw=0, marker=".", label="Peak found"),
        Line2D([], [], color=_PINK, lw=4, label="Counted as a mistake"),
        Line2D([], [], color=_RED, lw=6, label="Labelled artifact"),
        Line2D([], [], color=_GREEN, lw=1.5, label="Labelled clean"),
        Line2D([], [], color="grey", lw=0.8, label="ECG"),
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))


def _draw_excerpt(axes: Axes, mistake: Mistake, labelled: int, data: DataSet) -> None:
    graded = mistake.graded
    reference, found = graded.reference, graded.judgement
    start_s = max(0.0, min(mistake.time_s - _EXCERPT_S / 2, reference.duration_s - _EXCERPT_S))
    times_s, wave = _excerpt(data.pleth(reference.record), start_s)
    score, flagged = found.paint(times_s)
    not_typical = found.by_typical().paint(times_s)[1]
    peaks_s = found.peak_s[(found.peak_s >= start_s) & (found.peak_s <= times_s[-1])]

    for where, colour in ((flagged, _ORANGE), (not_typical & ~flagged, _SKY)):
        axes.fill_between(times_s, 0, 1, where=where.tolist(), color=colour, alpha=_SHADE, lw=0)
    axes.plot(times_s, score, color=_RED, lw=0.8)
    axes.plot(times_s, wave, color=_BLACK, lw=1)
    axes.plot(peaks_s, np.interp(peaks_s, times_s, wave), ".", color=_BLUE)
    classes = reference.truth.at(times_s)
    for where, y, colour, width in (
        (classes == ARTIFACT, _LABEL_Y, _RED, 6),
        (classes == CLEAN, _LABEL_Y, _GREEN, 1.5),
        (graded.is_wrong(labelled, times_s), _MISTAKE_Y, _PINK, 4),
    ):
        bar = np.where(where, y, np.nan)
        axes.plot(times_s, bar, color=colour, lw=width, solid_capstyle="butt")
    floor = _LABEL_Y
    if leads := ecg_leads(data, reference.record):
        ecg_s, ecg = _excerpt(leads[0], start_s)
        axes.plot(ecg_s, (floor := _ECG_FLOOR) + _ECG_HEIGHT * ecg, color="grey", lw=0.8)
    axes.set(xlim=(start_s, start_s + _EXCERPT_S), ylim=(floor - 0.08, 1.2), yticks=[0, 1])
    axes.set_title(f"{reference.record}, in seconds", loc="left", size=9, parse_math=False)


def _excerpt(signal: Signal, start_s: float) -> tuple[Floats, Floats]:
    """The excerpt's times, and its samples scaled to lie between 0 and 1."""
    first = int(start_s * signal.fs)
    wave = signal.samples[first : int((start_s + _EXCERPT_S) * signal.fs)]
    if len(present := wave[np.isfinite(wave)]):
        wave = (wave - present.min()) / (np.ptp(present) or 1.0)
    return (first + np.arange(len(wave))) / signal.fs, wave
