"""Makes the fixtures of test_pulses.py from simulated signal. Run it on release fd8806c alone:

git worktree add ../release fd8806c
PYTHONPATH=../release/service:../release/training:../release/models python THIS_FILE
"""

from pathlib import Path

import numpy as np
import torch

from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp.stream import PulseStream
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.simulator import simulate
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import fine_tune
from pulsewarden_training.pulses.network import Architecture, PulseTransformer, export_network
from pulsewarden_training.pulses.table import find_pulses

FOLDER = Path(__file__).parent
FS, START_US = 125, 1_767_254_400_000_000


def make_model():
    """What a user's own model file is to the service: another network, name and threshold."""
    parts = []
    for seed, rate_bpm in enumerate(range(50, 200, 10)):
        pulses = find_pulses(simulate(90, rate_bpm, seed=seed, motion=[(30, 55)]).samples, 128)
        parts.append(Examples.of(pulses, (pulses.end_s > 30) * (pulses.start_s < 55.0), seed))
    torch.manual_seed(0)
    network = PulseTransformer(Architecture(width=8, layers=1, gated=False))
    fine_tune(network, Examples.join(parts), steps=300, seed=0)
    export_network(network, FOLDER / "ward.onnx", name="ward", threshold=0.6, provenance={})


def make_arrays():
    patient = simulate(100, 110, FS, seed=1, motion=[(70, 78)])
    arrays = {"pleth": patient.samples.astype(np.int16), "ecg": patient.ecg(FS).astype(np.float32)}

    # Tokens, with the cuts that they were made from.
    hops = PulseStream(float(FS)).push(patient.samples[55 * FS : 90 * FS])
    arrays["tokens"] = np.concatenate([hop.tokens[hop.first : hop.stop] for hop in hops])
    arrays["segments"] = np.concatenate(
        [hop.segments + hop.origin * (np.arange(5) > 0) for hop in hops]
    )

    # A bed's state while its first packets are held, in a steady stream, and after a silence.
    for name, packets, flushed in (
        ("opening", 2, False),
        ("steady", 9, False),
        ("silent", 9, True),
    ):
        engine = Engine(build_detectors(models={"pulses": str(FOLDER / "ward.onnx")}))
        feeds = [
            cut_packets("bed", arrays[channel].astype(float), FS, START_US, channel=channel)
            for channel in ("pleth", "ecg")
        ]
        outcomes = [
            outcome for _ in range(packets) for outcome in engine.push(map(next, feeds))
        ] + engine.flush(["bed"] * flushed)
        published = [item for each in outcomes for item in each.items.get("pulses", [])]
        arrays[f"{name}_state"] = np.frombuffer(engine.snapshot("bed"), np.uint8)
        arrays[f"{name}_end_s"] = published[-1].end_s if published else START_US / 1e6
    np.savez_compressed(FOLDER / "pulses.npz", **arrays)


if __name__ == "__main__":
    make_model()
    make_arrays()
