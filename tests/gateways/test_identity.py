"""Whose a message is, which device it comes from, and which stays an ADT message ends."""

from datetime import UTC

import pytest

from pulsewarden.gateways.adt import read_departure
from pulsewarden.gateways.hl7 import Message
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.patients import NOBODY, Authority
from tests.gateways.messages import START_US, adt, observation, oru, stamp, wave
from tests.gateways.test_feeds import read, read_fhir


def whose(pid_3):
    (found,) = read(oru().replace("p-123^^^Hospital", pid_3))
    return found.packet.patient, found.authority


@pytest.mark.parametrize(
    "pid_3",
    [
        *('""', "^^^Hospital^PI", '""^^^H^MR', "^^^^", "~", " ", "^^^P^MR~ ^^^P^VN", '""~""'),
        *("UNKNOWN^^^P^MR", "---", "?^^^P", "N/A", "null", "Not admitted"),
    ],
)
def test_an_absent_id_is_nobody_however_it_is_spelt(pid_3):
    assert whose(pid_3) == (NOBODY, None)


@pytest.mark.parametrize(
    "pid_3", ["^^^Q^MR~67^^^P^VN", "UNK^^^Q~67^^^P", '""~~67^^^P^AN~8', "67^^^P^MR~8^^^Q^VN"]
)
def test_the_first_entry_with_an_id_is_the_patient(pid_3):
    assert whose(pid_3) == ("67", Authority.of("hl7", "P"))


@pytest.mark.parametrize(
    ("subject", "patient"),
    [
        (None, None),
        ({"reference": "Location/7"}, None),
        ({"identifier": {"system": "urn:h"}}, NOBODY),
        ({"identifier": {"value": " "}}, NOBODY),
        ({"extension": [{"url": "data-absent-reason", "valueCode": "unknown"}]}, NOBODY),
        ({"display": "Not admitted"}, NOBODY),
        ({"reference": "Patient/"}, NOBODY),
        ({"reference": "Patient/unknown"}, NOBODY),
        ({"identifier": {"value": "-"}}, NOBODY),
        ({"reference": "Patient?identifier=urn:h|"}, NOBODY),
        ({"reference": "Device/monitor-7"}, NOBODY),
        ({"reference": "#unnamed"}, NOBODY),
        ({"reference": "#named"}, "5"),
    ],
)
def test_a_fhir_subject_without_an_id_is_nobody(subject, patient):
    contained = [
        {"resourceType": "Patient", "id": "unnamed"},
        {"resourceType": "Patient", "id": "named", "identifier": [{}, {"value": "5"}]},
    ]
    assert read_fhir(observation(subject=subject, contained=contained))[0].packet.patient == patient


@pytest.mark.parametrize("place", ["^^2", "PICU^2^7"])
@pytest.mark.parametrize(
    "obx_18", ["00AB", "^^00AB^EUI-64", "00-ab^^00-ab^EUI-64", "N17^^00AB^EUI-64", "00AB^N17"]
)
def test_a_device_is_the_same_in_the_header_and_in_a_row(obx_18, place):
    plain, marked = (
        read(oru(wave(tail=f"|||||||{device}"), place=place).replace("Gateway", "N17^00AB"))[0]
        for device in ("", obx_18)
    )
    assert marked.packet.sender == plain.packet.sender
    assert plain.place.identity in (marked.place.identity, marked.place.alias)
    assert not marked.place.device


def departure(text):
    return read_departure(Message.parse(text.encode()), LocalTimes(UTC))


def beds_left(text, **since_s):
    return departure(text).beds_left({bed: START_US + s * 1e6 for bed, s in since_s.items()})


def test_a_discharge_ends_every_stay_that_began_before_it():
    assert beds_left(adt("A03", "7", 600), one=0, other=500, readmitted=630) == ["one", "other"]


@pytest.mark.parametrize(
    ("pv1_45", "ends"),
    [(stamp(100), False), ("202001010803", True), ("202001010802", False), ("20200101", True)],
)
def test_a_discharge_has_its_own_time_which_may_be_rough(pv1_45, ends):
    text = adt("A03", "7", 600, place="W" + "|" * 42 + pv1_45)
    assert beds_left(text, bed=200) == ["bed"] * ends


@pytest.mark.parametrize(
    ("since_s", "left"),
    [
        ({"old": 0}, ["old"]),
        ({"old": 0, "new": 500}, ["old"]),
        ({"new": 700}, []),
        ({"To": 500}, []),
        ({"TO": 500}, []),
        ({"other": 0, "from": 500}, ["other", "from"]),
        ({"To": 0, "other": 500}, ["other"]),
    ],
)
def test_a_transfer_spares_the_stay_in_the_new_bed(since_s, left):
    assert beds_left(adt("A02", "7", 600, place="To", before="From"), **since_s) == left


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (adt("A08", "7"), "unused_message"),
        (adt("A01", "7"), "unused_message"),
        (adt("A03", "7").replace("|P|", "|T|"), "test_signal"),
    ],
    ids=range(3),
)
def test_other_adt_messages_are_skipped(text, reason):
    assert departure(text).reason == reason
