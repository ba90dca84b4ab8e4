"""Draws the waves before an alarm, so that a wrong finding can be looked at."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pulsewarden.channels import is_ecg
from pulsewarden.recordings import Signal
from pulsewarden.signals import MIN_WAVEFORM_FS

_SHOWN_S = 20.0


def draw_alarm(signals: Sequence[Signal], at_s: float, title: str, path: Path) -> None:
    """One lane for each wave, the ECG first, up to the alarm."""
    waves = [signal for signal in signals if signal.fs >= MIN_WAVEFORM_FS] or signals
    figure = Figure(figsize=(15, 1 + 1.5 * len(waves)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    lanes = figure.subplots(len(waves), sharex=True, squeeze=False)[:, 0]
    for axes, wave in zip(lanes, sorted(waves, key=lambda s: not is_ecg(s.channel)), strict=True):
        first = max(round((at_s - _SHOWN_S) * wave.fs), 0)
        samples = wave.samples[first : round(at_s * wave.fs)]
        axes.plot((first + np.arange(len(samples))) / wave.fs - at_s, samples, "k", linewidth=0.7)
        axes.set_ylabel(wave.channel, parse_math=False)
    lanes[-1].set(xlabel="Seconds from the alarm", xlim=(-_SHOWN_S, 0))
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=100)
