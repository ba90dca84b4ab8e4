"""A mapping is suggested only if the code's name and unit bear it out."""

import pytest

from pulsewarden.gateways.advice import advise
from tests.gateways.messages import numeric, oru, wave
from tests.gateways.test_feeds import read


def message(kind, code, unit):
    value = "1^2^3" if kind == "NA" else "40"
    return oru([f"OBX|1|{kind}|{code}|1.1.1.1|{value}|{unit}"])


@pytest.mark.parametrize(
    ("kind", "name", "unit", "channel"),
    [
        ("NM", "SpO2", "%", "spo2"),
        ("NM", "SpO2 (%)", "%", "spo2"),
        ("NM", "Pulse (NBP)", "/min", "nibp_pulse"),
        ("NM", "FiO2", "262688", "fio2"),
        ("NM", "Heart rate", "bpm", "hr"),
        ("NM", "ABP mean", "mmHg", "abp_mean"),
        ("NA", "PPG", "", "pleth"),
        ("NA", "ECG lead II", "mV", "ecg_ii"),
        ("NA", "Arterial pressure", "kPa", "abp"),
    ],
)
def test_following_the_advice_gives_the_channel(kind, name, unit, channel):
    text = message(kind, f"91^{name}^99X", unit)
    (skipped,) = read(text)
    code, _, advised = advise(skipped, {}, [skipped]).split()[-1].partition("=")
    assert read(text, codes={code: advised})[0].packet.channel == channel


@pytest.mark.parametrize(
    ("kind", "code", "unit"),
    [
        ("NM", "91", "%"),
        ("NM", "91^O2", "%"),
        ("NM", "91^SvO2", "%"),
        ("NM", "91^SpO2 alarm limit", "%"),
        ("NM", "91^SpO2 (low limit)", "%"),
        ("NM", "91^SaO2 [lab]", "%"),
        ("NM", "91^Oxygen level", "%"),
        ("NM", "91^Saturation", "%"),
        ("NM", "91^Temp (incubator)", "Cel"),
        ("NM", "91^HR (paced)", "/min"),
        ("NA", "91^Pleth (resp)", ""),
        ("NA", "91^Arterial (pulmonary)", "mmHg"),
        ("NM", "91^SpO2", ""),
        ("NM", "91^SpO2", "s"),
        ("NM", "91^Pulse pressure", "mmHg"),
        ("NM", "91^Pleth", "%"),
        ("NM", "0^SpO2", "%"),
        ("NM", "9,1^SpO2", "%"),
        ("NM", f"{'9' * 40}^SpO2", "%"),
        ("NM", "150456^MDC_SAT_O2_VEN", "%"),
        ("ST", "91^SpO2", "%"),
        ("NA", "91^CVP", "mmHg"),
        ("NA", "91^PPG", "mmHg"),
        ("NA", "91^Pleth respiration", ""),
        ("NA", "91^ECG resp", "mV"),
        ("NA", "91^V", "mL"),
        ("NA", "91^ABP", ""),
        ("NA", "91^SpO2", "%"),
    ],
)
def test_in_doubt_there_is_no_advice(kind, code, unit):
    (skipped,) = read(message(kind, code, unit))
    assert advise(skipped, {}, [skipped]) is None


def test_a_code_with_two_meanings_gets_no_advice():
    skips = read(oru([numeric(97, "91^SpO2"), *wave(code="91^SpO2")]))
    assert advise(skips[0], {}, skips[:1])
    assert advise(skips[0], {}, skips) is None


def test_mapping_a_number_leaves_the_wave_of_the_same_code_alone():
    found = read(oru([numeric(97, "91^SpO2"), *wave(code="91^PLETH")]), codes={"91": "spo2"})
    assert [each.packet.channel for each in found] == ["spo2", "pleth"]
