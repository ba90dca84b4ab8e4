import json
from dataclasses import replace

import numpy as np
import pytest
import wfdb

import pulsewarden
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Method
from pulsewarden_training.evaluation.measures import Cases
from pulsewarden_training.evaluation.run import model_method
from pulsewarden_training.labelling import adapt as adapting
from pulsewarden_training.labelling.comparison import Finding, decide
from pulsewarden_training.labelling.harms import Change, in_af, on_rhythms
from pulsewarden_training.labelling.made_rhythms import clean_run, flagged_by_rhythm
from pulsewarden_training.labelling.pulses import read_pulses
from pulsewarden_training.labelling.tuning import save_tuned, tune
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import predict
from pulsewarden_training.pulses.network import load_network
from pulsewarden_training.pulses.table import find_pulses
from tests.release.frozen import RELEASES
from tests.training.labelled_sets import (
    FS,
    MOTION,
    SECONDS,
    exit_of,
    make_set,
    set_labels,
    train,
    true_labels,
)


def contrary_labels(name):
    """A labeller with whom the shipped model disagrees throughout."""
    other = {"clean": "artifact", "artifact": "clean"}
    return [(*row[:3], other[row[3]]) for row in true_labels(name)]


def adapt(folder, path, *flags):
    train("adapt", folder, "--out", path, "--steps", 2, "--folds", 2, *flags)
    return json.loads(path.with_suffix(".json").read_text())


def test_a_data_set_becomes_a_better_model_that_the_engine_runs(tmp_path, monkeypatch):
    tuned_on = []

    def watched(start, examples, **options):
        tuned_on.append((set(examples.source.tolist()), np.isfinite(examples.targets[:, 0]).mean()))
        return tune(start, examples, **options)

    monkeypatch.setattr(adapting, "tune", watched)
    # A model that flags every sound pulse calls no ectopic beat typical, which none can match.
    monkeypatch.setattr(adapting, "typical_ectopic_beats", lambda *_: np.zeros((2, 5)))
    contrary = load_network("transformer")
    for weights in contrary.head.parameters():
        weights.data *= -1
    save_tuned(contrary, "transformer", start := tmp_path / "contrary.onnx", "contrary", {})
    folder, path = make_set(tmp_path / "ward", 5), tmp_path / "picu.onnx"
    report = adapt(folder, path, "--label-share", 0.5, "--model", start)

    assert [subjects for subjects, _ in tuned_on] == [{1, 3}, {0, 2, 4}, {0, 1, 2, 3, 4}]
    assert [share for _, share in tuned_on] == pytest.approx([0.5] * 3, abs=0.02)
    assert report["finding"] == "better"
    assert report["errors_cut"]["low"] > 0.5
    assert "is better than the current" in path.with_suffix(".md").read_text()
    pleth = DataSet.open(folder).pleth("r0")
    items = pulsewarden.score(pleth.samples, pleth.fs, model=path)
    assert {item.model for item in items} == {report["model"]}
    assert np.mean([item.verdict == "artifact" for item in items if 13 < item.start_s < 19]) > 0.9
    assert model_method(str(path)).trained_on == {f"s{i}" for i in range(5)}


def test_a_model_that_fits_the_labels_but_flags_real_rhythms_is_no_better(tmp_path):
    path = tmp_path / "picu.onnx"
    report = adapt(make_set(tmp_path / "ward", 5, contrary_labels), path)
    assert report["errors_cut"]["low"] > 0.5
    assert report["finding"] == "no_better"
    assert "It is worse on flags in made " in path.with_suffix(".md").read_text()
    trained_on = model_method("transformer").trained_on | {f"s{i}" for i in range(5)}
    assert model_method(str(path)).trained_on == trained_on


def test_one_subject_is_too_few_to_tell_and_spread_labels_do_not_count(tmp_path, capsys):
    folder = make_set(tmp_path / "ward", 2)
    rows = [(*row, "ana") for row in true_labels("r0")]
    rows += [(*row, "model-labelled") for row in true_labels("r1")]
    set_labels(folder, rows, "record,start_s,end_s,label,author")
    report = adapt(folder, tmp_path / "picu.onnx")
    assert (report["finding"], report["held_out"]) == ("too_few_labels", None)
    assert "too few to tell" in capsys.readouterr().out
    assert "s1" not in model_method(str(tmp_path / "picu.onnx")).trained_on


