"""Each release's data folder and backup open whole and go on. See its make_data_folder.py."""

import asyncio
import signal

import pytest

from pulsewarden import Client
from pulsewarden.embedded import embedded_server, ensure_server
from pulsewarden.store import Whose, open_store
from pulsewarden.store.errors import Unavailable
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection
from pulsewarden.verdicts import Verdict
from tests.engine.toy import assert_tiled
from tests.release.frozen import (
    FIRST,
    KEEP_ALL,
    QUEUED_S,
    RELEASES,
    SCORED_S,
    T0_S,
    WHOLE_S,
    assert_begins_with,
    at,
    seconds,
)
from tests.support.redis_servers import client_of
from tests.support.service import Service, wait_until

FLAGS = "--lease-s", 2, "--stale-after-s", 600, *KEEP_ALL
STORES = [(each, name) for each in RELEASES for name in ("data_folder", "backup") if each.has(name)]
FS, PACKET_S = 64, 5


def get(service, url, **query):
    return service.http.get(url, params=query or None).raise_for_status().json()


def read(service, bed, part):
    return get(service, f"/v1/beds/{bed}/{part}", **{"from": at(0)})["items"]


def send(service, packets):
    return service.http.post("/v1/packets", json=packets).raise_for_status().json()["items"]


def sign_in(service, keys):
    """As the admin, after trying the other keys."""
    assert service.http.get("/v1/beds").status_code == 401
    for name, key in sorted(keys.items(), reverse=True):
        service.http.headers["Authorization"] = f"Bearer {key}"
        status = service.http.get("/v1/beds").status_code
        assert status == (401 if name == "revoked" else 200)


def send_the_rest(service, known):
    queued = (QUEUED_S - SCORED_S) // PACKET_S
    for packets in known["later"][queued:]:
        send(service, packets)
    for readings in known.get("later_readings", [])[queued:]:
        service.http.post("/v1/beds/many/readings", json=readings).raise_for_status()

    def is_scored(bed):
        return seconds(read(service, bed, "pulses")[-1]["end"]) > WHOLE_S - 15

    wait_until(lambda: not any(bed["unscored_s"] for bed in get(service, "/v1/beds")["items"]))
    wait_until(lambda: all(map(is_scored, known["served"])))


def assert_reads_as_it_did(service, known):
    for bed, parts in known["served"].items():
        for part, old in parts.items():
            new = read(service, bed, part)
            assert_begins_with(new, old)
            assert len(new) > len(old) or part == "labels" or not old, (bed, part)
    for url, old in known.get("answers", {}).items():
        new = get(service, url)["items"]
        assert_begins_with(new, old)
        assert len(new) == len(old) > 0, url


def assert_is_whole(service, bed):
    pulses = read(service, bed, "pulses")
    assert [each["start"] for each in pulses[1:]] == [each["end"] for each in pulses[:-1]]
    assert "no_data" not in {each["verdict"] for each in pulses}
    later = [each for each in pulses if seconds(each["end"]) > SCORED_S - 10]
    assert sum(each["verdict"] == "clean" for each in later) >= len(later) - 2
    assert sum(len(each["samples"]) for each in read(service, bed, "waveform")) == WHOLE_S * FS


def assert_backfill_is_finished(service, rest):
    """The first part of an outage was waiting for this rest."""
    send(service, rest)
    bed = rest[0]["bed"]
    wait_until(lambda: all(each["verdict"] != "no_data" for each in read(service, bed, "pulses")))
    assert_is_whole(service, bed)


def assert_readings_go_on(service, known):
    """Those that were waiting for their waveform, or only queued, are judged once."""
    items = [each for each in read(service, "many", "trends") if each["channel"] == "spo2"]
    times_s = [seconds(each["start"]) for each in items]
    assert times_s == list(range(2, int(times_s[-1]) + 1, PACKET_S))
    later = [each for each in items if seconds(each["start"]) > SCORED_S - 10]
    assert {(each["verdict"], each["basis"]) for each in later} == {("clean", "pleth")}
    assert times_s[-1] > seconds(known["later_readings"][-1]["time"]) - 20


def assert_feed_resumes(service, known):
    old, new = known["served"]["many"]["pulses"], []
    with (
        Client(service.url, key=known["keys"]["read"]) as client,
        client.stream("many", cursor=known["feed_cursor"]) as stream,
    ):
        for message in stream:
            if len(new := new + message["items"]) > len(old):
                break
    assert_begins_with(new, old)


