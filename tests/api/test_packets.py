import json
from datetime import UTC, datetime, timedelta

import pytest

from pulsewarden.api.payloads.bodies import MAX_BODY_BYTES
from pulsewarden.api.routes.packets import MAX_BATCH_PACKETS, MAX_PACKET_BYTES
from tests.api.traffic import at, fault_of, packet, path


def post(service, name, body, **options):
    content = json.dumps(body) if isinstance(body, dict) else body
    return service.http.post(path(name, "/packets"), content=content, **options)


def test_a_resend_is_a_duplicate_and_other_samples_are_a_conflict(service, bed):
    first, again = post(service, bed, packet()), post(service, bed, packet())
    assert (first.status_code, again.status_code) == (202, 202)
    stored = {"status": 202, "bed": bed, "channel": "pleth", "start": at(0), "duplicate": False}
    assert first.json() == stored
    assert again.json() == stored | {"duplicate": True}
    fault = fault_of(post(service, bed, packet(1, start=at(0))), 409)
    assert (fault["field"], fault["value"]) == ("start", at(0))


@pytest.mark.parametrize(
    "fields",
    [
        {"fs": 25, "samples": [1]},
        {"fs": 62.4725},
        {"fs": 2000, "samples": [-1234.5678901234567] * 120_000},
        {"samples": [None] * 640},
        {"channel": None, "patient": None},
        {"channel": "pap_mean", "fs": 1 / 60, "samples": [21, None, 22]},
    ],
    ids=lambda fields: ",".join(fields),
)
def test_accepts_the_edges_of_what_is_promised(service, bed, fields):
    assert post(service, bed, packet(**fields)).status_code == 202


@pytest.mark.parametrize("name", ["小児 7", "a?b#c%d&e", "{x}:y", "<b>", "ß" * 64, "packets"])
def test_a_bed_keeps_its_name(service, name):
    assert post(service, name, packet()).json()["bed"] == name
    assert service.http.get(path(name)).json()["bed"] == name


@pytest.mark.parametrize("escaped", ["a%2Fb", "a%0Ab", "a%00", "Bett%E4", "x" * 65])
def test_refuses_a_bad_bed_name(service, escaped):
    answer = service.http.post(f"/v1/beds/{escaped}/packets", json=packet())
    assert fault_of(answer, 422)["field"] == "bed"


