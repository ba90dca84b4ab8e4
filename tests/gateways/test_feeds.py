"""What real feeds do that a plain message does not: flags, second sensors, numerics and zones."""

import json
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden.gateways import fhir, sensors
from pulsewarden.gateways.hl7 import AckCode, Message, acknowledgements
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.measurements import Measurement, Skipped
from pulsewarden.gateways.oru import read_message, write_message
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.signals import reading
from tests.gateways.messages import (
    MDC,
    PLETH,
    SPO2,
    START_US,
    numeric,
    observation,
    oru,
    quantity,
    stamp,
    wave,
)

PARIS = ZoneInfo("Europe/Paris")
FALL_BACK = datetime(2025, 10, 26, 1, tzinfo=UTC)
"""When Paris goes from 03:00 back to 02:00."""
SETTING = {"resourceType": "DeviceMetric", "id": "m", "category": "setting"}


def read(text, codes=None, times=None):
    return read_message(Message.parse(text.encode()), times or LocalTimes(UTC), codes or {})


def read_fhir(resource, neighbours=None):
    decoded = msgspec.json.decode(json.dumps(resource), type=fhir.Observation)
    return fhir.read_observation(decoded, None, {}, neighbours or {})


def values(findings):
    return {each.packet.channel: each.packet.samples[0] for each in findings}


def flagged(flags="", status="R"):
    return [
        f"OBX|1|NA|{PLETH}|1.1.1.1|1^2^3|||{flags}|||{status}",
        numeric(97, flags=flags, status=status),
    ]


@pytest.mark.parametrize(
    ("flags", "status"), [("INV", "R"), ("H~inv", "F"), ("CAL", ""), ("", "X")]
)
def test_what_the_device_disowns_is_missing(flags, status):
    signal, number = read(oru(flagged(flags, status)))
    assert np.isnan(signal.packet.samples).tolist() == [True] * 3
    assert number == Skipped("invalid", "spo2")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (oru(flagged("DEMO")), "test_signal"),
        (oru(flagged("N~TEST^^99IHE")), "test_signal"),
        (oru(["OBX|1||69965^^MDC|1.0.0.0||||DEMO|||X", *flagged()]), "test_signal"),
        (oru(flagged()).replace("|P|", "|T|"), "test_signal"),
        (oru(flagged()).replace("|P|", "|D^T|"), "test_signal"),
        (oru(flagged(status="W")), "withdrawn"),
        (oru(flagged(status="D")), "withdrawn"),
        (oru(flagged(status="R||||||MSET^manual-setting^MDC")), "setting"),
        (oru(flagged(status="F||||||aset")), "setting"),
    ],
    ids=range(9),
)
def test_what_is_not_the_patients_is_skipped(text, reason):
    assert read(text) == [Skipped(reason, "pleth"), Skipped(reason, "spo2")]


@pytest.mark.parametrize(("value", "flags"), [(100, ">"), (30, "L~<"), ("<30", "")])
def test_the_end_of_a_scale_is_no_measurement(value, flags):
    assert read(oru([numeric(value, flags=flags)])) == [Skipped("off_scale", "spo2")]


def test_an_alarm_flag_or_current_processing_is_the_patient():
    rows = ["OBX|1||69965^^MDC|2.0.0.0||||DEMO|||X", *flagged("LL")]
    assert values(read(oru(rows).replace("|P|", "|P^T|"))) == {"pleth": 1, "spo2": 97}


def test_vital_recorders_form():
    rows = [
        "OBX|1|NA|PLETH_WAV^Monitor/PLETH@100||38.41^^37.74||0^100||||R",
        "OBX|2|NA|ECG_WAV^Monitor/ECG_II@62.5||0.1^0.2|mV|-1.5^1.5||||R",
        "OBX|3|NM|PLETH_SPO2^Monitor/SpO2||98|%|80^100||||R",
        "OBX|4|NM|PLETH_HR^Monitor/PR||141|bpm",
        "OBX|5|NA|AWP_WAV^Ventilator/Paw@25||12.1^12.3|cmH2O",
    ]
    *used, unknown = read(oru(rows))
    rates = [(each.packet.channel, each.packet.fs) for each in used]
    assert rates == [("pleth", 100), ("ecg_ii", 62.5), ("spo2", 0), ("pulse", 0)]
    np.testing.assert_array_equal(used[0].packet.samples, [38.41, np.nan, 37.74])
    assert unknown == Skipped("unknown_code", "AWP_WAV^Ventilator/Paw@25")


