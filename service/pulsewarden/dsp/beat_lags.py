"""Tells which heartbeat causes each pulse, from the way that their intervals vary.

In an even rhythm, a pulse follows the beat before its own just as steadily as it follows its own.
But each change in the beats' intervals reappears in the pulses' intervals, at one lag only.

Breathing changes the transit time too, in step with the intervals, so the lag with the best
correlation can be wrong. The pulses' intervals are therefore regressed on the beats' intervals at
all lags at once. A lag then gets credit only for the changes that its neighbours cannot predict.

The limits were chosen on made rhythms and on the training records.
"""

import numpy as np

from pulsewarden.signals import Floats

_SPARE_INTERVALS = 8
"""The regression needs this many more intervals than lags."""
_LEAST_NOISE_S = 0.001
"""Times are rounded to this. Smaller changes prove nothing, however well they match."""
_WEIGHTS = 0.5, 1.5
"""The true lag's weight is 1, apart from errors in timing and the filling of the heart."""
_SURE, _AHEAD = 5.0, 3.0
"""In standard errors: how far that weight lies above 0, and above each other lag's weight."""
_RECENT, _FAR_BETTER, _LEAST_MISFIT_S = 12, 6.0, 0.002
"""A lag is outdone if another fits the last 12 intervals with a sixth of its squared error."""


def certain_lag(pulses_s: Floats, beats_s: Floats) -> int | None:
    """The column of `beats_s` that the pulses follow, or None if that is not certain.

    Args:
        pulses_s: The pulses' intervals, of shape (n,).
        beats_s: Shape (n, lags). Each row holds consecutive beat intervals from around its pulse.

    >>> intervals_s = np.random.default_rng(0).normal(0.5, 0.01, 40)
    >>> around_s = np.lib.stride_tricks.sliding_window_view(intervals_s, 5)
    >>> certain_lag(around_s[:, 3], around_s)
    3

    A paced heart gives no clue:

    >>> print(certain_lag(np.full(40, 0.5), np.full((40, 5), 0.5)))
    None
    """
    count, lags = beats_s.shape
    if count < lags + _SPARE_INTERVALS:
        return None
    x, y = beats_s - beats_s.mean(axis=0), pulses_s - pulses_s.mean()
    inverse = np.linalg.inv(x.T @ x + _LEAST_NOISE_S**2 * np.eye(lags))
    influences = x @ inverse
    weights = y @ influences
    best = int(weights.argmax())
    if not _WEIGHTS[0] < weights[best] < _WEIGHTS[1]:
        return None
    # Each interval is predicted from the others, so that one jolt to both waves proves nothing.
    misfits_s = (y - x @ weights) / (1 - (influences * x).sum(axis=1))
    usual_s2 = max(
        float(np.mean((y - x @ weights) ** 2)) * count / (count - lags), _LEAST_NOISE_S**2
    )
    contrasts, leads = influences[:, best, None] - influences, weights[best] - weights
    contrasts[:, best], leads[best] = influences[:, best], weights[best] * _AHEAD / _SURE
    squares = contrasts**2
    errors = np.sqrt(np.maximum(misfits_s**2 @ squares, usual_s2 * squares.sum(axis=0)))
    return best if (leads > _AHEAD * errors).all() else None


def is_outdone(lag: int, pulses_s: Floats, beats_s: Floats) -> bool:
    """Whether the newest pulses follow another lag far better. The arrays are as above.

    >>> intervals_s = np.random.default_rng(0).normal(0.5, 0.01, 40)
    >>> around_s = np.lib.stride_tricks.sliding_window_view(intervals_s, 5)
    >>> is_outdone(3, around_s[:, 3], around_s), is_outdone(2, around_s[:, 3], around_s)
    (False, True)
    """
    if len(pulses_s) < _RECENT:
        return False
    misfits_s2 = ((beats_s[-_RECENT:] - pulses_s[-_RECENT:, None]) ** 2).mean(axis=0)
    return bool(misfits_s2[lag] > max(_FAR_BETTER * misfits_s2.min(), _LEAST_MISFIT_S**2))
