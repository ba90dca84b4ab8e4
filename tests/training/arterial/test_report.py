"""Floors on the arterial detector's accuracy, read from the command's own report."""

import json

import pytest

from pulsewarden import score
from pulsewarden.recordings import read_signals
from pulsewarden_training.arterial.report import seconds
from pulsewarden_training.cli.arterial import command


@pytest.fixture(scope="module")
def folder(data_dir, tmp_path_factory):
    out = tmp_path_factory.mktemp("arterial")
    command(data_dir, out)
    return out


def test_the_floors_hold_and_the_spans_are_drawn(folder):
    labelled, alarms, troubles, errors = json.loads((folder / "report.json").read_text()).values()
    assert labelled["clean"]["share"] >= 0.98
    assert max(labelled[kind]["share"] for kind in ("flush", "zeroing", "swing")) <= 0.05
    assert labelled["damped"]["share"] <= 0.1
    assert alarms["artifact"]["subjects"] > 80
    assert alarms["artifact"]["share"] <= 0.05
    assert alarms["clean"]["share"] >= 0.8
    assert max(max(row.values()) for row in troubles.values()) <= 0.5
    assert max(max(row.values()) for row in errors.values()) <= 1
    assert {path.name for path in folder.glob("*.png")} == {"labelled.png", "true-alarms.png"}


def test_a_fast_heart_at_a_low_pressure_is_clean(data_dir):
    signals = read_signals(data_dir / "arterial" / "fast" / "ecgabp.hea")
    (line,) = (signal for signal in signals if signal.channel == "abp")
    beats = score(line.samples, line.fs, kind="arterial")
    assert seconds(beats, "clean", 0, line.duration_s) >= 0.99 * line.duration_s
