import re
from datetime import UTC
from zoneinfo import ZoneInfo

import hl7
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden.gateways.hl7 import AckCode, Message, acknowledgements
from pulsewarden.gateways.oru import read_packets, write_message
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.signals import Packet
from tests.gateways.messages import RATE, START_US, oru, stamp, wave

PERIOD = "67981^MDC_ATTR_TIME_PD_SAMP^MDC"
LEAD_II = "131330^MDC_ECG_ELEC_POTL_II^MDC"


def read(text, encoding="utf-8", zone=UTC, codes=None):
    return read_packets(Message.parse(text.encode(encoding)), zone, codes or {})


def acknowledge(*arguments, **options):
    (ack,) = acknowledgements(*arguments, **options)[:1]
    return ack


def test_a_plain_message():
    (packet,) = read(oru())
    assert (packet.bed, packet.channel, packet.patient) == ("PICU.2.7", "pleth", "p-123")
    assert (packet.start_us, packet.fs, packet.samples.tolist()) == (START_US, 60, [*range(60)])


def test_each_wave_has_its_own_attributes_and_the_rest_is_skipped():
    scaled = [("0^MDC_ATTR_SAMP_RATE^MDC", 500), ("2327^MDC_ATTR_NU_MSMT_RES^MDC", 0.5)]
    ecg = wave([2, 32767, "", -4], LEAD_II, "1.1.1.1", [*scaled, ("1^MDC_EVT_INOP^MDC", 32767)])
    marks = [("197376^MDC_EVT_DATA_INVALID^MDC", -1), ("197378", -2)]
    pleth = wave([32767, -1, -2, 5], path="1.1.1.10", attributes=[(RATE, 60), *marks])
    unused = [
        "OBX|1||69965^MDC_DEV_MON_PHYSIO_MULTI_PARAM_MDS^MDC|1.0.0.0|||||||X",
        "OBX|2|NM|150456^MDC_PULS_OXIM_SAT_O2^MDC|1.2.1.1|98",
        *wave(["not", "numbers"], "150452^MDC_PRESS_AWAY^MDC", "1.3.1.1"),
        *wave([9, 9], path="1.4.1.1"),  # a second oximeter
    ]
    first, second = read(oru([ecg[0], *pleth, *ecg[1:], *unused]))
    assert (first.channel, first.fs, second.channel, second.fs) == ("ecg_ii", 500, "pleth", 60)
    np.testing.assert_array_equal(first.samples, [1, np.nan, np.nan, -2])
    np.testing.assert_array_equal(second.samples, [32767, np.nan, np.nan, 5])


@pytest.mark.parametrize(
    ("code", "channel"),
    [
        ("150452", "pleth"),
        ("150456^MDC_PULS_OXIM_SAT_O2_WAVEFORM^MDC", "pleth"),
        ("131329^MDC_ECG_LEAD_AVR^MDC", "ecg_avr"),
        ("9001^Light^99VENDOR", "red"),
    ],
)
def test_codes(code, channel):
    assert read(oru(wave(code=code)), codes={"9001": "red"})[0].channel == channel


@pytest.mark.parametrize(
    ("count", "period", "end_s", "fs"),
    [
        (60, 17, 1, 60),
        (60, 16, 1.002, 60),
        (60, 17, None, 60),
        (60, 16.667, None, 60),
        (640, 8, 5, 128),
        (128, 8, 1.024, 125),
        (128, 8, None, 125),
        (125, 8, 0.992, 125),
        (60, None, 0.999, 60),
        (125, None, 2, 62.5),
    ],
)
def test_the_rate_from_a_rounded_period_or_the_span(count, period, end_s, fs):
    rows = wave(range(count), attributes=[(PERIOD, period)] if period else [])
    assert read(oru(rows, times=(stamp(0), stamp(end_s) if end_s else "")))[0].fs == fs


@pytest.mark.parametrize(
    "time",
    [
        "20200101080000.25+0000",
        "20200101133000250+0530",
        "20200101030000.2500-0500",
        "20200101090000250",
    ],
)
def test_times(time):
    (packet,) = read(oru(times=(time, "")), zone=ZoneInfo("Europe/Paris"))
    assert packet.start_us == START_US + 250_000


