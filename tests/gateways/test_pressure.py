"""Arterial waves: their codes, sites, resolution and units."""

import numpy as np
import pytest

from pulsewarden.gateways.waves import BadMessage
from tests.gateways.messages import MDC, RATE, numeric, observation, oru, wave
from tests.gateways.test_feeds import channels, read, read_fhir

MMHG, KPA, COUNTS = "266016^MDC_DIM_MMHG^MDC", "kPa^^UCUM", "262656^MDC_DIM_DIMLESS^MDC"


def line(samples, unit=MMHG, resolution=None, code="150036", site=""):
    rows = [
        f"OBX|1|NA|{code}|1.1.1.1|{samples}|{unit}|||||R|||||||||{site}",
        f"OBX|2|NM|{RATE}|1.1.1.1.1|125",
        *([f"OBX|3|NM|67945^MDC_ATTR_SA_MSMT_RES^MDC|1.1.1.1.2|{resolution}"] * bool(resolution)),
    ]
    return read(oru(rows))[0]


def fhir_line(origin, code="150032", **fields):
    sampled = {"origin": origin, "factor": 0.1}
    code = {"coding": [{"system": MDC, "code": code}]}
    return read_fhir(observation("40 80", sampled=sampled, code=code, **fields))[0]


@pytest.mark.parametrize(
    ("samples", "unit", "resolution"),
    [
        ("60^90", MMHG, None),
        ("60^90", "", None),
        ("8^12", KPA, None),
        ("240^360", MMHG, "0.25"),
        ("240^360", COUNTS, f"0.25|{MMHG}"),
        ("240^360", MMHG, f"0.25|{COUNTS}"),
        ("240^360", "", "0.25|mm[Hg]/{count}"),
        ("800^1200", COUNTS, f"0.01|{KPA}"),
        ("800^1200", "", "0.01^265987^MDC_DIM_KILO_PASCAL"),
    ],
)
def test_a_wave_is_stored_in_mmhg(samples, unit, resolution):
    found = line(samples, unit, resolution).packet.samples
    np.testing.assert_allclose(found, [60, 90], atol=0.01)


@pytest.mark.parametrize(
    ("unit", "resolution"), [("mV", None), (COUNTS, None), (COUNTS, "2"), (MMHG, "0.1|uV")]
)
def test_a_unit_that_is_no_pressure_is_refused(unit, resolution):
    assert str(line("1^2", unit, resolution)).startswith("OBX-6 (wave abp) is")


def test_fhir_has_the_unit_in_the_origin():
    packet = fhir_line({"value": 4, "code": "kPa"}).packet
    assert (packet.channel, packet.samples.round(1).tolist()) == ("art", [60, 90])
    with pytest.raises(BadMessage, match=r"origin\.code is 'mV'"):
        fhir_line({"value": 0, "code": "mV"})


@pytest.mark.parametrize(
    ("site", "channel"),
    [
        ("45631007^Radial artery^SCT", "art"),
        ("^Femoral (arterial)", "art"),
        ("0^MDC_ART_BRACHIAL_L^MDC", "art"),
        ("50536004^Umbilical artery^SCT", "uap"),
        ("^Pulmonary artery", None),
        ("^Umbilical vein", None),
        ("^Femoral", None),
        ("^Heart, left atrium", None),
        ("", None),
    ],
)
def test_a_line_without_a_code_of_its_own_is_known_by_its_site(site, channel):
    for found in (
        line("60^90", code="150016^MDC_PRESS_BLD^MDC", site=site),
        fhir_line({"value": 0}, "150016", bodySite={"text": site}),
    ):
        assert found.packet.channel == channel if channel else found.reason == "unknown_code"


def test_a_second_lines_numbers_follow_its_wave():
    first, second = (wave(code="150036", path=path) for path in ("1.1.1.1", "1.1.2.1"))
    mean = numeric(50, "150039", path="1.1.2.4", unit="mmHg")
    assert channels(first + second, [mean]) == [["abp", "abp_2"], ["abp_2_mean"]]
