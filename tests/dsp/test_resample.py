import numpy as np
import pytest

from pulsewarden.dsp.resample import FS, resample

RATES = [25.0, 62.5, 125.0, 128.0, 299.7, 2000.0]


def whole(samples, fs):
    return resample(samples, fs, 0, 0, int(len(samples) * FS / fs))


@pytest.mark.parametrize("fs", RATES)
def test_a_constant_stays_exactly_constant(fs):
    assert set(whole(np.full(round(3 * fs), 512.3), fs)) == {512.3}


@pytest.mark.parametrize("fs", RATES)
def test_a_pulse_rate_wave_keeps_its_height_and_time(fs):
    out = whole(np.sin(2 * np.pi * 2 * np.arange(round(4 * fs)) / fs), fs)
    expected = np.sin(2 * np.pi * 2 * np.arange(len(out)) / FS)
    np.testing.assert_allclose(out[16:-16], expected[16:-16], atol=0.005)


def test_a_mains_harmonic_does_not_fold_into_the_pulse_band():
    out = whole(np.sin(2 * np.pi * 120 * np.arange(4000) / 1000), 1000.0)
    assert np.abs(out[16:-16]).max() < 0.01


@pytest.mark.parametrize("fs", RATES)
def test_one_missing_sample_shows_and_does_not_spread(fs):
    samples = np.arange(round(4 * fs), dtype=float)
    samples[round(2 * fs)] = np.nan
    missing_s = np.flatnonzero(np.isnan(whole(samples, fs))) / FS
    assert len(missing_s) > 0
    assert np.abs(missing_s - 2).max() <= 1 / min(fs, FS)
