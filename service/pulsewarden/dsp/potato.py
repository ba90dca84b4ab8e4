"""The Riemannian potato of Barachant et al.: how far a covariance matrix is from the usual.

The paper is in docs/studies.md. Distance, mean, fitting and updating equal pyRiemann's, which is
not used because it needs scikit-learn.

Matrices are symmetric and positive definite, of shape (n, n).
"""

import math
from collections.abc import Callable
from typing import Self

import msgspec
import numpy as np

from pulsewarden.signals import Floats

Z_THRESHOLD = 2.65
"""From Benquet (2021)."""
_TINY = 1e-9


def _apply(function: Callable[[Floats], Floats], matrices: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * function(values)[..., None, :]) @ vectors.mT)


def _seen_from(center: Floats, matrices: Floats) -> Floats:
    whitener = _apply(lambda values: values**-0.5, center)
    return whitener @ matrices @ whitener


def _placed_at(center: Floats, matrix: Floats) -> Floats:
    root = _apply(np.sqrt, center)
    return root @ matrix @ root


def distance(center: Floats, matrices: Floats) -> Floats:
    """The affine-invariant distance to each of `matrices`, of shape (..., n, n)."""
    logs = np.log(np.linalg.eigvalsh(_seen_from(center, matrices)))
    return np.asarray(np.linalg.norm(logs, axis=-1))


def geometric_mean(matrices: Floats) -> Floats:
    """The matrix closest to all of `matrices`, of shape (count, n, n)."""
    center: Floats = matrices.mean(axis=0)
    for _ in range(50):
        step = _apply(np.log, _seen_from(center, matrices)).mean(axis=0)
        center = _placed_at(center, _apply(np.exp, step))
        if np.linalg.norm(step) < _TINY:
            break
    return center


class Potato(msgspec.Struct, eq=False):
    """The usual matrix, and the mean and spread of the log distance from it."""

    center: Floats
    log_mean: float
    log_std: float

    @classmethod
    def fit(cls, matrices: Floats) -> Self:
        """Fit, drop the outliers and fit again, until none is left."""
        while True:
            center = geometric_mean(matrices)
            logs = np.log(distance(center, matrices) + _TINY)
            potato = cls(center, float(logs.mean()), float(logs.std()))
            inside = logs <= potato.log_radius
            if inside.all() or potato.log_std < _TINY:
                return potato
            matrices = matrices[inside]

    @property
    def log_radius(self) -> float:
        """The log distance at which z reaches the threshold."""
        return self.log_mean + Z_THRESHOLD * self.log_std

    def log_distance(self, matrix: Floats) -> float:
        return math.log(float(distance(self.center, matrix)) + _TINY)

    def z_score(self, matrix: Floats, radii: tuple[float, float] = (_TINY, math.inf)) -> float:
        """The standard score of the log distance, shifted to meet the threshold within `radii`.

        Left free, the radius of a very steady signal shrinks until anything is an outlier, and
        that of a restless one grows until nothing is.
        """
        log_radius = min(max(self.log_radius, math.log(radii[0])), math.log(radii[1]))
        return Z_THRESHOLD + (self.log_distance(matrix) - log_radius) / max(self.log_std, 0.05)

    def learn(self, matrix: Floats, rate: float) -> None:
        """Move a share `rate` of the way towards `matrix`."""
        step = _apply(lambda values: values**rate, _seen_from(self.center, matrix))
        self.center = _placed_at(self.center, step)
        log_distance = self.log_distance(matrix)
        self.log_mean += rate * (log_distance - self.log_mean)
        variance = (1 - rate) * self.log_std**2 + rate * (log_distance - self.log_mean) ** 2
        self.log_std = math.sqrt(variance)
