"""Trusted readings through a real service: their filters, their summary and their export."""

import csv
import time
from datetime import UTC, datetime

import pytest
from websockets.exceptions import InvalidStatus

from pulsewarden import Client
from pulsewarden.export import export
from pulsewarden.simulator import simulate
from tests.api.traffic import at, fault_of, follow, path, wait_for_verdicts
from tests.support.service import wait_until

BED = "trusted"
SUMMARY = path(BED, "/trends/summary")
SECONDS = range(20, 110, 5)


def spo2_at(second):
    """A true dip over a clean pleth, and a deeper one while the child moves."""
    return 86 if 30 <= second < 40 else 60 if 55 <= second < 70 else 97


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as opened:
        yield opened


@pytest.fixture(scope="module", autouse=True)
def cursor(service, client):
    """A cursor from before the bed's signal. Nothing checks its `temp`."""
    with client.stream(BED) as stream:
        before = stream.cursor
    pleth = simulate(120, 120, motion=[(50, 70)]).samples
    for second in range(0, 120, 5):
        client.send(BED, pleth[second * 128 : (second + 5) * 128], 128, at(second), patient="p")
        if second in SECONDS:
            values = {"spo2": spo2_at(second), "temp": 37}
            client.send_readings(BED, {"time": at(second), "values": values})
    wait_for_verdicts(service, BED, 115)
    wait_until(lambda: len([*client.items(BED, "trends")]) == 2 * len(SECONDS), "the readings")
    return before


@pytest.mark.parametrize(
    "filters",
    [
        {"channel": "temp"},
        {"channel": ["spo2", "temp"], "trusted": True},
        {"channel": "spo2", "trusted": False},
    ],
)
def test_the_filters_are_the_same_by_rest_fhir_and_the_stream(client, cursor, filters):
    expected = [
        item
        for item in client.items(BED, "trends")
        if item["channel"] in filters["channel"] and item["trusted"] is filters.get("trusted")
    ]
    assert 0 < len(expected) <= len(SECONDS)
    assert list(client.items(BED, "trends", **filters)) == expected
    assert len(list(client.observations(BED, "trends", **filters))) == len(expected)
    streamed = []
    with client.stream(BED, "trends", cursor, **filters) as stream:
        while len(streamed) < len(expected):
            streamed += next(stream)["items"]
    assert streamed == expected


def test_a_filter_leaves_a_streams_other_kinds_alone(client, cursor):
    with client.stream(BED, ["trends", "pulses"], cursor, channel="hr", trusted=True) as stream:
        assert next(stream)["kind"] == "pulses"


def test_only_the_true_dip_counts_as_time_under_90(client):
    span = {"start": at(20), "end": at(110)}
    (spo2,) = client.trends_summary(BED, "spo2", below=90, patient="p", **span)
    doubted_s = 5 * len([*client.items(BED, "trends", trusted=False)])
    assert (spo2["trusted_s"], spo2["doubted_s"]) == (90 - doubted_s, doubted_s)
    assert (spo2["below_s"], spo2["above_s"], spo2["min"], spo2["max"]) == (10, None, 86, 97)
    (temp,) = client.trends_summary(BED, "temp", above=36, **span)
    assert (temp["unchecked_s"], temp["mean"], temp["above_s"]) == (90, None, 0)
    steps = client.trends_summary(BED, "spo2", below=90, step_s=0.05, **span)
    assert len(steps) == 1800
    assert sum(step["below_s"] for step in steps) == pytest.approx(10)


def test_without_a_span_it_is_the_open_stay(service, client):
    query = "?channel=spo2&from=&to=&step_s=&below=90&above="
    (item,) = service.http.get(SUMMARY + query).json()["items"]
    assert (item["start"], item["stay"], item["below_s"]) == (at(0), client.bed(BED)["stay"], 10)
    assert client.trends_summary(BED, "spo2", patient="another") == []


def test_an_absurd_span_is_one_page_at_a_time(service):
    query = {"channel": "spo2", "from": "1970-01-01T00:00:00Z", "to": "2199-01-01T00:00:00Z"}
    assert service.http.get(SUMMARY, params=query).json()["items"][0]["min"] == 86
    page = service.http.get(SUMMARY, params=query | {"step_s": 0.001}).json()
    assert (len(page["items"]), page["next"]) == (1000, "1000")


def test_the_newest_reading_does_not_last_into_the_future(client, bed):
    taken_s = int(time.time())
    client.send_readings(bed, {"time": datetime.fromtimestamp(taken_s, UTC), "values": {"hr": 90}})
    wait_until(lambda: [*client.items(bed, "trends")], "the reading")
    (item,) = client.trends_summary(bed, "hr", end="2199-01-01T00:00:00Z")
    assert 0 < item["unchecked_s"] <= time.time() - taken_s + 0.001


@pytest.mark.parametrize(
    ("rest", "field"),
    [
        ("/trends/summary", "channel"),
        ("/trends/summary?channel=SpO2", "channel"),
        ("/trends/summary?channel=spo2&channel=hr", "channel"),
        ("/trends/summary?channel=spo2&below=nan", "below"),
        ("/trends/summary?channel=spo2&step_s=0", "step_s"),
        ("/trends/summary?channel=spo2&step_s=nan", "step_s"),
        ("/trends/summary?channel=spo2&under=90", "under"),
        ("/trends?channel=SpO2", "channel"),
        ("/trends?trusted=", "trusted"),
        ("/pulses?trusted=true", "trusted"),
        ("/fhir?channel=spo2", "channel"),
    ],
)
def test_a_mistake_is_named(service, rest, field):
    assert fault_of(service.http.get(path(BED, rest)), 422)["field"] == field


def test_a_stream_without_readings_refuses_their_filters(service):
    with pytest.raises(InvalidStatus) as refusal:
        follow(service, "trusted=true")
    assert b"a kind that has this field: trends" in refusal.value.response.body


def test_an_export_says_which_readings_are_trusted(client, tmp_path):
    export(client, tmp_path, bed=BED)
    rows = csv.DictReader((tmp_path / "trends.csv").read_text().splitlines())
    words = {True: "True", False: "False", None: ""}
    assert [row["trusted"] for row in rows] == [
        words[item["trusted"]] for item in client.items(BED, "trends")
    ]
