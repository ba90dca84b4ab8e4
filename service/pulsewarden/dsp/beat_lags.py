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

_SPARE_INTERVALS = 6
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
    if (lag := _standout(pulses_s, beats_s)) is None:
        return None
    # One jolt can move a beat's mark and an unrelated pulse, so the largest change must not decide.
    agreement = (pulses_s - pulses_s.mean()) * (beats_s[:, lag] - beats_s[:, lag].mean())
    others = np.abs(np.arange(len(pulses_s)) - agreement.argmax()) > 1
    return lag if _standout(pulses_s[others], beats_s[others]) == lag else None


def _standout(pulses_s: Floats, beats_s: Floats) -> int | None:
    """The lag whose weight is about 1, and is surely above 0 and above every other lag's."""
    count, lags = beats_s.shape
    if count < lags + _SPARE_INTERVALS:
        return None
    x, y = beats_s - beats_s.mean(axis=0), pulses_s - pulses_s.mean()
    influences = x @ np.linalg.inv(x.T @ x + _LEAST_NOISE_S**2 * np.eye(lags))
    weights = y @ influences
    best = int(weights.argmax())
    if not _WEIGHTS[0] < weights[best] < _WEIGHTS[1]:
        return None
    # Each column compares the best weight with another lag's. Its own column compares it with 0.
    contrasts, leads = influences[:, best, None] - influences, weights[best] - weights
    contrasts[:, best], leads[best] = influences[:, best], weights[best]
    needed = np.where(np.arange(lags) == best, _SURE, _AHEAD)
    # Take the larger of the usual variance and the one that allows for uneven noise, known as HC3.
    misfits_s = y - x @ weights
    usual_s2 = max(float(misfits_s @ misfits_s) / (count - lags), _LEAST_NOISE_S**2)
    own_s2 = (misfits_s / (1 - (influences * x).sum(axis=1))) ** 2
    variances = np.maximum(usual_s2 * (contrasts**2).sum(axis=0), own_s2 @ contrasts**2)
    return best if (leads > needed * np.sqrt(variances)).all() else None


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
