"""Sums one stay's readings over steps of time, by how long each reading lasts."""

import math
from typing import NamedTuple

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden.store import Readings

LONGEST_READING_MS = 60_000
"""A reading lasts until the next one, and at most for this long."""


class ReadingSums(NamedTuple):
    """Arrays of shape (steps,). All but the first three are of trusted readings alone."""

    trusted_ms: Floats
    doubted_ms: Floats
    unchecked_ms: Floats
    lowest: Floats
    """NaN if no time of the step is trusted, as are `mean` and `highest`."""
    mean: Floats
    highest: Floats
    below_ms: Floats
    above_ms: Floats


def sum_readings(
    readings: Readings,
    edges_ms: Floats,
    until_ms: float = math.inf,
    below: float | None = None,
    above: float | None = None,
) -> ReadingSums:
    """The sums for each step between two neighbours in `edges_ms`.

    Args:
        readings: At least one. A reading that began before a step counts for its time in the step.
        edges_ms: Rising times, with shape (steps + 1,).
        until_ms: No reading lasts beyond this time, such as the end of its stay.
        below: `below_ms` is the time of the values under this.
        above: `above_ms` is the time of the values over this.

    >>> yes = np.array([True, True])
    >>> readings = Readings(np.array([0.0, 4000]), np.array([88.0, 96]), yes, yes)
    >>> sums = sum_readings(readings, np.array([2000.0, 10_000, 100_000]), below=90)
    >>> sums.trusted_ms.tolist(), sums.below_ms.tolist(), sums.mean.tolist()
    ([8000.0, 54000.0], [2000.0, 0.0], [94.0, 96.0])
    """
    starts_ms, steps = readings.start_ms, len(edges_ms) - 1
    ends_ms = np.minimum(np.append(starts_ms[1:], np.inf), starts_ms + LONGEST_READING_MS)
    ends_ms = np.minimum(ends_ms, until_ms)

    # Cut the time into pieces, each of which lies in one step and begins in or after one reading.
    cuts_ms = np.union1d(np.clip(starts_ms, edges_ms[0], edges_ms[-1]), edges_ms)
    step = np.searchsorted(edges_ms, cuts_ms[:-1], side="right") - 1
    reading = np.searchsorted(starts_ms, cuts_ms[:-1], side="right") - 1
    piece_ms = np.minimum(cuts_ms[1:], ends_ms[reading]) - cuts_ms[:-1]
    is_held = (reading >= 0) & (piece_ms > 0)
    step, reading, piece_ms = step[is_held], reading[is_held], piece_ms[is_held]

    def total(amounts: Floats) -> Floats:
        return np.bincount(step, amounts, steps).astype(np.float64)

    is_clean, is_trusted = readings.is_clean[reading], readings.is_trusted[reading]
    values = np.where(is_trusted, readings.value[reading], np.nan)
    lowest, highest = np.full((2, steps), np.nan)
    np.fmin.at(lowest, step, values)
    np.fmax.at(highest, step, values)
    trusted_ms = total(piece_ms * is_trusted)
    return ReadingSums(
        trusted_ms=trusted_ms,
        doubted_ms=total(piece_ms * ~is_clean),
        unchecked_ms=total(piece_ms * (is_clean & ~is_trusted)),
        lowest=lowest,
        mean=total(piece_ms * np.nan_to_num(values)) / np.where(trusted_ms, trusted_ms, np.nan),
        highest=highest,
        below_ms=total(piece_ms * (values < (-math.inf if below is None else below))),
        above_ms=total(piece_ms * (values > (math.inf if above is None else above))),
    )
