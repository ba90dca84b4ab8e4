"""Measures of a brief excursion in a trend, after Senhadji, Nikolaidis and Ojaniemi.

A window holds the sample in question, `BEFORE` earlier ones and `AFTER` later ones. NaN is missing.
Departures from the paper (docs/studies.md), which works offline:

- Matching pursuit runs on each sample's window, less its running median. A step has no atom of its
  own, so the pursuit would spend short atoms on its edge and flag the start of a lasting rise.
- Deviations are in units of the channel's own variability, so that one model serves any line.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pulsewarden.signals import Floats

BEFORE = 19
AFTER = 4
WIDTH = BEFORE + 1 + AFTER
EXCURSION = {
    "size": "the distance from the local median",
    "abruptness": "the lesser of the steepest steps in and out: 0 where the trend does not return",
    "fold": "the log ratio to the local median, by which a halving equals a doubling",
    "scatter": "how far the nearby samples lie from that median",
    "unrest": "the third largest deviation before",
}
_MIN_RELATIVE_UNIT = 0.04
"""However steady a channel has been, a change of this share of its level is ordinary."""
_SCALES = (1, 2, 3, 4, 8, 16)
_FREQUENCIES = (0.0, 0.125, 0.25, 0.375, 0.5)
_ATOMS_TAKEN = 8
_FAR = 1000.0


def known_median(values: Floats) -> Floats:
    """Along the last axis, leaving out NaN. Much faster than NumPy's, and silent if all are NaN."""
    ordered = np.sort(values)
    count = np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(count - 1, 0) // 2, count // 2], axis=-1)
    return np.asarray(np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1))


class Deviations(NamedTuple):
    """How far the samples of n windows lie from their local medians."""

    deviation: Floats
    """Shape (n, WIDTH): each sample less its local median, in `unit`; 0 where it is missing."""
    median: Floats
    """Shape (n,): the local median of the sample in question."""
    unit: Floats
    """Shape (n,): the size of an ordinary change."""


def deviations(windows: Floats) -> Deviations:
    """Measure each sample against its local median. `windows` has shape (n, WIDTH)."""
    padded = np.pad(windows, ((0, 0), (AFTER, AFTER)), constant_values=np.nan)
    local = known_median(sliding_window_view(padded, 2 * AFTER + 1, axis=1))
    jitter = np.nan_to_num(known_median(np.abs(np.diff(windows))))
    level = np.nan_to_num(known_median(np.abs(windows)))
    unit = np.hypot(jitter, _MIN_RELATIVE_UNIT * level)
    # A count that is mostly 0, such as of ectopic beats, has neither jitter nor level.
    unit = np.where(unit > 0, unit, 1.0)
    deviation = np.clip(np.nan_to_num(windows - local) / unit[:, None], -_FAR, _FAR)
    return Deviations(deviation, local[:, BEFORE], unit)


def excursion(windows: Floats, found: Deviations) -> Floats:
    """The `EXCURSION` measures of each window's sample, none negative. Shape (n, 5)."""
    size = np.abs(found.deviation[:, BEFORE])
    # Turned so that the excursion points up.
    turn = np.sign(found.deviation[:, BEFORE]) / found.unit
    near = (windows[:, BEFORE - AFTER :] - found.median[:, None]) * turn[:, None]
    steps, lowest, highest = np.diff(near), np.fmin.reduce, np.fmax.reduce
    abruptness = np.fmin(highest(steps[:, :AFTER], 1), -lowest(steps[:, AFTER:], 1))
    levels = np.abs([windows[:, BEFORE], found.median]) + found.unit
    fold = np.abs(np.log(levels[0] / levels[1])) / _MIN_RELATIVE_UNIT
    unrest = np.sort(np.abs(found.deviation[:, : BEFORE - 2]))[:, -3]
    measures = size, abruptness, fold, known_median(np.abs(near)), unrest
    return np.asarray(np.nan_to_num(np.column_stack(measures)).clip(0, _FAR))


@cache
def gabor_dictionary() -> tuple[Floats, Floats, Floats]:
    """Unit atoms of shape (count, WIDTH), with their scales in samples and cycles a sample."""
    grid = np.meshgrid(_SCALES, _FREQUENCIES, np.arange(0, WIDTH - 0.5, 0.5), (0, np.pi / 2))
    scale, frequency, position, phase = (axis.ravel()[:, None] for axis in grid)
    offset = np.arange(WIDTH) - position
    atoms = np.exp(-np.pi * (offset / scale) ** 2) * np.cos(2 * np.pi * frequency * offset + phase)
    norms = np.linalg.norm(atoms, axis=1)
    # An atom that holds less than a cycle is a bump, whatever frequency it was given.
    keep = (norms > 0.1) & (((frequency == 0) & (phase == 0)) | (frequency * scale >= 1))[:, 0]
    return atoms[keep] / norms[keep, None], scale[keep, 0].astype(float), frequency[keep, 0]


def matching_pursuit(signals: Floats, count: int = _ATOMS_TAKEN) -> tuple[NDArray[np.intp], Floats]:
    """The atoms that best explain each of `signals` (n, WIDTH), and their weights: (n, count)."""
    atoms = gabor_dictionary()[0]
    residue = signals.copy()
    chosen = np.empty((len(signals), count), np.intp)
    weights = np.empty((len(signals), count))
    for step in range(count):
        # Rounded, so that a tie falls the same way whatever the size of the batch.
        chosen[:, step] = np.abs(residue @ atoms.T).astype(np.float32).argmax(axis=1)
        best = atoms[chosen[:, step]]
        weights[:, step] = (residue * best).sum(axis=1)
        residue -= weights[:, step, None] * best
    return chosen, weights


def transient_part(deviation: Floats, max_scale: float, min_frequency: float) -> Floats:
    """How much of the sample in question is owed to short or fast atoms. Shape (n,)."""
    atoms, scales, frequencies = gabor_dictionary()
    is_transient = (scales <= max_scale) | (frequencies >= min_frequency)
    own = np.abs(deviation[:, BEFORE])
    # Most samples lie within one unit of their median, and are not worth the search.
    stands_out = own > 1
    chosen, weights = matching_pursuit(deviation[stands_out])
    part = np.zeros(len(own))
    part[stands_out] = (weights * is_transient[chosen] * atoms[chosen, BEFORE]).sum(axis=1)
    # A neighbour's atom must not lend a sample more than its own deviation.
    return np.minimum(np.abs(part), own)


def interpolate(window: Floats, usable: NDArray[np.bool_]) -> float:
    """The straight line through the usable samples on either side, or the nearest at an end."""
    known = np.flatnonzero(usable & (np.arange(WIDTH) != BEFORE))
    return float(np.interp(BEFORE, known, window[known]))
