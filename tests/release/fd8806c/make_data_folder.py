"""Makes data_folder.zip: a data folder of the first release, killed in mid-stream.

Run it on commit fd8806c, with this file copied into that checkout:

    PYTHONPATH=. python make_data_folder.py data_folder.zip

The fixture stands for what users have stored, so never make it again with later code. All of its
signal is simulated.
"""

import json  # noqa: I001 (it imports modules that only that release has)
import signal
import sys
import tempfile
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pulsewarden.detectors.onnx_model import find_model
from pulsewarden.simulator import simulate
from tests.support.service import Service, wait_until

T0_S = 1_767_254_340  # a minute before the edge of a bucket of verdicts
FS, PACKET_S = 64, 5
SCORED_S, QUEUED_S, WHOLE_S = 125, 135, 180
"""Packets before the first were scored, and those up to the second only acknowledged."""
CHANGES_S = {"moved": 70, "just-moved": 105}
"""When a bed's patient changes. The later change is still among the state's appended packets."""
BEDS = ("many", *CHANGES_S)
KINDS = ("pulses", "windows", "ecg", "coherence", "trends")
_CENTURY_H = 876_600  # keys expire by the calendar, and the fixture must not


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
        }
    }
    for bed, change_s in CHANGES_S.items():
        first = simulate(change_s, 70, FS, seed=2).samples
        second = simulate(WHOLE_S - change_s, 140, FS, seed=3).samples
        beds[bed] = {"pleth": (FS, np.r_[first, second])}
    return beds


def packets_at(beds, start_s):
    packets = []
    for bed, channels in beds.items():
        for channel, (fs, samples) in channels.items():
            piece = samples[start_s * fs : (start_s + PACKET_S) * fs].tolist()
            packet = {"bed": bed, "channel": channel, "start": at(start_s), "fs": fs}
            if bed in CHANGES_S:
                packet["patient"] = f"{'second' if start_s >= CHANGES_S[bed] else 'first'} in {bed}"
            packets.append(packet | {"samples": piece})
    return packets


def make(folder, target):
    flags = ["--stale-after-s", 600, "--shards", 2]
    for what in ("verdict", "waveform", "feed"):
        flags += f"--{what}-retention-h", _CENTURY_H
    beds = simulated()
    with Service(folder, *flags) as service:
        http = service.http
        keys = {role: service.add_key(role) for role in ("admin", "read")}
        http.headers["Authorization"] = f"Bearer {keys['admin']}"
        chosen = folder / "ward.onnx"
        chosen.write_bytes(find_model("trends-lvq").read_bytes())
        service.run("model", "use", str(chosen), "--kind", "trends")

        def get(path, **query):
            return http.get(path, params=query).raise_for_status().json()

        def send(start_s):
            http.post("/v1/packets", json=packets_at(beds, start_s)).raise_for_status()

        for start_s in range(0, SCORED_S, PACKET_S):
            send(start_s)
            wait_until(lambda: not any(bed["unscored_s"] for bed in get("/v1/beds")["items"]))
        for bed, start_s in (("many", 41), ("moved", 10), ("moved", 80)):
            label = {"start": at(start_s), "end": at(start_s + 4), "label": "artifact"}
            http.post(f"/v1/beds/{bed}/labels", json=label).raise_for_status()

        children = service.children()
        for child in children:
            if "valkey" not in child.name():
                child.send_signal(signal.SIGSTOP)
        served = {
            bed: {
                part: get(f"/v1/beds/{bed}/{part}", **{"from": at(0)})["items"]
                for part in (*KINDS, "labels", "waveform")
            }
            for bed in BEDS
        }
        for start_s in range(SCORED_S, QUEUED_S, PACKET_S):
            send(start_s)
        for child in children:
            child.kill()
        service.kill()

    later = [packets_at(beds, start_s) for start_s in range(SCORED_S, WHOLE_S, PACKET_S)]
    with zipfile.ZipFile(target, "w", zipfile.ZIP_LZMA) as archive:
        for path in (service.data_dir / "appendonlydir").iterdir():
            archive.write(path, path.relative_to(folder))
        archive.writestr("known.json", json.dumps({"keys": keys, "served": served, "later": later}))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        make(Path(temporary), Path(sys.argv[1]))
