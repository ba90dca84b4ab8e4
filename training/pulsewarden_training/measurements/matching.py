"""Lines up the fields of items with the values that they are compared with."""

from collections.abc import Sequence

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden.verdicts import Item
from pulsewarden_training.evaluation.judgement import Ints


def column(items: Sequence[Item], name: str) -> Floats:
    """One field of the items, with NaN for None."""
    return np.array([getattr(item, name) for item in items], float)


def nearest(times_s: Floats, others_s: Floats) -> Ints:
    """For each of `times_s`, the index of the nearest of `others_s`, which must be sorted.

    >>> nearest(np.array([0.0, 2.6]), np.array([1.0, 2.0, 3.0])).tolist()
    [0, 2]
    """
    return np.searchsorted((others_s[1:] + others_s[:-1]) / 2, times_s)
