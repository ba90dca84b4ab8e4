"""The stream against servers that publish again after a failover: scripted, and real."""

import json
from threading import Thread

from websockets.sync.server import serve

from pulsewarden import Client
from pulsewarden.client.repeats import Repeats
from tests.api.traffic import (
    at,
    follow,
    items_of,
    read_all,
    receive_until,
    send,
    wait_for_verdicts,
)
from tests.support.redis_servers import RedisServer
from tests.support.service import Service, wait_until


def message(kind, *spans, stay="s1", **fields):
    items = [{"start": at(a), "end": at(b), "stay": stay, **fields} for a, b in spans]
    return {"bed": "b", "kind": kind, "items": items, "cursor": "c"}


BEFORE = [
    message("pulses", (10, 11), (11, 12)),
    message("windows", (0, 30), (5, 35)),
    message("trends", (9, 9.001), channel="spo2"),
    message("pulses", (5, 6), backfilled=True),
]
NEW = [
    message("pulses", (12, 13)),
    message("trends", (9, 9.001), channel="hr"),
    message("trends", (8, 8.001), channel="spo2"),
    message("pulses", (1, 2), backfilled=True),
    message("pulses", (3, 4), stay="s2"),
]


def test_items_that_are_published_again_are_given_once():
    lines = iter([BEFORE, [*BEFORE, message("pulses", (11, 12), (12, 13)), *NEW]])

    def talk(socket):
        for each in next(lines, []):
            socket.send(json.dumps(each))

    with serve(talk, "127.0.0.1", 0) as server:
        Thread(target=server.serve_forever).start()
        url = f"http://127.0.0.1:{server.socket.getsockname()[1]}"
        with Client(url) as client, client.stream(cursor="c") as stream:
            assert [next(stream) for _ in BEFORE + NEW] == BEFORE + NEW


def test_a_store_that_goes_back_in_time_repeats_nothing_to_the_client(tmp_path):
    def take_until(until_s):
        while not taken or taken[-1]["end"] < at(until_s):
            taken.extend(next(stream)["items"])

    taken = []
    with (
        RedisServer(tmp_path / "redis") as redis,
        Service(tmp_path, "--redis-url", redis.url, "--stale-after-s", 3600) as service,
        Client(service.url) as client,
        client.stream("b") as stream,
    ):
        send(service, "b", range(8))
        wait_for_verdicts(service, "b", 30)
        redis.client.save()  # all that a replica which is behind would have
        send(service, "b", range(8, 14))
        take_until(60)
        cursor, before = stream.cursor, list(taken)

        redis.kill()
        redis.start()
        wait_until(lambda: service.http.get("/readyz").status_code == 200, "readiness")
        send(service, "b", range(8, 20))
        with follow(service, f"bed=b&cursor={cursor}") as plain:
            assert sum(item in before for item in items_of(receive_until(plain, 90))) > 20
        take_until(90)
        assert taken == read_all(service, "b")[: len(taken)]


def test_two_alarms_of_one_instant_are_no_repeat():
    def given(*types):
        items = [{"start": at(0), "end": at(1), "channel": None, "type": each} for each in types]
        fresh = repeats.without_repeats({"bed": "b", "kind": "alarms", "items": items})
        return [item["type"] for item in fresh["items"]]

    repeats = Repeats()
    assert given("asystole", "other") == ["asystole", "other"]
    assert given("asystole", "bradycardia") == ["bradycardia"]