@pytest.mark.parametrize(
    ("code", "value", "unit", "expected"),
    [
        (SPO2, "97", "262688^MDC_DIM_PERCENT^MDC", {"spo2": 97}),
        ("149530", "0", "264864", {"pulse": 0}),
        ("0002-4182^HR^MDIL", "300", "0004-0aa0^bpm^MDIL", {"hr": 300}),
        ("X1^Sat^99X^59408-5^^LN", "0.5", "1", {"spo2": 50}),
        ("150039^MDC_PRESS_BLD_ART_ABP_MEAN", "8", "kPa", {"abp_mean": 60.005}),
        ("150344^MDC_TEMP", "98.6", "266560^MDC_DIM_FAHR", {"temp": 37}),
        ("8867-4^Heart rate^LN", "142", "{beats}/min", {"hr": 142}),
        ("8867-4^Heart rate^LN^149546^^MDC", "140", "/min", {"nibp_pulse": 140}),
        ("147842^MDC_ECG_CARD_BEAT_RATE^MDC", "141", "264864", {"hr": 141}),
        ("149538^^MDC", "139", "264864", {"pulse": 139}),
        ("152196^^MDC", "40", "262688", {"fio2": 40}),
        ("77^^99X", "-3", "anything", {"flow": -3}),
    ],
)
def test_numerics_become_readings_in_our_units(code, value, unit, expected):
    findings = read(oru([numeric(value, code, unit=unit)]), codes={"77": "flow"})
    assert values(findings) == pytest.approx(expected)
    assert (findings[0].packet.is_reading, findings[0].packet.start_us) == (True, START_US)


def test_a_numeric_without_a_value_is_no_reading_and_costs_no_other_row():
    rows = [numeric(value) for value in ("", "---", "-999", "127", "high")]
    *skipped, fault, unit, signal = read(oru([*rows, numeric(90, unit="mmHg"), *wave()]))
    assert skipped == [Skipped("invalid", "spo2")] * 4
    assert str(fault) == "OBX-5 (numeric spo2) is 'high'. Expected a number."
    assert (unit, signal.packet.channel) == (Skipped("unknown_unit", "spo2 in mmHg"), "pleth")


def test_a_written_reading_reads_back():
    (found,) = read(write_message(reading("A.1", START_US, "spo2", 91.5)).decode())
    assert (values([found]), found.packet.is_reading) == ({"spo2": 91.5}, True)


def channels(*messages):
    sockets, given = {}, []
    for rows in messages:
        sockets, names = sensors.assign(sockets, read(oru(rows)))
        given.append(names)
    return given


HAND, FOOT = wave(path="1.3.1.1"), wave(path="1.4.1.1")


def test_each_oximeter_keeps_its_channel_and_its_numbers():
    numbers = [numeric(88, path="1.4.1.2"), numeric(99, path="1.3.1.2")]
    assert channels(HAND + FOOT, FOOT, numbers[:1], numbers, FOOT + HAND) == [
        ["pleth", "pleth_2"],
        ["pleth_2"],
        ["spo2_2"],
        ["spo2_2", "spo2"],
        ["pleth_2", "pleth"],
    ]


def test_an_oximeter_that_joins_does_not_displace_the_first():
    assert channels(FOOT, HAND + FOOT) == [["pleth"], ["pleth_2", "pleth"]]


def test_a_site_outlasts_renumbering():
    hand, foot, moved = (
        wave(path=path, tail=f"|||||||||{site}")
        for path, site in [("1.1.1.1", "hand"), ("1.1.1.2", "foot"), ("1.1.1.1", "foot")]
    )
    assert channels(hand + foot, moved) == [["pleth", "pleth_2"], ["pleth_2"]]


def test_a_lone_oximeter_is_the_pleth_however_its_rows_are_numbered():
    later = wave(path="1.1.1.2", tail=f"|||{stamp(1)}")
    assert channels(HAND, FOOT, wave() + later) == [["pleth"], ["pleth"], ["pleth", "pleth"]]


def test_a_second_line_keeps_its_three_pressures_together():
    rows = [numeric(50, "150039", path=path, unit="mmHg") for path in ("1.1.1.3", "1.1.2.3")]
    assert channels(rows) == [["abp_mean", "abp_2_mean"]]


@pytest.mark.parametrize(
    ("asked", "on_success", "on_error"),
    [
        ("|", ["AA"], ["AE"]),
        ("NE|AL", ["AA"], ["AE"]),
        ("AL|NE", ["CA"], ["CE"]),
        ("AL|AL", ["CA", "AA"], ["CE"]),
        ("NE|NE", [], []),
        ("ER|NE", [], ["CE"]),
        ("SU|ER", ["CA"], ["AE"]),
        ("|SU", ["AA"], []),
    ],
)
def test_a_message_gets_the_acks_that_it_asks_for(asked, on_success, on_error):
    def codes(outcome, **mode):
        acks = acknowledgements(Message.parse(oru(acks=asked).encode()), outcome, **mode)
        return [next(Message.parse(ack).segments()).text(1) for ack in acks]

    assert (codes(AckCode.ACCEPTED), codes(AckCode.FAULTY)) == (on_success, on_error)
    assert codes(AckCode.ACCEPTED, original_mode=True) == ["AA"]


