"""Stretches of one ECG lead with their beats labelled, by MIT-BIH's cardiologists or by rule."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import wfdb
from numpy.typing import NDArray
from scipy import ndimage

from pulsewarden.dsp.ecg_input import without_baseline
from pulsewarden.dsp.resample import FS, resample
from pulsewarden.signals import Floats
from pulsewarden_training.ecg.sources import find_beats_s, wfdb_records

_MITDB_LABELS = dict.fromkeys("NLRAaJSej/f", 0.0) | {"V": 1.0, "E": 1.0, "F": np.nan, "Q": np.nan}
_REACH = round(0.12 * FS)
"""A complex is compared over this many samples to either side. Nearer beats are the same beat."""
_ALIKE, _UNLIKE = 0.9, 0.6
"""Correlations with the lead's median complex."""


class Strip(NamedTuple):
    """One lead at 128 Hz."""

    samples: Floats
    beats: Floats
    """The places of the beats, in samples."""
    ventricular: Floats
    """For each beat 1, 0, or NaN if that is not known."""
    is_known: NDArray[np.bool_]
    """For each sample, whether every beat near it is in `beats`."""

    def cut(self, first: float, count: int, speed: float = 1.0) -> Self:
        """`count` samples from `first` on, played at `speed`."""
        first = int(first)
        source = self.samples[first : first + int(count * speed) + 1]
        places = np.minimum(first + (np.arange(count) * speed).astype(int), len(self.samples) - 1)
        beats = (self.beats - first) / speed
        inside = (beats >= 0) & (beats < count)
        samples = resample(source, FS * speed, 0, 0, count)
        return type(self)(samples, beats[inside], self.ventricular[inside], self.is_known[places])


def mitdb_strips(folder: Path) -> list[Strip]:
    """The first lead of each record of the MIT-BIH Arrhythmia Database."""
    strips = []
    for path in wfdb_records(folder):
        record = wfdb.rdrecord(str(path), channels=[0])
        marks = wfdb.rdann(str(path), "atr", sampto=record.sig_len)
        is_beat = np.isin(marks.symbol, list(_MITDB_LABELS))
        samples = at_128_hz(record.p_signal[:, 0], record.fs)
        labels = np.array([_MITDB_LABELS[symbol] for symbol in np.array(marks.symbol)[is_beat]])
        beats = marks.sample[is_beat] * FS / record.fs
        strips.append(Strip(samples, beats, labels, np.ones(len(samples), bool)))
    return strips


def at_128_hz(samples: Floats, fs: float) -> Floats:
    """Resample a lead that has no NaN."""
    return resample(np.ascontiguousarray(samples), fs, 0, 0, int(len(samples) * FS / fs))


def label_by_rule(leads: Sequence[Floats]) -> list[Strip]:
    """Label simultaneous leads wherever one of them is plain.

    A plain lead lends its beats to the others. So real noise gets true labels.
    """
    plain = [_plain_beats(lead) for lead in leads]
    if not plain:
        return []
    is_known = np.any([strip.is_known for strip in plain], axis=0)
    strips = []
    for own in plain:
        beats, labels = own.beats, own.ventricular
        for other in plain:
            apart = np.abs(other.beats[:, None] - beats).min(axis=1, initial=np.inf)
            is_new = apart > 1.5 * _REACH
            beats = np.concatenate([beats, other.beats[is_new]])
            # An early beat that looks usual in this lead has not been noticed in it.
            labels = np.concatenate([labels, np.where(other.ventricular[is_new], np.nan, 0.0)])
        order = beats.argsort()
        strips.append(Strip(own.samples, beats[order], labels[order], is_known))
    return strips


def _plain_beats(lead: Floats) -> Strip:
    """The usual beats with nothing else between them, and lone premature ventricular beats."""
    level, is_known = without_baseline(lead), np.zeros(len(lead), bool)
    moving = int(np.argmax(lead != lead[0]))
    beats = moving + np.round(find_beats_s(level[moving:], FS) * FS).astype(int)
    beats = beats[(beats > 2 * _REACH) & (beats < len(lead) - 2 * _REACH)]
    if len(beats) < 30:
        return Strip(lead, np.empty(0), np.empty(0), is_known)
    likeness, size = _beside_the_median(level, beats)
    is_usual = (likeness > _ALIKE) & (size > 0.6) & (size < 1.6)
    sharp = np.abs(level - ndimage.uniform_filter1d(level, _REACH))
    height = np.median(ndimage.maximum_filter1d(sharp, _REACH)[beats])
    intervals = np.diff(beats)
    shares = intervals / ndimage.median_filter(intervals, 15, mode="reflect")

    def is_calm(start: int, stop: int) -> bool:
        return bool(sharp[start:stop].max(initial=0) < 0.45 * height)

    labels = np.full(len(beats), np.nan)
    for k in np.flatnonzero(is_usual[:-1] & is_usual[1:] & (shares > 0.55) & (shares < 1.6)):
        if is_calm(beats[k] + _REACH, beats[k + 1] - _REACH):
            labels[k : k + 2], is_known[beats[k] - 6 : beats[k + 1] + 6] = 0.0, True
    is_lone = (labels[:-2] == 0) & (labels[2:] == 0) & (likeness[1:-1] < _UNLIKE)
    is_early = (shares[:-1] < 0.85) & (np.abs(shares[:-1] + shares[1:] - 2) < 0.2)
    for k in 1 + np.flatnonzero(is_lone & is_early & (size[1:-1] > 0.7)):
        if is_calm(beats[k] + 2 * _REACH, beats[k + 1] - _REACH):
            labels[k], is_known[beats[k - 1] : beats[k + 1]] = 1.0, True
    kept = np.isfinite(labels)
    return Strip(lead, beats[kept].astype(np.float64), labels[kept], is_known)


def _beside_the_median(level: Floats, beats: NDArray[np.int64]) -> tuple[Floats, Floats]:
    """Each complex's best correlation with the median complex, and its size beside that one."""
    places = beats[:, None, None] + np.arange(-3, 4)[:, None] + np.arange(-_REACH, _REACH + 1)
    shapes = level[places] - level[places].mean(axis=2, keepdims=True)
    median = np.median(shapes[:, 3], axis=0)
    sizes, size = np.linalg.norm(shapes, axis=2) + 1e-12, np.linalg.norm(median) + 1e-12
    return (shapes @ median / sizes / size).max(axis=1), sizes[:, 3] / size
