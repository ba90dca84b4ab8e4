"""Names, acknowledgements and accounts of HL7 and FHIR feeds, across two API processes."""

import json
import socket
from pathlib import Path

import pytest
from fhir.resources.R4B.bundle import Bundle

from pulsewarden.api.payloads.bodies import MAX_BODY_BYTES
from pulsewarden.gateways.mllp import frame
from tests.api.test_mllp import acks, api, connect, exchange, mllp_port
from tests.api.traffic import events, fault_of, metric, packet, path
from tests.gateways.messages import alarm, bundle, numeric, observation, oru, quantity, vendor, wave
from tests.support.service import PATIENCE_S, Service, wait_until


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    with api(tmp_path_factory.mktemp("first")) as service:
        yield service


@pytest.fixture(scope="module")
def second(first, tmp_path_factory):
    flags = "--redis-url", first.redis.url, "--mllp-port", 0, "--public-url", "https://h.test/pw"
    with Service(tmp_path_factory.mktemp("second"), *flags, command="api") as service:
        yield service


def tell(service, text):
    with connect(service) as line:
        assert exchange(line, text)["MSA.1"] == "AA"


def beds(service):
    return {each["bed"] for each in service.http.get("/v1/beds").json()["items"]}


def account(service, name):
    items = service.http.get("/v1/senders").json()["items"]
    return next((each for each in items if name in each["sender"]), None)


def sent_by(application, text):
    return text.replace("Gateway|Ward", application)


@pytest.mark.parametrize(
    ("one", "other", "names"),
    [
        (("M7|s1", "^^7"), ("M7|s2", "^^7"), ("M7.7", "M7.s2.7")),
        (("N|", "^^ICU&1&0&0&0"), ("N|", "^^ICU&2&0&0&0"), ("N.ICU", "N.ICU.2.0.0.0")),
        (("G|", "ICU^^1^NORTH"), ("G|", "ICU^^1^SOUTH"), ("ICU.1", "ICU.1.SOUTH")),
        (("G|", "A^^1^H^^^East"), ("G|", "A^^1^H^^^West"), ("A.1", "A.1.H.West")),
        (("G|", "B/C^^1"), ("G|", "B_C^^1"), ("B_C.1", "B_C.1.")),
    ],
)
def test_the_later_of_two_places_gets_a_longer_name_for_good(first, second, one, other, names):
    def message(origin, number):
        return sent_by(origin[0], oru(None, number, origin[1]))

    before = beds(first)
    tell(first, message(one, 0))
    assert beds(first) - before == {names[0]}
    tell(first, message(other, 0))
    (longer,) = beds(first) - before - {names[0]}
    assert longer.startswith(names[1])

    # Not even a process that never saw the first place, after that one's discharge, forgets.
    assert first.http.delete(path(names[0])).status_code == 204
    tell(second, message(other, 1))
    assert beds(first) - before == {longer}


def test_a_place_keeps_its_name_when_its_monitor_or_status_changes(first):
    before = beds(first)
    tell(first, sent_by("Old|s1", oru(place="D^1^2^H^O")))
    tell(first, sent_by("New|s2", oru(second=1, place="D^1^2^H^U^N")))
    assert beds(first) - before == {"D.1.2"}


def test_one_identifier_in_two_systems_is_two_beds(first, second):
    before = beds(first)
    for service, system in [(first, "http://h.test/north"), (second, "http://h.test/south")]:
        focus = [{"type": "Location", "identifier": {"system": system, "value": "f7"}}]
        assert service.http.post("/v1/fhir", json=observation(focus=focus)).status_code == 202
    assert beds(first) - before == {"f7", "south.f7"}


def test_a_second_oximeter_keeps_its_channel_in_every_process(first, second, bed):
    hand, foot = wave(path="1.3.1.1"), wave(path="1.4.1.1")
    tell(first, oru(hand + foot, place=bed))
    tell(second, oru(foot, 1, bed))
    with connect(second) as line:  # Other samples are refused only where that second is taken.
        other = [wave([5], path=each) for each in ("1.3.1.1", "1.4.1.1")]
        assert [exchange(line, oru(rows, 1, bed))["MSA.1"] for rows in other] == ["AA", "AE"]
        assert exchange(line, oru(other[1], 2, bed).replace("p-123", "next"))["MSA.1"] == "AA"
        # The next patient's only oximeter was the pleth, whichever socket it is in.
        assert exchange(line, oru(hand, 2, bed).replace("p-123", "next"))["MSA.1"] == "AE"


