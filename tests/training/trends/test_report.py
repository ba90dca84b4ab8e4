import json

import numpy as np
import pytest

from pulsewarden.detectors.trends.detector import load
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import OnnxModel
from pulsewarden_training.cli.trends import command
from pulsewarden_training.trends import fitting
from pulsewarden_training.trends.quantiser import Quantiser, fit_codebook
from pulsewarden_training.trends.records import read_records, split, with_transients
from pulsewarden_training.trends.report import flagger, measure, tuned_hampel


@pytest.fixture(scope="module")
def records(data_dir):
    return read_records(data_dir / "trends" / "pap.csv")


def test_the_shipped_model_beats_a_hampel_filter_on_subjects_it_never_met(records):
    rng = np.random.default_rng(0)
    fitted_on, held_out = split(records, rng)
    trained_on = OnnxModel.open("trends", kind="trends", input_version=1).provenance["trained_on"]
    assert not {record.subject for record in held_out} & set(trained_on)
    ours = measure(flagger(load()), held_out, seed=1)
    peer = measure(
        tuned_hampel([with_transients(r, rng) for r in fitted_on[::4]]), held_out, seed=1
    )
    assert ours["F1"] > max(0.9, peer["F1"])
    assert ours["all flushes flagged"] >= 0.9
    assert ours["lasting rises flagged"] < 0.01


def test_the_heart_rates_own_moves_excuse_few_transients(data_dir):
    records = read_records(data_dir / "trends" / "pap.csv", with_heart_rate=True)
    _, held_out = split(records, np.random.default_rng(0))
    assert measure(flagger(load()), held_out, seed=1)["F1"] >= 0.9


def test_the_command_makes_three_models_and_a_report(data_dir, tmp_path):
    lines = (data_dir / "trends" / "pap.csv").read_text().splitlines()
    (tmp_path / "few.csv").write_text("\n".join(lines[: 1 + 18 * 101]))
    command(tmp_path / "few.csv", tmp_path)
    (figures,) = json.loads((tmp_path / "report.json").read_text()).values()
    assert {path.stem for path in tmp_path.glob("*.onnx")} < figures.keys()
    assert min(figures[name]["F1"] for name in ("trends", "trends-pursuit", "trends-lvq")) > 0.6


def test_too_few_subjects_are_refused(tmp_path):
    (tmp_path / "few.csv").write_text("record,subject,pap_sys,pap_dia,pap_mean\na,a,30,10,20\n")
    with pytest.raises(PulsewardenError, match="needs 10 subjects"):
        command(tmp_path / "few.csv", tmp_path)


def test_a_class_sits_at_the_marginal_median_of_its_members():
    vectors = np.array([[0, 5.0], [1, 0], [2, 1], [3, 2], [1000, 3]])
    assert fit_codebook(vectors, 1, seed=0).tolist() == [[2, 2]]


def test_artifact_classes_are_found_without_labels_and_later_passes_find_lesser_ones():
    rng = np.random.default_rng(0)
    vectors = np.abs(rng.normal(size=(2000, 3)))
    vectors[:60] += np.geomspace(12, 5000, 60)[:, None]
    quantiser = Quantiser.fit(vectors, fence=3)
    first_pass = Quantiser(quantiser.codebooks[:1], quantiser.is_artifact[:1])
    assert np.flatnonzero(quantiser.rejects(vectors)).tolist() == list(range(60))
    assert first_pass.rejects(vectors).sum() < 60


def test_the_exported_quantiser_votes_as_the_fitted_one(records, tmp_path):
    rng = np.random.default_rng(0)
    fitted = fitting.fit([with_transients(record, rng) for record in records[:6]], seed=0)
    fitting.save(fitted, fitting.TrendMethod.LVQ, tmp_path / "lvq.onnx", "test")
    model = OnnxModel.open(tmp_path / "lvq.onnx", kind="trends", input_version=1)
    vectors = rng.exponential(3, (300, 3)).astype(np.float32)
    scores = model.run(measures=np.full((300, 8), 50, np.float32), vectors=vectors)
    votes = fitted.quantiser.rejects(vectors.astype(float))
    assert 0 < votes.sum() < 300
    assert ((scores >= model.threshold) == votes).all()
