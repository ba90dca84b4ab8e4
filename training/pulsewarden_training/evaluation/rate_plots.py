"""Draws a sheet of the windows whose pulse rate is furthest from the ECG's rate."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pulsewarden.detectors.windows.tally import WINDOW_S
from pulsewarden.recordings import Signal
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Method
from pulsewarden_training.evaluation.plots import COLOURS
from pulsewarden_training.evaluation.rates import ecg_windows, rates_bpm
from pulsewarden_training.evaluation.reference_ecg import ecg_leads
from pulsewarden_training.evaluation.shares import Shares

_RECORDS_A_RHYTHM = 4


def draw_wrong_rates(data: DataSet, method: Method, shares: Shares, path: Path) -> None:
    """The worst window of each of the worst records. Draws nothing if no rate is wrong."""
    worst = dict.fromkeys(
        count.record
        for key in ("wrong_rate_uneven", "wrong_rate_even")
        for count in shares[key].ranked()[:_RECORDS_A_RHYTHM]
        if count.hits
    )
    if not worst:
        return
    figure = Figure(figsize=(18, 2.2 * len(worst)), layout="constrained")
    figure.suptitle("Pleth, with a dot on each pulse and flagged time shaded, over the ECG")
    for axes, record in zip(np.ravel(figure.subplots(len(worst))), worst, strict=True):
        pleth, leads = data.pleth(record), ecg_leads(data, record)
        windows = ecg_windows(leads)
        given_bpm = np.array(rates_bpm(method, pleth, [each.start_s for each in windows]), float)
        place = int(np.nanargmax(np.abs(given_bpm / [each.rate_bpm for each in windows] - 1)))
        start_s, true_bpm, _ = windows[place]
        title = f"{record}: {given_bpm[place]:.0f} bpm, and {true_bpm:.0f} by the ECG"
        axes.set_title(title, loc="left", parse_math=False)
        _trace(axes, pleth, start_s, 0.0, COLOURS[0])
        _trace(axes, leads[0], start_s, -1.1, "black")
        found = method.judge(pleth.samples, pleth.fs)
        axes.plot(found.peak_s, np.full(len(found.peak_s), 1.1), ".", color=COLOURS[2])
        for span_s in np.c_[found.start_s, found.end_s][found.flagged]:
            axes.axvspan(*span_s, color=COLOURS[1], alpha=0.25, linewidth=0)
        axes.set(xlim=(start_s, start_s + WINDOW_S), yticks=[])
    figure.savefig(path, dpi=90)


def _trace(axes: Axes, signal: Signal, start_s: float, floor: float, colour: str) -> None:
    part = signal.samples[round(start_s * signal.fs) : round((start_s + WINDOW_S) * signal.fs)]
    scaled = (part - np.nanmin(part)) / (np.nanmax(part) - np.nanmin(part) or 1.0)
    axes.plot(
        start_s + np.arange(len(part)) / signal.fs, floor + scaled, color=colour, linewidth=0.8
    )