def test_all_that_is_acknowledged_is_accounted_for(first, second, bed):
    rows = [*wave(), *wave(code="22^^CAPSULE", path="2"), numeric(97), numeric(1, "9^PI^99X")]
    before = metric(first, "skipped_total", reason="unknown_code")
    for service, text in [
        (first, oru(rows, place=bed)),
        (second, oru(rows, place=bed)),
        (second, oru(second=1, place=bed).replace("|P|", "|T|")),
        (first, oru(kind="ORU^R40")),
    ]:
        tell(service, sent_by("Counted|", text))
    expected = {"stored": 2, "resent": 2, "unknown_code": 2, "unused_code": 2}
    expected |= {"test_signal": 1, "unused_message": 1}
    wait_until(lambda: account(first, "Counted")["counts"] == expected, "the other's counts")
    (unknown,) = (c for c in account(first, "Counted")["codes"] if c["outcome"] == "unknown_code")
    assert unknown["code"] == "22^^CAPSULE"
    assert metric(first, "skipped_total", reason="unknown_code") == before + 1
    assert unknown["advice"] is None
    assert "22^^CAPSULE" in [e.get("code") for e in events(first, "pulsewarden.api.intake")]


def test_a_sender_whose_data_is_all_lost_is_listed_with_its_beds(first):
    tell(first, sent_by("Lost|", oru(wave(code="22^^99X"), place="Lost^^1")))
    with connect(first) as line:
        too_fast = oru(wave(attributes=[("68320", 9000)]), place="Lost^^2")
        assert exchange(line, sent_by("Lost|", too_fast))["MSA.1"] == "AE"
    assert sorted(account(first, "Lost")["beds"]) == ["Lost.1", "Lost.2"]

    unknown = observation(code={"text": "Flow"}, device={"reference": "Device/lost-3"})
    for route in ("/v1/fhir", path("lost-4", "/fhir")):
        assert first.http.post(route, json=unknown).status_code == 422
    assert first.http.post(path("lost-5", "/packets"), json=packet(fs=9000)).status_code == 422
    senders = first.http.get("/v1/senders").json()["items"]
    assert {"lost-3", "lost-4", "lost-5"} <= {bed for each in senders for bed in each["beds"]}


def test_the_advice_for_an_unknown_code_works(first, tmp_path, bed):
    rows = [
        *wave(code="31^Pleth wave^99X"),
        numeric(96, "32^SaO2^99X"),
        numeric(40, "33^O2^99X"),
        numeric(97, "34^SpO2^99X"),
        numeric(21, "34^Room oxygen^99X"),
    ]
    text = sent_by("Advised|", oru(rows, place=bed))
    tell(first, text)
    assert bed not in beds(first)
    advised = {c["code"]: c["advice"] for c in account(first, "Advised")["codes"] if c["advice"]}
    assert sorted(advised) == ["31^Pleth wave^99X", "32^SaO2^99X"]

    flag, mapping = advised["31^Pleth wave^99X"].split()[-2:]
    assert mapping == "31=pleth"
    store = "--redis-url", first.redis.url, "--mllp-port", 0
    with Service(tmp_path, *store, flag, mapping, command="api") as mended:
        tell(mended, text)
        left = [c["advice"].split()[-1] for c in account(mended, "Advised")["codes"] if c["advice"]]
    assert left == ["31=pleth,32=spo2"]
    assert bed in beds(first)
    assert account(first, "Advised")["counts"]["stored"] == 1


def test_one_monitors_waves_numerics_and_alarms_are_one_bed_and_one_sender(first, second):
    before = beds(first)
    waves, numerics, start, _ = vendor("mindray")
    for service, text in [(first, numerics), (second, waves), (first, start)]:
        tell(service, text)
    assert beds(first) - before == {"00A0370000000007.2"}
    senders = first.http.get("/v1/senders").json()["items"]
    assert len([each for each in senders if "00A0370000000007" in each["sender"]]) == 1


