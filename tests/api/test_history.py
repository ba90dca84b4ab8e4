from itertools import pairwise

import pytest

from tests.api.traffic import at, fault_of, packet, path, read_all, send, wait_for_verdicts
from tests.support.service import wait_until

BED = "history"
COMMON = {"start", "end", "verdict", "p_artifact", "reason", "model", "stay", "backfilled"}
MEASUREMENTS = {"foot", "upstroke", "notch", "height", "width_s", "interval_s", "arrival_s"}


@pytest.fixture(scope="module", autouse=True)
def _a_minute_of_every_channel(service):
    for number in range(12):
        for channel in ("pleth", "ecg", "red", "ir"):
            send(service, BED, [number], channel=channel)
        send(service, BED, [number], channel="pap_mean", fs=1, samples=[20, 21, 20, 22, 21])
    wait_for_verdicts(service, BED, 55)


@pytest.mark.parametrize(
    ("kind", "added"),
    [
        ("pulses", {"peak", "ecg_confirmed", "typical", *MEASUREMENTS}),
        (
            "windows",
            {"artifact_share", "heart_rate", "rhythm", "ecg_rate", "rmssd_ms", "variation"},
        ),
        ("ecg", set()),
        ("coherence", set()),
        ("trends", {"channel", "value", "repaired", "basis", "trusted"}),
    ],
)
def test_every_kind_is_served_with_its_fields(service, kind, added):
    items = wait_until(lambda: read_all(service, BED, kind), kind)
    assert {frozenset(item) for item in items} == {frozenset(COMMON | added)}
    assert items[0]["start"] == at(0)


def test_small_pages_join_up_to_the_whole(service):
    whole = read_all(service, BED, to=at(50))
    assert len(whole) > 90
    assert read_all(service, BED, to=at(50), limit=7) == whole
    assert all(one["end"] == following["start"] for one, following in pairwise(whole))


def test_a_range_gives_what_overlaps_it(service):
    expected = [p for p in read_all(service, BED) if p["end"] > at(10) and p["start"] < at(20)]
    assert read_all(service, BED, **{"from": at(10), "to": at(20)}) == expected
    assert read_all(service, BED, **{"from": at(600)}) == []


def test_empty_parameters_count_as_left_out(service):
    answer = service.http.get(path(BED, "/pulses?from=&to=&limit=&cursor="))
    assert answer.json()["items"][0]["start"] == at(0)


@pytest.mark.parametrize(
    ("rest", "status", "field"),
    [
        ("/pulses?limit=0", 422, "limit"),
        ("/pulses?limit=10001", 422, "limit"),
        ("/pulses?from=2020-01-01T08:00:00", 422, "from"),
        (f"/pulses?from={at(9)}&to={at(1)}", 422, "to"),
        ("/pulses?cursor=nonsense", 400, "cursor"),
        (f"/waveform?from={at(0)}&to={at(601)}", 422, "to"),
        ("/beats", 404, "kind"),
    ],
)
def test_a_bad_query_is_named(service, rest, status, field):
    assert fault_of(service.http.get(path(BED, rest)), status)["field"] == field


def test_the_waveform_comes_back_as_sent(service, bed):
    samples = [None, *packet()["samples"][1:]]
    send(service, bed, [0], samples=samples)
    send(service, bed, range(1, 4))
    wait_for_verdicts(service, bed, 15)
    answer = service.http.get(path(bed, "/waveform"), params={"from": at(0), "to": at(5)})
    segment = {"start": at(0), "end": at(5), "fs": 128, "samples": samples}
    segment |= {"stay": service.http.get(path(bed)).json()["stay"], "backfilled": False}
    assert answer.json() == {"bed": bed, "channel": "pleth", "items": [segment]}


def test_the_waveform_defaults_to_the_newest_half_minute(service):
    items = service.http.get(path(BED, "/waveform")).json()["items"]
    assert (items[0]["start"], items[-1]["end"]) == (at(30), at(60))
