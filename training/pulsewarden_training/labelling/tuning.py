"""Fine-tunes a network on a few labels, choosing how far to go from those labels alone.

It uses no spread labels, speed-changed copies or labels shared with adjacent pulses: with 5% of
BIDMC's labels, none of them does better than plain tuning.
"""

import copy
from pathlib import Path

import numpy as np
import onnx
import torch
from sklearn.linear_model import LogisticRegression

from pulsewarden.model_files import find_model
from pulsewarden.verdicts import Pulse
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.export import save_model
from pulsewarden_training.labelling.pulses import lack_of_classes
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import fine_tune, predict
from pulsewarden_training.pulses.network import PulseTransformer

THRESHOLD = 0.5
"""Tuning calibrates the probabilities to the labels, so this makes the fewest errors."""

LEARNING_RATES = (0.0, 1e-4, 3e-4, 1e-3)
"""At 0 the network is only recalibrated, which is all that very few labels can support."""
_INNER_FOLDS = 3


def default_steps(labelled_pulses: int) -> int:
    return int(np.clip(labelled_pulses // 10, 60, 300))


def only(examples: Examples, keep: Bools) -> Examples:
    """The given pulses, which should be whole excerpts."""
    return Examples(**{name: column[keep] for name, column in vars(examples).items()})


def tune(
    start: PulseTransformer, examples: Examples, steps: int, seed: int
) -> tuple[PulseTransformer, float]:
    """A tuned copy of `start`, and the learning rate chosen. `examples.source` is the subject.

    The rate is the one with the least squared error on subjects left out of `examples` in turn.
    """
    labelled = np.isfinite(examples.targets)
    subjects = np.unique(examples.source[labelled])
    errors = np.zeros(len(LEARNING_RATES))
    for fold in range(min(_INNER_FOLDS, len(subjects))):
        out = np.isin(examples.source, subjects[fold::_INNER_FOLDS])
        if not lack_of_classes(examples.targets[~out]):
            train, test = only(examples, ~out), only(examples, out)
            for place, rate in enumerate(LEARNING_RATES):
                p_artifact = predict(_fit(start, train, rate, steps, seed), test)
                errors[place] += np.nansum((p_artifact - test.targets) ** 2)
    rate = LEARNING_RATES[errors.argmin()]
    return _fit(start, examples, rate, steps, seed), rate


def _fit(
    start: PulseTransformer, examples: Examples, rate: float, steps: int, seed: int
) -> PulseTransformer:
    """Recalibrating first keeps a labeller's mere strictness from bending the whole network."""
    network = copy.deepcopy(start)
    labelled = np.isfinite(examples.targets)
    logits = predict(network.logits, examples)[labelled, None]
    line = LogisticRegression().fit(logits, examples.targets[labelled])
    slope, shift = float(line.coef_[0, 0]), float(line.intercept_[0])
    with torch.no_grad():
        network.head.weight.mul_(slope)
        network.head.bias.mul_(slope).add_(shift)
    if rate:
        fine_tune(network, examples, steps=steps, seed=seed, learning_rate=rate)
    return network


def save_tuned(
    network: PulseTransformer, start: str, path: Path, name: str, provenance: dict[str, object]
) -> None:
    """The model file `start` with the network's weights, which is far quicker than an export."""
    proto = onnx.load(find_model(start))
    weights = network.state_dict()
    for tensor in proto.graph.initializer:
        if tensor.name in weights:
            tensor.CopyFrom(onnx.numpy_helper.from_array(weights[tensor.name].numpy(), tensor.name))
    save_model(
        proto,
        path,
        kind=Pulse.kind,
        name=name,
        input_version=network.input_version,
        threshold=THRESHOLD,
        provenance=provenance,
    )
