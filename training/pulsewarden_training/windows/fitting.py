"""Fits one of the paper's models to labelled windows, and writes it as a model file."""

import copy
import io
import math
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import onnx
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as log_loss

from pulsewarden.detectors.windows.model import INPUT_VERSION, WINDOW_SAMPLES, model_input
from pulsewarden.dsp.resample import FS
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Window
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.export import save_model
from pulsewarden_training.pulses import sensors
from pulsewarden_training.windows.cases import WindowCase, join_windows
from pulsewarden_training.windows.networks import NETWORKS
from pulsewarden_training.windows.svm import Svm

MODELS = ("svm", *NETWORKS)
MINUTES = {"fcn": 12, "alstm-fcn": 12, "resnet18": 15, "resnet50": 20, "vgg19": 20, "xception": 20}
"""Each network's default training time, in processor minutes."""

_LabelledWindows = tuple[NDArray[np.float32], Bools]
"""Windows, and which of them are artifact."""

_BATCH = 32  # as in the paper
_LEARNING_RATE = 2e-3  # twenty times the paper's, whose run was far longer
_WARM_UP = 0.05
_CHECKS_AT = (0.4, 0.6, 0.7, 0.8, 0.9, 1.0)
"""The shares of the training time at which to validate. The best weights are kept."""
_VALIDATION_EVERY = 10  # subjects
_SHORT_PERIOD = FS / 3
"""A monitor's filters are varied as for a pulse of 180 bpm, so that they spare any slower one."""


@dataclass(frozen=True)
class WindowRecipe:
    """Which model to train, and how."""

    name: str
    minutes: float
    """A network's training time on all the data, in processor minutes. It is scaled by `share`."""
    width: float
    share: float = 1.0
    """The share of the training subjects to use."""
    seed: int = 0


def train(recipe: WindowRecipe, cases: Sequence[WindowCase], path: Path) -> None:
    """Train the recipe's model on `cases`, and write the model file to `path`."""
    rng = np.random.default_rng(recipe.seed)
    offered = len({case.subject for case in cases})
    cases = [case for case in cases if len(case.starts_s)]
    subjects = rng.permutation(sorted({case.subject for case in cases})).tolist()
    subjects = subjects[: max(round(recipe.share * len(subjects)), 2)]
    cases = [case for case in cases if case.subject in subjects]
    if len(subjects) < 2 or len({flag for case in cases for flag in case.artifact}) < 2:
        raise PulsewardenError(
            f"too few labelled windows in {recipe.share:.0%} of the training subjects: "
            "training needs two subjects, and both clean and artifact windows"
        )
    began_s = time.process_time()
    network: nn.Module
    if recipe.name == "svm":
        form, (windows, artifact) = "features", join_windows(cases)
        owners = np.concatenate([[case.subject] * len(case.starts_s) for case in cases])
        network = Svm(model_input(form, windows), artifact, owners)
        facts = dict(network.chosen)
    else:
        form, build = NETWORKS[recipe.name]
        torch.manual_seed(recipe.seed)
        network = build(recipe.width)
        validating = set(subjects[::_VALIDATION_EVERY])
        training = join_windows([case for case in cases if case.subject not in validating])
        validation = join_windows([case for case in cases if case.subject in validating])
        seen = _fit(network, form, training, validation, 60 * recipe.minutes * recipe.share, rng)
        facts = {"epochs": round(seen / len(training[0]), 2)}
    provenance = facts | {
        "recipe": asdict(recipe),
        "processor_minutes": round((time.process_time() - began_s) / 60, 2),
        "windows": sum(len(case.starts_s) for case in cases),
        "labels": "rule-labelled from the ECG, and injected",
        "subjects_offered": offered,
        "trained_on": sorted(subjects),
    }
    export(network, form, recipe.name, provenance, path)


def _fit(
    network: nn.Module,
    form: str,
    training: _LabelledWindows,
    validation: _LabelledWindows,
    budget_s: float,
    rng: np.random.Generator,
) -> int:
    """Train until the budget is spent. Returns how many windows were seen."""
    network.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02, fused=True)
    batches = _batches(len(training[0]), rng)
    best, best_loss, spent_s, seen = network.state_dict(), math.inf, 0.0, 0
    for check in _CHECKS_AT:
        network.train()
        while spent_s < check * budget_s:
            began_s, done, chosen = time.process_time(), spent_s / budget_s, next(batches)
            for group in optimiser.param_groups:
                group["lr"] = _LEARNING_RATE * min(0.1 + done / _WARM_UP, 1) * (1 - done)
            optimiser.zero_grad()
            windows = np.array([_vary(window, rng) for window in training[0][chosen]])
            _loss(network, form, windows, training[1][chosen]).backward()
            optimiser.step()
            spent_s, seen = spent_s + time.process_time() - began_s, seen + len(chosen)
        network.eval()
        count = len(validation[0]) // _BATCH + 1
        parts = zip(*(np.array_split(column, count) for column in validation), strict=True)
        with torch.no_grad():
            loss = sum(float(_loss(network, form, *part)) for part in parts)
        if loss < best_loss:
            best, best_loss = copy.deepcopy(network.state_dict()), loss
    network.load_state_dict(best)
    network.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
    return seen


def _batches(count: int, rng: np.random.Generator) -> Iterator[NDArray[np.int64]]:
    while True:
        order = np.resize(rng.permutation(count), -(-count // _BATCH) * _BATCH)
        yield from order.reshape(-1, _BATCH)


def _vary(window: NDArray[np.float32], rng: np.random.Generator) -> Floats:
    """Augment a window at random. Otherwise a network memorises the few thousand windows."""
    pleth = (window - window.mean(dtype=np.float64)) / (window.std() + 1e-9)
    if rng.random() < 0.5:
        pleth = sensors.vary_monitor(pleth, _SHORT_PERIOD, rng)
    return np.asarray(pleth[::-1] if rng.random() < 0.3 else pleth)


def _loss(network: nn.Module, form: str, windows: NDArray[np.floating], artifact: Bools) -> Tensor:
    # bfloat16 doubles the speed on processors that support it, and is very slow on others.
    with torch.autocast("cpu", enabled=bool(torch.cpu.get_capabilities().get("avx512_bf16"))):
        logits = network(torch.from_numpy(model_input(form, windows)))
    return log_loss(logits[:, 0].float(), torch.from_numpy(artifact).float())


def export(
    network: nn.Module,
    form: str,
    name: str,
    provenance: dict[str, object],
    path: Path,
) -> None:
    example = model_input(form, np.zeros((2, WINDOW_SAMPLES)))
    # The exporter warns about its own internals.
    with io.BytesIO() as file, warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            nn.Sequential(network, nn.Sigmoid(), nn.Flatten(0)).eval(),
            (torch.from_numpy(example),),
            file,  # type: ignore[arg-type]
            input_names=[form],
            output_names=["p_artifact"],
            dynamic_axes={form: {0: "batch"}, "p_artifact": {0: "batch"}},
            dynamo=False,  # tracing is many times quicker, and a study exports 21 models
        )
        proto = onnx.load_from_string(file.getvalue())
    save_model(
        proto,
        path,
        kind=Window.kind,
        name=name,
        input_version=INPUT_VERSION,
        threshold=0.5,
        provenance=provenance,
    )
