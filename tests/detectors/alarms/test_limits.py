"""Saturations and arterial pressures."""

import numpy as np
import pytest

from pulsewarden.simulator import simulate
from tests.detectors.alarms.bedside import judge

HEART = simulate(65, 120, fs=125)


def saturation(value, limit=88, **faults):
    readings = [(t, "spo2", value) for t in range(40, 61)] if value else []
    samples = simulate(65, 120, fs=125, **faults).samples
    return judge("low", "spo2", limit, readings=readings, fs=125, pleth=samples)


def pressure(alarm_type, channel, limit, **line):
    wave = HEART.pressure(fs=125, **{"systolic": 100, "diastolic": 55} | line)
    return judge(alarm_type, channel, limit, fs=125, abp=wave, pleth=HEART.samples)


def test_a_low_saturation_over_a_clean_pleth_is_supported():
    for alarm in (saturation(81), saturation(81, limit=None)):
        assert alarm.finding == "supported"
        assert alarm.evidence == "The saturation was 81% over a clean pleth."


@pytest.mark.parametrize(("value", "limit"), [(None, 88), (97, None), (-1, 88)])
def test_a_clean_pleth_supports_nothing_without_a_low_reading(value, limit):
    assert saturation(value, limit).reason == "unchecked"


@pytest.mark.parametrize("value", [None, 81])
@pytest.mark.parametrize(
    "fault", [{"motion": [(50, 65)]}, {"motion": [(30, 48)]}, {"loose": [(52, 65)]}]
)
def test_a_low_saturation_over_a_poor_pleth_is_uncertain(value, fault):
    alarm = saturation(value, **fault)
    assert (alarm.finding, alarm.verdict, alarm.reason) == ("uncertain", "no_data", "poor_signal")


def test_good_readings_do_not_contradict_a_low_saturation():
    assert saturation(97).finding == "uncertain"


@pytest.mark.parametrize(
    ("alarm_type", "channel", "limit", "finding"),
    [
        ("low", "abp_sys", 110, "supported"),
        ("low", "abp_sys", 70, "contradicted"),
        ("low", "abp_dia", 70, "supported"),
        ("low", "abp_mean", 45, "contradicted"),
        ("high", "abp_sys", 90, "supported"),
        ("high", "abp_sys", 140, "contradicted"),
        ("low", "abp", 70, "uncertain"),
        ("low", "abp", 35, "contradicted"),
        ("low", "abp_sys", None, "uncertain"),
        ("low", "art_sys", 70, "uncertain"),
        ("low", "nibp_sys", 70, "uncertain"),
    ],
)
def test_a_pressure_is_judged_by_its_own_line(alarm_type, channel, limit, finding):
    assert pressure(alarm_type, channel, limit).finding == finding


def test_a_newborns_hypotension_is_supported():
    assert pressure("low", "abp_mean", 35, systolic=38, diastolic=22).finding == "supported"


def test_an_arrest_supports_a_low_pressure():
    wave = HEART.pressure(fs=125, arrest=[(50, 65)])
    assert judge("low", "abp_mean", 45, fs=125, abp=wave).finding == "supported"


def test_a_dead_line_beside_a_beating_pleth_is_uncertain():
    assert pressure("low", "abp_mean", 45, arrest=[(50, 65)]).finding == "uncertain"


def test_a_flush_is_named_and_the_alarm_stands():
    alarm = pressure("high", "abp_sys", 140, flush=[(54, 57)])
    assert (alarm.finding, alarm.reason) == ("uncertain", "poor_signal")
    assert "flushed" in alarm.evidence


@pytest.mark.parametrize("channel", ["abp_sys", "abp_dia", "abp_mean"])
def test_a_collapse_in_the_last_seconds_is_not_contradicted(channel):
    assert pressure("low", channel, 45, arrest=[(58.7, 65)]).finding == "uncertain"


def test_a_steady_flow_without_a_pulse_supports_no_low_pressure():
    wave = np.random.default_rng(0).normal(60, 0.2, 65 * 125)
    assert judge("low", "abp_mean", 45, fs=125, abp=wave).finding == "uncertain"
    assert judge("low", "abp_mean", 65, fs=125, abp=wave).finding == "supported"


def test_a_second_line_is_judged_only_if_the_first_is_flat():
    wave = HEART.pressure(125, 38, 22)
    alarm = judge("low", "uap_mean", 35, fs=125, abp=2 * wave, uap=wave)
    assert (alarm.reason, "came" in alarm.evidence) == ("unchecked", True)
    assert judge("low", "uap_mean", 35, fs=125, abp=0 * wave, uap=wave).finding == "supported"
