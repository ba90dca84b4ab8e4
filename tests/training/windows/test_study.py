"""On real recordings."""

import json

import numpy as np
import pytest

from pulsewarden_training.cli.windows import study
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.truth import Truth
from pulsewarden_training.windows.cases import marked_case
from pulsewarden_training.windows.measures import (
    WindowLabels,
    WindowVerdicts,
    heart_rate_figures,
    serve_windows,
)


def test_the_default_keeps_its_floors_on_capnobase(data_dir):
    data = DataSet.open(data_dir / "evaluate" / "capnobase")
    cases = [marked_case(data, record) for record in data.records]
    served = [serve_windows(case, None) for case in cases]
    assert WindowLabels(cases).auroc(WindowVerdicts.of_default(cases, served)) >= 0.97
    marks = [(data.peaks(record), Truth.given(data, record)) for record in data.records]
    rates = heart_rate_figures([(w, *each) for w, each in zip(served, marks, strict=True)])
    assert rates["given"] >= 0.99
    assert rates["within 2 bpm of all marks"] >= 0.955
    assert rates["of marks outside artifact"] >= 0.99


def test_the_study_reports_each_kind_of_label_apart_and_resumes(data_dir, tmp_path):
    def run():
        marked = [data_dir / "evaluate" / "troika"]
        options = {"minutes": 0.005, "width": 0.05, "most": 6, "cache": tmp_path / "cache"}
        study(data_dir / "train" / "icu-af", marked, ["fcn"], out=tmp_path, **options)
        return {path.name: path.stat().st_mtime_ns for path in tmp_path.glob("*.onnx")}

    models = run()
    assert set(models) == {"fcn-10.onnx", "fcn-50.onnx", "fcn.onnx"}
    report = json.loads((tmp_path / "report.json").read_text())
    sets = ["By rule, ECG-referenced", "By rule, injected", "By people, troika"]
    assert list(report["Windows"]) == sets
    assert all(list(report[name]) == ["default", "fcn"] for name in sets)
    injected = report["Windows"]["By rule, injected"]
    assert injected["artifact"] / injected["windows"] == pytest.approx(0.5, abs=0.25)
    assert report["By rule, injected"]["default"]["accuracy"] > 0.85
    assert np.isfinite(report["By rule, injected: by rhythm"]["fcn"]["AF accuracy"])
    assert len(list(tmp_path.glob("*.png"))) == 2
    assert run() == models