@pytest.mark.parametrize(
    ("fields", "field", "value", "accepted"),
    [
        ({"start": "2020-01-01T08:00:00"}, "start", "2020-01-01T08:00:00", "with a zone"),
        ({"start": 1577865600}, "start", 1577865600, "text"),
        ({"fs": 0}, "fs", 0, "25 to 2000"),
        ({"fs": 2001}, "fs", 2001, "25 to 2000"),
        ({"fs": "128"}, "fs", "128", "a number"),
        ({"samples": []}, "samples", "0 samples", "1 to 7680"),
        ({"samples": [0] * 7681}, "samples", "7681 samples", "1 to 7680"),
        ({"samples": [1, "x"]}, "samples[1]", "x", "a number or null"),
        ({"samples": [1, True]}, "samples[1]", True, "a number or null"),
        ({"samples": [1, [2]]}, "samples[1]", "a list of 1", "a number or null"),
        ({"samples": [1, 2, 1e308]}, "samples[2]", 1e308, "between"),
        ({"channel": "Pleth!"}, "channel", "Pleth!", "lower-case"),
        ({"chanel": "ecg"}, "chanel", "an unknown field", "/docs"),
        ({"bed": "another"}, "bed", "another", "the path"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_field_value_and_remedy(service, bed, fields, field, value, accepted):
    fault = fault_of(post(service, bed, packet(**fields)), 422)
    assert (fault["field"], fault["value"]) == (field, value)
    assert accepted in fault["accepted"]
    assert service.http.get(path(bed)).status_code == 404


def test_names_a_missing_field(service, bed):
    assert fault_of(post(service, bed, {"start": at(0), "samples": [1]}), 422)["field"] == "fs"


@pytest.mark.parametrize("number", ["NaN", "Infinity", "-Infinity", "1e999"])
def test_refuses_numbers_that_are_not_finite(service, bed, number):
    body = f'{{"start": "{at(0)}", "fs": 128, "samples": [1, {number}]}}'
    fault = fault_of(post(service, bed, body), 422)
    assert (fault["field"], fault["value"]) == ("samples[1]", number)
    assert "finite" in fault["accepted"]


@pytest.mark.parametrize(
    "body", [b"", b"{", b"hello", b'{"start": "\xff"}', b"[" * 100_000], ids=len
)
def test_refuses_what_is_not_json(service, bed, body):
    assert fault_of(post(service, bed, body), 400)["field"].startswith("body")


def test_takes_a_byte_order_mark(service, bed):
    assert post(service, bed, json.dumps(packet()).encode("utf-8-sig")).status_code == 202


def test_refuses_a_compressed_body(service, bed):
    answer = post(service, bed, b"\x1f\x8b", headers={"Content-Encoding": "gzip"})
    assert fault_of(answer, 415)["value"] == "gzip"


def test_a_packet_may_be_a_day_ahead_and_no_more(service, bed):
    def ahead(hours):
        return packet(start=(datetime.now(UTC) + timedelta(hours=hours)).isoformat())

    assert fault_of(post(service, bed, ahead(25)), 422)["field"] == "start"
    assert post(service, bed, ahead(23)).status_code == 202


def test_bodies_are_bounded_with_or_without_a_stated_length(service, bed):
    chunks = (b" " * 2**20 for _ in range(MAX_BODY_BYTES // 2**20 + 1))
    assert fault_of(post(service, bed, chunks), 413)["field"] == "body size"
    assert fault_of(post(service, bed, b" " * (MAX_BODY_BYTES + 1)), 413)["field"] == "body size"
    assert (
        fault_of(post(service, bed, b" " * (MAX_PACKET_BYTES + 1)), 413)["field"] == "packet size"
    )


def test_a_batch_answers_for_each_packet(service, bed):
    batch = [
        packet(0, bed=bed),
        packet(1, bed=bed, fs=-1),
        packet(0, bed=bed),
        packet(2),
        "no packet",
        packet(3, bed=bed, start=at(0)),
        packet(1, bed=bed),
    ]
    answer = service.http.post("/v1/packets", json=batch)
    assert answer.status_code == 207
    items = answer.json()["items"]
    assert [item["status"] for item in items] == [202, 422, 202, 422, 422, 409, 202]
    assert [item["duplicate"] for item in items if "duplicate" in item] == [False, True, False]
    assert [items[n]["errors"][0]["field"] for n in (1, 3)] == ["fs", "bed"]


def test_a_nan_spoils_only_its_own_packet_of_a_batch(service, bed):
    name, nan = f'{bed} \\", NaN', float("nan")
    batch = [packet(0, samples=[1, 2, nan]), packet(1, patient=nan), packet(2)]
    body = json.dumps([{"bed": name, **each} for each in batch])
    *refused, stored = service.http.post("/v1/packets", content=body).json()["items"]
    faults = [(fault["field"], fault["value"]) for item in refused for fault in item["errors"]]
    assert faults == [("samples[2]", "NaN"), ("patient", "NaN")]
    assert (stored["status"], stored["bed"]) == (202, name)


def test_a_batch_is_a_bounded_list(service, bed):
    assert service.http.post("/v1/packets", json=[]).json() == {"items": []}
    assert fault_of(service.http.post("/v1/packets", json=packet()), 422)["accepted"] == "a list"
    batch = [packet(n, bed=bed, samples=[1]) for n in range(MAX_BATCH_PACKETS + 1)]
    assert "1000" in fault_of(service.http.post("/v1/packets", json=batch), 413)["accepted"]
    assert service.http.get(path(bed)).status_code == 404