def test_beats_labelled_not_typical_are_tuned_on_and_weighed(tmp_path, monkeypatch):
    def spoilt(start, examples, **options):
        targets.append(examples.targets)
        network = load_network("transformer")
        network.head.bias.data[2] -= 30
        return network, 0.0

    targets, folder = [], make_set(tmp_path / "ward", 2)
    monkeypatch.setattr(adapting, "tune", spoilt)
    rows = [(*row, "no" if row[1] == 0 else "") for n in ("r0", "r1") for row in true_labels(n)]
    set_labels(folder, rows, "record,start_s,end_s,label,typical")
    harms = {harm["measure"]: harm for harm in adapt(folder, tmp_path / "picu.onnx")["harms"]}
    assert np.sum((targets[-1][:, 0] == 0) & (targets[-1][:, 2] == 1)) > 20
    assert harms["beats labelled not typical called typical"]["adapted"] > 0.5


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_an_earlier_releases_file_is_adapted_to_one_that_gives_both_answers(tmp_path, release):
    folder, path = make_set(tmp_path / "ward", 2), tmp_path / "picu.onnx"
    report = adapt(folder, path, "--model", release.model)
    assert "artifact called typical" in [harm["measure"] for harm in report["harms"]]
    pleth = DataSet.open(folder).pleth("r0")
    items = pulsewarden.score(pleth.samples, pleth.fs, model=path)
    assert np.mean([item.verdict == "artifact" for item in items if 13 < item.start_s < 19]) > 0.8
    assert np.mean([item.typical for item in items if 24 < item.start_s < 36]) > 0.8


@pytest.mark.parametrize(
    ("offsets", "worse"),
    [
        ([0, 30, 0], ["false flags with the ECG", "even clean pulses not typical"]),
        (
            [-30, -30, -30],
            ["misses with the ECG", "artifact called typical", "made ectopic beats called typical"],
        ),
    ],
)
def test_the_report_names_harm_to_either_answer(tmp_path, monkeypatch, offsets, worse):
    def spoilt(start, examples, **options):
        network = load_network("transformer")
        network.head.bias.data += network.head.bias.new_tensor(offsets)
        return network, 0.0

    monkeypatch.setattr(adapting, "tune", spoilt)
    folder, path = make_set(tmp_path / "ward", 3), tmp_path / "picu.onnx"
    for i in (1, 2):  # The first record has no ECG.
        made = simulate(SECONDS, 100, FS, seed=i, motion=MOTION)
        signals = np.c_[made.samples, made.ecg(FS)]
        wfdb.wrsamp(
            f"r{i}",
            FS,
            ["NU", "mV"],
            ["PLETH", "II"],
            signals,
            fmt=["16"] * 2,
            write_dir=str(folder),
        )
    report = adapt(folder, path)
    assert {harm["measure"] for harm in report["harms"] if harm["change"] == "worse"} >= {*worse}
    assert all(measure in report["reason"] for measure in worse)
    for measures in report["held_out"]["methods"].values():
        assert {"not_typical_recall", "steady_ecg_recall"} <= measures.keys()
    assert "Not typical: recall" in path.with_suffix(".md").read_text()


def test_the_file_holds_the_tuned_weights(tmp_path):
    pleth = DataSet.open(make_set(tmp_path / "ward", 1)).pleth("r0")
    pulses = find_pulses(pleth.samples, pleth.fs)
    examples = Examples.of(pulses, np.zeros(len(pulses)))
    network = load_network("transformer")
    before = predict(network, examples)
    for weights in network.parameters():
        weights.data *= 0.8
    save_tuned(network, "transformer", tmp_path / "tuned.onnx", "tuned", {})
    after = predict(load_network(tmp_path / "tuned.onnx"), examples)
    assert after == pytest.approx(predict(network, examples))
    assert after != pytest.approx(before)


def erring(errors, pulses=100):
    """Subjects with so many pulses, half of them artifact, and so many misjudged."""
    artifact = np.arange(pulses) % 2 == 0
    flags = [artifact ^ (np.arange(pulses) < wrong) for wrong in errors]
    return Cases.pool([Cases.of(i, 1.0 * f, f, artifact) for i, f in enumerate(flags)])


