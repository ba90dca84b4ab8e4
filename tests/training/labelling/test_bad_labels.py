"""Every command names what is wrong with the labels, and changes nothing."""

import pytest

from tests.training.labelled_sets import contents, exit_of, make_set, set_labels

MALFORMED = {
    "overlaps": [("r0", 0, 12, "clean"), ("r0", 10, 20, "artifact")],
    "outside r0": [("r0", 0, 12, "clean"), ("r0", 55, 90, "artifact")],
    "outside the recording": [("r0", -5, 12, "clean"), ("r0", 12, 20, "artifact")],
    "no record 'r9'": [("r0", 0, 12, "clean"), ("r9", 12, 20, "artifact")],
}
NOT_ENOUGH = {
    "one class only: every labelled pulse is clean": [("r0", 0, 12, "clean")],
    "one class only: every labelled pulse is artifact": [("r0", 12, 20, "artifact")],
    "half a pulse": [("r0", 5, 5.05, "clean"), ("r0", 15, 15.05, "artifact")],
    "has no labels": [],
}
LEARNERS = ["spread", "adapt", "study"]


@pytest.mark.parametrize(
    ("command", "message"),
    [(command, message) for command in ["evaluate", "check", *LEARNERS] for message in MALFORMED]
    + [(command, message) for command in LEARNERS for message in NOT_ENOUGH]
    + [("check", "half a pulse"), ("check", "has no labels")],
)
def test_bad_labels_are_refused(tmp_path, command, message):
    folder = make_set(tmp_path / "ward", subjects=1)
    set_labels(folder, (MALFORMED | NOT_ENOUGH)[message])
    before = contents(folder)
    flags = [] if command == "check" else ["--out", tmp_path / "out.onnx"]

    assert message in exit_of(command, folder, *flags)
    assert contents(folder) == before
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and path.parent != folder]
