"""Puts the ECG's beats on the pleth's upstrokes, with no help from any pulse finder."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter, uniform_filter1d

from pulsewarden.detectors.pulses.steady_rhythm import TOLERANCE
from pulsewarden.dsp.beats import SHORTEST_BEAT, Indices, find_foot
from pulsewarden.dsp.conditioning import condition
from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats
from pulsewarden_training.pulses.heartbeats import Heartbeats

LONGEST_INTERVAL_S = 4.0
"""Over a longer one, ECG detectors are as apt to have lost the lead as the heart to have paused."""

_DELAYS = np.arange(round(-0.2 * FS), round(1.2 * FS))
"""From heartbeat to upstroke. It includes the monitor's own lag, so it may be long."""
_EARLY, _LATE = round(0.045 * FS), round(0.095 * FS)
"""How far an upstroke may lie from its place. A weak beat takes longer to open the valve."""
_FEWEST_BEATS = 30
_LEAST_LOCK = 0.9
"""The slope at the beats, in its running size. Unrelated signals give 0.3, clean ones 2 or more."""
_SOUND, _RUINED = 0.93, 0.5
"""A pulse's correlation with its record's usual one."""


@dataclass(frozen=True)
class Alignment:
    upstrokes: Indices
    """Shape (beats,): where each beat's upstroke is steepest, or would be if it had one."""
    known: NDArray[np.bool_]
    """Shape (samples,): these are all the beats here, and the pleth is there."""
    uneven: NDArray[np.bool_]
    """Shape (beats,): the interval before the beat departs from its neighbours."""
    fit: Floats
    """Shape (beats,): how well the pleth's slope correlates with the usual one. NaN if unknown."""
    feet: Indices
    """Shape (beats,): where each pulse begins."""


def runs(flags: NDArray[np.bool_], shortest: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of true flags that is long enough."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return ((start, stop) for start, stop in edges.tolist() if stop - start >= shortest)


def usual_intervals(intervals: Floats | Indices) -> Floats | Indices:
    """For each interval, the median of the seven around it."""
    return np.asarray(median_filter(intervals, 7, mode="mirror"))


def are_uneven(intervals: Floats | Indices) -> NDArray[np.bool_]:
    """Whether each interval departs too far from the usual one for a steady rhythm."""
    return np.asarray(np.abs(intervals / usual_intervals(intervals) - 1) > TOLERANCE)


def around(signal: Floats, places: Indices, offsets: Indices) -> Floats:
    """Shape (places, offsets). The signal's ends are held."""
    return np.take(signal, places[:, None] + offsets, mode="clip")


def snap(slope: Floats, places: Indices, early: int = _EARLY, late: int = _LATE) -> Indices:
    """Move each place to the highest crest of `slope` near it, if there is one."""
    offsets = np.arange(-early - 1, late + 2)
    near = around(slope, places, offsets)
    inner = near[:, 1:-1]
    crests = np.where((inner > near[:, :-2]) & (inner >= near[:, 2:]), inner, -np.inf)
    return places + np.where(np.isfinite(crests).any(axis=1), offsets[1:][crests.argmax(axis=1)], 0)


def align(samples: Floats, heart: Heartbeats) -> Alignment:
    """`samples` is a pleth at 128 Hz. Where it does not follow the beats, nothing is known."""
    none = np.empty(0, np.int64)
    nothing = Alignment(none, np.zeros(len(samples), bool), none > 0, np.empty(0), none)
    if len(heart.trusted_s) < _FEWEST_BEATS or not np.isfinite(samples).any():
        return nothing
    waves = condition(samples)
    slope = np.diff(waves.band, prepend=0.0)
    sizes = uniform_filter1d(np.abs(slope), 4 * FS) + 1e-3 * np.abs(slope).mean() + 1e-300
    beats = np.round(heart.trusted_s * FS).astype(np.int64)
    locks = around(slope / sizes, beats, _DELAYS).mean(axis=0)
    if locks.max() < _LEAST_LOCK:
        return nothing
    delay = _DELAYS[locks.argmax()]
    beats = beats[(beats + delay > _EARLY) & (beats + delay < len(samples) - _LATE - 1)] + delay
    upstrokes, intervals = np.maximum.accumulate(snap(slope, beats)), np.diff(beats)

    doubts = np.diff(np.searchsorted(heart.doubtful_s * FS + delay, beats)) > 0
    odd = (np.diff(upstrokes) < SHORTEST_BEAT) | (intervals > LONGEST_INTERVAL_S * FS)
    known = np.zeros(len(samples), bool)
    for first, stop in runs(~(doubts | odd), 3):
        known[upstrokes[first] - _EARLY : upstrokes[stop] + _EARLY] = True
    # A flat or missing pleth shows no beat, whatever the heart does.
    for start, stop in runs(~(np.abs(np.diff(samples)) > 0), FS // 2):
        known[start:stop] = False
    known &= np.isfinite(samples)

    period = int(np.median(intervals))
    shapes = around(np.diff(waves.wide), upstrokes, np.arange(-period // 5, 4 * period // 5))
    shapes = _z_scored(shapes)
    fit = shapes @ _z_scored(np.median(shapes, axis=0)) / shapes.shape[1]
    uneven = are_uneven(intervals)
    earliest = np.append(max(upstrokes[0] - period // 2, 0), (upstrokes[1:] + upstrokes[:-1]) // 2)
    feet = np.array(
        [find_foot(waves.wide, *pair) for pair in zip(upstrokes, earliest, strict=True)]
    )
    return Alignment(
        upstrokes, known, np.append(False, uneven), np.where(known[upstrokes], fit, np.nan), feet
    )


def _z_scored(curves: Floats) -> Floats:
    centred = curves - curves.mean(axis=-1, keepdims=True)
    return np.asarray(centred / (centred.std(axis=-1, keepdims=True) + 1e-300))


@dataclass(frozen=True)
class Aligned:
    samples: Floats
    """The pleth at 128 Hz."""
    alignment: Alignment


def steady_pulses(item: Aligned) -> list[list[Floats]]:
    """The record's runs of sound pulses in a steady rhythm, each pulse from foot to foot."""
    beats = item.alignment
    steady = (beats.fit > _SOUND) & ~beats.uneven
    found = (
        [item.samples[start : end + 1] for start, end in pairwise(beats.feet[first:stop])]
        for first, stop in runs(steady, 13)
    )
    return [run for run in found if all(np.ptp(pulse) > 0 for pulse in run)]


def recorded_artifacts(corpus: Sequence[Aligned]) -> list[Floats]:
    """Stretches of unit spread in which several pulses in a row are ruined under a steady ECG."""
    found = (
        item.samples[beats.feet[first] : beats.feet[stop - 1]]
        for item in corpus
        for beats in [item.alignment]
        for first, stop in runs((beats.fit < _RUINED) & ~beats.uneven, 4)
    )
    return [_z_scored(part) for part in found if len(part) > FS and np.ptp(part) > 0]
