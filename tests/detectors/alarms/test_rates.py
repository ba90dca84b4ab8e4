"""Asystole, and rates that are too slow or too fast."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pulsewarden.detectors.alarms.beats import Beats
from tests.detectors.alarms.bedside import (
    FLAT,
    between,
    bumps,
    ecg,
    hiss,
    judge,
    pleth,
    rhythm,
    shaking,
)

STEADY = rhythm((0, 118))
STOPS = rhythm((0, 118), (54, 0))


@pytest.mark.parametrize("bpm", [45, 118, 200, 300])
def test_an_ecg_that_beats_on_contradicts_an_asystole(bpm):
    alarm = judge("asystole", ecg=ecg(rhythm((0, bpm))))
    assert (alarm.finding, alarm.verdict, alarm.reason) == (
        "contradicted",
        "artifact",
        "contradicted",
    )
    assert int(alarm.evidence.split()[-4]) == pytest.approx(bpm, rel=0.05)


@pytest.mark.parametrize("lead", [between(ecg(STEADY), 50, 99, 0), ecg(STEADY) + 3 * shaking(45)])
def test_pulses_that_go_on_contradict_the_asystole_of_a_lead_that_failed(lead):
    alarm = judge("asystole", ecg=lead, pleth=pleth(STEADY))
    assert alarm.finding == "contradicted"
    assert alarm.evidence.startswith("The pleth beats at 11")


@pytest.mark.parametrize("bpm", [65, 190])
def test_pulses_that_no_rescuer_would_make_need_no_ecg(bpm):
    assert judge("asystole", ecg=FLAT, pleth=pleth(rhythm((0, bpm)))).finding == "contradicted"


@pytest.mark.parametrize("alarm_type", ["asystole", "bradycardia"])
def test_a_standstill_is_supported(alarm_type):
    alarm = judge(alarm_type, ecg=ecg(STOPS), pleth=pleth(STOPS))
    assert (alarm.finding, alarm.verdict, alarm.reason) == ("supported", "clean", None)
    assert alarm.evidence == "The ECG shows no beat for 6 s."


@settings(max_examples=15, phases=[Phase.generate])
@given(st.floats(50, 220), st.floats(3.5, 6), st.floats(0, 4), st.floats(0.2, 1.5), st.booleans())
def test_no_pause_is_contradicted_however_late_the_pleth(bpm, pause_s, ago_s, delay_s, with_ecg):
    beats_s = rhythm((0, bpm), (60 - ago_s - pause_s, 0), (60 - ago_s, bpm))
    leads = {"ecg": ecg(beats_s)} if with_ecg else {}
    assert judge("asystole", pleth=pleth(beats_s, delay_s), **leads).finding != "contradicted"


def test_a_newborns_short_pause_is_not_contradicted_by_a_late_pleth():
    beats_s = rhythm((0, 160), (57.5, 0))
    assert judge("asystole", pleth=pleth(beats_s, delay_s=1.0)).finding != "contradicted"


@pytest.mark.parametrize("bpm", [45, 70])
def test_a_late_pleth_does_not_overrule_a_pause_that_has_just_begun(bpm):
    beats_s = rhythm((0, bpm), (57, 0))
    beats_s += 57.5 - beats_s[-1]
    alarm = judge("asystole", ecg=ecg(beats_s), pleth=pleth(beats_s, delay_s=1.4))
    assert alarm.finding == "uncertain"


@pytest.mark.parametrize("left", [(0, 0.025, 0.15), (0, 0.002, 3.0), (0, 0.005, -2.0)])
@pytest.mark.parametrize("since_s", [0, 50])
def test_p_waves_and_pacing_spikes_are_no_beats(left, since_s):
    lead = between(ecg(STEADY), since_s, 99, bumps(STEADY, left) + hiss(0.008))
    assert judge("asystole", ecg=lead).finding != "contradicted"


@pytest.mark.parametrize("alarm_type", ["asystole", "bradycardia", "ventricular_fibrillation"])
@pytest.mark.parametrize("with_ecg", [True, False])
@pytest.mark.parametrize("before", [[(0, 112), (30, 0)], [(0, 35)]])
def test_compressions_contradict_nothing(alarm_type, with_ecg, before):
    own_s, pushes_s = rhythm(*before, (38, 0)), rhythm((38, 110))
    leads = (
        {"ecg": ecg(own_s) + bumps(pushes_s, (0, 0.09, 1.2), (0.2, 0.07, -0.5))} if with_ecg else {}
    )
    pulses = pleth(np.concatenate([own_s, pushes_s]))
    assert judge(alarm_type, limit=60, pleth=pulses, **leads).finding != "contradicted"


def test_compressions_that_fill_the_whole_minute_contradict_nothing():
    pushes_s = rhythm((0, 110))
    lead = bumps(pushes_s, (0, 0.09, 1.2), (0.2, 0.07, -0.5)) + hiss(0.01)
    assert judge("asystole", ecg=lead, pleth=pleth(pushes_s)).finding != "contradicted"


@pytest.mark.parametrize("alarm_type", ["asystole", "bradycardia", "ventricular_fibrillation"])
@pytest.mark.parametrize(("bpm", "leads"), [(85, {}), (110, {"ecg": FLAT}), (155, {})])
def test_steady_compressions_without_an_ecg_contradict_nothing(alarm_type, bpm, leads):
    alarm = judge(alarm_type, limit=60, pleth=pleth(rhythm((0, bpm))), **leads)
    assert alarm.finding == "uncertain"


@pytest.mark.parametrize("leads", [{}, {"ecg": FLAT}])
def test_pulses_that_sway_with_the_breath_contradict_an_asystole_without_an_ecg(leads):
    beats_s = np.cumsum(60 / 118 * (1 + 0.02 * np.sin(2 * np.pi * np.arange(140) / 4.6)))
    assert judge("asystole", pleth=pleth(beats_s), **leads).finding == "contradicted"


def test_neither_a_rescuer_nor_a_machine_sways_with_the_breath():
    rng = np.random.default_rng(0)
    for _ in range(500):
        jitter, drift = rng.choice([0, 0.003, 0.01, 0.03], 2)
        shares = 1 + rng.normal(0, jitter, 200) + np.cumsum(rng.normal(0, drift / 3, 200))
        pushes_s = -np.cumsum(60 / rng.uniform(80, 170) * shares)[::-1]
        assert not Beats("", pushes_s, np.empty((0, 2))).sways_with_breathing(-60)


def test_compressions_at_the_hearts_own_rate_do_not_carry_it_on():
    own_s, pushes_s = rhythm((0, 120), (45, 0)), rhythm((47.3, 120))
    pulses = pleth(np.r_[own_s, pushes_s]) + between(FLAT, 45.2, 47.3, 300 * shaking())
    assert judge("asystole", ecg=ecg(own_s), pleth=pulses).finding != "contradicted"


@pytest.mark.parametrize("pulses", [pleth(STOPS), FLAT])
def test_an_ecg_without_a_pulse_contradicts_no_asystole(pulses):
    assert judge("asystole", ecg=ecg(STEADY), pleth=pulses).finding == "uncertain"


@pytest.mark.parametrize(
    ("bpm", "limit", "finding"),
    [
        (70, 100, "supported"),
        (70, None, "uncertain"),
        (95, None, "uncertain"),
        (70, 40, "contradicted"),
        (42, 40, "uncertain"),
        (33, None, "supported"),
        (130, None, "contradicted"),
    ],
)
def test_a_slow_heart_is_judged_by_its_own_limit_and_never_by_an_adults(bpm, limit, finding):
    beats_s = rhythm((0, bpm))
    waves = {"ecg": ecg(beats_s), "pleth": pleth(beats_s)}
    assert judge("bradycardia", limit=limit, **waves).finding == finding
    assert judge("low", "hr", limit, **waves).finding == finding


def test_a_newborns_brief_bradycardia_is_supported():
    beats_s = rhythm((0, 160), (52, 70), (56, 150))
    assert judge("bradycardia", limit=90, ecg=ecg(beats_s)).finding == "supported"


def test_a_newborns_sudden_slowing_is_not_contradicted_without_a_limit():
    lead = ecg(rhythm((0, 175), (50, 118)))
    assert judge("bradycardia", ecg=lead).finding == "uncertain"
    assert judge("bradycardia", limit=100, ecg=lead).finding == "contradicted"


def test_a_minute_of_pulses_contradicts_a_slow_pulse_without_an_ecg():
    assert judge("low", "pulse", 80, pleth=pleth(STEADY)).finding == "contradicted"


def test_the_limit_of_another_number_is_not_taken_for_a_rate():
    assert judge("bradycardia", "resp", 20, ecg=ecg(rhythm((0, 70)))).finding == "uncertain"


def test_the_ecg_cannot_contradict_a_slow_pulse():
    assert judge("low", "pulse", 80, ecg=ecg(STEADY)).reason == "unchecked"
    assert (
        judge("low", "pulse", 80, ecg=ecg(STEADY), pleth=pleth(STEADY[::2])).finding == "supported"
    )


@pytest.mark.parametrize(
    ("bpm", "limit", "finding"),
    [
        (300, 220, "supported"),
        (190, None, "supported"),
        (150, 200, "contradicted"),
        (195, 200, "uncertain"),
        (125, None, "uncertain"),
        (75, None, "contradicted"),
    ],
)
def test_a_fast_heart_is_judged_by_its_own_limit(bpm, limit, finding):
    assert judge("tachycardia", limit=limit, ecg=ecg(rhythm((0, bpm)))).finding == finding


def test_pulses_cannot_contradict_a_fast_heart():
    every_other_s = rhythm((0, 240))[::2]
    assert judge("high", "hr", 200, pleth=pleth(every_other_s)).finding == "uncertain"
    assert (
        judge("high", "hr", 200, pleth=pleth(every_other_s), ecg=shaking()).finding == "uncertain"
    )


def test_one_false_pulse_does_not_hide_a_sudden_slowing():
    beats_s = np.array([*rhythm((0, 80), (55.5, 0)), 56.4, 57.0, 59.1])
    assert judge("bradycardia", limit=40, pleth=pleth(beats_s)).finding != "contradicted"
