import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching
from sklearn import metrics

from pulsewarden_training.evaluation.bootstrap import Estimate, estimate
from pulsewarden_training.evaluation.measures import ONE_SUBJECT, Cases, count_matches


@given(seed=st.integers(0, 2**32), draws=st.tuples(*[st.integers(0, 3)] * 2))
def test_measures_match_scikit_learn_on_the_resampled_cases(seed, draws):
    rng = np.random.default_rng(seed)
    artifact = rng.random((3, 200)) < 0.3
    score = (0.3 * artifact + 0.7 * rng.random((3, 200))).round(1)  # with ties and runs
    cases = Cases.pool([Cases.of(i, score[i], score[i] >= 0.5, artifact[i]) for i in range(3)])
    draws = np.array([1, *draws])
    true, p = (np.repeat(values, draws, axis=0).ravel() for values in (artifact, score))

    assert cases.auroc(draws) == pytest.approx(metrics.roc_auc_score(true, p))
    assert cases.precision(draws) == pytest.approx(metrics.precision_score(true, p >= 0.5))
    assert cases.recall(draws) == pytest.approx(metrics.recall_score(true, p >= 0.5))
    assert cases.f1(draws) == pytest.approx(metrics.f1_score(true, p >= 0.5))
    assert cases.brier(draws) == pytest.approx(metrics.brier_score_loss(true, p))
    assert cases.error_rate(draws) == pytest.approx(metrics.zero_one_loss(true, p >= 0.5))
    assert cases.false_flags(draws) == pytest.approx(np.mean(p[~true] >= 0.5))


def test_calibration_error_weighs_each_bin_by_its_cases():
    score = np.array([0.25] * 8 + [1.0] * 2)
    artifact = np.array([True, True] + [False] * 6 + [True, False])
    cases = Cases.of(0, score, score > 0.5, artifact)
    assert cases.calibration_error(ONE_SUBJECT) == pytest.approx(0.8 * 0 + 0.2 * 0.5)


def test_one_class_has_no_auroc():
    cases = Cases.of(0, np.array([0.1, 0.9]), np.array([False, True]), np.zeros(2, bool))
    assert estimate(cases.auroc, 1) is None
    assert estimate(cases.false_flags, 1) == Estimate(0.5)


times_ms = st.lists(st.integers(0, 2000), min_size=1, max_size=15).map(np.sort)


@given(found_ms=times_ms, marked_ms=times_ms)
def test_peaks_are_paired_as_well_as_they_can_be(found_ms, marked_ms):
    near = csr_matrix(np.abs(found_ms[:, None] - marked_ms) <= 150)
    most = np.sum(maximum_bipartite_matching(near) >= 0)
    assert count_matches(found_ms / 1000, marked_ms / 1000) == most


def test_an_interval_is_as_wide_as_the_subjects_differ():
    values = np.random.default_rng(1).normal(size=100)
    found = estimate(lambda draws: np.average(values, weights=draws), len(values))
    assert found.value == pytest.approx(values.mean())
    assert found.high - found.low == pytest.approx(2 * 1.96 * values.std() / 10, rel=0.1)