@pytest.mark.parametrize(("release", "name"), STORES, ids=str)
def test_serve_opens_it_whole_and_goes_on(tmp_path, release, name):
    known, service = release.known, Service(tmp_path, *FLAGS)
    release.unpack(name, tmp_path)
    if name == "backup":
        service.run("restore", str(tmp_path / "backup"))
    with service:
        sign_in(service, known["keys"])
        send_the_rest(service, known)
        assert all(each["duplicate"] for each in send(service, known["later"][0]))

        assert_reads_as_it_did(service, known)
        for bed in known["served"]:
            assert_is_whole(service, bed)
        for kind, old in known["served"]["many"].items():
            assert old, kind
        chosen = {each["model"] for each in known["served"]["many"]["trends"]}
        assert {each["model"] for each in read(service, "many", "trends")} == chosen
        if release != FIRST:
            assert read(service, "many", "pulses")[-1]["model"] == release.facts["model"]
            assert send(service, [known["erased_packet"]])[0]["erased"]
            assert set(known["audit"]) <= set(service.run("audit").splitlines())
            assert_readings_go_on(service, known)
            assert_backfill_is_finished(service, known["rest_of_backfill"])
            assert_feed_resumes(service, known)
        assert "pulsewarden_dead_letters 0.0" in service.http.get("/metrics").text
        assert service.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_old_and_new_history_share_the_archive_and_read_as_they_did(tmp_path, release):
    known = release.known
    release.unpack("data_folder", tmp_path)
    old_files = [*tmp_path.glob("data/archive/v1/pulses/*/*")]
    assert old_files or release == FIRST
    with Service(tmp_path, *FLAGS, "--archive-after-s", 0.5) as service:
        sign_in(service, known["keys"])
        send_the_rest(service, known)
        with ensure_server(service.data_dir) as url, client_of(url) as redis:
            wait_until(lambda: not [*redis.keys("*/wave:*"), *redis.keys("*/pulses/*")], "the move")
        wait_until(lambda: not all(file.exists() for file in old_files) or not old_files, "a merge")
        assert_reads_as_it_did(service, known)
        for bed in known["served"]:
            assert_is_whole(service, bed)
        assert service.stop(signal.SIGTERM) == 0


def contents(url):
    with client_of(url) as client:
        return {
            key: client.get(key) if client.type(key) in ("string", b"string") else None
            for key in client.scan_iter()
        }


async def migrate(url, calls=None):
    """Whether it got through with no more than that many calls to Redis."""
    async with open_store(url) as store:
        connection, left = store.connection, iter(range(calls or 10**6))

        async def call(*command):
            if next(left, None) is None:
                raise Unavailable("killed")
            return await Connection.call(connection, *command)

        connection.call = call
        try:
            return bool(await connection.shards())
        except Unavailable:
            return False


def test_a_migration_that_is_killed_again_and_again_ends_as_one_that_is_not(tmp_path):
    async def whole(url):
        await asyncio.gather(migrate(url), migrate(url))

    async def in_steps(url):
        calls = 1
        while not await migrate(url, calls):
            with client_of(url) as client:
                assert calls < 3 or int(client.hget(layout.LAYOUT, "version")) == layout.VERSION
            calls += 1
        assert calls > 10

    found = []
    for way in (whole, in_steps):
        FIRST.unpack("data_folder", tmp_path / way.__name__)
        with embedded_server(tmp_path / way.__name__ / "data") as url:
            asyncio.run(way(url))
            found.append(contents(url))
    assert found[0] == found[1]


@pytest.mark.parametrize(("bed", "changed_s"), [("moved", 70), ("just-moved", 105)])
def test_each_patient_of_the_first_release_gets_a_stay_with_all_that_is_theirs(
    tmp_path, bed, changed_s
):
    async def check(url):
        with client_of(url) as client:  # as an operator may have done, to keep a bed for study
            for key in client.scan_iter("*bed:moved/*"):
                client.persist(key)
        async with open_store(url) as store:
            first, second = (await store.stays(bed)).items
            change_s = T0_S + changed_s
            assert (first.start_s, first.end_s) == (T0_S, change_s)
            assert (second.start_s, second.end_s) == (change_s, None)
            assert (await store.bed(bed)).stay == second.stay

            pulses = (await store.items(bed, "pulses")).items
            assert_tiled(pulses)
            for name, stay in (("first", first), ("second", second)):
                whose, end_s = Whose(patient=f"{name} in {bed}"), stay.end_s or T0_S + SCORED_S
                own = [each for each in pulses if stay.start_s <= each.start_s < end_s]
                assert (await store.items(bed, "pulses", whose=whose)).items == own != []
                assert await store.waveform_span(bed, "pleth", whose) == (stay.start_s, end_s)
                clean = sum(each.verdict is Verdict.CLEAN for each in own)
                minutes = await store.minutes(bed, T0_S, end_s, whose)
                assert minutes.clean_pulses.sum() == pytest.approx(clean, abs=0.05)

    FIRST.unpack("data_folder", tmp_path)
    with embedded_server(tmp_path / "data") as url:
        asyncio.run(check(url))
