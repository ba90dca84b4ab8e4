from unittest.mock import Mock

import numpy as np
import pytest
import torch

from pulsewarden.detectors.pulses.model import LOOK_AHEAD_S, SEQUENCE, PulseModel
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.stream import PulseStream
from pulsewarden.dsp.tokens import INPUT_VERSION, TOKEN_SIZE
from pulsewarden.model_files import ModelError, OnnxModel
from pulsewarden.simulator import simulate
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import fine_tune, gather, predict
from pulsewarden_training.pulses.network import Architecture, PulseTransformer, load_network
from pulsewarden_training.pulses.pretraining import (
    Contrastive,
    Dino,
    MaskedReconstruction,
    info_nce,
)
from pulsewarden_training.pulses.table import find_pulses

SAMPLES = simulate(90, 110, motion=[(30, 45)]).samples


@pytest.fixture(scope="module")
def examples():
    pulses = find_pulses(SAMPLES, FS)
    return Examples.of(pulses, ((pulses.start_s > 30) & (pulses.end_s < 45)).astype(float))


def fresh():
    torch.manual_seed(0)
    return PulseTransformer(Architecture())


def test_onnx_and_torch_agree(examples):
    batch = gather(examples, np.arange(len(examples.targets)))
    model = OnnxModel.open("transformer", kind="pulses", input_version=INPUT_VERSION)
    served = model.run(tokens=batch.tokens.numpy(), ends_s=batch.ends_s.numpy())
    trained = load_network("transformer")(batch.tokens, batch.ends_s).detach().numpy()
    assert np.ptp(served) > 0.8
    np.testing.assert_allclose(served, trained, atol=1e-4, rtol=0)


def test_training_and_the_service_score_a_recording_alike(examples):
    stream = PulseStream(float(FS))
    served = np.concatenate(PulseModel("transformer").score(stream.push(SAMPLES) + stream.finish()))
    assert np.abs(served - predict(load_network("transformer"), examples)).mean() < 0.01


def test_the_network_sees_pulses_within_its_look_ahead_and_no_further():
    network, tokens = fresh(), torch.randn(1, SEQUENCE, TOKEN_SIZE)
    ends_s = 0.5 * torch.arange(SEQUENCE)[None]
    changed = tokens.clone()
    changed[0, 15:] += 1
    moved = (network(tokens, ends_s) != network(changed, ends_s))[0]
    assert moved.tolist() == (ends_s[0] >= ends_s[0, 15] - LOOK_AHEAD_S).tolist()
    assert LOOK_AHEAD_S <= 2


def test_the_knn_is_no_network():
    with pytest.raises(ModelError, match="not a Transformer"):
        load_network("knn")


def test_a_resumed_run_ends_as_an_unbroken_one(examples, tmp_path, monkeypatch):
    monkeypatch.setattr("pulsewarden_training.pulses.fitting._CHECKPOINT_STEPS", 4)
    unbroken, broken, resumed = fresh(), fresh(), fresh()
    fine_tune(unbroken, examples, steps=10, seed=0)
    broken.head.register_forward_hook(Mock(side_effect=[None] * 6 + [InterruptedError]))
    with pytest.raises(InterruptedError):
        fine_tune(broken, examples, steps=10, seed=0, checkpoint=tmp_path / "run.npz")
    steps = []
    resumed.head.register_forward_hook(lambda *_: steps.append(1))
    fine_tune(resumed, examples, steps=10, seed=0, checkpoint=tmp_path / "run.npz")
    assert len(steps) == 6
    torch.testing.assert_close(resumed.state_dict(), unbroken.state_dict(), atol=0, rtol=0)


@pytest.mark.parametrize("task", [MaskedReconstruction, lambda n: Contrastive(n, 0.5), Dino])
def test_pretraining_learns_without_labels(examples, task):
    task = task(fresh())
    batch = gather(examples, np.arange(23, 160, 12))._replace(targets=None)
    optimiser = torch.optim.Adam(task.parameters(), 3e-3)
    losses = []
    for _ in range(100):
        optimiser.zero_grad()
        loss = task(batch)
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    # DINO's loss first rises, while its centre settles.
    by_tens = np.reshape(losses, (-1, 10)).mean(axis=1)
    assert by_tens[-1] < 0.95 * by_tens[:4].max()


def test_the_negative_weight_scales_the_negatives_alone():
    views = torch.eye(3)
    expected = -np.log(np.e / (np.e + 0.25 * 2))
    assert info_nce(views, views, 1.0, 0.25).item() == pytest.approx(expected, rel=1e-5)
