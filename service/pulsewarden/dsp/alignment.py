"""Whether there is one delay at which a run of pulses follows the beats of the ECG."""

from typing import NamedTuple

import numpy as np

from pulsewarden.signals import Floats

EARLIEST_S, LATEST_S = -1.0, 3.0
"""The delays that are tried. A pulse takes about 0.2 s to arrive, monitors add up to a second or
more, and stamps cut to whole seconds move either channel by up to another."""
_DELAYS_S = np.arange(EARLIEST_S, LATEST_S, 0.008)


class DelayFit(NamedTuple):
    """The best delay from beats to pulses, and how well the pulses keep to it."""

    delay_s: float
    share: float
    """Of the pulses that can be checked at this delay, those that follow a beat."""
    best_case: float
    """The highest share at any delay, if each pulse that cannot be checked were to follow one."""
    spread_s: float
    """How far those that follow lie from their places, on average."""
    slide: float
    """How fast the pulses surely move away from their beats, in seconds a second."""


def tolerance_s(interval_s: float) -> float:
    """How far a pulse may lie from its expected time, given the interval between beats.

    At most one unrelated pulse in three is that close by chance. In bedside records, the feet of 19
    pulses in 20 lie within 50 ms.
    """
    return min(max(interval_s / 6, 0.03), 0.06)


def align(pulses_s: Floats, beats_s: Floats, spans_s: Floats, within_s: float) -> DelayFit:
    """The delay that brings the pulses nearest to beats.

    `pulses_s` has shape (n,), with n of 3 or more. `beats_s` is sorted, and is complete in the
    spans of `spans_s`, which has shape (spans, 2).
    """
    due_s = pulses_s - _DELAYS_S[:, None]
    padded_s = np.concatenate(([-1e18], beats_s, [1e18]))
    nearest_s = padded_s[np.searchsorted((padded_s[1:] + padded_s[:-1]) / 2, due_s)]
    offsets_s = due_s - nearest_s
    follows = np.abs(offsets_s) <= within_s
    is_known = follows | (np.searchsorted(spans_s.ravel(), due_s) % 2 == 1)
    costs = np.where(is_known, np.minimum(np.abs(offsets_s) / within_s, 1.0), 0.5).mean(axis=1)
    # A steady heart fits equally well one beat sooner or later. A slight preference for 0.6 s
    # settles such ties.
    best = int(np.argmin(costs + 0.01 * np.abs(_DELAYS_S - 0.6)))
    near = np.abs(offsets_s[best]) <= 1.5 * within_s
    return DelayFit(
        round(float(_DELAYS_S[best]), 3),
        float(follows[best].sum() / max(is_known[best].sum(), len(pulses_s) / 2)),
        float((follows | ~is_known).mean(axis=1).max()),
        float(np.abs(offsets_s[best, near]).sum() / max(near.sum(), 1)),
        _slide(pulses_s[near], offsets_s[best, near]),
    )


def _slide(times_s: Floats, offsets_s: Floats) -> float:
    """The size of the least-squares slope, less two standard errors."""
    if len(times_s) < 4:
        return 0.0
    x, y = times_s - times_s.mean(), offsets_s - offsets_s.mean()
    slope = x @ y / (x @ x)
    error = np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 2) / (x @ x))
    return float(max(abs(slope) - 2 * error, 0.0))
