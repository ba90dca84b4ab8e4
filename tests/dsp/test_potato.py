import numpy as np
import pytest
from pyriemann.artifact_detection import Potato as PeerPotato

from pulsewarden.dsp.potato import Z_THRESHOLD, Potato


def covariances(count, size, seed):
    rng = np.random.default_rng(seed)
    signals = (np.eye(size) + 0.8) @ rng.normal(size=(count, size, 200))
    signals[::15, 0] *= 6
    return signals @ signals.mT / 200


@pytest.mark.parametrize("size", [2, 3])
def test_fitting_learning_and_scores_equal_pyriemann(size):
    baseline, later = covariances(60, size, 0), covariances(20, size, 1)
    ours, peer = Potato.fit(baseline), PeerPotato(threshold=Z_THRESHOLD).fit(baseline)
    outliers = 0
    for matrix in later:
        np.testing.assert_allclose(ours.center, peer.covmean_, rtol=1e-6)
        assert ours.z_score(matrix) == pytest.approx(peer.transform(matrix[None])[0], abs=1e-5)
        if ours.z_score(matrix) < Z_THRESHOLD:
            ours.learn(matrix, 0.1)
            peer.partial_fit(matrix[None], alpha=0.1)
        else:
            outliers += 1
    assert outliers >= 2


def test_identical_matrices_give_a_potato_of_the_least_radius():
    potato = Potato.fit(np.array([np.eye(2)] * 5))
    near, far = (potato.z_score(np.diag([1, np.exp(d)]), (0.7, 1.2)) for d in (0.69, 0.71))
    assert near < Z_THRESHOLD < far
