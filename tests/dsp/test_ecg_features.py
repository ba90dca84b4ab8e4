import numpy as np
import pytest

from pulsewarden.dsp.ecg_features import FEATURES, describe_lead
from pulsewarden.simulator import simulate


def features(samples, fs):
    return dict(zip(FEATURES, describe_lead(samples, fs)[0], strict=True))


@pytest.mark.parametrize("fs", [125.0, 1000.0])
@pytest.mark.parametrize(
    ("hz", "name"),
    [(2, "share_1_to_3_hz"), (30, "share_above_20_hz"), (50, "mains_ratio"), (60, "mains_ratio")],
)
def test_a_tone_s_share_of_the_power_is_found_in_its_band(fs, hz, name):
    times_s = np.arange(10 * fs) / fs
    tones = np.sin(2 * np.pi * hz * times_s) + np.sin(2 * np.pi * 10 * times_s)
    assert np.exp(features(tones, fs)[name]) == pytest.approx(0.5, abs=0.02)


def test_a_heart_is_further_from_white_noise_than_white_noise_is():
    heart, noise = simulate(10).ecg(), np.random.default_rng(0).normal(size=2500)
    distances = [np.exp(features(x, 250.0)["cepstral_distance"]) for x in (heart, noise)]
    assert distances[0] > 3 * distances[1]


@pytest.mark.parametrize("rate_bpm", [36, 120, 288])
def test_the_beats_are_counted(rate_bpm):
    count = np.exp(features(simulate(10, rate_bpm).ecg(), 250.0)["beat_count"])
    assert count == pytest.approx(rate_bpm / 6, abs=1.5)
