"""Whose a packet is: ids from several authorities, HL7's null, and copies of what was erased."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.patients import Authority, filed_as, with_claim
from tests.api.test_mllp import connect, exchange
from tests.api.traffic import at, fault_of, packet, path, read_all, send, wait_for_verdicts
from tests.gateways.messages import RATE, adt, observation, oru, wave
from tests.support.service import Service, wait_until


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("patients"), "--mllp-port", 0) as running:
        yield running


def tell(service, bed, pid_3, numbers):
    """Returns the last ACK."""
    with connect(service) as line:
        for n in numbers:
            text = oru(wave(packet(n)["samples"], attributes=[(RATE, 128)]), 5 * n, bed)
            ack = exchange(line, text.replace("p-123^^^Hospital", pid_3))
            assert ack["MSA.1"] == "AA"
    return ack


def stays(service, **query):
    return service.http.get("/v1/stays", params=query).raise_for_status().json()["items"]


def wait_for_stays(service, bed, count):
    wait_until(lambda: len(stays(service, bed=bed)) >= count, "the stays")
    return stays(service, bed=bed)


def test_one_id_from_two_authorities_is_two_patients(service):
    tell(service, "north", "7^^^North&1.2.3&ISO", range(6))
    (north,) = wait_for_stays(service, "north", 1)
    assert stays(service, patient="7") == stays(service, patient="7^^^NORTH") == [north]
    assert stays(service, patient="7^^^South") == []

    tell(service, "south", "7^^^South", range(6))
    (south,) = wait_for_stays(service, "south", 1)
    assert stays(service, patient="7^^^&1.2.3") == [north]
    assert stays(service, patient="7^^^South^MR") == [south]
    assert fault_of(service.http.get("/v1/stays?patient=7"), 409)["value"] == "(1 characters)"
    fault_of(service.http.post("/v1/exports", json={"patient": "7"}), 409)
    for bed, stay in (("north", north), ("south", south)):
        wait_for_verdicts(service, bed, 10)
        assert {item["stay"] for item in read_all(service, bed, patient="7")} == {stay["stay"]}
    assert read_all(service, "south", patient="7^^^North") == []

    tell(service, "north", "7^^^South", range(6, 14))
    wait_for_stays(service, "north", 2)
    fault_of(service.http.get(path("north", "/pulses?patient=7")), 409)
    assert read_all(service, "north", patient="7", stay=north["stay"])


def test_one_id_from_two_fhir_systems_is_two_patients(service):
    for bed in ("east", "west"):
        subject = {"identifier": {"system": f"urn:{bed}", "value": "8"}}
        resource = observation(" ".join(map(str, packet()["samples"])), subject=subject)
        assert service.http.post(path(bed, "/fhir"), json=resource).status_code == 202
        assert wait_for_stays(service, bed, 1) == stays(service, patient=f"urn:{bed}|8")
    fault_of(service.http.get("/v1/stays?patient=8"), 409)


def test_a_feed_that_leaves_out_the_authority_or_the_id_goes_on_in_the_same_stay(service):
    for n, pid_3 in enumerate(["9^^^North", "9", "9^^^north&1.2.9&ISO", "", "9^^^&1.2.9"]):
        tell(service, "same", pid_3, range(3 * n, 3 * n + 3))
    wait_for_verdicts(service, "same", 60)
    assert len(stays(service, bed="same")) == 1


def test_an_explicit_null_ends_the_patients_stay(service):
    tell(service, "null", "10", range(6))
    tell(service, "null", '""', range(6, 14))
    first, _ = wait_for_stays(service, "null", 2)
    assert (first["end"], stays(service, patient="10")) == (at(30), [first])
    fault_of(service.http.get("/v1/stays", params={"patient": '""'}), 422)


def test_a_monitor_with_nobody_admitted_ends_the_patients_stay(service):
    tell(service, "vacant", "20^^^Hospital^PI", range(6))
    tell(service, "vacant", "^^^Hospital^PI", range(6, 14))
    first, _ = wait_for_stays(service, "vacant", 2)
    assert (first["end"], stays(service, patient="20")) == (at(30), [first])


def test_a_hospital_can_say_that_an_empty_id_is_nobody(tmp_path):
    flags = "--mllp-port", 0, "--hl7-empty-id", "nobody", "--channel-codes", "152196=spo2"
    with Service(tmp_path, *flags) as strict:
        tell(strict, "strict", "23", range(6))
        tell(strict, "strict", "", range(6, 14))
        first, _ = wait_for_stays(strict, "strict", 2)
        assert (first["end"], stays(strict, patient="23")) == (at(30), [first])
        assert "maps 152196 to spo2, but it is the standard code of fio2" in strict.log()


def announce(service, text):
    with connect(service) as line:
        assert exchange(line, text)["MSA.1"] == "AA"


def open_beds(service, patient):
    return [stay["bed"] for stay in stays(service, patient=patient) if stay["end"] is None]


def test_a_discharge_ends_only_that_patients_stay(service):
    tell(service, "home", "^^^P^MR~v21^^^P^VN", range(6))
    wait_for_verdicts(service, "home", 10)
    for text in (adt("A08", "v21^^^P"), adt("A03", "v21^^^Other"), adt("A03", "^^^P^MR")):
        announce(service, text)
    assert open_beds(service, "v21") == ["home"]

    for trigger in ("A03", "A03", "A08"):
        announce(service, adt(trigger, "21^^^P^MR~v21^^^P^VN"))
    assert open_beds(service, "v21") == []
    assert "ADT^A03" in service.run("audit")
    tell(service, "home", "", range(200, 208))
    first, _ = wait_for_stays(service, "home", 2)
    assert stays(service, patient="v21") == [first]


def test_an_authority_that_is_spelt_otherwise_needs_the_bed_to_match(service):
    tell(service, "PICU^2^7", "24^^^Hospital^PI", range(6))
    wait_for_verdicts(service, "PICU.2.7", 10)
    announce(service, adt("A03", "24^^^STMARY^MR", place="NICU^2^7"))
    assert open_beds(service, "24") == ["PICU.2.7"]
    assert "other_authority" in service.log()
    announce(service, adt("A03", "24^^^STMARY^MR", place="picu^02^07"))
    assert open_beds(service, "24") == []


def test_a_transfer_that_is_announced_late_ends_only_the_old_beds_stay(service):
    tell(service, "from", "22", range(6))
    tell(service, "to", "22", range(20, 26))
    for bed in ("from", "to"):
        wait_for_verdicts(service, bed, 10 if bed == "from" else 110)
    announce(service, adt("A02", "22^^^P^MR", before="Ward 4^^11"))
    assert open_beds(service, "22") == ["to"]


def test_a_copy_of_an_erased_packet_is_told_so_and_brings_nothing_back(service):
    def post(route, body):
        answer = service.http.post(path("gone", route), json=body)
        assert answer.status_code == 202
        return answer

    reading = {"time": at(12), "values": {"spo2": 97}, "patient": "11"}
    resource = observation(second=13, subject={"reference": "Patient/11"})
    resource["code"]["coding"][0]["code"] = "131330"
    tell(service, "gone", "11", range(6))
    post("/readings", reading)
    post("/fhir", resource)
    send(service, "gone", range(6, 14), patient="12")
    first, second = wait_for_stays(service, "gone", 2)
    assert "erased" not in post("/packets", packet(2, patient="11")).json()

    assert service.http.delete(f"/v1/stays/{first['stay']}").is_success
    answer = post("/packets", packet(2, patient="11")).json()
    assert (answer["duplicate"], answer["erased"]) == (True, True)
    assert post("/readings", reading).json()["items"][0]["erased"]
    assert "erased" in post("/fhir", resource).text
    assert "erased" in tell(service, "gone", "11", range(6))["MSA.3"]
    assert "erased" not in post("/packets", packet(8, patient="12")).json()
    wait_for_verdicts(service, "gone", 60)
    assert {item["stay"] for item in read_all(service, "gone")} == {second["stay"]}


def test_a_sender_lists_its_beds(service):
    send(service, "listed", [0])
    senders = service.http.get("/v1/senders").json()["items"]
    assert "listed" in next(each for each in senders if each["sender"].startswith("http"))["beds"]


@given(st.lists(st.tuples(st.sampled_from(["", "a", "b"]), st.sampled_from(["", "1", "2", "3"]))))
def test_authorities_with_different_universal_names_never_share_a_patient(names):
    claims, universal_of = (), {}
    for local, universal in filter(any, names):
        authority = Authority.of("hl7", local, universal)
        claims = with_claim(claims, authority)
        filed = filed_as("7", claims, authority)
        assert filed
        if universal:
            assert universal_of.setdefault(filed, universal) == universal
