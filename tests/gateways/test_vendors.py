"""Messages in the vendors' layouts. The files in `vendors` were written for these tests."""

import numpy as np
import pytest

from tests.gateways.messages import START_US, vendor
from tests.gateways.test_feeds import read, values


def test_mindrays_waves_and_numerics_are_of_one_sender_and_one_probe():
    (pleth, line), (spo2, perfusion) = map(read, vendor("mindray")[:2])
    assert (line.packet.channel, line.packet.fs) == ("abp", 50)
    np.testing.assert_allclose(line.packet.samples, [40, 55, 72, np.nan, 61])
    assert values([spo2, perfusion]) == {"spo2": 93, "pi": 1.4}
    assert (spo2.packet.sender, spo2.sensor.probe) == (pleth.packet.sender, pleth.sensor.probe)
    assert spo2.place.alias == pleth.place.identity


def test_philips_codes_for_waves_and_numerics():
    one, other, central = map(read, vendor("philips"))
    assert values(one) == {"spo2": 95, "pulse": 151}
    assert one[0].packet.sender != other[0].packet.sender
    assert values(central[:3]) == {"ecg_ii": 0.1, "pleth": 1900, "uap": 31}
    numerics = {"pulse": 162, "spo2_pre": 96, "spo2_post": 89, "resp": 52, "temp": 36.8}
    assert values(central[3:]) == numerics
    assert {each.packet.patient for each in central} == {"visit-3"}


@pytest.mark.parametrize(
    ("text", "details"),
    [
        (vendor("mindray")[2], ("low", "abp_mean", 45, "3")),
        (vendor("ge")[0], ("bradycardia", "hr", 70, "e71")),
        (vendor("masimo")[0], ("low", "spo2", 90, "m1")),
    ],
    ids=["mindray", "ge", "masimo"],
)
def test_each_vendors_alarm(text, details):
    (report,) = read(text)
    assert tuple(report.event.details.values()) == details
    assert (report.event.start_us, report.phase.name) == (START_US, "START")
