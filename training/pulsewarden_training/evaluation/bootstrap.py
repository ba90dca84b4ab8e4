"""Confidence intervals by bootstrap.

Subjects are resampled, and not pulses, because one subject's pulses are not independent.
"""

from collections.abc import Callable
from typing import TypeAlias

import msgspec
import numpy as np

from pulsewarden_training.evaluation.judgement import Ints

RESAMPLES = 1000

Measure: TypeAlias = Callable[[Ints], float]
"""Computes a figure from how many times each subject was drawn. Gives NaN if it is undefined."""


class Estimate(msgspec.Struct, frozen=True):
    """A measure and its 95% interval. With only one subject, `low` and `high` are None."""

    value: float
    low: float | None = None
    high: float | None = None


def estimate(measure: Measure, subjects: int, resamples: int = RESAMPLES) -> Estimate | None:
    """The percentile bootstrap, or None if the measure is not defined.

    The seed is fixed, so every method gets the same resamples and a run can be repeated.
    """
    value = measure(np.ones(subjects, dtype=np.intp))
    if np.isnan(value):
        return None
    if subjects < 2 or not resamples:
        return Estimate(value)
    draws = np.random.default_rng(0).multinomial(subjects, [1 / subjects] * subjects, resamples)
    values = np.array([measure(row) for row in draws])
    if np.isnan(values).all():
        return Estimate(value)
    low, high = np.nanpercentile(values, [2.5, 97.5])
    return Estimate(value, float(low), float(high))
