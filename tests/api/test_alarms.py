"""Alarms by JSON, into and out of a real service."""

import pytest

from tests.api.traffic import at, fault_of, path, send, wait_for_verdicts


def post(service, bed, second=20, **fields):
    body = {"time": at(second), "type": "asystole", **fields}
    return service.http.post(path(bed, "/alarms"), json=body)


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"time": "2020-01-01T08:00:00"}, "time"),
        ({"time": "2199-01-01T08:00:00Z"}, "time"),
        ({"time": None}, "time"),
        ({"type": "Asystole"}, "type"),
        ({"type": None}, "type"),
        ({"channel": "SpO2"}, "channel"),
        ({"limit": "88"}, "limit"),
        ({"limit": True}, "limit"),
        ({"limit": 1e300}, "limit"),
        ({"type": "low", "channel": "spo2", "limit": 255}, "limit"),
        ({"type": "bradycardia", "limit": -1}, "limit"),
        ({"id": ""}, "id"),
        ({"id": "a\nb"}, "id"),
        ({"patient": ""}, "patient"),
        ({"priority": "high"}, "priority"),
    ],
)
def test_a_bad_alarm_is_named_and_not_stored(service, bed, fields, field):
    assert fault_of(post(service, bed, **fields), 422)["field"] == field
    assert service.http.get(path(bed)).status_code == 404


def test_an_unknown_type_is_told_the_known_ones(service, bed):
    assert "ventricular_fibrillation" in post(service, bed, type="vfib").json()["detail"]


def test_a_resent_alarm_is_a_duplicate_and_is_told_of_an_erasure(service, bed):
    send(service, bed, range(8), patient=bed)
    answers = [post(service, bed, limit=limit, patient=bed).json() for limit in (4, 4.0)]
    stored = {"status": 202, "bed": bed, "time": at(20), "duplicate": False}
    assert answers == [stored, stored | {"duplicate": True}]
    stay = wait_for_verdicts(service, bed, 30)["stay"]
    service.http.delete(f"/v1/stays/{stay}").raise_for_status()
    assert post(service, bed, limit=4, patient=bed).json()["erased"] is True
