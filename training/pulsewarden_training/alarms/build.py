"""Trains the network that reads an ECG for the kind `alarms`, and writes it as a model file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.alarms.leads import INPUT_VERSION, LOOKS_BACK_S
from pulsewarden.dsp.ecg_input import CHANNELS
from pulsewarden.dsp.ecg_waves import remove_spikes
from pulsewarden.dsp.filters import bridge_gaps
from pulsewarden.dsp.resample import FS
from pulsewarden.verdicts import Alarm
from pulsewarden_training.alarms.cases import Case, held_out, read_cases
from pulsewarden_training.alarms.examples import Examples, Sources
from pulsewarden_training.alarms.network import EcgNetwork
from pulsewarden_training.alarms.strips import Strip, at_128_hz, label_by_rule, mitdb_strips
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.ecg import noises
from pulsewarden_training.ecg.sources import recorded_noises
from pulsewarden_training.export import save_model
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.fitting import optimise
from pulsewarden_training.pulses.network import to_onnx
from pulsewarden_training.trends.alarms import subjects_trained_on

THRESHOLD = 0.25
"""An ECG can contradict a ventricular alarm only if its probability of a run is below this."""

_BATCH = 32
_OUTPUT_WEIGHTS = 1.0, 0.5, 1.0
_UNSEEN_S = 20.0
"""Training leaves out this much before each alarm, so the network has seen no alarm's cause."""


def build_model(data: Path, path: Path, *, examples: int, steps: int, seed: int) -> None:
    """`data` holds ecg/mitdb, ecg/noise, train/icu-alarms and, optionally, arterial/icu-alarms."""
    first, second = data / "train" / "icu-alarms", data / "arterial" / "icu-alarms"
    cases = read_cases([first, second] if second.is_dir() else [first])
    kept_out = held_out(cases, DataSet.open(first), subjects_trained_on())
    cases = [case for case in cases if case.record.subject not in kept_out]
    sources = Sources(
        mitdb_strips(data / "ecg" / "mitdb"),
        _bedside_strips(cases),
        [at_128_hz(noise, noises.FS) for noise in recorded_noises(data / "ecg" / "noise")],
    )
    network = fit(Examples.draw(sources, examples, np.random.default_rng(seed)), steps, seed)
    subjects = sorted({case.record.subject for case in cases})
    export(
        network, path, {"seed": seed, "examples": examples, "steps": steps, "trained_on": subjects}
    )


def fit(examples: Examples, steps: int, seed: int) -> EcgNetwork:
    """A new network, trained for so many steps."""
    torch.manual_seed(seed)
    network = EcgNetwork()
    weights = torch.tensor(_OUTPUT_WEIGHTS)[:, None]
    # Nearly twice as fast where the processor has it, and far slower where it has not.
    halved = torch.cpu._is_avx512_bf16_supported()

    def loss_of(rng: Generator) -> Tensor:
        chosen = rng.integers(len(examples.inputs), size=_BATCH)
        leads = torch.from_numpy(examples.inputs[chosen]).float()
        targets = torch.from_numpy(examples.targets[chosen]).float()
        leads *= torch.from_numpy(rng.choice((-1.0, 1.0), (_BATCH, 1, 1)))
        with torch.autocast("cpu", enabled=halved):
            logits = network(leads.transpose(1, 2).contiguous().transpose(1, 2))
        return len(weights) * nn.functional.binary_cross_entropy_with_logits(
            logits, targets.nan_to_num(), weight=weights * targets.isfinite()
        )

    optimise(network, loss_of, steps=steps, seed=seed, learning_rate=6e-3)
    return network


def export(network: EcgNetwork, path: Path, provenance: Mapping[str, object]) -> None:
    """Write the model file that the service loads."""
    save_model(
        to_onnx(network, {"leads": torch.zeros(2, CHANNELS, LOOKS_BACK_S * FS)}, "logits"),
        path,
        kind=Alarm.kind,
        name=path.stem,
        input_version=INPUT_VERSION,
        threshold=THRESHOLD,
        provenance=provenance,
    )


def _bedside_strips(cases: Sequence[Case]) -> list[Strip]:
    strips = []
    for case in progress(cases, "Labelling ECG"):
        leads = []
        for signal in case.signals():
            if is_ecg(signal.channel):
                before = bridge_gaps(signal.samples[: round((case.at_s - _UNSEEN_S) * signal.fs)])
                leads.append(at_128_hz(remove_spikes(before, signal.fs), signal.fs))
        strips += label_by_rule([lead for lead in leads if np.ptp(lead) > 0])
    return strips
