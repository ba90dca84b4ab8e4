"""What holds for every type of alarm."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from pulsewarden.alarm_events import ALARM, ALARM_TYPES
from pulsewarden.detectors.alarms import load
from pulsewarden.detectors.event_detector import Excerpt
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import BedEvent
from pulsewarden.simulator import simulate
from tests.detectors.alarms.bedside import between, ecg, hiss, judge, pleth, rhythm, shaking

STEADY = rhythm((0, 80))
LIMITS = {
    "asystole": None,
    "bradycardia": 50,
    "tachycardia": 140,
    "ventricular_tachycardia": None,
    "ventricular_fibrillation": None,
}


def test_the_item_carries_what_was_sent():
    alarm = judge("low", "spo2", 88)
    assert (alarm.start_s, alarm.type, alarm.channel, alarm.limit) == (60, "low", "spo2", 88)
    assert (alarm.id, alarm.model) == ("a17", "alarms")


@pytest.mark.parametrize("alarm_type", ALARM_TYPES)
def test_without_signal_an_alarm_is_unchecked(alarm_type):
    alarm = judge(alarm_type, "hr", 100)
    assert (alarm.finding, alarm.verdict, alarm.reason) == ("uncertain", "no_data", "unchecked")


@pytest.mark.parametrize(
    ("alarm_type", "channel"), [("other", "hr"), ("low", None), ("high", "temp")]
)
def test_an_alarm_that_no_wave_bears_on_is_unchecked(alarm_type, channel):
    assert (
        judge(alarm_type, channel, 38, ecg=ecg(STEADY), pleth=pleth(STEADY)).reason == "unchecked"
    )


@pytest.mark.parametrize(("alarm_type", "limit"), LIMITS.items())
def test_only_signal_that_was_seen_rules_an_alarm_out(alarm_type, limit):
    def finding(*gap_s):
        waves = {"ecg": ecg(STEADY), "pleth": pleth(STEADY)}
        waves = {name: between(samples, *gap_s, np.nan) for name, samples in waves.items()}
        return judge(alarm_type, limit=limit, **waves).finding

    assert finding(60, 65) == finding(20, 25) == "contradicted"
    assert finding(57, 65) == finding(52, 55) == "uncertain"


@pytest.mark.parametrize(("alarm_type", "limit"), LIMITS.items())
def test_noise_contradicts_nothing(alarm_type, limit):
    last_bits = np.round(hiss(0.3, 5) + 0.2 * shaking(seed=6))
    for lead in (shaking(), hiss(1), last_bits):
        alarm = judge(alarm_type, limit=limit, ecg=lead, pleth=shaking(seed=9))
        assert alarm.finding != "contradicted"


@settings(max_examples=10, phases=[Phase.generate])
@given(
    st.sampled_from([100, 125, 240, 500, 1000]), st.sampled_from([-1e-3, 1, 1e3]), st.floats(-9, 9)
)
def test_the_ecgs_rate_scale_and_offset_do_not_matter(fs, gain, offset):
    lead = gain * (simulate(60, 130).ecg(fs) + offset)
    assert judge("ventricular_tachycardia", fs=fs, ecg=lead).finding == "contradicted"


def test_an_ecg_that_is_too_coarse_is_not_read():
    assert judge("asystole", fs=50, ecg=simulate(60, 130).ecg(50)).reason == "unchecked"


def test_an_event_that_is_no_alarm_is_refused():
    with pytest.raises(PulsewardenError, match=r"not valid.*apnoea"):
        load().judge(BedEvent("bed", 0, ALARM, {"type": "apnoea"}), Excerpt({}, {}))
