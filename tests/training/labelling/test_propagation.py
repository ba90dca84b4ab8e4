import numpy as np
import pytest
from sklearn.datasets import make_moons
from sklearn.neighbors import NearestNeighbors
from sklearn.semi_supervised import LabelPropagation

from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN, UNKNOWN
from pulsewarden_training.labelling.propagation import Neighbours, propagate


def in_many_dimensions(points):
    turn, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(64, points.shape[1])))
    return (points @ turn.T).astype(np.float32)


def test_it_matches_the_knn_kernel_of_scikit_learn():
    points, classes = make_moons(500, noise=0.2, random_state=0)
    points, classes[50:] = in_many_dimensions(points), UNKNOWN
    wanted = LabelPropagation("knn", n_neighbors=7).fit(points, classes).label_distributions_
    assert propagate(Neighbours(points).graph(), classes) == pytest.approx(wanted[:, 1], abs=1e-3)


def test_points_that_no_label_reaches_get_none():
    points = np.random.default_rng(0).random((30, 1)) + np.repeat([0, 10, 20], 10)[:, None]
    classes = np.full(30, UNKNOWN)
    classes[:5], classes[10:15] = CLEAN, ARTIFACT
    found = propagate(Neighbours(points.astype(np.float32)).graph(), classes)
    np.testing.assert_array_equal(found, np.repeat([0, 1, np.nan], 10))


def test_the_search_among_many_points_finds_most_true_neighbours():
    points = in_many_dimensions(np.random.default_rng(0).normal(size=(60_000, 5)))
    wanted = NearestNeighbors(n_neighbors=7).fit(points).kneighbors(points[:200])[1]
    found = Neighbours(points).of(points[:200])
    assert np.mean([np.isin(a, b) for a, b in zip(wanted, found, strict=True)]) > 0.9


@pytest.mark.parametrize("points", [np.eye(3), np.ones((20, 4))], ids=["few", "all alike"])
def test_degenerate_points_keep_their_labels(points):
    classes = np.r_[CLEAN, ARTIFACT, np.full(len(points) - 2, UNKNOWN)]
    assert propagate(Neighbours(points.astype(np.float32)).graph(), classes)[:2].tolist() == [0, 1]
