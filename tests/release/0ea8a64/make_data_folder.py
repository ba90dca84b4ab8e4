"""Makes data_folder.zip and backup.zip: a service backed up, and then killed, in mid-stream.

Run it after make_pulses.py from a checkout of release 0ea8a64, and never with later code:

    PYTHONPATH=.:service:training:models python THIS_FILE

All of the signal is simulated. The first minute is in the archive, and the rest in Redis.
"""

import json  # noqa: I001 (it imports modules that only that release has)
import signal
import tempfile
import zipfile
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from pulsewarden import Client
from pulsewarden.detectors.onnx_model import find_model
from pulsewarden.simulator import simulate
from pulsewarden.store import visit
from tests.support.redis_servers import client_of
from tests.support.service import Service, wait_until

FOLDER = Path(__file__).parent
T0_S = 1_767_254_340  # a minute before the edge of a bucket of verdicts
FS, PACKET_S = 64, 5
ARCHIVED_S, SCORED_S, QUEUED_S, WHOLE_S = 60, 125, 135, 180
"""Packets were archived up to the first, scored up to the second, acknowledged up to the third."""
CHANGES_S = {"moved": 30, "just-moved": 105}
"""When a bed's patient changes. The later change is still among the state's appended packets."""
OUTAGES_S = {"outages": [(20, 35), (70, 85)], "staged": [(70, 100)]}
STAGED_S = 70, 85
"""This part of the last outage had come, and was waiting for the rest."""
ENDED_S = 40
"""Then one bed's stay was ended, and another's erased."""
STREAMING = "many", "outages", "inverted", *CHANGES_S
KINDS = "pulses", "windows", "ecg", "coherence", "trends"
FLAGS = ["--stale-after-s", 600, "--shards", 2]
FLAGS += [f"--{what}-retention-h=unlimited" for what in ("verdict", "waveform", "feed")]


def at(seconds):
    return datetime.fromtimestamp(T0_S + seconds, UTC).isoformat()


def simulated():
    """Each bed's channels, as rates and samples."""
    heart = simulate(WHOLE_S, 90, FS, seed=1, motion=[(40, 48)])
    red, infra_red = heart.light()
    pressure = 20 + np.round(np.random.default_rng(0).normal(0, 0.5, WHOLE_S), 1)
    beds = {
        "many": {
            "pleth": (FS, heart.samples),
            "ecg_ii": (125, heart.ecg(125)),
            "red": (FS, red),
            "ir": (FS, infra_red),
            "pap_mean": (1, pressure),
        },
        "inverted": {"pleth": (FS, 4095 - simulate(WHOLE_S, 80, FS, seed=4).samples)},
    }
    for bed, change_s in CHANGES_S.items():
        first = simulate(change_s, 70, FS, seed=2).samples
        second = simulate(WHOLE_S - change_s, 140, FS, seed=3).samples
        beds[bed] = {"pleth": (FS, np.r_[first, second])}
    for bed in (*OUTAGES_S, "ended", "erased"):
        beds[bed] = {"pleth": (FS, simulate(WHOLE_S, 80, FS, seed=5).samples)}
    return beds


def packet_at(beds, bed, start_s, channel="pleth"):
    fs, samples = beds[bed][channel]
    piece = samples[start_s * fs : (start_s + PACKET_S) * fs].tolist()
    packet = {"bed": bed, "channel": channel, "start": at(start_s), "fs": fs, "samples": piece}
    if bed != "many":
        is_second = start_s >= CHANGES_S.get(bed, WHOLE_S)
        packet["patient"] = f"{'second' if is_second else 'first'} in {bed}"
    return packet


def live_packets(beds, start_s):
    silences_s = OUTAGES_S | {bed: [(ENDED_S, WHOLE_S)] for bed in ("ended", "erased")}
    return [
        packet_at(beds, bed, start_s, channel)
        for bed, channels in beds.items()
        for channel in channels
        if not any(since_s <= start_s < until_s for since_s, until_s in silences_s.get(bed, []))
    ]


def backfill(beds, bed, start_s, end_s):
    return [packet_at(beds, bed, at_s) for at_s in range(start_s, end_s, PACKET_S)]


def readings_at(start_s):
    """Of the bed `many`."""
    values = {"spo2": 97, "pulse": 90, "hr": 90, "cvp": 8, "temp": 37.2}
    return {"time": at(start_s + 2), "values": values}


def has_keys(service, pattern):
    with visit(service.data_dir) as url, client_of(url) as redis:
        return bool(redis.keys(pattern))


