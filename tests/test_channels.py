"""Every way in agrees with the table of channels."""

from collections import Counter

import numpy as np
import pytest

from pulsewarden.channels import (
    ARTERIAL,
    CHANNELS,
    find_channel,
    is_possible,
    kind_of,
    quantity_of,
    scale_of,
)
from pulsewarden.gateways import hl7, oru
from pulsewarden.gateways.codes import LOINC, find_numeric, find_wave
from pulsewarden.recordings.channels import service_channel
from pulsewarden.signals import Packet, reading
from pulsewarden.store.queue.checks import BadPacket, check_packet

each_channel = pytest.mark.parametrize("spec", CHANNELS.values(), ids=CHANNELS)


def test_no_code_stands_for_two_channels():
    codes = Counter(
        code
        for spec in CHANNELS.values()
        for code in (*spec.mdc, *spec.mdc.values(), *spec.loinc, spec.vital_recorder)
    )
    assert [code for code, count in codes.items() if code and count > 1] == []


@each_channel
def test_each_code_and_name_leads_to_its_channel(spec):
    find = find_wave if spec.is_wave else find_numeric
    for code in filter(None, (*spec.mdc, *spec.mdc.values(), spec.vital_recorder)):
        assert find(str(code), "", {}) == spec.name
    assert {find(name.replace("MDC_", "NOM_"), "", {}) for name in spec.mdc} <= {spec.name}
    assert {LOINC[code] for code in spec.loinc} <= {spec.name}
    if not spec.name.startswith("art_"):  # A file's ART_SYS is abp_sys.
        assert service_channel(spec.name.upper()) == spec.name
    assert (kind_of(spec.name), scale_of(spec.name)) == (spec.kind, spec.scale)


@each_channel
def test_a_channel_written_as_hl7_is_read_back(spec):
    packet = Packet("bed", 1_767_254_400_000_000, 50.0, np.arange(50.0), spec.name)
    (read,) = oru.read_packets(hl7.Message.parse(oru.write_message(packet)), None, {})
    assert read.channel == spec.name


@each_channel
def test_only_a_number_can_be_a_reading(spec):
    packet = reading("bed", 0, spec.name, 1.0)
    if spec.is_wave:
        with pytest.raises(BadPacket, match="not of a waveform"):
            check_packet(packet)
    else:
        check_packet(packet)


def test_a_second_sensor_has_the_scale_of_the_first():
    assert scale_of("spo2_2") == scale_of("spo2")
    assert scale_of("abp_2_sys") == scale_of("abp_sys")
    assert scale_of("spo2_of_my_own") is None


@each_channel
def test_files_and_python_know_each_code(spec):
    codes = [*spec.mdc, *filter(None, (*spec.mdc.values(), spec.vital_recorder)), *spec.loinc]
    philips = [f"0002-{number - 131072:04x}" for number in spec.mdc.values() if number]
    assert {find_channel(str(code)) for code in (spec.name, *codes, *philips)} == {spec.name}


@pytest.mark.parametrize("line", ARTERIAL)
def test_an_arterial_line_is_a_wave_or_a_trend_by_its_rate(line):
    assert [kind_of(line, fs) for fs in (0, 1, 25, 125)] == ["trends"] * 2 + ["arterial"] * 2


@pytest.mark.parametrize(
    ("channel", "possible", "impossible"),
    [
        *((name, 12, 127) for name in ("spo2", "sao2", "spo2_2", "spo2_post", "spo2_left_foot")),
        *((name, 300, 511) for name in ("pulse", "pulse_rate", "heart_rate", "nibp_pulse")),
        ("uap_mean", 22, -999),
        ("fem_sys", 300, 32767),
        ("fio2", 21, 255),
        ("temp", 18, 98.6),
        ("temp_skin", 98.6, 255),
    ],
)
def test_a_mark_for_no_value_is_impossible_under_any_name(channel, possible, impossible):
    assert is_possible(channel, possible)
    assert not is_possible(channel, impossible)


@pytest.mark.parametrize(
    ("name", "meant"), [("PLETH", "pleth"), ("II", "ecg_ii"), ("150036", "abp")]
)
def test_a_packet_under_a_files_name_is_told_the_services_name(name, meant):
    with pytest.raises(BadPacket, match=f"accepted: {meant}, the service's name"):
        check_packet(Packet("bed", 0, 125.0, np.zeros(9), name))


@pytest.mark.parametrize("channel", ["spo2_low_limit", "spo2_target", "set_hr"])
def test_a_setting_is_no_vital_sign(channel):
    assert quantity_of(channel) is None
