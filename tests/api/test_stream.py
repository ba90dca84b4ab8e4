import json
import socket
from contextlib import ExitStack

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from tests.api.traffic import (
    at,
    fault_of,
    follow,
    items_of,
    metric,
    read_all,
    receive,
    receive_until,
    send,
)
from tests.support.service import wait_until


def assert_is_start_of_rest(items, service, bed):
    assert items
    assert items == read_all(service, bed)[: len(items)]


def test_pushes_the_pulses_of_the_chosen_bed(service, bed):
    with follow(service, f"bed={bed}&kind=&cursor=") as stream:
        send(service, f"{bed}-other", range(8))
        send(service, bed, range(8))
        messages = receive_until(stream, 35)
    assert {(message["bed"], message["kind"]) for message in messages} == {(bed, "pulses")}
    assert_is_start_of_rest(items_of(messages), service, bed)


def test_follows_several_beds_and_kinds(service, bed):
    wanted = {(name, kind) for name in (bed, f"{bed}-2") for kind in ("pulses", "windows")}
    with follow(service, f"bed={bed}&bed={bed}-2&kind=pulses&kind=windows") as stream:
        send(service, bed, range(8))
        send(service, f"{bed}-2", range(8))
        seen = set()
        while seen < wanted:
            message = receive(stream)
            seen.add((message["bed"], message["kind"]))
    assert seen == wanted


def test_resumes_from_a_cursor_without_loss_or_repeat(service, bed):
    with follow(service, f"bed={bed}&heartbeat=1") as stream:
        messages = [receive(stream)]
    assert (messages[0]["bed"], messages[0]["items"]) == (None, [])
    for first in (0, 4, 8):
        send(service, bed, range(first, first + 4))
        with follow(service, f"bed={bed}&cursor={messages[-1]['cursor']}") as stream:
            messages += receive_until(stream, 5 * first + 15)
    assert_is_start_of_rest(items_of(messages), service, bed)


def test_heartbeats_fill_the_silence(service, bed):
    with follow(service, f"bed={bed}&heartbeat=1") as stream:
        assert receive(stream)["items"] == receive(stream)["items"] == []


@pytest.mark.parametrize(
    ("query", "status", "field"),
    [
        ("kind=beats", 422, "kind"),
        ("bed=a%2Fb", 422, "bed"),
        ("cursor=nonsense", 400, "cursor"),
        ("heartbeat=0", 422, "heartbeat"),
        ("&".join(f"bed={n}" for n in range(257)), 422, "bed"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_bad_query_fails_the_handshake_with_a_problem(service, query, status, field):
    with pytest.raises(InvalidStatus) as refusal, follow(service, query):
        pass
    assert refusal.value.response.status_code == status
    assert json.loads(refusal.value.response.body)["errors"][0]["field"] == field


def test_plain_http_is_told_to_upgrade(service):
    fault_of(service.http.get("/v1/stream"), 426)


@pytest.mark.slow
def test_more_clients_than_redis_has_connections(service, bed):
    with ExitStack() as stack:
        streams = [stack.enter_context(follow(service, f"bed={bed}")) for _ in range(120)]
        send(service, bed, range(8))
        assert {receive(stream)["items"][0]["start"] for stream in streams} == {at(0)}
    wait_until(lambda: metric(service, "stream_clients") == 0, "the clients to be let go")


@pytest.mark.slow
def test_a_slow_client_is_dropped_with_its_cursor_and_slows_no_one(service, bed):
    packets = 900  # their verdicts overfill the buffers on the way
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", service.port))
    with (
        follow(service, f"bed={bed}", sock=narrow, max_queue=1, ping_interval=None) as slow,
        follow(service, f"bed={bed}", max_queue=None) as quick,
    ):
        for first in range(0, packets, 30):
            send(service, bed, range(first, first + 30))
            receive_until(quick, 5 * (first + 29))
        wait_until(lambda: metric(service, "stream_drops_total", reason="slow"), "the drop")
        messages = []
        with pytest.raises(ConnectionClosed) as closed:
            messages.extend(iter(lambda: receive(slow), None))
    assert closed.value.rcvd.code == 1013
    assert messages[-1] == {
        "bed": None,
        "kind": None,
        "items": [],
        "cursor": messages[-2]["cursor"],
    }
    with follow(service, f"bed={bed}&cursor={messages[-1]['cursor']}") as resumed:
        messages += receive_until(resumed, 5 * (packets - 1))
    assert_is_start_of_rest(items_of(messages), service, bed)
