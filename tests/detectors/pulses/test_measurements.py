"""A clean pulse's landmarks and sizes are right, or are null."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.item_fields import unclean_values
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Pulse
from pulsewarden_training.measurements.made import make_pleth
from pulsewarden_training.measurements.matching import column, nearest
from tests.engine.toy import play

FIELDS = [name for name in unclean_values(Pulse) if name != "typical"]


def values(pulse):
    return [getattr(pulse, name) for name in FIELDS]


def clean(samples, fs=125):
    pulses = [pulse for pulse in score(samples, fs)[3:-1] if pulse.verdict == "clean"]
    assert len(pulses) > 8
    return pulses


@pytest.mark.parametrize("fs", [125, 25, 62.4725, 500])
@pytest.mark.parametrize("rate_bpm", [130, 30, 300])
def test_made_pulses_are_measured_between_samples(rate_bpm, fs):
    made = make_pleth(30, rate_bpm, fs, dicrotic=0)
    pulses = clean(made.samples, fs)
    own = nearest(column(pulses, "peak_s"), made.peak_s)
    # The made foot is a corner and the made peak is lopsided, so any filter moves them a little.
    for name, within_s in (("upstroke_s", 0.006), ("peak_s", 0.012), ("foot_s", 0.03)):
        np.testing.assert_allclose(column(pulses, name), getattr(made, name)[own], atol=within_s)
    intervals_s = made.upstroke_s[own] - made.upstroke_s[own - 1]
    assert np.abs(column(pulses, "interval_s") - intervals_s).mean() < 0.002
    assert {pulse.notch_s for pulse in pulses} == {None}
    if (rate_bpm, fs) == (300, 25):  # Two samples do not show a rise's height.
        assert {(pulse.height, pulse.width_s) for pulse in pulses} == {(None, None)}
    else:
        np.testing.assert_allclose(column(pulses, "height"), made.height[own], rtol=0.06)
        np.testing.assert_allclose(column(pulses, "width_s"), made.width_s[own], atol=0.006)


@pytest.mark.parametrize("rate_bpm", [120, 65, 90])
def test_a_notch_is_found_and_noise_makes_none(rate_bpm):
    made = make_pleth(30, rate_bpm)
    pulses = clean(made.samples)
    true_s = made.notch_s[nearest(column(pulses, "peak_s"), made.peak_s)]
    np.testing.assert_allclose(column(pulses, "notch_s"), true_s, atol=0.02)
    noisy = clean(make_pleth(30, rate_bpm, dicrotic=0, noise=0.01).samples)
    assert {pulse.notch_s for pulse in noisy} == {None}


def train(shape, rate_bpm, fs, noise=0.002):
    """Twenty seconds of overlapping pulses. `shape` takes the time since a beat, in beats."""
    rng = np.random.default_rng(0)
    since = np.arange(20 * fs)[:, None] / fs * rate_bpm / 60 - rng.normal(1, 0.01, 80).cumsum() + 2
    return shape(since.clip(0)).sum(axis=1) + rng.normal(0, noise, 20 * fs)


@pytest.mark.parametrize("rate_bpm", [150, 200])
def test_the_filters_ringing_after_a_steep_rise_is_no_notch(rate_bpm):
    samples = train(lambda x: (5 * x) ** 2 * np.exp(2 - 10 * x), rate_bpm, 125)
    assert {pulse.notch_s for pulse in clean(samples)} == {None}


@pytest.mark.parametrize(("rate_bpm", "fs"), [(150, 100), (180, 500)])
def test_a_fast_pulse_that_comes_to_rest_is_not_clipped(rate_bpm, fs):
    def bells(x):
        return np.exp(-0.5 * ((x - 0.3) / 0.06) ** 2) + 0.4 * np.exp(-0.5 * ((x - 0.6) / 0.08) ** 2)

    samples = train(bells, rate_bpm, fs)
    assert all(pulse.height and pulse.foot_s for pulse in clean(samples, fs))
    assert not any(pulse.height for pulse in score(samples.clip(0.1), fs))


def test_a_rise_with_no_trough_before_it_is_measured():
    pulses = clean(train(lambda x: np.exp(-0.5 * ((x - 0.5) / 0.09) ** 2), 45, 125, noise=0))
    np.testing.assert_allclose(column(pulses, "height"), 1, atol=0.01)
    np.testing.assert_allclose(column(pulses, "peak_s") - column(pulses, "upstroke_s"), 0.12, 0.1)


def test_a_sloping_baseline_does_not_move_the_peak():
    samples = make_pleth(30, 70, dicrotic=0).samples
    level, climbing = (
        column(score(samples + per_sample * np.arange(len(samples)), 125)[3:-3], "peak_s")
        for per_sample in (0, 5)
    )
    np.testing.assert_allclose(climbing, level, atol=0.002)


@pytest.mark.parametrize(("low", "high"), [(None, 920), (120, None)])
def test_slight_clipping_leaves_a_pulse_clean_but_without_a_height(low, high):
    pulses = clean(np.clip(make_pleth(30, 70, variation=0, dicrotic=0.1).samples, low, high))
    assert {(pulse.height, pulse.width_s) for pulse in pulses} == {(None, None)}
    assert any(pulse.foot_s for pulse in pulses) == (low is None)
    assert any(pulse.upstroke_s for pulse in pulses)


def test_a_flat_diastole_in_coarse_counts_is_not_clipping():
    samples = np.round(make_pleth(30, 40, dicrotic=0.1, noise=0).samples / 8)
    assert all(pulse.height and pulse.foot_s for pulse in clean(samples))


def test_a_pulse_with_a_brief_hold_is_not_measured():
    made = make_pleth(30, 60, dicrotic=0)
    samples, at = made.samples.copy(), round((made.peak_s[15] + 0.2) * 125)
    samples[at : at + 10] = samples[at]
    before, held, after = (
        each for each in score(samples, 125) if abs(each.peak_s - at / 125) < 1.5
    )
    assert held.verdict == "clean"
    assert not any(values(held))
    assert before.interval_s
    assert (bool(after.upstroke_s), after.interval_s) == (True, None)


def test_a_fragment_that_shares_a_verdict_is_not_measured():
    made = make_pleth(20, 100, dicrotic=0.1)
    first, stop = (round(125 * at_s) for at_s in (made.upstroke_s[2], made.peak_s[28] + 0.1))
    pulses = score(made.samples[first:stop], 125)
    assert (pulses[-1].verdict, any(values(pulses[-1]))) == ("clean", False)
    assert not any(values(pulses[0]))
    assert (bool(pulses[1].upstroke_s), pulses[1].interval_s) == (True, None)


def test_an_upside_down_pleth_is_not_measured():
    with pytest.warns(UserWarning, match="upside down"):
        pulses = score(-simulate(40, 80).samples, 128)
    assert any(pulse.verdict == "clean" for pulse in pulses)
    assert not any(any(values(pulse)) for pulse in pulses)


def test_pulses_that_the_ecg_overrules_lose_their_measurements():
    heart, patting = simulate(90, 80, 125), simulate(90, 125, 125, seed=1)
    pleth = np.append(heart.samples[: 50 * 125], patting.samples[50 * 125 :])
    pulses = score({"pleth": pleth, "ecg": heart.ecg(125)}, 125)
    overruled = [pulse for pulse in pulses if pulse.reason == "ecg_mismatch"]
    assert len(overruled) > 30
    assert not any(any(values(pulse)) for pulse in overruled)


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(30, 300), st.sampled_from([25, 100, 250]), st.booleans())
def test_landmarks_are_in_order_and_intervals_join_clean_pulses(seed, rate_bpm, fs, af):
    samples = simulate(50, rate_bpm, fs, seed, af=af, motion=[(12, 16)], loose=[(25, 29)]).samples
    samples[round(38.3 * fs) : round(39.1 * fs)] = np.nan
    pulses = score(samples, fs)
    assert any(pulse.interval_s for pulse in pulses)
    for last, pulse in pairwise(pulses):
        assert pulse.verdict == "clean" or not any(values(pulse))
        times_s = last.peak_s, pulse.foot_s, pulse.upstroke_s, pulse.peak_s, pulse.notch_s
        assert np.all(np.diff([*filter(None, times_s), pulse.end_s + 1e-6]) > 0)
        if last.upstroke_s and pulse.upstroke_s:
            assert pulse.interval_s == round(pulse.upstroke_s - last.upstroke_s, 3)
        else:
            assert pulse.interval_s is None
        if pulse.height is not None:
            assert pulse.height == float(f"{pulse.height:.4g}") > 0


def test_a_short_hop_gives_the_same_values():
    patient = simulate(70, 55, 125)
    packets = [
        *cut_packets("bed", patient.samples, 125, 0, 1),
        *cut_packets("bed", patient.ecg(125), 125, 0, 1, "ecg"),
    ]
    packets.sort(key=lambda packet: packet.start_us)
    usual, hurried = (
        play(packets, Engine(build_detectors(["windows"], hop_s=hop_s))).items for hop_s in (5, 1)
    )
    assert all(values(usual["pulses"][-5]))
    assert [*map(values, hurried["pulses"])] == [*map(values, usual["pulses"])]
    assert [(each.rmssd_ms, each.variation) for each in hurried["windows"]] == [
        (each.rmssd_ms, each.variation) for each in usual["windows"]
    ]
