"""Simulated packets, and ways to send them and read the answers."""

import json
from datetime import UTC, datetime, timedelta
from functools import cache
from urllib.parse import quote

from prometheus_client.parser import text_string_to_metric_families
from websockets.sync.client import connect

from pulsewarden.simulator import simulate
from tests.support.service import PATIENCE_S, wait_until

START = datetime(2020, 1, 1, 8, tzinfo=UTC)
RATE_BPM = 120


def at(seconds):
    time = START + timedelta(seconds=seconds)
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


@cache
def _pleth():
    return simulate(120, rate_bpm=RATE_BPM, fs=128, seed=1).samples.round(3).tolist()


def packet(number=0, **fields):
    """The bed's `number`th 5 s packet. The signal repeats after two minutes."""
    first = number % 24 * 640
    return {"start": at(5 * number), "fs": 128, "samples": _pleth()[first : first + 640], **fields}


def path(bed, rest=""):
    return f"/v1/beds/{quote(bed, safe='')}{rest}"


def bearer(key):
    return {"Authorization": f"Bearer {key}"} if key else {}


def send(service, bed, numbers, key=None, **fields):
    batch = [packet(number, bed=bed, **fields) for number in numbers]
    answer = service.http.post("/v1/packets", json=batch, headers=bearer(key))
    assert answer.status_code == 202, answer.text


def wait_for_verdicts(service, bed, until_s, key=None):
    """Wait until the bed's verdicts reach `until_s` and none of its packets is waiting."""

    def is_scored():
        status = service.http.get(path(bed), headers=bearer(key)).json()
        return (status["signal_end"] or "") >= at(until_s) and not status["unscored_s"] and status

    return wait_until(is_scored, f"the verdicts of {bed}")


def read_all(service, bed, kind="pulses", **query):
    items = []
    while True:
        page = service.http.get(path(bed, f"/{kind}"), params=query).raise_for_status().json()
        items += page["items"]
        if page["next"] is None:
            return items
        query["cursor"] = page["next"]


def follow(service, query="", **options):
    url = f"{service.ws_url}/v1/stream?{query}"
    return connect(url, proxy=None, open_timeout=PATIENCE_S, **options)


def receive(socket):
    return json.loads(socket.recv(PATIENCE_S))


def receive_until(socket, until_s):
    """Messages, up to the first whose items reach `until_s`."""
    messages = [receive(socket)]
    while not any(item["end"] >= at(until_s) for item in messages[-1]["items"]):
        messages.append(receive(socket))
    return messages


def items_of(messages):
    return [item for message in messages for item in message["items"]]


def fault_of(answer, status):
    """The first wrong field of an answer, which must be a problem with this status."""
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    problem = answer.json()
    assert problem["status"] == status
    assert problem["detail"]
    return next(iter(problem["errors"]), None)


def metric(service, name, **labels):
    """The sum of the matching series, or None if there is none."""
    values = [
        sample.value
        for family in text_string_to_metric_families(service.http.get("/metrics").text)
        for sample in family.samples
        if sample.name == f"pulsewarden_{name}" and labels.items() <= sample.labels.items()
    ]
    return sum(values) if values else None


def events(service, logger):
    lines = (json.loads(line) for line in service.log().splitlines() if line.startswith("{"))
    return [line for line in lines if line["logger"] == logger]
