import numpy as np
import pytest

from pulsewarden_training.datasets import DataSet, LabelRow
from pulsewarden_training.evaluation.truth import Truth
from tests.training.labelled_sets import (
    FS,
    MOTION,
    SECONDS,
    contents,
    exit_of,
    make_set,
    set_labels,
    train,
    write_record,
)

GIVEN = [
    LabelRow(3.25, 12, False, "ana"),
    LabelRow(12, 20, True, "ana"),
    LabelRow(41, 47, True, "ben"),
]


@pytest.fixture
def folder(tmp_path):
    folder = make_set(tmp_path / "ward", subjects=4)
    write_record(folder, "r3", np.arange(FS, dtype=float))  # too short to hold a pulse
    rows = [
        (name, row.start_s, row.end_s, "artifact" if row.artifact else "clean", row.author)
        for name in ("r0", "r1")
        for row in GIVEN
    ]
    set_labels(folder, rows, "record,start_s,end_s,label,author")
    return folder


@pytest.mark.parametrize("space", ["embeddings", "pulses"])
def test_labels_reach_an_unlabelled_record_and_are_marked(folder, tmp_path, space):
    before = contents(folder)
    train("spread", folder, "--out", tmp_path / "out", "--on", space)
    spread = DataSet.open(tmp_path / "out")

    assert contents(folder) == before
    assert [row for row in spread.labels("r0") if row.author != "model-labelled"] == GIVEN
    assert {row.author for row in spread.labels("r2")} == {"model-labelled"}
    assert spread.pleth("r2").duration_s == SECONDS
    times_s = np.arange(1, SECONDS - 1, 0.1)
    moving = np.any([(times_s >= a) & (times_s < b) for a, b in MOTION], axis=0)
    found = Truth.of_labels(spread.labels("r2")).at(times_s)
    assert np.mean(found[moving] == 1) > 0.5
    assert np.mean(found[~moving] == 0) > 0.85


def test_spreading_again_starts_from_the_given_labels(folder, tmp_path):
    train("spread", folder, "--out", tmp_path / "once", "--on", "pulses")
    train("spread", tmp_path / "once", "--out", tmp_path / "twice", "--on", "pulses")
    assert contents(tmp_path / "twice") == contents(tmp_path / "once")


def test_it_tests_itself_on_hidden_labels(tmp_path, capsys):
    train("spread", make_set(tmp_path / "ward"), "--out", tmp_path / "out")
    printed = capsys.readouterr().out
    assert 80 < float(printed.split("spreading got ")[1].split("%")[0]) <= 100
    for error in ("Clean pulses flagged: ", "Artifact missed: "):
        assert float(printed.split(error)[1].split("%")[0]) < 50


def test_it_never_writes_over_labels(folder, tmp_path):
    other = make_set(tmp_path / "other", subjects=1)
    before = contents(folder), contents(other)
    assert "data set itself" in exit_of("spread", folder, "--out", folder)
    assert "data set itself" in exit_of("spread", folder, "--out", folder / "spread")
    assert "not empty" in exit_of("spread", folder, "--out", other)
    assert (contents(folder), contents(other)) == before
