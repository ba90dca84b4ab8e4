"""A synthetic pleth, and ways to save it."""

from datetime import datetime, timedelta

import numpy as np

FS = 125
START = datetime.fromisoformat("2026-03-04T23:59:50")
"""Close to midnight, on a date that reads both ways."""


def pleth(seconds=30, fs=FS, rate_bpm=80):
    """Pulses that rise fast and fall slowly, to three decimals."""
    phase = 2 * np.pi * rate_bpm / 60 * np.arange(round(seconds * fs)) / fs
    return np.round(0.5 + 0.3 * np.sin(phase) + 0.12 * np.sin(2 * phase) + 1e-4, 3) + 0.0


def moments(count, fs=FS):
    return [START + timedelta(seconds=n / fs) for n in range(count)]


def save(folder, lines, name="table.csv", encoding="utf-8", newline="\n"):
    path = folder / name
    path.write_bytes("".join(f"{line}{newline}" for line in lines).encode(encoding))
    return path


def plain_lines(samples, fs=FS):
    return ["time_s,pleth", *(f"{n / fs:.3f},{value:.3f}" for n, value in enumerate(samples))]
