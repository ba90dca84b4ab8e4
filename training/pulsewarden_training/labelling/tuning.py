"""Fine-tunes a network on a few labels, choosing how far to go from those labels alone.

It uses no spread labels, speed-changed copies or labels shared with adjacent pulses: with 5% of
BIDMC's labels, none of them does better than plain tuning.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import torch
from sklearn.linear_model import LogisticRegression

from pulsewarden.detectors.pulses.model import OUTPUTS, Scores
from pulsewarden.model_files import find_model
from pulsewarden.verdicts import Pulse
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.evaluation.truth import CLEAN
from pulsewarden_training.export import save_model
from pulsewarden_training.labelling.pulses import lack_of_classes
from pulsewarden_training.labelling.targets import (
    ATYPICAL,
    class_weights,
    tuning_targets,
)
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import fine_tune, predict
from pulsewarden_training.pulses.network import PulseTransformer

THRESHOLD = 0.5
"""The threshold of every output. Tuning calibrates them, so 0.5 makes the fewest errors."""

LEARNING_RATES = (0.0, 1e-4, 3e-4, 1e-3)
"""At 0 the network is only recalibrated, which is all that very few labels can support."""
_INNER_FOLDS = 3
_FEWEST_EVEN = 10
"""With fewer clean pulses in an even rhythm, the outputs after the first are not recalibrated."""
_ENOUGH_TYPICAL = 0.95
"""`p_atypical` is lowered only until this share of the clean pulses in an even rhythm pass."""


def default_steps(labelled_pulses: int) -> int:
    return int(np.clip(labelled_pulses // 10, 60, 300))


def only(examples: Examples, keep: Bools) -> Examples:
    """The given pulses, which should be whole excerpts."""
    return Examples(**{name: column[keep] for name, column in vars(examples).items()})


def tune(
    start: PulseTransformer, examples: Examples, steps: int, seed: int, thresholds: Scores
) -> tuple[PulseTransformer, float]:
    """A tuned copy of `start`, and the learning rate chosen. `examples.source` is the subject.

    `examples.targets` come from `classes_by_output`. `thresholds` are those of `start`.

    The rate is the one with the least squared error, summed over the outputs, on subjects left
    out of `examples` in turn.
    """
    classes = examples.targets[:, : start.architecture.outputs]
    examples = replace(examples, targets=classes, weights=np.ones_like(classes))
    start = _with_common_threshold(start, thresholds)

    labels, weights = classes[:, 0], class_weights(classes)
    # An output that has only artifact labels would favour the rate that flags the most.
    weights[:, 1:] *= _has_even_pulses(examples)
    subjects = np.unique(examples.source[np.isfinite(labels)])
    errors = np.zeros(len(LEARNING_RATES))
    for fold in range(min(_INNER_FOLDS, len(subjects))):
        out = np.isin(examples.source, subjects[fold::_INNER_FOLDS])
        if not lack_of_classes(labels[~out]):
            train, test = only(examples, ~out), only(examples, out)
            for place, rate in enumerate(LEARNING_RATES):
                answers = predict(_fit(start, train, rate, steps, seed).probabilities, test)
                errors[place] += np.nansum(weights[out] * (answers - test.targets) ** 2)
    rate = LEARNING_RATES[errors.argmin()]
    return _fit(start, examples, rate, steps, seed), rate


def _with_common_threshold(start: PulseTransformer, thresholds: Scores) -> PulseTransformer:
    """A copy that decides at `THRESHOLD` as `start` does at `thresholds`."""
    network = copy.deepcopy(start)
    own = torch.tensor(thresholds[: network.architecture.outputs])
    with torch.no_grad():
        network.head.bias.add_(torch.tensor(THRESHOLD).logit() - own.logit())
    return network


def _has_even_pulses(examples: Examples) -> bool:
    """Whether there are enough clean ones to calibrate the outputs after the first."""
    return bool(np.sum(examples.targets[:, -1] == CLEAN) >= _FEWEST_EVEN)


def _fit(
    start: PulseTransformer, examples: Examples, rate: float, steps: int, seed: int
) -> PulseTransformer:
    """Recalibrate a copy of `start`, and then fine-tune it unless `rate` is 0.

    A stricter labeller needs only a shift of the outputs. Recalibrating first keeps that shift from
    changing the whole network.
    """
    network = copy.deepcopy(start)
    further = range(1, network.architecture.outputs if _has_even_pulses(examples) else 1)
    _recalibrate(network, examples, [0, *further])
    if rate:
        targets = tuning_targets(examples.targets, predict(network.probabilities, examples))
        held = replace(examples, targets=targets)
        fine_tune(network, held, steps=steps, seed=seed, learning_rate=rate)
        # Artifact labels raise the further outputs, and held answers do not lower them again.
        if further:
            _recalibrate(network, examples, further)
    return network


def _recalibrate(network: PulseTransformer, examples: Examples, outputs: Sequence[int]) -> None:
    """Scale and shift the logit of each of `outputs`, to fit that output's own classes."""
    logits, weights = predict(network.all_logits, examples), class_weights(examples.targets)
    for output in outputs:
        known = np.isfinite(examples.targets[:, output])
        line = LogisticRegression().fit(
            logits[known, output, None], examples.targets[known, output], weights[known, output]
        )
        slope, shift = float(line.coef_[0, 0]), float(line.intercept_[0])
        if output == ATYPICAL:
            # The line puts the threshold midway between clean pulses and artifact, and ectopic
            # beats lie in that gap. On the new scale, the threshold in use is at `shift`.
            clean = slope * logits[examples.targets[:, output] == CLEAN, output] + shift
            needed = max(shift, float(np.quantile(clean, _ENOUGH_TYPICAL)))
            shift -= min(needed, 0.0)
        with torch.no_grad():
            network.head.weight[output].mul_(slope)
            network.head.bias[output].mul_(slope).add_(shift)


def save_tuned(
    network: PulseTransformer, start: str, path: Path, name: str, provenance: dict[str, object]
) -> None:
    """Save a copy of the file `start` with the network's weights. An export takes far longer."""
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
        other_thresholds=dict.fromkeys(OUTPUTS[1 : network.architecture.outputs], THRESHOLD),
    )
