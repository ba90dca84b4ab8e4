"""The marginal-median learning vector quantiser (LVQ), in the paper's three passes.

The paper moves a class to the median of its members after each sample. Here all samples are
assigned and then all classes move, which has the same fixed points and no order to depend on.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.cluster import kmeans_plusplus
from sklearn.metrics import pairwise_distances_argmin

from pulsewarden.signals import Floats

PASSES = 3
CLASSES = 12


def fit_codebook(vectors: Floats, classes: int, seed: int) -> Floats:
    """Reference vectors (classes, d), each the marginal median of the `vectors` closest to it."""
    codebook: Floats = kmeans_plusplus(vectors, classes, random_state=seed)[0]
    for _ in range(30):
        winners = pairwise_distances_argmin(vectors, codebook)
        before = codebook.copy()
        for winner in np.unique(winners):
            codebook[winner] = np.median(vectors[winners == winner], axis=0)
        if np.array_equal(codebook, before):
            break
    return codebook


class Quantiser(NamedTuple):
    codebooks: Floats
    """Shape (PASSES, CLASSES, d)."""
    is_artifact: NDArray[np.bool_]
    """Shape (PASSES, CLASSES)."""

    @classmethod
    def fit(cls, vectors: Floats, fence: float, seed: int = 0) -> Self:
        """Each pass learns from what the last one kept. No label is used.

        The paper picks the artifact classes by eye. Here they are those whose length is more than
        `fence` interquartile ranges above the upper quartile of the vectors' lengths.
        """
        codebooks, is_artifact = [], []
        for _ in range(PASSES):
            codebook = fit_codebook(vectors, CLASSES, seed)
            lower, upper = np.percentile(np.linalg.norm(vectors, axis=1), (25, 75))
            extreme = np.linalg.norm(codebook, axis=1) > upper + fence * (upper - lower)
            vectors = vectors[~extreme[pairwise_distances_argmin(vectors, codebook)]]
            codebooks.append(codebook)
            is_artifact.append(extreme)
        return cls(np.array(codebooks), np.array(is_artifact))

    def rejects(self, vectors: Floats) -> NDArray[np.bool_]:
        """Whether any pass puts each of `vectors` in an artifact class."""
        passes = zip(self.codebooks, self.is_artifact, strict=True)
        votes = np.any(
            [flags[pairwise_distances_argmin(vectors, book)] for book, flags in passes], 0
        )
        return np.asarray(votes)