def test_a_waves_own_time_wins_and_takes_the_zone_of_the_header():
    text = oru(wave(tail="|||20200101100003"), times=("20200101100000+0200", ""))
    assert read(text)[0].start_us == START_US + 3_000_000


@pytest.mark.parametrize(
    ("place", "device", "bed"),
    [
        ("PICU^2^7^Hospital", "dev9", "PICU.2.7"),
        ("PICU^^7", "", "PICU.7"),
        ("A\\T\\E/CCU^1^2", "", "A&E_CCU.1.2"),
        ("^^7", "dev9", "dev9.7"),
        ("", "dev9^maker", "dev9"),
        ("", "", "Gateway"),
    ],
)
def test_the_beds_name(place, device, bed):
    assert read(oru(wave(tail=f"|||||||{device}"), place=place))[0].bed == bed


@pytest.mark.parametrize(
    ("rows", "cause"), [(["NTE"] * 20_000, "segment count"), (wave([1]) * 1001, "too many waves")]
)
def test_a_message_is_bounded(rows, cause):
    with pytest.raises(BadMessage, match=cause):
        read(oru(rows))


def test_a_second_patient_does_not_inherit_the_bed():
    more = ["PID|||p-9", f"OBR|2||||||{stamp(0)}", *wave(tail="|||||||dev9")]
    packets = read(oru([*wave(), *more]))
    assert [(p.bed, p.patient) for p in packets] == [("PICU.2.7", "p-123"), ("dev9", "p-9")]


@pytest.mark.parametrize(
    ("unit", "encoding", "declared"),
    [
        ("Réa", "utf-8", "UNICODE UTF-8"),
        ("Réa", "utf-8", ""),
        ("Réa", "latin-1", ""),
        ("ОРИТ", "iso8859-5", "8859/5"),
        ("重症億", "gb18030", "GB 18030-2000"),  # The last one's second byte is "|".
    ],
)
def test_character_sets(unit, encoding, declared):
    text = oru(place=f"{unit}^2^7", charset=declared).replace("Ward", unit)
    assert read(text, encoding)[0].bed == f"{unit}.2.7"
    ack = acknowledge(Message.parse(text.encode(encoding)), AckCode.ACCEPTED)
    assert str(hl7.parse(ack.decode(encoding)).segment("MSH")[6]) == unit


@pytest.mark.parametrize("newline", ["\r", "\n", "\r\n"])
def test_other_delimiters(newline):
    text = oru().translate(str.maketrans("|^~\\&", "#$*!@")).replace("\r", newline)
    (packet,) = read(text)
    assert (packet.bed, packet.fs, len(packet.samples)) == ("PICU.2.7", 60, 60)
    assert b"\rMSA#AA#id0\r" in acknowledge(Message.parse(text.encode()), AckCode.ACCEPTED)


@pytest.mark.parametrize("kind", ["ORU^R40^ORU_R40", "ADT^A01"])
def test_other_messages_hold_nothing_for_us(kind):
    assert read(oru(kind=kind)) == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (oru(wave([1, "x"])), r"OBX-5, sample 2 \(wave pleth\) is 'x'"),
        (oru(wave([1, "inf"])), "sample 2"),
        (oru(wave(attributes=[(RATE, 0)])), "sample rate.*positive"),
        (oru(wave(attributes=[]), times=(stamp(0), "")), "sample rate.*missing"),
        (oru(times=("20201301080000", "")), "OBR-7.*'20201301080000'"),
        (oru(times=("202001010800", "")), "OBR-7"),
    ],
    ids=range(6),
)
def test_a_bad_wave_names_its_fault(text, cause):
    (fault,) = read(text)
    assert isinstance(fault, BadMessage)
    assert re.search(cause, str(fault))


