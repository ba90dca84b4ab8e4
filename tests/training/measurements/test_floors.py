"""The measurements keep their accuracy, and the command reports it."""

import json

import pytest

from pulsewarden_training.cli.measurements import command
from pulsewarden_training.datasets import DataSet, DataSetError
from pulsewarden_training.measurements import arrival, landmarks, rmssd
from pulsewarden_training.measurements.marked import marked_pleths
from pulsewarden_training.measurements.pooling import OURS, PEER


def figures(measures):
    return {title: row[OURS].value for title, row in measures.items()}


@pytest.fixture(scope="module")
def capnobase(data_dir):
    return DataSet.open(data_dir / "evaluate/capnobase")


def test_landmarks_lie_near_the_raters_marks(data_dir):
    subjects = marked_pleths(data_dir / "landmarks.npz")
    found = figures(landmarks.against_raters(subjects, with_peer=False))
    for field, most_ms in {"foot_s": 9.5, "upstroke_s": 2, "peak_s": 4.6, "notch_s": 18}.items():
        assert found[f"`{field}`: mean error, ms"] < most_ms
    assert found["`foot_s`: given where marked"] > 0.98
    assert found["`notch_s`: given where marked"] > 0.65
    assert found["`notch_s`: given where not marked"] < 0.35


def test_rmssd_is_near_the_ecgs_in_most_even_windows(capnobase):
    found = figures(rmssd.against_ecg(capnobase, capnobase.records, with_peer=False))
    assert found["95th percentile of the error, ms"] < 16.5
    assert found["Even windows with a value"] > 0.88


def test_arrival_follows_a_delay_of_over_a_beat(capnobase):
    found = figures(arrival.with_delays(capnobase, capnobase.records[1::5], [1.33]))
    assert found["99th percentile of the error, ms"] < 2
    assert found["Timed from another beat"] == 0
    assert found["Measured pulses with a value"] > 0.6


def test_the_command_reports_each_figure_with_its_interval_and_worst_record(data_dir, tmp_path):
    command(data_dir, tmp_path, every=22)
    marks, sizes, _, _, made, line = json.loads((tmp_path / "report.json").read_text()).values()
    for found in marks["`peak_s`: mean error, ms"].values():
        estimate, worst = found["estimate"], found["worst"]
        assert 0 < estimate["low"] < estimate["value"] < estimate["high"] <= worst["value"] < 60
    assert PEER in marks["`foot_s`: mean error, ms"]
    assert sizes["`height`: mean error, %"][OURS]["worst"]["value"] < 5
    assert made["Largest error, points"][OURS]["estimate"]["value"] < 1.5
    assert made["Windows with a value"][OURS]["estimate"]["value"] > 0.95
    assert line["Mean excess over the line's, points"][OURS]["records"] > 0
    assert "| `peak_s`: mean error, ms" in (tmp_path / "report.md").read_text()


def test_a_folder_without_the_marked_beats_is_refused_by_name(tmp_path):
    with pytest.raises(DataSetError, match=r"landmarks\.npz"):
        command(tmp_path, tmp_path / "report")
