"""Finds the plateaus at which a transducer is cut off from the patient.

A flush opens it to a bag at about 300 mmHg, which many monitors clip to the top of their scale.
Zeroing opens it to the air. A stopped heart also leaves a flat line, but that line is never above
the last beats, and takes seconds to sink.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pulsewarden.dsp.resample import FS
from pulsewarden.signals import Floats

FLUSH, ZEROING = "flush", "zeroing"

_FLAT, _FLAT_SHARE, _FLAT_MMHG = round(0.3 * FS), 0.025, 3.0
"""For so many samples, a plateau stays within this share of its level, or within so many mmHg. No
systole is flat for as long."""
_RINGING = round(0.2 * FS)
"""The tubing rings for this long after a flush."""
_ABOVE_SYSTOLIC, _LOWEST_FLUSH, _SURE_FLUSH = 10.0, 60.0, 200.0
"""In mmHg. A flush is above the usual systolic pressure, and any plateau above 200 is one."""
_STEP_MMHG = 20.0
"""A flush begins or ends with a step of at least this."""
_BAG_MMHG, _BAG = 250.0, round(0.6 * FS)
"""A pressure that stays this high for this long is a flush, however it shakes."""
_ZERO_MMHG, _NEAR_ZERO_MMHG = 6.0, 10.0
"""A transducer that needs zeroing may be a few mmHg out."""
_DROP, _DROP_FROM_MMHG = round(0.2 * FS), 20.0
"""Zeroing comes down from this pressure within so many samples. Arteries empty far more slowly."""
_LEAST_RESTING_MMHG = 15.0
"""If the patient's own pressure was lower, a drop to zero may be the end of a chest compression."""


class Plateau(NamedTuple):
    """The samples [start, end) of a flush or of zeroing."""

    start: int
    end: int
    reason: str


def find_flushes(pressure: Floats, systolic: float | None) -> Iterator[Plateau]:
    """`pressure` is in mmHg at 128 Hz. `systolic` is the line's usual one, if that is known."""
    limit = _SURE_FLUSH if systolic is None else systolic + _ABOVE_SYSTOLIC
    for start, end in _long_runs(pressure > min(max(limit, _LOWEST_FLUSH), _SURE_FLUSH)):
        run = pressure[start:end]
        # The beats of a pressure that has really risen are flat only in diastole.
        is_plateau = (_flat_levels(run) >= np.quantile(run, 0.75) - _FLAT_MMHG).any()
        edges = (pressure[max(at - _DROP, 0) : at + _DROP] for at in (start, end))
        is_sudden = any(np.nanmax(edge) - np.nanmin(edge) >= _STEP_MMHG for edge in edges)
        # A plateau that fills the samples from their start has outlasted the sight of its edge.
        if (is_plateau and (is_sudden or start == 0)) or any(
            b - a >= _BAG for a, b in _long_runs(run > _BAG_MMHG)
        ):
            yield Plateau(start, end + _RINGING, FLUSH)


def find_zeroing(pressure: Floats, resting: float | None, zeroed_at: int) -> Iterator[Plateau]:
    """`resting` is the patient's last diastolic pressure, if that is known.

    `zeroed_at` is a sample at which zeroing was under way, or is negative.
    """
    may_begin = resting is None or resting >= _LEAST_RESTING_MMHG
    for start, end in _long_runs(pressure < _NEAR_ZERO_MMHG):
        begins = may_begin and (pressure[max(start - _DROP, 0) : start] >= _DROP_FROM_MMHG).any()
        is_flat = (_flat_levels(pressure[start:end]) < _ZERO_MMHG).any()
        if start <= zeroed_at < end or (begins and is_flat):
            yield Plateau(start, end, ZEROING)


def _long_runs(mask: NDArray[np.bool_]) -> list[list[int]]:
    """The start and end of each run of true values that is long enough to hold a plateau."""
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return list(runs[runs[:, 1] - runs[:, 0] >= _FLAT].tolist())


def _flat_levels(run: Floats) -> Floats:
    """The mean of each flat stretch of `_FLAT` samples."""
    windows = sliding_window_view(run, _FLAT)
    levels = windows.mean(axis=1)
    flat: Floats = levels[np.ptp(windows, axis=1) < np.maximum(_FLAT_SHARE * levels, _FLAT_MMHG)]
    return flat
