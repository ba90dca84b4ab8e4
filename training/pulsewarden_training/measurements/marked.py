"""Makes a signal from each beat that raters marked, so that a detector can be run on it."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from scipy.signal import resample_poly

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSetError

FS = 125
"""The usual rate of a monitor's pleth."""
MARKS = {"foot_s": "foot_s", "upstroke_s": "steepest_s", "peak_s": "peak_s", "notch_s": "notch_s"}
"""The file's name for each field of a pulse."""

_SECONDS = 20.0
_LENGTH_SPREAD, _HEIGHT_SPREAD = 0.02, 0.03
_LEVEL_S = 0.01
"""The level at each end of a beat is the mean within this time, because the samples are noisy."""


class MarkedPleth(NamedTuple):
    """One subject's beat, repeated at `FS`."""

    subject: str
    samples: Floats
    marks_s: dict[str, Floats]
    """The raters' marks in each repeat, by the name of the field. NaN if they saw no notch."""


def marked_pleths(path: Path, every: int = 1) -> list[MarkedPleth]:
    """The subjects of a landmarks.npz, or one in `every`.

    Each beat is levelled, so that its ends meet. Each repeat varies a little in length and height.
    """
    try:
        with np.load(path) as file:
            data = {name: file[name] for name in ("samples", "fs", "end_s", *MARKS.values())}
    except (OSError, ValueError, KeyError, BadZipFile) as error:
        raise DataSetError(f"cannot read the marked beats in {path}: {error}") from error
    return [_repeat(data, subject) for subject in range(0, len(data["samples"]), every)]


def _repeat(data: Mapping[str, Floats], subject: int) -> MarkedPleth:
    rng, recorded, fs = np.random.default_rng(subject), data["samples"][subject], int(data["fs"])
    foot_s, end_s = data["foot_s"][subject], data["end_s"][subject]
    recorded_s = np.arange(len(recorded)) / fs
    levels = [np.nanmean(recorded[abs(recorded_s - at) <= _LEVEL_S]) for at in (foot_s, end_s)]
    beat = recorded - np.interp(recorded_s, (foot_s, end_s), levels)

    count = round(_SECONDS / (end_s - foot_s))
    stretches = rng.normal(1, _LENGTH_SPREAD, count)
    feet_s = np.append(0, np.cumsum(stretches * (end_s - foot_s)))
    times_s = np.arange(0, feet_s[-1], 1 / fs)
    repeat = np.searchsorted(feet_s[:-1], times_s, side="right") - 1
    wave = np.interp(foot_s + (times_s - feet_s[repeat]) / stretches[repeat], recorded_s, beat)
    wave *= rng.normal(1, _HEIGHT_SPREAD, count)[repeat]
    marks_s = {
        field: feet_s[:-1] + stretches * (data[name][subject] - foot_s)
        for field, name in MARKS.items()
    }
    return MarkedPleth(f"subject {subject}", resample_poly(wave, FS, fs), marks_s)
