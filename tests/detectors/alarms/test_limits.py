"""Saturations and arterial pressures."""

import pytest

from pulsewarden.simulator import simulate
from tests.detectors.alarms.bedside import judge

HEART = simulate(65, 120, fs=125)


def saturation(value, **faults):
    readings = [(t, "spo2", value) for t in range(40, 61)] if value else []
    samples = simulate(65, 120, fs=125, **faults).samples
    return judge("low", "spo2", 88, readings=readings, fs=125, pleth=samples)


def pressure(alarm_type, channel, limit, **line):
    wave = HEART.pressure(fs=125, **{"systolic": 100, "diastolic": 55} | line)
    return judge(alarm_type, channel, limit, fs=125, abp=wave, pleth=HEART.samples)


def test_a_low_saturation_over_a_clean_pleth_is_supported():
    assert saturation(None).finding == "supported"
    assert saturation(81).evidence == "The saturation was 81% over a clean pleth."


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