@pytest.mark.parametrize(
    ("acks", "outcome", "original_mode", "code"),
    [
        ("|", AckCode.ACCEPTED, False, "AA"),
        ("|", AckCode.FAULTY, False, "AE"),
        ("|", AckCode.UNAVAILABLE, False, "AR"),
        ("NE|AL", AckCode.ACCEPTED, False, "AA"),
        ("AL|NE", AckCode.FAULTY, False, "CE"),
        ("AL|NE", AckCode.UNREADABLE, False, "CR"),
        ("AL|NE", AckCode.ACCEPTED, True, "AA"),
    ],
)
def test_acknowledgements(acks, outcome, original_mode, code):
    message, cause = Message.parse(oru(acks=acks).encode()), "a|b^c\r\\"
    ack = hl7.parse(acknowledge(message, outcome, cause, original_mode=original_mode).decode())
    assert (ack["MSA.1"], ack["MSA.2"], ack["MSH.5"], ack["MSH.9"]) == (
        code,
        "id0",
        "Gateway",
        "ACK",
    )
    if outcome is not AckCode.ACCEPTED:
        assert ack["ERR.8"] == cause


names = st.text("a7.é床|^~\\&", min_size=1, max_size=9)


@given(
    names,
    st.sampled_from(["pleth", "ecg_v1", "red", "pap_mean"]),
    st.none() | names,
    st.floats(1 / 3600, 2000),
    st.lists(st.floats(-1e30, 1e30) | st.just(np.nan), min_size=1, max_size=20),
)
def test_a_written_message_reads_back_as_the_packet(bed, channel, patient, fs, samples):
    data = write_message(Packet(bed, START_US + 300, fs, np.array(samples), channel, patient))
    assert hl7.parse(data.decode())["MSH.9"] == "ORU"
    (packet,) = read(data.decode())
    assert (packet.bed, packet.channel, packet.patient) == (bed, channel, patient)
    assert (packet.start_us, packet.fs) == (START_US + 300, fs)
    np.testing.assert_array_equal(packet.samples, samples)


def test_a_vendors_template_once_filled_in(data_dir):
    text = (data_dir / "formats/hl7/HL7-waveform-tmpl.hl7").read_text()
    assert all(isinstance(fault, BadMessage) for fault in read(text))
    for blank, value in [(r"SAMPLES\w+", "1^2^3"), (r"RATE\w+", "100"), (r"\w+TIME", stamp(0))]:
        text = re.sub(f"<{blank}>", value, text)
    assert [(p.bed, p.channel, p.fs) for p in read(text)] == [
        ("ICU.2.23", "ecg_i", 100),
        ("ICU.2.23", "pleth", 100),
        ("ICU.2.23", "art", 100),
    ]


PIECES = [b"|", b"^", b"\r", b"\\", b"\\X", b"\xff", b"0", b"-", b"1e-320", b"1e308", b"MSH", b""]


@settings(max_examples=300)
@given(
    st.sampled_from([[(RATE, 60), ("67945", 2)], [(PERIOD, 17)], []]),
    st.sampled_from(["", "UNICODE UTF-8", "ISO IR87", "BIG-5"]),
    st.lists(
        st.tuples(
            st.integers(0, 400), st.integers(0, 4), st.sampled_from(PIECES) | st.binary(max_size=4)
        ),
        max_size=5,
    ),
)
def test_a_mangled_message_gets_an_answer_and_no_name_is_quoted(attributes, charset, edits):
    data = oru(wave(range(5), attributes=attributes), charset=charset).encode()
    for place, length, new in edits:
        data = data[:place] + new + data[place + length :]
    message = None
    try:
        message = Message.parse(data)
        results = read_packets(message, None, {})
    except BadMessage as fault:
        results = [fault]
    cause = " ".join(str(result) for result in results if isinstance(result, BadMessage))
    assert "Robin" not in cause
    ack = Message.parse(acknowledge(message, AckCode.FAULTY, cause, original_mode=True))
    assert [segment.name for segment in ack.segments()] == ["MSA", "ERR"]


@pytest.mark.parametrize("attribute", [(RATE, "1e-320"), (PERIOD, "1e308")])
def test_a_rate_so_low_that_the_wave_would_never_end_is_a_fault(attribute):
    (fault,) = read_packets(Message.parse(oru(wave(attributes=[attribute])).encode()), None, {})
    assert isinstance(fault, BadMessage)