def test_an_ack_echoes_no_mark_of_a_frame():
    message = Message.parse(oru().replace("id0", "i\x0bd\x1c").encode())
    assert acknowledgements(message, AckCode.ACCEPTED)[0].endswith(b"MSA|AA|id\r")


def filed(monkeypatch, times, taken_s, now_s, sent=None):
    """Where a wave lands, in seconds from the change, or None if it is refused."""
    monkeypatch.setattr(time, "time", lambda: FALL_BACK.timestamp() + now_s)
    local = f"{(FALL_BACK + timedelta(seconds=taken_s)).astimezone(PARIS):%Y%m%d%H%M%S}"
    (found,) = read(oru(times=(local, "")).replace(local, sent or local, 1), times=times)
    return (
        None
        if isinstance(found, BadMessage)
        else found.packet.start_us / 1e6 - FALL_BACK.timestamp()
    )


@pytest.mark.parametrize(
    ("taken_s", "now_s", "sent", "is_known"),
    [
        (-1800, -1799, None, True),
        (1800, 1801, None, True),
        (-1800, -600, None, True),
        (-1800, 900, None, False),
        (-1800, 86_400, None, False),
        (1800, 86_400, None, False),
        (-1800, 86_400, "20251026023001+0200", True),
        (1800, 86_400, "20251026023001+0100", True),
        (-1800, 600, "20251026021000+0100", True),
        (-5400, 7200, "20251026040000+0100", True),
    ],
)
def test_the_repeated_hour_is_filed_rightly_or_refused(monkeypatch, taken_s, now_s, sent, is_known):
    expected = taken_s if is_known else None
    assert filed(monkeypatch, LocalTimes(PARIS), taken_s, now_s, sent) == expected


@pytest.mark.parametrize(("late_s", "speed"), [(600, 1), (-600, 1), (86_400, 30)])
def test_a_wrong_clock_or_a_backlog_is_followed_through_the_change(monkeypatch, late_s, speed):
    times, taken = LocalTimes(PARIS), range(-3700, 3700, 60)
    landed = [filed(monkeypatch, times, at_s, late_s + at_s / speed) for at_s in taken]
    assert landed == list(taken)


@pytest.mark.parametrize(
    ("fields", "bed"),
    [
        ({"focus": [{"reference": "Location?identifier=http://h.test/Beds/a%7Cb-7"}]}, "b-7"),
        ({"subject": {"reference": "Location?identifier=b-7"}}, "b-7"),
        ({"device": {"reference": "DeviceMetric/m1"}}, "m1"),
        ({"device": {"reference": "DeviceMetric/m2"}}, "monitor-9"),
        ({"code": {"coding": [{"display": "MDC_PULS_OXIM_PLETH: pleth wave"}]}}, "monitor-7"),
    ],
)
def test_fhirs_other_ways_to_say_it(fields, bed):
    metric = b'{"resourceType": "DeviceMetric", "source": {"reference": "Device/monitor-9"}}'
    neighbours = {"DeviceMetric/m2": msgspec.json.decode(metric, type=fhir.Identity)}
    (found,) = read_fhir(observation(**fields), neighbours)
    assert (found.packet.bed, found.packet.channel) == (bed, "pleth")


def test_an_identifier_is_one_place_however_it_is_written():
    forms = [
        {"type": "Location", "identifier": {"system": "urn:a", "value": "7"}},
        {"reference": "Location?identifier=urn:a|7"},
        {"type": "Location", "identifier": {"system": "urn:b", "value": "7"}},
    ]
    first, same, other = (read_fhir(observation(focus=[form]))[0].place for form in forms)
    assert first == same != other


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"meta": {"security": [{"code": "HTEST"}]}}, "test_signal"),
        ({"interpretation": [{"coding": [{"code": "demo-data"}]}]}, "test_signal"),
        ({"interpretation": [{"coding": [{"code": "invalid"}]}]}, "invalid"),
        ({"valueQuantity": None, "dataAbsentReason": {"text": "probe off"}}, "invalid"),
        ({"status": "entered-in-error"}, "withdrawn"),
        ({"interpretation": [{"coding": [{"code": ">"}]}]}, "off_scale"),
        ({"method": {"coding": [{"code": "MSET"}]}}, "setting"),
        ({"device": {"reference": "#m"}, "contained": [SETTING]}, "setting"),
    ],
)
def test_fhirs_flags(fields, reason):
    assert read_fhir(quantity(97, **fields)) == [Skipped(reason, "spo2")]


