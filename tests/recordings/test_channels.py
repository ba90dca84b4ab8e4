import numpy as np
import pytest

from pulsewarden.recordings.channels import service_channel, service_channels
from pulsewarden.signals import Packet
from pulsewarden.store.queue.checks import check_packet

NAMES = {
    "pleth": "PLETH|Pleth|PLETH,|PPG, finger|Intellivue/PLETH|SpO2 wave|ppg (a.u.)|NOM_PLETH",
    "ecg": "ECG|EKG|ECG Channel 1",
    "ecg_ii": "II| II|MLII|Lead II|ECG_II|SNUADC/ECG_II",
    "ecg_avr": "aVR",
    "red": "RED_ADC|ppg_red",
    "ir": "IR_ADC|infra-red|PPG IR",
    "hr": "HR|ECG_HR|Heart rate (bpm)",
    "spo2": "SpO2|SPO2_PCT|Solar8000/PLETH_SPO2|SaO2|SpO2.1s|Oxygen Level|O2 Saturation|%SpO₂",
    "spo2_pre": "SpO2pr|SpO2 (pre-ductal)|Preductal SpO2",
    "pulse": "PR|PulseRate|Pulse Rate(bpm)|Pulse.1s|Pulse (SpO2) [bpm]|NOM_PLETH_PULS_RATE",
    "nibp_pulse": "Pulse (NBP) [bpm]|NIBP_PR",
    "pi": "PI|Perf [NU]|Perfusion Index",
    "abp": "ABP|ABP (mmHg)|Arterial pressure|NOM_PRESS_BLD_ART_ABP",
    "art": "ART|SNUADC/ART|ART1",
    "spo2_reminder": "SpO2 Reminder",
    "spo2_low_limit": "SpO2 (low limit)|SpO2 [Low Limit]",
    "sat_venous": "Sat (venous)",
    "pulse_min": "Pulse min",
    "pap_mean": "pap_mean|PAPMean|PA_MBP",
    "abp_dia": "ABPDias|ART_DBP",
    "pleth_hr": "Intellivue/PLETH_HR",
}


@pytest.mark.parametrize("channel", NAMES)
def test_usual_names(channel):
    assert {service_channel(name) for name in NAMES[channel].split("|")} == {channel}


@pytest.mark.parametrize(
    "names", ["spO2Value,Pulse/min", "Sauerstoffsättigung,Pulsfrequenz", "血氧,脉率", "Sp02,P.R."]
)
def test_an_oximeters_two_columns(names):
    assert service_channels(names.split(",")) == ["spo2", "pulse"]


def test_every_name_becomes_a_distinct_one_that_the_service_takes():
    names = ["hr", "HR", "hr 2", "脈波", "心電図", "2nd lead", "Température", "x" * 99, ""]
    channels = service_channels(names)
    assert len(set(channels)) == len(names)
    for channel in channels:
        check_packet(Packet("bed", 0, 100.0, np.zeros(1), channel))


@pytest.mark.parametrize(
    ("names", "channels"),
    [
        ("ART", "art"),
        ("ART ART_MBP", "abp abp_mean"),
        ("ARTm ABPm ART ABP", "art_mean abp_mean art abp"),
        ("SPO2 BPM", "spo2 pulse"),
        ("ECG BPM", "ecg bpm"),
    ],
)
def test_names_that_depend_on_their_neighbours(names, channels):
    assert service_channels(names.split()) == channels.split()
