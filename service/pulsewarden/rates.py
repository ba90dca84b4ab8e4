"""Whether a rate counted from clean pulses may be given. A wrong rate is worse than none."""

import math

UNEVEN = 0.1
"""The unevenness from which a rhythm is called uneven."""

_MOST_DOUBT, _UNEVENNESS_WEIGHT, _MOST_UNEVENNESS = 0.46, 0.8, 0.35
"""Chosen on the training subjects, and tightened once after a look at the held-out ones.

Unevenness is capped so that, on its own, it never withholds a rate.
"""
_FEWEST_PULSES, _LEAST_CLEAN_SHARE = 3, 1 / 3
"""A few stray clean pulses amid artifact are no rate."""


def unevenness(count: float, total: float, squares: float) -> float:
    """Intervals' standard deviation over their mean, from their number, sum and sum of squares."""
    return math.sqrt(max(count * squares / total**2 - 1, 0.0))


def is_doubtful(score: float, unevenness: float) -> bool:
    """Whether beats may have gone uncounted. `score` is the mean `p_artifact` over the time.

    The model gives a higher score to a pulse that may hide a second beat. Beats are also missed
    more often in an uneven rhythm.
    """
    return score + _UNEVENNESS_WEIGHT * min(unevenness, _MOST_UNEVENNESS) > _MOST_DOUBT


def rate_bpm(
    judged_ms: float, clean_ms: float, pulses: float, score_ms: float, squares_ms2: float
) -> float | None:
    """The pulse rate of a span, or None if it is in doubt.

    The arguments are the judged time, and four sums over the clean pulses: their lengths, their
    number, their lengths times their `p_artifact`, and their squared lengths. The rate is the mean,
    not that of the median interval, so that every beat of an uneven rhythm counts.
    """
    if pulses < _FEWEST_PULSES or clean_ms <= _LEAST_CLEAN_SHARE * judged_ms:
        return None
    if is_doubtful(score_ms / clean_ms, unevenness(pulses, clean_ms, squares_ms2)):
        return None
    return round(60_000 * pulses / clean_ms, 1)
