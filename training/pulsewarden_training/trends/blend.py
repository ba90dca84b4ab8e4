"""A network with one hidden layer, whose output is monotonic in most of its inputs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from pulsewarden.signals import Floats

_STEPS = 300


class Blend(NamedTuple):
    weights: Floats
    """Shape (terms, units)."""
    shifts: Floats
    shares: Floats
    """Shape (units,), none negative."""
    bias: float

    def hidden(self, terms: Floats) -> Floats:
        return np.tanh(terms @ self.weights + self.shifts)

    def p_artifact(self, terms: Floats) -> Floats:
        return np.asarray(special.expit(self.hidden(terms) @ self.shares + self.bias))

    @classmethod
    def fit(cls, terms: Floats, truth: NDArray[np.bool_], signs: Floats, units: int) -> "Blend":
        """Fit with each term's weights held to its sign in `signs`. A sign of 0 leaves them free.

        The terms are highly correlated. Free weights would cancel each other, and then fail on
        unseen shapes. scikit-learn's networks cannot constrain signs.
        """
        centre = terms[truth].mean(axis=0)
        centred, count = terms - centre, len(signs) * units

        def unpack(flat: Floats) -> Blend:
            weights, shifts, shares, bias = np.split(flat, [count, count + units, -1])
            return cls(weights.reshape(-1, units), shifts, shares, float(bias[0]))

        def loss(flat: Floats) -> tuple[float, Floats]:
            blend = unpack(flat)
            hidden = blend.hidden(centred)
            logits = hidden @ blend.shares + blend.bias
            errors = special.expit(logits) - truth
            inner = errors[:, None] * blend.shares * (1 - hidden**2)
            value = np.logaddexp(0, logits).sum() - logits[truth].sum() + flat @ flat / 2
            slopes = (centred.T @ inner).ravel(), inner.sum(axis=0), errors @ hidden, [errors.sum()]
            return value, np.concatenate(slopes) + flat

        all_signs = np.concatenate([np.repeat(signs, units), np.zeros(units), np.ones(units), [0]])
        start = np.random.default_rng(0).uniform(-0.5, 0.5, len(all_signs))
        best = optimize.minimize(
            loss,
            np.where(all_signs, all_signs * np.abs(start), start),
            jac=True,
            bounds=[(0 if sign > 0 else None, 0 if sign < 0 else None) for sign in all_signs],
            options={"maxiter": _STEPS},
        )
        blend = unpack(best.x)
        return blend._replace(shifts=blend.shifts - centre @ blend.weights)
