"""Ventricular tachycardia and fibrillation."""

import numpy as np
import pytest

from tests.detectors.alarms.bedside import (
    FLAT,
    TIMES_S,
    between,
    ecg,
    judge,
    pleth,
    rhythm,
    shaking,
    ventricular,
)

VT, VF = "ventricular_tachycardia", "ventricular_fibrillation"
STEADY = rhythm((0, 85))


def with_run(start_s, end_s, bpm, usual_bpm=85, width_s=0.04):
    usual_s = rhythm((0, usual_bpm), (start_s - 0.3, 0), (end_s + 0.5, usual_bpm))
    run_s = rhythm((start_s, bpm), (end_s, 0))
    return ecg(usual_s) + ventricular(run_s, width_s), np.sort(np.concatenate([usual_s, run_s]))


@pytest.mark.parametrize(
    "run", [(52, 54, 160), (57.5, 65, 160), (54, 65, 280, 150, 0.022), (55, 58, 220, 140, 0.018)]
)
def test_a_run_is_supported(run):
    assert judge(VT, ecg=with_run(*run)[0]).finding == "supported"


@pytest.mark.parametrize("start_s", [0.5, 30, 52])
@pytest.mark.parametrize("usual_bpm", [85, 115])
def test_a_slow_run_that_keeps_its_pulse_is_not_contradicted(start_s, usual_bpm):
    lead, beats_s = (
        with_run(start_s, 65, 120, usual_bpm) if start_s > 1 else (None, rhythm((0, 120)))
    )
    lead = ventricular(beats_s) if lead is None else lead
    assert judge(VT, ecg=lead, pleth=pleth(beats_s)).finding != "contradicted"


def test_three_beats_in_a_row_are_not_contradicted():
    assert judge(VT, ecg=with_run(55, 56, 150)[0]).finding != "contradicted"


@pytest.mark.parametrize("leads", [{}, {"ecg": FLAT}, {"ecg": shaking()}])
def test_pulses_alone_rule_out_no_run(leads):
    assert judge(VT, pleth=pleth(STEADY), **leads).finding == "uncertain"


@pytest.mark.parametrize(("start_s", "usual_bpm"), [(53, 85), (56, 70), (40, 120)])
def test_noise_that_hides_a_run_contradicts_nothing(start_s, usual_bpm):
    lead, beats_s = with_run(start_s, 65, 130, usual_bpm)
    alarm = judge(VT, ecg=lead + 3 * shaking(start_s - 2, start_s), pleth=pleth(beats_s))
    assert alarm.finding != "contradicted"


def test_an_infants_narrow_tachycardia_is_not_contradicted():
    beats_s = rhythm((0, 230))
    assert judge(VT, ecg=ecg(beats_s, qrs_s=0.02), pleth=pleth(beats_s)).finding != "contradicted"


@pytest.mark.parametrize("bpm", [110, 130, 150])
def test_a_fast_narrow_rhythm_is_contradicted_only_with_p_waves(bpm):
    beats_s = rhythm((0, bpm))
    assert judge(VT, ecg=ecg(beats_s)).finding == "contradicted"
    alarm = judge(VT, ecg=ecg(beats_s, p_height=0), pleth=pleth(beats_s))
    assert (alarm.finding, "no clear P wave" in alarm.evidence) == ("uncertain", True)


@pytest.mark.parametrize(("usual_bpm", "end_s"), [(80, 65), (80, 57.5), (115, 65)])
def test_a_narrow_run_that_begins_in_view_is_not_contradicted(usual_bpm, end_s):
    beats_s = rhythm((0, usual_bpm), (55, 145), (end_s, usual_bpm))
    assert judge(VT, ecg=ecg(beats_s), pleth=pleth(beats_s)).finding != "contradicted"


@pytest.mark.parametrize("alarm_type", [VT, VF])
def test_one_good_lead_contradicts_the_noise_in_another(alarm_type):
    alarm = judge(alarm_type, ecg_ii=ecg(STEADY) + 2 * shaking(52), ecg_v=ecg(STEADY))
    assert alarm.finding == "contradicted"


def test_a_bundle_branch_block_is_no_run():
    assert judge(VT, ecg=ecg(rhythm((0, 105)), qrs_s=0.028)).finding == "contradicted"


def test_a_rhythm_below_the_networks_reach_is_not_checked():
    assert judge(VT, limit=60, ecg=ecg(STEADY)).reason == "unchecked"


@pytest.mark.parametrize("height", [0.15, 1.0])
@pytest.mark.parametrize("since_s", [0, 55])
def test_fibrillation_contradicts_no_alarm(height, since_s):
    phase = 2 * np.pi * 5 * TIMES_S + 2 * np.sin(2.3 * TIMES_S) + np.sin(5.1 * TIMES_S)
    waves = height * np.sin(phase) * (1 + 0.4 * np.sin(3.1 * TIMES_S))
    lead = between(ecg(STEADY), since_s, 99, waves)
    assert judge(VF, ecg=lead).finding == "supported"
    for alarm_type in (VT, "asystole", "bradycardia", "tachycardia"):
        assert judge(alarm_type, ecg=lead).finding != "contradicted"


def test_a_late_pleth_does_not_contradict_a_fibrillation_that_has_just_begun():
    beats_s = rhythm((0, 140), (57.2, 0))
    lead = between(ecg(beats_s), 57.2, 99, 0.3 * shaking())
    assert judge(VF, ecg=lead, pleth=pleth(beats_s, delay_s=1.4)).finding != "contradicted"
