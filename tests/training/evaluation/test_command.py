import json

import numpy as np
import onnx
import pytest
import wfdb
from matplotlib.image import imread

from pulsewarden.model_files import find_model
from pulsewarden.simulator import simulate
from tests.training.labelled_sets import (
    FS,
    MOTION,
    SECONDS,
    exit_of,
    make_set,
    set_labels,
    train,
    write_table,
)


@pytest.fixture
def folder(tmp_path):
    return make_set(tmp_path / "ward", subjects=2)


def evaluate(folder, *flags):
    out = folder.parent / "out"
    train("evaluate", folder, "--out", out, *flags)
    return json.loads((out / "report.json").read_text())["data_sets"][0]


def test_a_full_run_reports_and_draws(folder, capsys):
    methods = evaluate(folder)["methods"]
    out = folder.parent / "out"

    assert [*methods] == ["transformer", "NeuroKit2 elgendi", "NeuroKit2 charlton", "2-sigma rule"]
    auroc = methods["transformer"]["auroc"]
    assert 0.9 < auroc["low"] <= auroc["value"] <= auroc["high"]
    assert methods["transformer"]["peak_f1"]["value"] > 0.95
    assert "brier" in methods["transformer"].keys() - methods["2-sigma rule"].keys()
    assert f"{auroc['value']:.3f}" in (out / "report.md").read_text()
    assert capsys.readouterr().out.strip() == (out / "report.md").read_text().strip()
    sheets = "curves", "mistakes", "mistakes-typical"
    assert all(imread(out / f"ward-{name}.png").std() for name in sheets)
    assert all("not_typical_recall" in found for found in methods.values())
    assert not [key for key in methods["transformer"] if "ecg" in key]


def test_a_records_ecg_is_sent_and_a_flat_one_is_left_out(folder):
    for seed, gain in enumerate([0, 1]):
        made = simulate(SECONDS, fs=FS, seed=seed, motion=MOTION)
        # The second record's pleth keeps a rhythm of its own, which only the ECG shows.
        ecg = gain * simulate(SECONDS, rate_bpm=107, fs=FS).ecg(FS)
        waves = np.c_[made.samples, ecg]
        names = ["NU", "mV"], ["PLETH", "II"]
        wfdb.wrsamp(f"r{seed}", FS, *names, waves, fmt=["16"] * 2, write_dir=str(folder))
    report = evaluate(folder)
    model, peer = report["methods"]["transformer"], report["methods"]["NeuroKit2 elgendi"]

    assert model["verdict_false_flags"]["value"] < 0.2 < model["steady_ecg_false_flags"]["value"]
    assert model["steady_ecg_recall"]["low"] is None  # one subject is left
    assert peer["steady_ecg_recall"]["value"] > 0.5
    assert report["worst"]["transformer"]["steady_ecg_recall"]["record"] == "r1"
    assert imread(folder.parent / "out" / "ward-mistakes-steady-ecg.png").std()


def test_a_quick_run_compares_only_the_models_named(folder):
    flags = "--quick", "--graded-in", "spans", "--model", "knn", "--model", "knn"
    report = evaluate(folder, *flags)
    assert [*report["methods"]] == ["knn", "knn (2)"]
    assert report["graded_in"] == "spans"
    assert not list(folder.parent.glob("out/*.png"))


def test_af_leaves_out_the_subjects_that_the_model_trained_on(folder, tmp_path):
    proto = onnx.load(find_model("knn"))
    (provenance,) = (entry for entry in proto.metadata_props if entry.key == "provenance")
    provenance.value = json.dumps({"trained_on": ["s0"]})
    onnx.save(proto, model := tmp_path / "model.onnx")
    (folder / "labels.csv").unlink()
    (folder / "peaks.csv").unlink()

    write_table(folder / "records.csv", "record,subject,rhythm", [["r0,s0,af"], ["r1,s1,AF"]])
    report = evaluate(folder, "--quick", "--model", model)
    assert report["records"] == 1
    assert [*report["methods"]["knn"]] == ["af_flagged"]

    write_table(folder / "records.csv", "record,subject,rhythm", [["r0,s0,af"], ["r1,s1,sinus"]])
    assert "nothing to measure" in exit_of("evaluate", folder, "--model", model, "--out", tmp_path)


def test_spread_labels_are_not_truth_and_one_class_is_pointed_out(folder):
    rows = [("r0", 0, 12, "clean", "ana"), ("r0", 12, 20, "artifact", "model-labelled")]
    set_labels(folder, rows, "record,start_s,end_s,label,author")
    report = evaluate(folder, "--quick")
    assert "auroc" not in report["methods"]["transformer"]
    assert "Model-labelled rows" in report["notes"][0]
    assert "Every label is clean" in report["notes"][1]


def test_an_unusable_output_folder_is_named(folder):
    assert "records.csv" in exit_of("evaluate", folder, "--out", folder / "records.csv")


def test_rhythms_are_reported_with_the_worst_subject(tmp_path):
    still, moving = (simulate(10, fs=100, motion=spans).samples for spans in ([], [(0, 10)]))
    path = tmp_path / "rhythms.npz"
    names = {"rhythm": ["sinus", "af", "af"], "subject": ["a", "a", "b"]}
    np.savez(path, samples=[still, still, moving], fs=100, **names)
    report = evaluate(path, "--quick")
    assert report["methods"]["transformer"]["flagged_sinus"]["value"] == 0
    assert 0.3 < report["methods"]["transformer"]["flagged_af"]["value"] <= 0.5
    assert report["worst"]["transformer"]["flagged_af"]["record"] == "b"
    assert report["methods"]["transformer"]["typical_sinus"]["value"] > 0.9
    assert report["worst"]["transformer"]["typical_af"]["record"] == "b"
    assert report["records"] == 3

    np.savez(path, samples=[still], fs=100)
    assert "must hold samples" in exit_of("evaluate", path, "--out", tmp_path / "out")
