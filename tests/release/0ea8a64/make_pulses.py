"""Makes ward.onnx, pulses.npz and release.json from simulated signal.

Run it from a checkout of release 0ea8a64, and never with later code:

    PYTHONPATH=.:service:training:models python THIS_FILE
"""

import json
import shutil
import tempfile
from pathlib import Path

import msgspec
import numpy as np
import torch

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp.stream import PulseStream
from pulsewarden.dsp.tokens import ENCODERS, INPUT_VERSION
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.signals import reading
from pulsewarden.simulator import simulate
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import fine_tune
from pulsewarden_training.pulses.network import Architecture, PulseTransformer, export_network
from pulsewarden_training.pulses.table import find_pulses
from tests.training.labelled_sets import make_set, train

FOLDER = Path(__file__).parent
MODEL = FOLDER / "ward.onnx"
FS, START_US = 125, 1_767_254_400_000_000
READINGS = {"spo2": 97, "pulse": 110, "hr": 110}
"""Each is sent once a second."""
STATES = {
    "opening": {"sent_s": {"pleth": 10, "ecg": 10}},
    "steady": {"sent_s": {"pleth": 45, "ecg": 45, "readings": 45}},
    "silent": {"sent_s": {"pleth": 45, "ecg": 45}, "flushed": True},
    "no_ecg": {"sent_s": {"pleth": 45, "readings": 45}},
    "awaiting_ecg": {"sent_s": {"pleth": 45, "ecg": 35, "readings": 45}},
    "short_hop": {"sent_s": {"pleth": 45, "ecg": 45}, "hop_s": 1},
}


def make_model(scratch):
    """What `adapt` writes. It starts from a network smaller than the shipped one, to save room."""
    parts = []
    for seed, rate_bpm in enumerate(range(50, 200, 10)):
        pulses = find_pulses(simulate(90, rate_bpm, seed=seed, motion=[(30, 55)]).samples, 128)
        parts.append(Examples.of(pulses, (pulses.end_s > 30) * (pulses.start_s < 55.0), seed))
    torch.manual_seed(0)
    network = PulseTransformer(Architecture(width=8, layers=1))
    fine_tune(network, Examples.join(parts), steps=300, seed=0)
    start, adapted = scratch / "small.onnx", scratch / MODEL.name
    export_network(network, start, name="small", threshold=0.7, provenance={})
    labelled = make_set(scratch / "labelled", 5)
    train("adapt", labelled, "--model", start, "--out", adapted, "--steps", 10, "--folds", 2)
    shutil.copyfile(adapted, MODEL)


def packets_until(arrays, sent_s):
    """In order of time."""
    packets = [
        reading("bed", START_US + at_s * 10**6, channel, value)
        for at_s in range(sent_s.get("readings", 0))
        for channel, value in READINGS.items()
    ]
    for channel in ("pleth", "ecg"):
        samples = arrays[channel][: sent_s.get(channel, 0) * FS].astype(float)
        packets += cut_packets("bed", samples, FS, START_US, channel=channel)
    return sorted(packets, key=lambda packet: (packet.start_us, packet.is_reading))


def freeze_state(arrays, name, state):
    """Adds the state to `arrays`. Gives it with the pulses and readings that it holds back."""
    detectors = build_detectors(models={"pulses": str(MODEL)}, hop_s=state.get("hop_s", 5))
    engine = Engine(detectors)
    outcomes = [
        outcome
        for packet in packets_until(arrays, state["sent_s"])
        for outcome in engine.push([packet])
    ] + engine.flush(["bed"] * state.get("flushed", False))
    pulses, readings = (
        [item for each in outcomes for item in each.items.get(kind, [])]
        for kind in ("pulses", "trends")
    )
    data = engine.snapshot("bed")
    arrays[f"{name}_state"] = np.frombuffer(data, np.uint8)
    arrays[f"{name}_end_s"] = pulses[-1].end_s if pulses else START_US / 1e6
    stored = msgspec.msgpack.decode(data[1:])[1].get("pulses", {})
    held = stored.get("ecg", {}).get("held", [])
    assert held or name != "awaiting_ecg"
    return state | {
        "held_scores": [pulse["p_artifact"] for pulse in held],
        "judged_readings": {
            channel: sum(item.channel == channel for item in readings)
            for channel in READINGS
            if "readings" in state["sent_s"]
        },
    }


def make_arrays():
    patient = simulate(100, 110, FS, seed=1, motion=[(70, 78)])
    arrays = {"pleth": patient.samples.astype(np.int16), "ecg": patient.ecg(FS).astype(np.float32)}

    # Tokens, with the cuts that they were made from.
    hops = PulseStream(float(FS)).push(patient.samples[55 * FS : 90 * FS])
    arrays["tokens"] = np.concatenate(
        [ENCODERS[INPUT_VERSION].encode(h.curves, h.measures)[h.first : h.stop] for h in hops]
    )
    arrays["segments"] = np.concatenate(
        [hop.segments + hop.origin * (np.arange(5) > 0) for hop in hops]
    )

    states = {name: freeze_state(arrays, name, state) for name, state in STATES.items()}
    np.savez_compressed(FOLDER / "pulses.npz", **arrays)
    facts = {
        "model": score(patient.samples, FS, model=MODEL)[0].model,
        "input_version": INPUT_VERSION,
        "readings": READINGS,
        "states": states,
    }
    (FOLDER / "release.json").write_text(json.dumps(facts, indent=2) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        make_model(Path(temporary))
    make_arrays()
