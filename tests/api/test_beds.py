import pytest

from tests.api.traffic import (
    RATE_BPM,
    fault_of,
    metric,
    packet,
    path,
    read_all,
    send,
    wait_for_verdicts,
)
from tests.support.service import wait_until
from tests.support.waves import ecg


def test_a_bed_shows_its_rate_and_quality(service, bed):
    send(service, bed, range(8))
    status = wait_for_verdicts(service, bed, 35)
    assert status["state"] == "live"
    assert status["heart_rate"] == pytest.approx(RATE_BPM, rel=0.1)
    assert status["clean_share"] > 0.8
    assert (status["channels"], status["invert"], status["warnings"]) == (["pleth"], False, [])
    assert "pulses" in status["kinds"]


def test_beds_are_listed_by_name_in_pages(service, bed):
    names = [f"~{bed}-{letter}" for letter in "abc"]
    for name in reversed(names):
        send(service, name, [0])
    first = service.http.get("/v1/beds", params={"cursor": f"~{bed}", "limit": 2}).json()
    second = service.http.get("/v1/beds", params={"cursor": first["next"], "limit": 1}).json()
    assert [status["bed"] for status in first["items"] + second["items"]] == names


def test_discharge_deletes_the_bed(service, bed):
    send(service, bed, range(4))
    wait_for_verdicts(service, bed, 15)
    assert service.http.delete(path(bed)).status_code == 204
    for rest in ("", "/pulses", "/waveform"):
        assert fault_of(service.http.get(path(bed, rest)), 404)["value"] == bed
    assert fault_of(service.http.delete(path(bed)), 404)["field"] == "bed"


def test_an_upside_down_bed_is_pointed_out_and_can_be_turned(service, bed):
    def send_upside_down(numbers):
        for number in numbers:
            samples = [-sample for sample in packet(number)["samples"]]
            send(service, bed, [number], samples=samples)

    send_upside_down(range(12))
    (warning,) = wait_for_verdicts(service, bed, 55)["warnings"]
    assert "upside down" in warning

    assert service.http.patch(path(bed), json={"invert": True}).json()["invert"] is True
    # The old finding would now advise turning it back.
    assert service.http.get(path(bed)).json()["warnings"] == []
    send_upside_down(range(12, 24))
    upright = f"{bed}-upright"
    send(service, upright, range(24))
    wait_until(lambda: not wait_for_verdicts(service, bed, 115)["warnings"], "no more warning")
    wait_for_verdicts(service, upright, 115)
    peaks = [[pulse["peak"] for pulse in read_all(service, name)[-20:]] for name in (bed, upright)]
    assert peaks[0] == peaks[1]


def test_an_ecg_sent_as_pleth_is_warned_of_and_gives_no_rate(service, bed):
    fs = packet(0)["fs"]
    for number, samples in enumerate(ecg(40, 91, fs).reshape(8, -1)):
        send(service, bed, [number], samples=samples.tolist())
    status = wait_for_verdicts(service, bed, 35)
    (warning,) = status["warnings"]
    assert "not a pleth: it looks like an ECG" in warning
    assert (status["heart_rate"], status["clean_share"]) == (None, 0)
    listed = service.http.get("/v1/beds", params={"cursor": bed[:-1]}).json()["items"]
    assert [each["warnings"] for each in listed if each["bed"] == bed] == [[warning]]
    assert "not_pleth" in {pulse["reason"] for pulse in read_all(service, bed)}
    assert metric(service, "beds_wrong_wave") >= 1


def test_a_setting_must_be_a_boolean_of_a_known_bed(service, bed):
    assert fault_of(service.http.patch(path(bed), json={"invert": True}), 404)["field"] == "bed"
    assert fault_of(service.http.patch(path(bed), json={"invert": "yes"}), 422)["value"] == "yes"
