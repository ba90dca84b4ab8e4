import numpy as np
import pytest

from pulsewarden.dsp.window_features import window_features

TIMES_S = np.arange(3840) / 128


def test_a_sine_has_the_features_of_a_steady_pulse():
    features = window_features(0.5 + 0.5 * np.sin(2 * np.pi * 2 * TIMES_S))
    mean, spread, kurtosis, centre_hz, median_hz = features[[0, 2, 6, 11, 15]]
    assert (mean, spread, kurtosis) == pytest.approx((0.5, 0.5**1.5, 1.5))
    assert (centre_hz, median_hz) == pytest.approx((2, 2))
    shortest_s, longest_s, likeness = features[35:38]
    assert (shortest_s, longest_s, likeness) == pytest.approx((0.5, 0.5, 1), abs=0.02)


@pytest.mark.parametrize(
    "window",
    [0 * TIMES_S, TIMES_S / 30, (TIMES_S == 9) * 1.0, np.random.default_rng(0).random(3840)],
)
def test_any_window_has_42_finite_features(window):
    assert np.isfinite(window_features(window)).sum() == 42
