"""ORU^R40: what a message says of an alarm, and which messages are new alarms."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden.gateways.alarm_history import follow
from pulsewarden.gateways.measurements import Skipped
from pulsewarden.gateways.waves import BadMessage
from tests.gateways.messages import LOW, SPO2, START_US, alarm, oru, stamp
from tests.gateways.test_feeds import read

RATE = "NM|147842^MDC_ECG_HEART_RATE^MDC|1.1.1.2.2|40|/min|70-190"
PART = "CWE|68480^MDC_ATTR_ALERT_SOURCE^MDC|1.1.1.2.2|69642^MDC_DEV_ANALY_SAT_O2_VMD^MDC"


def details(text):
    (report,) = read(text)
    return tuple(report.event.details.values())[:3]


def alarms_of(texts):
    """The id and the second of each different event that the messages give."""
    history, events = (), []
    for text in texts:
        history, event = follow(history, *read(text))
        if event and event not in events:
            events.append(event)
    return [(event.details["id"], (event.start_us - START_US) / 1e6) for event in events]


@pytest.mark.parametrize(
    ("numbers", "names", "expected"),
    [
        ([199684], ["ECG_ASYSTOLE"], ("asystole", "hr", None)),
        ([199806], ["ECG_V_FIB"], ("ventricular_fibrillation", "hr", None)),
        ([199832, 199834], ["ECG_V_TACHY"], ("ventricular_tachycardia", "hr", None)),
        ([199728, 199730], ["ECG_TACHY", "ECG_TACHY_EXTREME"], ("tachycardia", "hr", 190)),
        ([199692, 199694, 199932], ["ECG_SINUS_BRADY", "ECG_BRADY"], ("bradycardia", "hr", 70)),
        ([196670, 196672, 196674], ["LO", "LO_LT_LIM", "LO_VAL_LT_LIM"], ("low", "hr", 70)),
        ([196648, 196650], ["HI", "HI_GT_LIM", "HI_VAL_GT_LIM"], ("high", "hr", 190)),
        ([199680], ["APNEA"], ("other", "hr", None)),
    ],
)
def test_each_event_in_both_forms(numbers, names, expected):
    codes = [*map(str, numbers), *(f"7^Vendor's own^99X^{number}^^MDC" for number in numbers)]
    codes += [f"0^MDC_EVT_{each}" for name in names for each in (name, name.removeprefix("ECG_"))]
    for code in codes:
        in_value = alarm(event="196616", source=RATE).replace("|Alarm|", f"|{code}|")
        assert details(alarm(event=code, source=RATE)) == details(in_value) == expected


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"event": "199854"}, ("low", "spo2", 88)),
        ({"event": "199854", "source": "ST|"}, ("low", "spo2", None)),
        ({"event": "196670^MDC_EVT_LEAD_OFF"}, ("other", "spo2", None)),
        ({"source": f"NM|{SPO2}||84|%|> 90"}, ("low", "spo2", 90)),
        ({"source": f"NM|{SPO2}||84|%|90.0 to 100.0"}, ("low", "spo2", 90)),
        ({"phase": "1^Start^99X"}, ("low", "spo2", 88)),
        ({"source": f"NM|{SPO2}||84|%|<90"}, ("low", "spo2", None)),
        ({"source": f"NM|{SPO2}||84|%|-1-100"}, ("low", "spo2", None)),
        ({"source": f"NM|{SPO2}||84|s|90-100"}, ("low", "spo2", None)),
        ({"source": "NM|150039||5|kPa|8-12"}, ("low", "abp_mean", 60.005)),
        ({"source": "NM|9^Flow^99X||5|L/min|8-12"}, ("low", None, None)),
        ({"source": PART}, ("other", None, None)),
        ({"flags": "L~PM~ST"}, ("other", None, None)),
        ({"event": "199684", "source": PART}, ("asystole", None, None)),
    ],
)
def test_the_source_gives_the_channel_and_the_limit(fields, expected):
    assert details(alarm(**fields)) == expected


@given(st.permutations(range(4, 8)), st.sampled_from([r"\^MDC_\w+", r"1\.1\.1\.2\.\d"]))
@settings(max_examples=20)
def test_rows_are_found_in_any_order(order, dropped):
    lines = re.sub(dropped, "", alarm("end")).split("\r")
    text = "\r".join(lines[:4] + [lines[n] for n in order])
    assert (details(text), read(text)[0].phase.name) == (("low", "spo2", 88), "END")


@pytest.mark.parametrize("numbered", [True, False])
def test_rows_with_private_codes_are_found_by_number_or_position(numbered):
    text = re.sub(r"6848\d\^\w+", "9^Private", alarm("update", state="LATCHED"))
    lines = (text if numbered else text.replace("1.1.1.2.", "")).split("\r")
    rows = lines[7:3:-1] if numbered else lines[4:]
    (report,) = read("\r".join([*lines[:4], "OBX|1||69965|1.0.0.0|||||||X", *rows]))
    assert report.phase.name == "LATCHED"


@pytest.mark.parametrize(
    ("text", "skipped"),
    [
        (alarm(event="196614^MDC_EVT_ACTIVE^MDC", place=""), ("unused_message", "heartbeat")),
        (alarm(event="196616").replace("|Alarm|", "|196614|"), ("unused_message", "heartbeat")),
        (alarm(flags="DEMO"), ("test_signal", "alarm")),
        (alarm().replace("|P|", "|T|"), ("test_signal", "alarm")),
    ],
    ids=range(4),
)
def test_what_is_no_alarm_is_skipped(text, skipped):
    assert read(text) == [Skipped(*skipped)]


@pytest.mark.parametrize(
    ("text", "field"),
    [
        (oru([], kind="ORU^R40"), "the alarm's event"),
        (re.sub(r"OBX\|1\|.*?\r", "", alarm()), "the alarm's event"),
        (alarm(event=""), "OBX-3"),
        (alarm(event="196616").replace("|Alarm|", "||"), "OBX-5"),
        (alarm().replace(stamp(0), "yesterday"), "OBX-14"),
        (alarm("begun"), "OBX-5 (the alarm's phase)"),
        (alarm(place="").replace("Gateway", ""), "PV1-3"),
    ],
    ids=range(7),
)
def test_a_bad_alarm_names_its_fault(text, field):
    (fault,) = read(text)
    assert isinstance(fault, BadMessage)
    assert fault.field.startswith(field)


LATER_PHASES = st.sampled_from(["continue", "update", "escalate", "de-escalate", "Deescalate"])


@given(
    st.lists(st.tuples(st.lists(LATER_PHASES, max_size=3), st.booleans()), min_size=1, max_size=3),
    st.sampled_from(["linked", "counting", "constant"]),
    st.booleans(),
)
@settings(max_examples=60)
def test_each_episode_is_one_alarm_with_an_id_of_its_own(episodes, ids, keeps_onset):
    texts, onsets = [], [30 * n for n in range(len(episodes))]
    for onset, (phases, is_resent) in zip(onsets, episodes, strict=True):
        for step, phase in enumerate(["start", *phases, "end", "reset"]):
            own_id = "a" if ids == "constant" else f"a{onset + step}"
            parent_id = f"a{onset}" if ids == "linked" and step else ""
            second = onset if keeps_onset else onset + step
            texts.append(alarm(phase, second, own_id=own_id, parent_id=parent_id))
        texts += texts * is_resent
    found = alarms_of(texts)
    assert [second for _, second in found] == onsets
    assert len({alarm_id for alarm_id, _ in found}) == len(onsets)


def test_an_alarm_whose_start_was_lost_is_still_an_alarm():
    texts = [alarm("continue", second, own_id=f"a{second}") for second in (0, 5, 60, 65)]
    texts.insert(2, alarm("end", 10, own_id="a10"))
    assert alarms_of(texts) == [("a0", 0), ("a60", 60)]


def test_an_alarm_whose_end_was_lost_does_not_hide_the_next():
    assert alarms_of([alarm(), alarm(second=20, own_id="a2")]) == [("a1", 0), ("a2", 20)]
    assert [second for _, second in alarms_of([alarm(), alarm(second=600)])] == [0, 600]


@pytest.mark.parametrize(
    "text",
    [alarm("end"), alarm("continue", state="Latched"), alarm("update", state="inactive")],
    ids=range(3),
)
def test_an_alarm_that_is_over_when_first_heard_is_not_stored(text):
    assert alarms_of([text]) == []


def test_a_start_that_is_written_anew_is_the_same_alarm():
    assert alarms_of([alarm(), alarm(own_id="a2"), alarm(second=4)]) == [("a1", 0)]


def test_two_sources_at_one_instant_are_two_alarms():
    texts = [alarm(), alarm(source=RATE, own_id="a2"), alarm("end", 5, source=RATE, own_id="a3")]
    texts.append(alarm("continue", 9, own_id="a4"))
    assert alarms_of(texts) == [("a1", 0), ("a2", 0)]


def test_an_escalation_to_another_event_is_the_same_alarm():
    worse = alarm("escalate", 5, event="199694", source=RATE, own_id="a2", parent_id="a1")
    assert alarms_of([alarm(event=LOW, source=RATE), worse]) == [("a1", 0)]


def test_a_long_alarm_outlasts_many_brief_ones():
    brief = (
        alarm(phase, 10 * n + step, source=RATE, own_id=f"b{n}")
        for n in range(70)
        for step, phase in enumerate(["start", "end"])
    )
    assert len(alarms_of([alarm(), *brief, alarm("update", 900, own_id="a2")])) == 71
