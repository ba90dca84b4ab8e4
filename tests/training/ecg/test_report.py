"""The ECG recipe from end to end on a little data, and floors for the shipped models."""

import json
from functools import partial

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import roc_auc_score

from pulsewarden import score
from pulsewarden.detectors.ecg.detector import load
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import OnnxModel
from pulsewarden_training.cli.ecg import command
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.ecg import comparison, shipped, sources, twelve_leads
from pulsewarden_training.ecg.comparison import FOLDS, Folds
from pulsewarden_training.ecg.examples import make_examples, rate_moved
from pulsewarden_training.ecg.noises import FS


@pytest.fixture(scope="module")
def mitdb(data_dir):
    return sources.mitdb(data_dir / "ecg" / "mitdb")


@pytest.fixture(scope="module")
def examples(data_dir, mitdb):
    noises = sources.recorded_noises(data_dir / "ecg" / "noise")
    return make_examples(mitdb, noises, 400, np.random.default_rng(99))


def excerpt(source, target, step):
    """A data set of every `step`th record, by links."""
    target.mkdir(parents=True)
    header, *lines = (source / "records.csv").read_text().splitlines()
    (target / "records.csv").write_text("\n".join([header, *lines[::step]]))
    for line in lines[::step]:
        for path in source.glob(line.split(",")[0] + "*"):
            (target / path.name).symlink_to(path)


def test_the_command_makes_models_that_the_service_runs_and_a_report(
    data_dir, tmp_path, monkeypatch
):
    data, out = tmp_path / "data", tmp_path / "out"
    excerpt(data_dir / "ecg/cinc2011", data / "ecg/cinc2011", 16)
    excerpt(data_dir / "train/icu-alarms", data / "train/icu-alarms", 25)
    (data / "ecg/noise").symlink_to(data_dir / "ecg/noise")
    (data / "ecg/mitdb").mkdir()
    for path in (data_dir / "ecg/mitdb").glob("10*"):
        (data / "ecg/mitdb" / path.name).symlink_to(path)
    monkeypatch.setattr(comparison, "RandomForestClassifier", partial(RandomForestClassifier, 10))
    monkeypatch.setattr(twelve_leads, "_REPEATS", 1)
    monkeypatch.setattr(twelve_leads, "_FOLDS", 2)
    command(data, out, epochs=200, peer=False)

    report = json.loads((out / "report.json").read_text())
    assert len(report["MIT-BIH"]) == len(report["Synthetic"]) == 11
    assert report["MIT-BIH"]["shipped network"]["AUROC"] > 0.8
    assert report["Twelve leads"]["Pulsewarden"]["accuracy"] > 0.7
    assert (out / "roc.png").stat().st_size
    assert load(str(out / "ecg.onnx")).model_name == "ecg"


def test_a_folder_without_the_data_is_named(tmp_path):
    with pytest.raises(PulsewardenError, match="mitdb holds no WFDB record"):
        command(tmp_path, tmp_path / "out")


def test_the_exported_model_agrees_with_scikit_learn(examples, tmp_path):
    model = shipped.fit_lead_model(examples.features, examples.noisy, 0)
    shipped.save(model, "ecg", tmp_path, {})
    exported = OnnxModel.open(tmp_path / "ecg.onnx", kind="ecg", input_version=1)
    found = exported.run(features=examples.features.astype(np.float32))
    np.testing.assert_allclose(found, model.predict_proba(examples.features)[:, 1], atol=1e-4)


def test_no_subject_is_in_two_folds(mitdb):
    subjects = [strip.subject for strip in mitdb]
    assert len(set(subjects)) == len(subjects) - 1  # 201 and 202 are one man.
    folds = Folds([subjects], np.random.default_rng(0)).of(set(subjects))
    assert np.bincount(folds).tolist() == [36 // FOLDS] * FOLDS


@pytest.mark.parametrize(
    ("true_bpm", "measured_bpm", "moved"),
    [(60, 65, False), (60, 54, True), (200, 209, False), (200, 211, True)],
)
def test_the_label_follows_the_heart_rate(true_bpm, measured_bpm, moved):
    assert rate_moved(true_bpm, measured_bpm) == moved


def test_the_peer_is_given_its_due(mitdb):
    heart = twelve_leads._neurokit(mitdb[0].samples[:3600], FS)
    noise = twelve_leads._neurokit(np.random.default_rng(0).normal(size=3600), FS)
    assert sum(heart) < sum(noise)


# The shipped models were fitted on these subjects. The floors below guard the code between the
# samples and the verdict; the held-out figures are in docs/studies.md.


def test_the_shipped_model_finds_fresh_noise(examples):
    model = OnnxModel.open("ecg", kind="ecg", input_version=1)
    scores = model.run(features=examples.features.astype(np.float32))
    assert roc_auc_score(examples.noisy, scores) > 0.95


def test_clean_arrhythmia_stays_clean(mitdb):
    epochs = np.concatenate([sources.abnormal_epochs(strip) for strip in mitdb])[::4]
    items = score(epochs.ravel(), FS, kind="ecg")
    assert len(items) == len(epochs) > 200
    assert np.mean([item.verdict == "clean" for item in items]) > 0.96


def test_twelve_leads_are_judged_as_people_did(data_dir):
    data = DataSet.open(data_dir / "ecg" / "cinc2011")
    agreed = []
    for record in data.records[::16]:
        (item,) = score({s.channel: s.samples for s in data.signals(record)}, 500, kind="ecg")
        agreed.append((item.verdict == "clean") == (record.columns["quality"] == "acceptable"))
    assert np.mean(agreed) > 0.93
