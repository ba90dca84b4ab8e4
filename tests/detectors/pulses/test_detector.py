from collections import Counter

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import pulsewarden
from pulsewarden.dsp.resample import FS
from pulsewarden.simulator import simulate
from pulsewarden_training.pulses.sensors import band_noise

MODELS = ["transformer", "knn"]


def shares(items, start_s=0, end_s=np.inf, of="verdict"):
    """The share of the time between two moments that each verdict or reason takes."""
    seconds = Counter()
    for item in items:
        seconds[getattr(item, of)] += max(min(item.end_s, end_s) - max(item.start_s, start_s), 0)
    return Counter({key: value / seconds.total() for key, value in seconds.items()})


def pleth(seed, rate_bpm=100):
    samples = simulate(60, rate_bpm, seed=seed).samples
    return (samples - samples.mean()) / samples.std()


@pytest.mark.parametrize("band_hz", [None, (0.5, 5), (0.5, 2), (1, 3), (2, 8), (0.1, 1), (5, 20)])
def test_noise_is_not_clean(band_hz):
    noise = np.random.default_rng(0).normal(size=300 * FS)
    if band_hz:
        noise = sosfilt(butter(4, band_hz, "bandpass", fs=FS, output="sos"), noise)
    assert shares(pulsewarden.score(noise, FS))["clean"] < (0.02 if band_hz else 1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_a_flat_line_whose_last_bit_flickers_has_no_pulse(model):
    flicker = 512.0 + np.random.default_rng(0).integers(2, size=60 * 125)
    assert shares(pulsewarden.score(flicker, 125, model=model))["no_pulse"] > 0.95


@pytest.mark.parametrize("fs", [60, 128, 500])
@pytest.mark.parametrize(
    "shape",
    [
        lambda t: t,
        lambda t: -t,
        lambda t: t**2,
        lambda t: np.exp(-t / 8),
        lambda t: np.sin(2 * np.pi * 0.2 * t),
        lambda t: np.sign(np.sin(2 * np.pi * 1.3 * t)),
        lambda t: np.minimum(np.sin(2 * np.pi * 1.3 * t), 0.3),
    ],
    ids=["rise", "fall", "parabola", "decay", "breathing", "square", "clipped"],
)
def test_a_curve_that_is_no_pulse_is_not_clean(shape, fs):
    assert shares(pulsewarden.score(shape(np.arange(60 * fs) / fs), fs))["clean"] == 0


@pytest.mark.parametrize("hiss", [0, 0.01, 0.05])
def test_an_arrest_is_no_pulse_and_never_artifact(hiss):
    samples = pleth(0)
    samples[30 * FS :] = samples[30 * FS] + hiss * band_noise(
        np.random.default_rng(0), 30 * FS, 0.3, 20
    )
    items = pulsewarden.score(samples, FS)
    assert shares(items, 32)["no_pulse"] == 1
    assert shares(items, 0, 28)["clean"] > 0.95


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rate_bpm", [50, 70, 140])
def test_a_value_held_for_a_beat_is_not_clean(rate_bpm, model):
    samples = pleth(0, rate_bpm)
    foot_s = pulsewarden.score(samples, FS)[20].start_s
    start_s, end_s = foot_s - 0.1, foot_s - 0.1 + 60 / rate_bpm
    samples[round(start_s * FS) : round(end_s * FS)] = 0.3
    assert (
        shares(pulsewarden.score(samples, FS, model=model), start_s + 0.1, end_s - 0.1)["clean"]
        == 0
    )


@pytest.mark.parametrize("gain", [0.1, 10])
def test_a_change_of_gain_is_soon_forgotten(gain):
    samples = pleth(1)
    samples[20 * FS :] *= gain
    assert shares(pulsewarden.score(samples, FS), 35)["clean"] > 0.95


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("reason", ["motion", "noise", "clipping"])
def test_the_reason_names_what_was_injected(reason, model):
    found = Counter()
    for seed, rate_bpm in enumerate([55, 80, 110, 140, 170]):
        samples, rng, burst = (
            pleth(seed, rate_bpm),
            np.random.default_rng(seed),
            slice(25 * FS, 37 * FS),
        )
        samples[burst] = {
            "motion": samples[burst] + 3 * band_noise(rng, 12 * FS, 0.4, 4),
            "noise": samples[burst] + 2 * rng.normal(size=12 * FS),
            "clipping": np.minimum(samples[burst], np.median(samples[burst])),
        }[reason]
        found += shares(pulsewarden.score(samples, FS, model=model), 26, 36, of="reason")
    assert found[reason] / found.total() > 0.85


@pytest.mark.parametrize("rate_bpm", [30, 60, 150, 300])
def test_a_signal_that_starts_and_ends_in_mid_pulse_is_clean_throughout(rate_bpm):
    samples = pleth(2, rate_bpm)
    clean = [
        shares(pulsewarden.score(samples[cut : -cut - 1], FS))["clean"] for cut in range(0, 250, 23)
    ]
    assert np.median(clean) == 1
    assert min(clean) > 0.94


def test_a_spoilt_first_fragment_is_not_vouched_for():
    samples = pleth(2, 60)
    foot = round(pulsewarden.score(samples, FS)[5].start_s * FS)
    samples = samples[foot - 60 :]
    samples[:30] += np.linspace(6, 0, 30)
    first = pulsewarden.score(samples, FS)[0]
    assert (first.verdict, first.reason) == ("artifact", "incomplete")


def test_a_verdict_does_not_depend_on_what_comes_over_two_seconds_later():
    samples = pleth(3, 120)
    spoilt = samples.copy()
    spoilt[27 * FS :] += band_noise(np.random.default_rng(0), 33 * FS, 0.5, 4)
    before, after = (
        [(item.end_s, item.p_artifact) for item in pulsewarden.score(x, FS) if item.end_s < 24.8]
        for x in (samples, spoilt)
    )
    np.testing.assert_allclose(before, after, atol=0.002)