class Ward:
    """The requests that a ward makes of the service."""

    def __init__(self, service, key):
        self.http, self.beds = service.http, simulated()
        self.http.headers["Authorization"] = f"Bearer {key}"

    def ask(self, method, path, body=None):
        answer = self.http.request(method, path, json=body).raise_for_status()
        return answer.json() if answer.content else None

    def items(self, bed, part):
        return self.ask("GET", url(f"/v1/beds/{bed}/{part}", **{"from": at(0)}))["items"]

    def send(self, start_s):
        self.ask("POST", "/v1/packets", live_packets(self.beds, start_s))
        self.ask("POST", "/v1/beds/many/readings", readings_at(start_s))

    def play(self, start_s, end_s):
        for at_s in range(start_s, end_s, PACKET_S):
            self.send(at_s)
            self.await_scoring()

    def await_scoring(self):
        wait_until(lambda: not any(b["unscored_s"] for b in self.ask("GET", "/v1/beds")["items"]))

    def fill(self, bed, span_s):
        self.ask("POST", "/v1/packets", backfill(self.beds, bed, *span_s))
        wait_until(lambda: all(each["verdict"] != "no_data" for each in self.items(bed, "pulses")))

    def label(self, bed, start_s):
        label = {"start": at(start_s), "end": at(start_s + 4), "label": "artifact"}
        return self.ask("POST", f"/v1/beds/{bed}/labels", label)["id"]


def url(path, **query):
    return f"{path}?{urlencode(query)}"


def archive_first_minute(folder):
    """Gives the keys, and a WebSocket's cursor from before the first verdict."""
    with Service(folder, *FLAGS, "--archive-after-s", 2) as service:
        keys = {role: service.add_key(role) for role in ("admin", "read")}
        keys["revoked"] = service.add_key("read", "revoked")
        service.run("keys", "revoke", "revoked")
        service.run("model", "use", str(FOLDER / "ward.onnx"))
        service.run("model", "use", str(find_model("trends-lvq")), "--kind", "trends")
        with Client(service.url, key=keys["read"]) as client, client.stream("many") as stream:
            cursor = stream.cursor
        assert cursor

        ward = Ward(service, keys["admin"])
        ward.play(0, PACKET_S)
        ward.ask("PATCH", "/v1/beds/inverted", {"invert": True})
        ward.play(PACKET_S, ARCHIVED_S)
        ward.fill("outages", OUTAGES_S["outages"][0])
        ward.label("moved", 10)
        ended, erased = (ward.ask("GET", f"/v1/beds/{bed}")["stay"] for bed in ("ended", "erased"))
        ward.ask("POST", f"/v1/stays/{ended}/end")
        ward.ask("DELETE", f"/v1/stays/{erased}")
        wait_until(
            lambda: not any(has_keys(service, f"*:written:{x}") for x in ("samples", "verdicts"))
        )
    return keys, cursor


def fixed_answers(ward):
    """By URL, answers that later signal does not change."""
    past = {"from": at(0), "to": at(100)}
    page = url("/v1/beds/many/pulses", **past, limit=70)
    urls = [
        "/v1/stays",
        f"{page}&cursor={ward.ask('GET', page)['next']}",
        url("/v1/beds/moved/labels", **past, withdrawn="true"),
        url("/v1/beds/many/waveform", **{"from": at(35), "to": at(65)}, mask="true"),
        *(url(f"/v1/beds/{bed}/quality", **past, step_s=50) for bed in ("many", "outages")),
        *(
            url("/v1/beds/moved/pulses", **past, patient=f"{n} in moved")
            for n in ("first", "second")
        ),
        *(url(f"/v1/beds/ended/{part}", **past) for part in ("pulses", "windows", "waveform")),
    ]
    return {each: ward.ask("GET", each)["items"] for each in urls}


def make(folder):
    keys, cursor = archive_first_minute(folder)
    with Service(folder, *FLAGS) as service:
        ward = Ward(service, keys["admin"])
        ward.play(ARCHIVED_S, SCORED_S)
        ward.fill("outages", OUTAGES_S["outages"][1])
        ward.label("many", 41)
        ward.ask("PATCH", "/v1/beds/moved/labels", {"withdraw": [ward.label("moved", 80)]})
        ward.ask("POST", "/v1/packets", backfill(ward.beds, "staged", *STAGED_S))
        ward.await_scoring()
        for worker in service.workers():
            worker.send_signal(signal.SIGSTOP)
        assert has_keys(service, "*staged/staged:*")

        known = {
            "keys": keys,
            "served": {
                bed: {part: ward.items(bed, part) for part in (*KINDS, "labels", "waveform")}
                for bed in STREAMING
            },
            "later": [live_packets(ward.beds, s) for s in range(SCORED_S, WHOLE_S, PACKET_S)],
            "later_readings": [readings_at(s) for s in range(SCORED_S, WHOLE_S, PACKET_S)],
            "answers": fixed_answers(ward),
            "feed_cursor": cursor,
            "erased_packet": packet_at(ward.beds, "erased", 10),
            "rest_of_backfill": backfill(
                ward.beds, "staged", STAGED_S[1], OUTAGES_S["staged"][0][1]
            ),
            "audit": service.run("audit").splitlines(),
        }
        for start_s in range(SCORED_S, QUEUED_S, PACKET_S):
            ward.send(start_s)
        service.run("backup", str(folder / "backup"))
        for child in service.children():
            child.kill()
        service.kill()

    data = [service.data_dir / name for name in ("appendonlydir", "archive")]
    for name, parts in (("data_folder", data), ("backup", [folder / "backup"])):
        with zipfile.ZipFile(FOLDER / f"{name}.zip", "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(
                path for part in parts for path in part.rglob("*") if path.is_file()
            ):
                archive.write(path, path.relative_to(folder))
            if name == "data_folder":
                archive.writestr("known.json", json.dumps(known))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        make(Path(temporary))