def test_an_oximeters_pulse_is_not_taken_for_the_ecgs_rate():
    def rate(*numbers):
        codings = [{"system": "http://loinc.org", "code": "8867-4", "display": "Heart rate"}]
        codings += [{"system": MDC, "code": number} for number in numbers]
        return read_fhir(quantity(120, unit="/min", code={"coding": codings}))

    assert values(rate()) == values(rate("147842")) == {"hr": 120}
    assert values(rate("149530")) == values(rate("149538")) == {"pulse": 120}
    assert values(rate("149546") + rate("149522")) == {"nibp_pulse": 120, "abp_pulse": 120}
    assert [each.reason for each in rate("149554")] == ["unused_code"]


@pytest.mark.parametrize("sampled", [None, {"origin": {"value": 0}, "period": 8, "dimensions": 1}])
def test_a_wave_that_is_absent_is_skipped(sampled):
    resource = observation(valueSampledData=sampled, dataAbsentReason={"text": "probe off"})
    assert read_fhir(resource) == [Skipped("invalid", "pleth")]


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"value": 101}, "value"),
        ({"unit": "%"}, "value"),
        ({"value": 9, "code": "kPa"}, "code"),
        ({"value": 70, "comparator": "<"}, "comparator"),
    ],
)
def test_a_bad_quantity_names_its_fault(given, field):
    with pytest.raises(BadMessage, match=f"^valueQuantity.{field} is"):
        read_fhir(quantity(0, valueQuantity=given))


FIELDS = st.sampled_from(
    [
        *("", '""', "NA", "NM", PLETH, SPO2, "1.1.1.1", "1.0.0.0", "1^2^^4", "97", "1e308", "nan"),
        *("INV", "X", "x^^99PULSEWARDEN", "PLETH_WAV^a/b@0", "a&b~c", "\\XFF\\", "kPa", "67981"),
        *(stamp(0), "99991231235959-1200", "00010101000000", "20251026023000", "68320"),
    ]
)
SEGMENTS = st.builds(
    lambda name, fields: "|".join([name, *fields]),
    st.sampled_from(["OBX|1", "OBX|1|NA|" + PLETH, "OBX|1|NM|" + SPO2, "OBR", "PV1", "PID"]),
    st.lists(FIELDS, max_size=20),
)


@settings(max_examples=200)
@given(st.lists(SEGMENTS, max_size=6), FIELDS)
def test_any_rows_give_findings_that_can_be_named(rows, sent):
    findings = read(oru(rows, times=(sent, stamp(1))), times=LocalTimes(PARIS))
    assert all(isinstance(each, Measurement | Skipped | BadMessage) for each in findings)
    used = [each for each in findings if isinstance(each, Measurement)]
    sockets, names = sensors.assign({}, used)
    assert len(names) == len(used)
    assert sensors.assign(sockets, used)[1] == names


JSON = st.recursive(
    st.sampled_from(
        [None, 0, -1, 97, 1e308, "", "#", "%", "150456", "HTEST", "Location?identifier=|"]
    )
    | st.sampled_from(["DeviceMetric/x", "1 E 2", "0001-01-01T00:00:00+14:00", "Device"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(
                [
                    "code",
                    "coding",
                    "value",
                    "reference",
                    "identifier",
                    "start",
                    "security",
                    "resourceType",
                ]
            ),
            inner,
            max_size=3,
        )
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(
    st.sampled_from([observation(), quantity(97)]),
    st.dictionaries(st.sampled_from(fhir.Observation.__struct_encode_fields__), JSON, max_size=2),
)
def test_any_observation_gives_findings_or_a_named_fault(resource, changes):
    try:
        findings = read_fhir(resource | changes)
    except (BadMessage, msgspec.ValidationError) as error:
        findings = [error]
    for each in findings:
        assert each.packet.bed if isinstance(each, Measurement) else str(each)


def test_a_structured_number_is_a_reading_unless_it_is_a_bound_or_a_range():
    def structured(value):
        return read(oru([numeric(value).replace("|NM|", "|SN|")]))

    assert values(structured("^96")) == values(structured("=^96")) == {"spo2": 96}
    assert structured("<^70") == [Skipped("off_scale", "spo2")]
    assert structured("^90^-^96") == [Skipped("unused_code", SPO2)]
