"""Tuning fits every output, and a clean label does not make an ectopic beat typical."""

import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.detectors.pulses.model import PulseModel
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.run import model_method
from pulsewarden_training.labelling import tuning
from pulsewarden_training.labelling.made_rhythms import clean_run, typical_ectopic_beats
from pulsewarden_training.labelling.pulses import read_pulses
from pulsewarden_training.labelling.targets import (
    class_weights,
    classes_by_output,
    in_even_rhythm,
    tuning_targets,
)
from pulsewarden_training.labelling.tuning import save_tuned, tune
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import predict
from pulsewarden_training.pulses.network import load_network
from pulsewarden_training.pulses.rhythms import RHYTHMS, respace
from pulsewarden_training.pulses.table import find_pulses
from tests.training.labelled_sets import FS, MOTION, SECONDS, make_set

NAN = np.nan


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    return list(read_pulses(DataSet.open(make_set(tmp_path_factory.mktemp("set") / "ward"))))


def examples_of(items):
    return [
        Examples.of(
            item.pulses, classes_by_output(item.classes * 1.0, in_even_rhythm(item.pulses)), k, k
        )
        for k, item in enumerate(items)
    ]


def tuned_file(path, start, parts, steps=2):
    thresholds = PulseModel("transformer").thresholds
    network, _ = tune(start, Examples.join(parts), steps, seed=0, thresholds=thresholds)
    save_tuned(network, "transformer", path, path.stem, {})
    return path


def test_a_clean_label_never_lowers_p_atypical_nor_judges_an_uneven_pulse_as_steady():
    labels = np.array([1, 1, 0, 0, NAN])
    classes = classes_by_output(labels, even=np.array([True, False, True, False, True]))
    np.testing.assert_equal(classes, [[1] * 3, [1] * 3, [0] * 3, [0, NAN, NAN], [NAN] * 3])
    np.testing.assert_equal(
        tuning_targets(classes, answers=np.full((5, 3), 0.75)),
        [[1] * 3, [1] * 3, [0, 0, 0.75], [0, 0.75, 0.75], [NAN] * 3],
    )


def test_a_label_of_not_typical_raises_only_p_atypical():
    yes = np.ones(2, bool)
    classes = classes_by_output(np.array([0, NAN]), even=yes, atypical=yes)
    targets = tuning_targets(classes, answers=np.full((2, 3), 0.25))
    np.testing.assert_equal(targets, [[0, 0.25, 1], [NAN] * 3])


def test_the_verdict_keeps_the_labelled_share_of_artifact_and_typical_weighs_both_alike():
    classes = classes_by_output(1.0 * (np.arange(100) < 10), even=np.arange(100) % 3 == 0)
    weights = class_weights(classes)
    artifact, clean = (np.sum(weights * (classes == each), axis=0) for each in (1, 0))
    assert artifact / (artifact + clean) == pytest.approx([0.1, 0.1, 0.5])


@pytest.mark.parametrize("rate", [0.0, 1e-3])
@pytest.mark.parametrize(("output", "offset"), [(1, 12.0), (2, 12.0), (2, -12.0)])
def test_each_output_is_fitted_to_the_ward(tmp_path, monkeypatch, ward, rate, output, offset):
    """A higher logit is what a sensor with rougher pulses gives. The first output is sound."""
    monkeypatch.setattr(tuning, "LEARNING_RATES", (rate,))
    start = load_network("transformer")
    start.head.bias.data[output] += offset
    path = tuned_file(tmp_path / "tuned.onnx", start, examples_of(ward))

    made = simulate(SECONDS, 100, FS, seed=9, motion=MOTION)
    still = [each for each in score(made.samples, FS, model=path) if 24 < each.start_s < 36]
    assert np.mean([each.typical for each in still]) > 0.9
    pulses = find_pulses(made.samples, FS)
    answers = predict(load_network(path).probabilities, Examples.of(pulses, pulses.end_s * 0))
    moved = answers[(pulses.start_s > 13) & (pulses.end_s < 19), output]
    assert np.mean(moved >= PulseModel(path).thresholds[output]) > 0.8


@pytest.mark.parametrize("rate", [0.0, 1e-3])
def test_ectopic_beats_labelled_clean_do_not_become_typical(tmp_path, monkeypatch, ward, rate):
    monkeypatch.setattr(tuning, "LEARNING_RATES", (rate,))
    rng, runs = np.random.default_rng(0), {item.record.name: clean_run(item) for item in ward}
    parts = examples_of(ward)
    for run in [*runs.values()] * 2:
        pulses = find_pulses(respace(run, RHYTHMS["ectopic beats"](rng, 150), rng), FS)
        classes = classes_by_output(np.zeros(len(pulses)), in_even_rhythm(pulses))
        parts.append(Examples.of(pulses, classes, len(parts)))
    path = tuned_file(tmp_path / "tuned.onnx", load_network("transformer"), parts, steps=40)
    methods = [model_method(), model_method(str(path))]
    before, after = typical_ectopic_beats(runs, methods, seed=1).mean(axis=1)
    assert after < before + 0.1


def test_without_an_even_rhythm_the_further_outputs_decide_as_before(tmp_path, monkeypatch, ward):
    monkeypatch.setattr(tuning, "LEARNING_RATES", (0.0,))
    classes = classes_by_output(ward[0].classes * 1.0, even=np.zeros(len(ward[0].pulses), bool))
    start, examples = load_network("transformer"), Examples.of(ward[0].pulses, classes)
    thresholds = PulseModel("transformer").thresholds._replace(
        p_artifact_if_steady=0.9, p_atypical=0.1
    )
    network, _ = tune(start, examples, 2, seed=0, thresholds=thresholds)
    save_tuned(network, "transformer", path := tmp_path / "tuned.onnx", "tuned", {})
    before = predict(start.probabilities, examples) >= thresholds
    after = predict(load_network(path).probabilities, examples) >= PulseModel(path).thresholds
    np.testing.assert_equal(after[:, 1:], before[:, 1:])
