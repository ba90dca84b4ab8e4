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
    "spo2": "SpO2|SPO2_PCT|Solar8000/PLETH_SPO2",
    "pap_mean": "pap_mean|PAPMean|PA_MBP",
    "abp_dia": "ABPDias|ART_DBP",
    "pleth_hr": "Intellivue/PLETH_HR",
}


@pytest.mark.parametrize("channel", NAMES)
def test_usual_names(channel):
    assert {service_channel(name) for name in NAMES[channel].split("|")} == {channel}


def test_every_name_becomes_a_distinct_one_that_the_service_takes():
    names = ["hr", "HR", "hr 2", "脈波", "心電図", "2nd lead", "Température", "x" * 99, ""]
    channels = service_channels(names)
    assert len(set(channels)) == len(names)
    for channel in channels:
        check_packet(Packet("bed", 0, 100.0, np.zeros(1), channel))
