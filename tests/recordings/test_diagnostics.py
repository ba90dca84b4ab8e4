import re

import numpy as np
import pytest

from pulsewarden.recordings import Signal, looks_upside_down, read_signal
from pulsewarden.recordings.diagnostics import diagnose
from tests.recordings.samples import FS, plain_lines, pleth, save
from tests.support.waves import breathing, capnogram, ecg

NOISE = np.random.default_rng(0).normal(size=60 * FS)


@pytest.mark.parametrize("rate_bpm", [30, 80, 180, 290])
def test_which_way_up(rate_bpm):
    samples = pleth(60, rate_bpm=rate_bpm)
    assert diagnose(Signal.from_samples(samples, FS)) == []
    assert looks_upside_down(-samples, FS)


@pytest.mark.parametrize(
    "samples",
    [NOISE, NOISE.cumsum(), 0 * NOISE, np.nan * NOISE, NOISE[:0], np.sin(np.arange(7500) * 2.513)],
    ids=["noise", "wander", "flat", "missing", "nothing", "mains"],
)
def test_no_pulse_is_no_reason_to_doubt_the_file(samples):
    assert diagnose(Signal.from_samples(samples, FS)) == []


@pytest.mark.parametrize("fs", [25, 125])
@pytest.mark.parametrize("seconds", [8, 15, 60])
def test_which_way_up_in_a_short_signal_with_lost_samples(fs, seconds):
    samples = pleth(seconds, fs, rate_bpm=64)
    samples[:: 3 * fs] = np.nan
    assert looks_upside_down(-samples, fs)
    assert not looks_upside_down(samples, fs)


@pytest.mark.parametrize(("fs", "hz"), [(1000, 100), (500, 120), (125, 100), (64, 50), (250, 31)])
def test_a_ripple_on_a_pulse_is_no_wrong_rate(fs, hz):
    ripple = 0.08 * np.sin(2 * np.pi * hz * np.arange(30 * fs) / fs)
    assert diagnose(Signal.from_samples(pleth(30, fs) + ripple, fs)) == []


@pytest.mark.parametrize("rate_bpm", [15, 40])
@pytest.mark.parametrize(("wave", "name"), [(capnogram, "a capnogram"), (breathing, "breathing")])
def test_breaths_are_no_pleth(wave, name, rate_bpm):
    (warning,) = diagnose(Signal.from_samples(wave(120, rate_bpm), 125))
    assert name in warning
    assert "not a pleth" in warning


@pytest.mark.parametrize("sign", [1, -1])
def test_an_ecg_is_no_pleth_either_way_up(sign):
    (warning,) = diagnose(Signal.from_samples(sign * ecg(60, 91), 125))
    assert "not a pleth: it looks like an ECG" in warning


def test_the_flag_turns_it(tmp_path):
    path = save(tmp_path, plain_lines(-pleth()))
    assert "upside down" in read_signal(path).warnings[0]
    turned = read_signal(path, invert=True)
    assert turned.warnings == []
    np.testing.assert_array_equal(turned.samples, pleth())
    np.testing.assert_array_equal(next(turned.pieces())[1], pleth())


@pytest.mark.parametrize(("fs", "rate"), [(25, "16 times"), (1000, "6[34]. times")])
def test_an_impossible_heart_rate(fs, rate):
    (warning,) = diagnose(Signal.from_samples(pleth(240), fs))
    assert re.search(f"{rate} a minute.*--fs", warning)


def test_a_numeric_repeated_at_the_rate_of_a_wave():
    (warning,) = diagnose(Signal.from_samples(np.repeat(97 + np.arange(60) % 3, FS), FS))
    assert "a trend, not a waveform" in warning


@pytest.mark.parametrize("name", ["ppg_smartcare.csv", "toy_PPG_data.csv"])
def test_real_light_is_upside_down_and_its_pleth_is_not(data_dir, name):
    for channel, expected in [("ir", True), ("pleth", False)]:
        warnings = read_signal(data_dir / "red-ir" / name, channel).warnings
        assert any("upside down" in warning for warning in warnings) == expected