def test_two_monitors_without_a_location_are_two_beds(first, second):
    before = beds(first)
    one, other, _ = vendor("philips")
    unmarked = "\r".join(line for line in one.split("\r") if not line.startswith("ORC"))
    tell(first, unmarked)  # The bed that an earlier release made for all these monitors.
    tell(second, one)
    assert beds(first) - before == {"Efficia"}
    tell(second, other)
    tell(first, one)
    assert beds(first) - before == {"Efficia", "CN002"}


def test_devices_that_only_share_their_gateways_id_stay_apart(first):
    before = beds(first)
    for device in ("left", "right", "left"):
        rows = wave(tail=f"|||||||{device}^^00AA^EUI-64")
        tell(first, sent_by("Hub^00AA|", oru(rows, place="^^1")))
    assert beds(first) - before == {"left.1", "right.1"}


def test_an_alarms_later_messages_are_known_in_every_process(first, second, bed):
    for service, phase, number in [
        (first, "start", 0),
        (second, "start", 0),
        (second, "continue", 1),
        (first, "end", 2),
        (second, "start", 3),
    ]:
        tell(service, sent_by("Alarming|", alarm(phase, number, bed, own_id=f"a{number}")))
    expected = {"stored": 2, "resent": 1, "alarm_update": 2}
    wait_until(lambda: account(first, "Alarming")["counts"] == expected, "the other's counts")


def test_a_bad_alarm_gets_a_negative_ack(first, bed):
    with connect(first) as line:
        for text, cause in [(alarm("?x", place=bed), "phase"), (alarm(own_id="x" * 300), "id is")]:
            ack = exchange(line, text)
            assert (ack["MSA.1"], cause in ack["ERR.8"]) == ("AE", True)


def test_codes_are_bounded(first):
    rows = [f"OBX|1|NA|{n}^^99X|1|1^2" for n in range(80)]
    tell(first, sent_by("Babbler|", oru(rows)))
    found = account(first, "Babbler")
    assert (len(found["codes"]), found["counts"]) == (51, {"unknown_code": 80})


def test_a_sender_that_asks_for_no_ack_gets_none(first, bed):
    texts = [oru(None, n, bed, acks=asked) for n, asked in enumerate(["NE|NE", "ER|NE", "NE|AL"])]
    with connect(first) as line:
        line.sendall(b"".join(frame(text.encode()) for text in texts))
        assert [(ack["MSA.1"], ack["MSA.2"]) for ack in acks(line)] == [("AA", "id2")]


def test_a_message_that_would_not_be_resent_waits_for_the_store(tmp_path):
    with api(tmp_path) as service, connect(service) as line:
        service.redis.kill()
        line.sendall(frame(oru(acks="NE|NE").encode()))
        wait_until(lambda: metric(service, "packets_total", outcome="unavailable"), "a first try")
        service.redis.start()
        wait_until(lambda: service.http.get(path("PICU.2.7")).is_success, "the held message")


def test_a_sender_that_never_reads_is_still_heard(first, bed):
    # An ACK echoes MSH-6, so these soon fill every buffer on the way back.
    unused = oru(kind="ORU^R40").replace("Ward||", f"Ward||{'x' * 20_000}")
    with socket.socket() as line:
        line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        line.settimeout(PATIENCE_S)
        line.connect(("127.0.0.1", mllp_port(first)))
        line.sendall(frame(unused.encode()) * 200 + frame(oru(place=bed).encode()))
        wait_until(lambda: bed in beds(first), "the wave behind them")
    assert "mllp ACKs dropped" in first.log()


@pytest.mark.parametrize("head", ["SubscriptionStatus", "Parameters"])
def test_a_subscriptions_handshake_is_taken(first, head):
    resource = bundle({"resourceType": head}) | {"type": "history"}
    resource["entry"].append({"fullUrl": "https://h.test/Observation/1"})
    answer = first.http.post("/v1/fhir", json=resource)
    assert answer.status_code == 200
    Bundle.model_validate(answer.json())


