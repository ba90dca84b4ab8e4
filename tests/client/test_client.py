"""The client, `replay` and `score` against a real service."""

import csv
import io
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import httpx
import numpy as np
import pytest

from pulsewarden import Client, score
from pulsewarden.client import ServiceError
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import KINDS
from tests.gateways.messages import observation
from tests.support.service import PROGRAM, Service, clean_environment, wait_until

START = "2025-01-01T08:00:00Z"
PLETH = simulate(60).samples


def seconds(text, origin=START):
    return text and (datetime.fromisoformat(text) - datetime.fromisoformat(origin)).total_seconds()


def pulsewarden(*arguments, status=0, **variables):
    done = subprocess.run(
        [*PROGRAM, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=clean_environment(**variables),
    )
    assert done.returncode == status, done.stderr
    return done


def until(stream, end_s, origin=START):
    """A stream's items, up to the one that ends at `end_s`."""
    items = []
    while not items or seconds(items[-1]["end"], origin) < end_s:
        items += next(stream)["items"]
    return items


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("client"), "--stale-after-s", 2) as service:
        service.key = service.add_key("admin")
        yield service


@pytest.fixture
def client(service):
    with Client(service.url, service.key) as client:
        yield client


def test_a_real_recording_gives_the_same_pulses_by_rest_websocket_and_score(
    service, client, data_dir
):
    record = data_dir / "evaluate" / "capnobase" / "capno0031"
    scored = list(csv.DictReader(io.StringIO(pulsewarden("score", record).stdout)))
    with client.stream("capno") as stream:
        flags = "--bed", "capno", "--url", service.url, "--speed", 0, "--start", START
        pulsewarden("replay", record, *flags, PULSEWARDEN_KEY=service.key)
        streamed = until(stream, float(scored[-1]["end_s"]))
    assert list(client.items("capno")) == streamed
    assert len(streamed) == len(scored) > 500
    for item, row in zip(streamed, scored, strict=True):
        numbers = {name: float(row[name]) if row[name] else None for name in list(row)[:3]}
        assert {f"{name}_s": seconds(item[name]) for name in ("start", "end", "peak")} == numbers
        for name in ("verdict", "p_artifact", "reason", "model"):
            assert str("" if item[name] is None else item[name]) == row[name]


def test_fast_replays_end_in_the_present_and_follow_each_other(service, client, tmp_path):
    samples = PLETH.copy()
    samples[1280:1408] = np.nan
    np.save(file := tmp_path / "pleth.npy", samples)
    flags = "--fs", 128, "--bed", "fast", "--url", service.url, "--speed", 600
    with client.stream("fast") as stream:
        pulsewarden("replay", file, *flags, "--key", service.key)
        origin = next(stream)["items"][0]["start"]
        assert datetime.fromisoformat(origin).timestamp() + 60 <= time.time()
        pulsewarden("replay", file, *flags, "--key", service.key)
        until(stream, 110, origin)
    gaps = [item for item in client.items("fast") if item["verdict"] == "no_data"]
    assert (seconds(gaps[0]["start"], origin), seconds(gaps[0]["end"], origin)) == (10, 11)
    assert client.bed("fast")["late_packets"] == 0


@pytest.mark.parametrize("bed", ["Réa 3?#%", "a..b", "床"])
def test_what_is_sent_can_be_read_back(client, bed):
    samples = np.where(np.arange(len(PLETH)) == 700, np.nan, PLETH)
    client.send(bed, samples, 128, START, patient="p1")
    client.send(bed, samples, 128, datetime.fromisoformat(START), patient="p1")
    wait_until(lambda: client.bed(bed)["signal_end"])
    assert bed in [each["bed"] for each in client.beds()]
    stretches = client.waveform(bed, start=START, end="2025-01-01T09:00:10+01:00")
    read = np.array([value for each in stretches for value in each["samples"]], dtype=float)
    np.testing.assert_array_equal(read, samples[:1280])