@pytest.mark.parametrize(
    ("before", "after", "finding"),
    [
        (erring([20] * 5), erring([10, 12, 15, 9, 19]), Finding.BETTER),
        (erring([20] * 5), erring([20] * 5), Finding.NO_BETTER),
        (erring([0] * 5), erring([0] * 5), Finding.NO_BETTER),
        (erring([20] * 5), erring([10, 30, 30, 30, 20]), Finding.NO_BETTER),
        (erring([20] * 5), erring([0, 22, 22, 22, 22]), Finding.TOO_FEW),
        (erring([20] * 4), erring([0] * 4), Finding.TOO_FEW),
        (erring([3] * 5, pulses=6), erring([0] * 5, pulses=6), Finding.TOO_FEW),
    ],
)
def test_only_a_gain_beyond_chance_is_called_better(before, after, finding):
    assert decide(before, after, before, before.subject.max() + 1)[0] == finding


def judging(false_flags, misses):
    """Subjects with 1,000 clean and 1,000 artifact samples, and so many of each misjudged."""
    artifact, place = np.arange(2000) >= 1000, np.arange(2000) % 1000
    wrong = [place < np.where(artifact, *pair) for pair in zip(misses, false_flags, strict=True)]
    flags = [artifact ^ each for each in wrong]
    return Cases.pool([Cases.of(i, 1.0 * f, f, artifact) for i, f in enumerate(flags)])


@pytest.mark.parametrize(
    ("before", "after", "finding", "said"),
    [
        ((10, 600), ([80] * 6, 200), "no_better", "is worse on false flags (1.0% to 8.0%)."),
        ((400, 100), ([100] * 6, 300), "no_better", "is worse on misses (10.0% to 30.0%)."),
        ((10, 600), ([10] * 5 + [430], 200), "too_few_labels", "may be worse on false flags"),
        ((10, 600), ([13] * 6, 200), "better", "misjudged 30.5%."),
    ],
)
def test_fewer_errors_do_not_pay_for_more_of_one_kind(before, after, finding, said):
    before, after = judging([before[0]] * 6, [before[1]] * 6), judging(after[0], [after[1]] * 6)
    found, reason = decide(before, after, before, 6)
    assert (found, said in reason) == (finding, True)


def test_false_flags_in_af_are_not_hidden_by_the_other_patients():
    before = judging([10] * 2 + [100] * 4, [500] * 6)
    after = judging([150] * 2 + [10] * 4, [400] * 6)
    assert decide(before, after, before, 6)[0] == Finding.BETTER
    found, reason = decide(before, after, before, 6, in_af(before, after, np.arange(6) < 2))
    assert found == Finding.NO_BETTER
    assert "worse on false flags in AF (1.0% to 15.0%)" in reason


def test_a_model_that_takes_uneven_or_fast_beats_for_artifact_is_worse_on_those_rhythms(tmp_path):
    current = model_method()

    def forgetful(samples, fs):
        found = current.judge(samples, fs)
        length_s = found.end_s - found.start_s
        odd = (np.abs(length_s / np.roll(length_s, 1) - 1) > 0.25) | (length_s < 0.3)
        return replace(found, flagged=found.flagged | odd)

    items = read_pulses(DataSet.open(make_set(tmp_path / "ward", 2)))
    subjects = {item.record.subject: clean_run(item) for item in items}
    flagged = flagged_by_rhythm(subjects, [current, Method("forgetful", forgetful)], seed=0)
    harms = {harm.measure.removeprefix("flags in made "): harm for harm in on_rhythms(flagged)}
    for rhythm in ("fibrillation", "ectopic beats", "bigeminy", "tachycardia"):
        assert harms[rhythm].current < 0.2
        assert harms[rhythm].change == Change.WORSE
    assert harms["bradycardia"].change == Change.NO_WORSE

    before, after = erring([20] * 5), erring([10] * 5)
    found, reason = decide(before, after, before, 5, list(harms.values()))
    assert (found, "flags in made fibrillation" in reason) == (Finding.NO_BETTER, True)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "used.onnx"], "workers may be using it"),
        (["--out", "folder"], "names the model file"),
        (["--model", "knn"], "not a Transformer"),
        (["--label-share", "0"], "more than 0"),
        (["--label-share", "0.001"], "--label-share"),
    ],
)
def test_bad_options_are_explained(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "used.onnx").write_bytes(b"in use")
    assert message in exit_of("adapt", make_set(tmp_path / "ward", 1), *flags)
    assert [path.read_bytes() for path in tmp_path.glob("*.onnx")] == [b"in use"]
