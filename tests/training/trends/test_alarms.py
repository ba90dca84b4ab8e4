import json
import shutil

import pytest

from pulsewarden_training.alarms.report import shares
from pulsewarden_training.cli.alarms import command
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.trends.alarms import answer, read_alarms, subjects_trained_on

HEADER = "record,subject,alarm,alarm_was,alarm_at_s\n"


@pytest.fixture(scope="module")
def data(data_dir):
    return DataSet.open(data_dir / "train" / "icu-alarms")


def test_no_true_alarm_is_contradicted_and_half_of_the_false_ones_are(data):
    seen = subjects_trained_on()
    held_out = [alarm for alarm in read_alarms(data) if alarm.record.subject not in seen]
    figures = shares([answer(alarm) for alarm in held_out])
    assert figures["true alarms"]["alarms"] >= 30
    assert figures["true alarms"]["contradicted"] == 0
    assert figures["false alarms"]["share"] >= 0.5


@pytest.mark.parametrize("with_ecg", [True, False])
def test_the_true_alarms_that_come_nearest_are_not_contradicted(data, with_ecg):
    """Compressions over a slow heart, a bradycardia of three beats, and a heart at 200."""
    nearest = [a for a in read_alarms(data) if a.record.name in ("b832s", "b734s", "t430s")]
    reasons = [answer(alarm, with_ecg=with_ecg).item.reason for alarm in nearest]
    assert len(reasons) == 3
    assert "contradicted" not in reasons


def test_the_command_reports_by_kind_with_intervals(data, tmp_path):
    for path in data.folder.glob("a103l.*"):
        shutil.copy(path, tmp_path)
    (tmp_path / "records.csv").write_text(f"{HEADER}a103l,new,asystole,false,300\n")
    command([tmp_path], tmp_path / "out", readings=True)
    figures = json.loads((tmp_path / "out/report.json").read_text())["Held-out subjects"]
    assert list(figures["false asystole"].values()) == pytest.approx([1, 1, 1, 0.025, 1])
    assert (
        "a103l,asystole,False,False,artifact,contradicted"
        in (tmp_path / "out/alarms.csv").read_text()
    )