def test_test_data_makes_no_bed(first, bed):
    meta = {"meta": {"security": [{"code": "HTEST"}]}}
    before = metric(first, "skipped_total", via="fhir", reason="test_signal")
    for resource in (observation(**meta), bundle(observation(), quantity(97)) | meta):
        answer = first.http.post(path(bed, "/fhir"), json=resource)
        assert (answer.status_code, "Skipped" in answer.text) == (200, True)
    assert bed not in beds(first)
    assert metric(first, "skipped_total", via="fhir", reason="test_signal") == before + 3


def test_a_wave_that_the_device_could_not_measure_is_no_error(first, bed):
    resource = observation(valueSampledData=None, dataAbsentReason={"text": "probe off"})
    assert first.http.post(path(bed, "/fhir"), json=resource).status_code == 200


def test_each_part_of_an_observation_is_answered_for(first, bed):
    parts = [{key: quantity(97)[key] for key in ("code", "valueQuantity")}]
    parts.append({"code": {"text": "Perfusion"}, "valueQuantity": {"value": 2}})
    answer = first.http.post(path(bed, "/fhir"), json=observation(component=parts))
    assert [issue["severity"] for issue in answer.json()["issue"]] == ["information", "warning"]
    refused = first.http.post(path(bed, "/fhir"), json=quantity(140))
    assert fault_of(refused, 422)["field"] == "valueQuantity.value"


def test_links_lead_back_through_the_proxy(first, second, bed):
    first.http.post(path(bed, "/packets"), json=packet()).raise_for_status()
    behind = first.http.get(path(bed, "/fhir"), headers={"X-Forwarded-Proto": "https"})
    assert behind.json()["link"][0]["url"].startswith("https://127.0.0.1")
    (link,) = second.http.get(path(bed, "/fhir?limit=2")).json()["link"]
    assert link["url"] == f"https://h.test/pw/v1/beds/{bed}/fhir?limit=2"


@pytest.mark.parametrize("route", ["/v1/packets", "/v1/fhir", path("b", "/readings")])
def test_a_bloated_body_is_refused_in_bounded_memory(first, route):
    shapes = [
        (b"[NaN,", b'"",', b"0]"),
        (b"[", b"NaN,", b"0]"),
        (b"[", b"0,", b"0]"),
        (b"[", b"[],", b"0]"),
        (b'{"resourceType":"Bundle","entry":[', b"0,", b"0]}"),
        (b'{"resourceType":"Bundle","entry":[', b"{},", b"{}]}"),
    ]
    for head, filler, tail in shapes:
        body = head + filler * ((MAX_BODY_BYTES - 100) // len(filler)) + tail
        assert first.http.post(route, content=body).status_code in (413, 422)
    status = Path(f"/proc/{first.process.pid}/status").read_text()
    assert int(status.partition("VmHWM:")[2].split()[0]) < 400_000  # its peak, in kB


def test_commands_and_requests_leave_events_that_say_who(tmp_path):
    with api(tmp_path) as service:
        key = service.add_key("admin", "dr-a")
        service.add_key("read")
        service.run("keys", "revoke", "read")
        with pytest.raises(RuntimeError, match="no key is named"):
            service.run("keys", "revoke", "read")
        service.run("model", "reset")
        service.http.headers["Authorization"] = f"Bearer {key}"
        for claimed in ("10.1.2.3:5", "root, by hand", "fe80::1%words"):
            service.http.post(path("b", "/packets"), json=packet()).raise_for_status()
            service.http.delete(path("b"), headers={"X-Forwarded-For": claimed}).raise_for_status()
        trail = [json.loads(line) for line in service.run("audit").splitlines()]
        logged = events(service, "pulsewarden.audit.trail")
        assert [(e["event"], e["at"]) for e in logged] == [(e["event"], e["at"]) for e in trail]

    assert [(e["event"], e["failed"]) for e in trail[:6]] == [
        *[("key added", False)] * 2,
        *[("key revoked", False)] * 2,
        ("key revoked", True),
        ("model reset", False),
    ]
    assert all(f"@{socket.gethostname()}" in event["user"] for event in trail[:6])
    assert [(e["event"], e["key"], e["client"], e["bed"]) for e in trail[6:]] == [
        ("bed erased", "dr-a", client, "b") for client in ("10.1.2.3", "127.0.0.1", "fe80::1")
    ]
