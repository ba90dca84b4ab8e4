"""A window's `rmssd_ms` and `variation` are right, or are null."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden import score
from pulsewarden.detectors.windows.tally import WindowTally
from pulsewarden.detectors.windows.variability import Variability
from pulsewarden.dsp.variation import height_variation
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Pulse, Verdict
from pulsewarden_training.measurements.made import make_pleth


def rmssd_ms(beats_s, window):
    inside_s = beats_s[(beats_s >= window.start_s) & (beats_s < window.end_s)]
    return 1000 * np.sqrt(np.mean(np.diff(inside_s, 2) ** 2))


def window_of(intervals_s, atypical=(), foot_wander_s=0.0, upstroke_wander_s=0.0):
    """The first window of clean pulses of one height."""
    edges_s = np.append(0, np.cumsum(intervals_s)).tolist()
    rng, pulses = np.random.default_rng(0), []
    for k, (start_s, end_s) in enumerate(pairwise(edges_s)):
        pulse = Pulse(start_s, end_s, Verdict.CLEAN, 0.0, None, "model", start_s + 0.15)
        pulse.typical, pulse.height, pulse.interval_s = k not in atypical, 1.0, intervals_s[k - 1]
        pulse.foot_s = start_s + rng.normal(0, foot_wander_s)
        pulse.upstroke_s = start_s + 0.07 + rng.normal(0, upstroke_wander_s)
        pulses.append(pulse)
    windows = WindowTally(0.0).add(pulses)
    Variability().add(pulses, windows)
    return windows[0]


@pytest.mark.parametrize(("rate_bpm", "fs"), [(140, 125), (30, 125), (75, 25), (300, 128)])
def test_rmssd_is_that_of_the_beats(rate_bpm, fs):
    patient = simulate(45, rate_bpm, fs)
    for window in score(patient.samples, fs, kind="windows"):
        assert window.rmssd_ms == pytest.approx(rmssd_ms(patient.beats_s + 0.3, window), 0.1, 3)


def test_one_wandering_landmark_adds_little_to_rmssd():
    assert window_of([0.6] * 60, foot_wander_s=0.02).rmssd_ms == 0
    assert window_of([0.6] * 60, upstroke_wander_s=0.01).rmssd_ms < 10  # Not 24.


def test_an_ectopic_beat_is_left_out_of_rmssd_and_leaves_no_variation():
    intervals_s = [0.4] * 30 + [0.28, 0.52] + [0.4] * 50
    window = window_of(intervals_s, atypical={30, 31})
    assert (window.rhythm, window.rmssd_ms, window.variation) == ("even", 0, None)
    assert window_of([0.4] * 80).variation == 0


def test_rmssd_is_withheld_if_many_large_changes_would_be_left_out():
    atypical = {10, 11, 30, 31, 50, 51}
    assert window_of([0.4] * 80, atypical).rmssd_ms == 0
    assert window_of(([0.4] * 10 + [0.3, 0.5] + [0.4] * 8) * 4, atypical).rmssd_ms is None


@pytest.mark.parametrize("trouble", [{"af": True}, {"motion": [(16, 22)]}, {"loose": [(16, 22)]}])
def test_neither_is_given_in_fibrillation_or_in_a_window_that_is_not_clean(trouble):
    windows = score(simulate(45, 110, **trouble).samples, 128, kind="windows")
    assert {(window.rmssd_ms, window.variation) for window in windows} == {(None, None)}


def test_neither_is_given_if_the_pulses_outnumber_the_beats():
    channels = {"pleth": simulate(45, 150, 125).samples, "ecg": simulate(45, 75, 125).ecg(125)}
    windows = score(channels, 125, kind="windows")
    assert {(window.rmssd_ms, window.variation) for window in windows} == {(None, None)}


@given(st.floats(0, 50), st.floats(2.3, 12), st.floats(0.2, 0.6), st.floats(0, 1))
def test_variation_needs_no_beat_at_the_top_of_a_breath(true, beats_a_breath, interval_s, phase):
    breaths = np.arange(round(29 / interval_s)) / beats_a_breath + phase
    heights = 1 - true / 200 * (1 + np.sin(2 * np.pi * breaths))
    assert height_variation(heights, interval_s) == pytest.approx(true, abs=1)


def test_variation_follows_a_ventilators_short_breaths_and_not_a_slow_drift():
    phases = np.arange(58) / 9.3 % 1
    heights = 1 - 0.2 * np.where(phases < 0.5, np.sin(2 * np.pi * phases) ** 2, 0)
    assert height_variation(heights * np.linspace(1, 1.3, 58), 0.5) == pytest.approx(20, abs=2)


def test_pulsus_alternans_is_not_taken_for_breathing():
    assert height_variation(np.tile([1.0, 0.8], 30), 0.5) is None


@pytest.mark.parametrize("breaths_a_minute", [5, 6, 7, 8])
def test_a_slow_breath_is_measured_rightly_or_not_at_all(breaths_a_minute):
    heights = 0.925 + 0.075 * np.sin(2 * np.pi * breaths_a_minute * np.arange(40) / 80)
    found = height_variation(heights, 0.75)
    assert found == pytest.approx(15, abs=2) or (found is None and breaths_a_minute < 8)


@pytest.mark.parametrize("gain", [1.25, 0.5, 0.8])
def test_there_is_no_variation_across_a_change_of_gain(gain):
    made = make_pleth(80, 110, variation=12, dicrotic=0.1)
    step_s = made.foot_s[np.searchsorted(made.foot_s, 41)]
    samples = made.samples * np.where(np.arange(80 * 125) < 125 * step_s, 1, gain)
    for window in score(samples, 125, kind="windows"):
        inside_s = min(step_s - window.start_s, window.end_s - step_s)
        if inside_s > 2:
            assert window.variation is None
        elif inside_s < 0 or window.variation:  # A step at the very edge can pass for a breath.
            assert window.variation == pytest.approx(12, abs=1)