def test_items_are_fetched_across_pages_and_by_span(client):
    samples = simulate(400, 200).samples
    with client.stream("long") as stream:
        client.send("long", samples, 128, START)
        until(stream, 390)
    items = list(client.items("long"))
    assert len(items) > 1000
    wanted = score(samples, 128)[: len(items)]
    assert [seconds(item["end"]) for item in items] == [each.end_s for each in wanted]
    windows = client.items(
        "long", "windows", start="2025-01-01T08:01:00Z", end="2025-01-01T08:01:01Z"
    )
    assert [seconds(window["start"]) for window in windows] == [35, 40, 45, 50, 55, 60]


def test_a_stream_and_a_sender_ride_out_a_restart(service, client):
    samples = simulate(120).samples
    with client.stream("restart") as stream, ThreadPoolExecutor() as pool:
        client.send("restart", samples[:7680], 128, START)
        items = next(stream)["items"]
        cursor = stream.cursor
        service.stop()
        sending = pool.submit(client.send, "restart", samples[7680:], 128, "2025-01-01T08:01:00Z")
        service.start()
        sending.result()
        later = until(stream, 120)
    assert items + later == list(client.items("restart"))
    with client.stream("restart", cursor=cursor) as resumed:
        assert until(resumed, 120) == later


def test_closing_a_stream_ends_a_reader_in_another_thread(client):
    with ThreadPoolExecutor() as pool:
        with client.stream("quiet") as stream:
            reading = pool.submit(list, stream)
        assert reading.result() == []


def test_refusals_carry_the_services_reason(service, client):
    stranger = Client(service.url, "wrong")
    for attempt, status, message in [
        (lambda: client.bed("nobody"), 404, "nobody"),
        (lambda: client.send("slow", PLETH, 10, START), 422, "fs"),
        (lambda: client.stream(cursor="nonsense"), 400, "cursor"),
        (stranger.beds, 401, "key"),
        (stranger.stream, 401, "key"),
    ]:
        with pytest.raises(ServiceError, match=message) as refusal:
            attempt()
        assert refusal.value.status == status
    stranger.close()


def test_every_route_has_a_method(service, client, monkeypatch):
    asked, send = set(), httpx.Client.request

    def noting(self, method, path, **options):
        asked.add((method.lower(), re.sub(r"^/v1/(bed|stay)s/[^/]+", r"/v1/\1s/{\1}", path)))
        return send(self, method, path, **options)

    paths = service.http.get("/openapi.json").json()["paths"]
    monkeypatch.setattr(httpx.Client, "request", noting)
    client.send("all", PLETH, 128, START)
    stay = wait_until(lambda: (state := client.bed("all"))["signal_end"] and state["stay"])
    client.send_readings("all", {"time": START, "values": {"spo2": 97}})
    client.send_alarm("all", START, "other")
    assert client.trends_summary("all", "spo2")
    for bed in (None, "fhir"):
        client.send_fhir(observation(), bed)
    for kind in KINDS:
        list(client.items("all", kind))
    label = client.add_label("all", "2025-01-01T08:00:05Z", "2025-01-01T08:00:07Z", "clean")
    assert client.labels("all") == [label]
    assert client.edit_labels("all", withdraw=[label["id"]]) == client.labels("all") == []
    for read in (client.waveform, client.quality, client.observations, client.stays):
        assert list(read("all"))
    for read in (client.beds, client.senders, client.access, client.health, client.readiness):
        assert read()
    assert "pulsewarden_beds" in client.metrics()
    assert client.ward_quality("all")
    assert client.begin_export(bed="all")
    assert client.label_queue(1)
    assert client.set_inverted("all", True)["invert"]
    client.end_stay(stay)
    client.erase_stay(stay)
    client.discharge("fhir")
    routes = {(method, route) for route in paths for method in paths[route]}
    assert routes - asked == {("post", "/v1/beds/{bed}/packets")}  # `send` takes the batch route
