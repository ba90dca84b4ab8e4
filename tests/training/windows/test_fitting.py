import numpy as np
import pytest
import torch

from pulsewarden import PulsewardenError, score
from pulsewarden.detectors.windows.model import WindowModel, model_input
from pulsewarden.simulator import simulate
from pulsewarden_training.windows.cases import WindowCase, join_windows
from pulsewarden_training.windows.fitting import WindowRecipe, export, train
from pulsewarden_training.windows.networks import NETWORKS


def case(seed):
    """Two clean minutes, then two of motion."""
    samples = simulate(240, 70 + 9 * seed, seed=seed, motion=[(120, 240)]).samples
    starts_s = np.array([0, 30, 60, 90, 120, 150, 180, 210.0])
    return WindowCase(f"s{seed}", False, samples, 128, starts_s, 30.0 * (starts_s >= 120), 0)


@pytest.mark.parametrize("name", NETWORKS)
def test_an_exported_network_gives_the_scores_of_the_original(name, tmp_path):
    torch.manual_seed(0)
    form, build = NETWORKS[name]
    network, windows = build(0.06), case(0).windows()
    inputs = torch.from_numpy(model_input(form, windows))
    for module in network.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.momentum = 1.0  # so that one batch sets the scales, and the scores vary
    network(inputs)
    export(network, form, name, {}, tmp_path / "m.onnx")
    wanted = network.eval()(inputs).sigmoid().detach()[:, 0]
    np.testing.assert_allclose(WindowModel(tmp_path / "m.onnx").score(windows), wanted, atol=6e-4)


@pytest.mark.parametrize(
    ("name", "millions"),
    [("resnet18", 11.2), ("resnet50", 23.5), ("xception", 20.8), ("fcn", 0.264)],
)
def test_at_full_width_a_network_has_the_size_of_the_original_less_its_classifier(name, millions):
    with torch.device("meta"):
        count = sum(each.numel() for each in NETWORKS[name][1](1.0).parameters())
    assert count / 1e6 == pytest.approx(millions, rel=0.01)


def test_the_svm_tells_motion_in_a_new_subject_through_the_engine(tmp_path):
    train(WindowRecipe("svm", 1, 1), [case(seed) for seed in range(6)], tmp_path / "svm.onnx")
    new = case(7)
    windows = score(new.samples, 128, kind="windows", model=tmp_path / "svm.onnx")[::6]
    assert [each.verdict == "artifact" for each in windows] == new.artifact.tolist()
    direct = WindowModel(tmp_path / "svm.onnx").score(join_windows([new])[0])
    np.testing.assert_allclose([each.p_artifact for each in windows], direct, atol=0.002)


def test_training_on_one_subject_is_refused(tmp_path):
    with pytest.raises(PulsewardenError, match="two subjects"):
        train(WindowRecipe("fcn", 1, 1), [case(0)], tmp_path / "m.onnx")
