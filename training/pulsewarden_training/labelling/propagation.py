"""Label propagation on a graph of nearest neighbours, in memory that grows with the pulses."""

import warnings
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree
from sklearn.exceptions import ConvergenceWarning
from sklearn.semi_supervised import LabelPropagation

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Ints

Points: TypeAlias = NDArray[np.float32]

NEIGHBOURS = 7
"""The choice of Macabiau et al. (docs/studies.md). As in scikit-learn's kernel, a point is one
of its own."""

_VARIANCE_KEPT = 0.9999
_POINTS_FOR_AXES = 20_000
_EXACT_UP_TO = 50_000
_SLACK = 1.0
"""Among more points, the tree skips branches that cannot hold a point twice as near as those found.
On 106,000 ICU pulses that was four times as quick, and still found 95% of the true neighbours."""


class Neighbours:
    """Finds the nearest of a set of points, shape (n, features).

    It searches along the points' principal axes. A band-passed pulse has 256 values but few degrees
    of freedom, and a tree is quick only in few dimensions.
    """

    def __init__(self, points: Points) -> None:
        sample = points[:: max(1, len(points) // _POINTS_FOR_AXES)].astype(np.float64)
        sample -= sample.mean(axis=0)
        variances, axes = np.linalg.eigh(sample.T @ sample)  # smallest first
        dropped = np.cumsum(variances) < (1 - _VARIANCE_KEPT) * variances.sum()
        self._axes = axes[:, ~dropped].astype(np.float32)
        self._tree = KDTree(points @ self._axes, leafsize=32)

    def of(self, queries: Points) -> Ints:
        """Indices of the points nearest each query, shape (queries, NEIGHBOURS)."""
        return self._query(queries @ self._axes)

    def graph(self) -> Ints:
        """The same for the points themselves."""
        order = self._tree.indices  # near points follow each other, so their branches stay cached
        return self._query(self._tree.data[order])[np.argsort(order)]

    def _query(self, turned: NDArray[np.floating]) -> Ints:
        count = min(NEIGHBOURS, self._tree.n)
        slack = 0.0 if self._tree.n <= _EXACT_UP_TO else _SLACK
        return np.reshape(self._tree.query(turned, count, eps=slack)[1], (len(turned), count))


def propagate(graph: Ints, classes: Ints) -> Floats:
    """Each point's probability of artifact; NaN if no path of neighbours leads to a label.

    `classes` holds `CLEAN`, `ARTIFACT` or `UNKNOWN` for each point, and both of the first two.
    """
    points, count = graph.shape
    starts = np.arange(points + 1) * count
    edges = csr_matrix((np.ones(graph.size), graph.ravel(), starts), shape=(points, points))
    model = LabelPropagation(kernel=lambda *_: edges.copy())
    # The tolerance is on a sum over all points, so a large graph always runs its 1,000 rounds.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(np.zeros((points, 1)), classes)
    clean, artifact = model.label_distributions_.T
    return np.where(clean + artifact > 0, artifact, np.nan)
