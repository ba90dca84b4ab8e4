"""The faults of a line, and the changes in a patient that look like them."""

import numpy as np
import pytest

from pulsewarden.simulator import simulate
from tests.detectors.arterial.bedside import FS, judge, shares

ADULT, NEWBORN = (120, 70), (45, 25)
TIMES_S = np.arange(60 * FS) / FS


def narrowed(wave, share, mean_share=1.0):
    """From 30 s on, the pulse and the mean have those shares of what they were."""
    mean, ramp = wave.mean(), np.clip(TIMES_S - 30, 0, 1)
    return mean * (1 + ramp * (mean_share - 1)) + (wave - mean) * (1 + ramp * (share - 1))


@pytest.mark.parametrize("pressures", [ADULT, NEWBORN])
@pytest.mark.parametrize("rate_bpm", [60, 150, 300])
def test_each_fault_gets_its_reason_and_the_rest_is_clean(rate_bpm, pressures):
    faults = {"flush": [(15, 17), (50, 51)], "zeroing": [(28, 36)], "damped": [(50.5, 85)]}
    items = judge(simulate(100, rate_bpm).pressure(FS, *pressures, **faults))
    assert shares(items, 15, 17).keys() == {"flush"}
    assert shares(items, 28, 36).keys() == {"zeroing"}
    assert shares(items, 55, 85)["damped"] > 0.95
    for span_s in ((0, 13.5), (18.5, 26.5), (37.5, 49), (90, 100)):
        assert shares(items, *span_s).keys() == {"clean"}


@pytest.mark.parametrize("rate_bpm", [30, 75, 150, 220, 300])
def test_a_swinging_line_is_motion(rate_bpm):
    items = judge(simulate(40, rate_bpm).pressure(FS, swing=[(20, 28)]))
    assert shares(items, 20.5, 27.5)["clean"] <= 0.05
    assert shares(items, 0, 18).keys() == shares(items, 31, 40).keys() == {"clean"}


@pytest.mark.parametrize(("rate_bpm", "most_clean"), [(60, 0.05), (100, 0.05), (160, 0.2)])
def test_a_slow_smooth_swing_is_motion(rate_bpm, most_clean):
    # The swing runs at about 140 a minute, so it is hardest to tell from a heart at 160.
    swinging = 40 * np.sin(2 * np.pi * 2.3 * TIMES_S + 2 * np.sin(2 * TIMES_S))
    wave = simulate(60, rate_bpm).pressure(FS) + swinging * (np.abs(TIMES_S - 24) < 4)
    assert shares(judge(wave), 20.5, 27.5)["clean"] <= most_clean


def test_the_ripple_on_a_blocked_line_is_not_clean():
    wave = narrowed(simulate(60, 90).pressure(FS), 0.25, 1.6)
    assert shares(judge(wave), 32, 60)["clean"] == 0


@pytest.mark.parametrize("top", [75, 120])
def test_a_flush_that_the_monitor_clips_is_still_a_flush(top):
    wave = simulate(50, 150).pressure(FS, *NEWBORN, flush=[(15, 35)])
    assert shares(judge(wave.clip(max=top)), 15, 35).keys() == {"flush"}


def test_beats_that_the_monitor_clips_give_no_pressures():
    items = judge(simulate(30, 100).pressure(FS, 150, 70).clip(max=115))
    assert shares(items, 2, 28).keys() == {"clipping"}


def test_a_line_that_stays_at_zero_becomes_no_pulse():
    items = judge(simulate(120, 100).pressure(FS, zeroing=[(20, 121)]))
    assert shares(items, 20, 80).keys() == {"zeroing"}
    assert shares(items, 86, 120).keys() == {"no_pulse"}


def test_a_flush_during_an_arrest_hides_only_itself():
    wave = simulate(60, 150).pressure(FS, *NEWBORN, arrest=[(15, 61)], flush=[(35, 37)]) - 9
    items = judge(wave)
    assert shares(items, 35, 37).keys() == {"flush"}
    assert shares(items, 17, 34.5).keys() == shares(items, 37.5, 60).keys() == {"no_pulse"}


def test_a_ventilator_is_no_pulse():
    breaths = 3 * np.sin(2 * np.pi * TIMES_S / 2.5)
    wave = simulate(60, 120).pressure(FS, arrest=[(15, 61)]) + breaths
    assert shares(judge(wave), 20, 60).keys() == {"no_pulse"}


def test_damping_without_a_flush_needs_a_pleth_that_has_not_changed():
    patient = simulate(60, 120, FS)
    wave = patient.pressure(FS, damped=[(30, 61)])
    assert shares(judge(wave, pleth=patient.samples), 35, 60).keys() == {"damped"}
    assert shares(judge(wave), 32, 60).keys() == {"clean"}


@pytest.mark.parametrize("flush", [[], [(28, 29)]])
@pytest.mark.parametrize(("mean_share", "pleth_share"), [(1.0, 0.4), (0.7, 1.0), (0.7, None)])
def test_shock_and_tamponade_are_not_damping(flush, mean_share, pleth_share):
    patient = simulate(60, 120, FS)
    wave = narrowed(patient.pressure(FS), 0.4, mean_share)
    wave += patient.pressure(FS, flush=flush) - patient.pressure(FS)
    pleth = {"pleth": narrowed(patient.samples, pleth_share)} if pleth_share else {}
    assert shares(judge(wave, **pleth), 30, 60).keys() == {"clean"}


def test_a_collapse_on_a_damped_line_is_not_artifact():
    wave = simulate(60, 120).pressure(FS, flush=[(15, 16)], damped=[(15.5, 61)])
    items = judge(narrowed(wave, 1.0, 0.5))
    assert shares(items, 20, 30).keys() == {"damped"}
    assert shares(items, 35, 60).keys() == {"clean"}


def test_a_bradycardia_on_a_damped_line_is_not_artifact():
    fast = simulate(40, 150).pressure(FS, flush=[(15, 16)], damped=[(15.5, 41)])
    slow = simulate(20, 60).pressure(FS, 85, 62)
    items = judge(np.concatenate([fast, slow]))
    assert shares(items, 20, 39).keys() == {"damped"}
    assert shares(items, 43, 60).keys() == {"clean"}


def test_a_frozen_buffer_is_not_clean_but_a_signal_generator_is():
    wave = simulate(50, 120).pressure(FS)
    frozen = np.concatenate([wave, np.tile(wave[-2 * FS :], 10)])
    assert shares(judge(frozen), 56, 70)["clean"] == 0
    generated = np.tile(np.interp(np.arange(100), [0, 15, 100], [50, 90, 50]), 75)
    assert shares(judge(generated), 0, 60).keys() == {"clean"}


@pytest.mark.parametrize("wrong", [lambda wave: 10 * wave + 100, lambda wave: 0 * wave - 32768])
def test_samples_that_no_patient_can_have_are_missing(wrong):
    assert shares(judge(wrong(simulate(20).pressure(FS))), 0, 20).keys() == {"no_data"}
