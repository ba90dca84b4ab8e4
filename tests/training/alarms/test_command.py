import csv
import json
import shutil

import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden.verdicts import Alarm, Verdict
from pulsewarden_training.alarms.cases import Case, read_cases
from pulsewarden_training.alarms.report import Answer, scores
from pulsewarden_training.cli.alarms import command
from pulsewarden_training.datasets import Record

HEADER = "record,subject,alarm,alarm_was,alarm_at_s,alarm_limit\n"


def data_set(folder, source, name, row):
    folder.mkdir()
    for path in source.glob(f"{name}.*"):
        shutil.copy(path, folder)
    (folder / "records.csv").write_text(f"{HEADER}{name},new,{row}\n")
    return folder


def test_a_true_alarm_that_is_contradicted_is_counted_and_drawn(data_dir, tmp_path):
    """The record's alarm was false. The table here says otherwise."""
    folder = data_set(tmp_path / "a", data_dir / "train/icu-alarms", "a103l", "asystole,true,300,")
    command([folder], out := tmp_path / "out")
    report = json.loads((out / "report.json").read_text())
    figures = report["Held-out subjects"]["true asystole"]
    assert list(figures.values()) == pytest.approx([1, 1, 1, 0.025, 1])
    assert report["Held-out subjects: challenge score"]["all alarms"]["score"] == 0
    (row,) = csv.DictReader((out / "alarms.csv").read_text().splitlines())
    assert row["finding"] == "contradicted"
    assert "a minute throughout" in row["evidence"]
    assert [path.name for path in (out / "contradicted").iterdir()] == ["a103l.png"]


def test_records_of_one_name_are_one_alarm_with_all_its_waves(data_dir):
    cases = read_cases([data_dir / "train/icu-alarms", data_dir / "arterial/icu-alarms"])
    assert len(cases) == 600
    both = next(case for case in cases if len(case.data_sets) == 2)
    assert {"pleth", "abp"} < {signal.channel for signal in both.signals()}


def test_the_score_counts_a_contradicted_true_alarm_five_times():
    def answer(name, was_true, reason):
        item = Alarm(0, 0, Verdict.NO_DATA, None, reason, "", "asystole", None, None, None, "", "")
        return Answer(Case(Record(name, name), "asystole", was_true, 0), item)

    cells = [
        (True, None),
        (True, None),
        (False, "contradicted"),
        (False, None),
        (True, "contradicted"),
    ]
    figures = scores([answer(str(k), *cell) for k, cell in enumerate(cells)])["all alarms"]
    assert figures["score"] == pytest.approx(100 * 3 / (3 + 1 + 5))
    assert figures["from"] < figures["score"] < figures["to"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,a,asystole,maybe,300,", "true or false"),
        ("a,a,asystole,true,,", "alarm_at_s"),
        ("a,a,bradycardia,true,3,slow", "alarm_limit"),
        ("a,a,apnoea,true,3,", "no record"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, row, message):
    (tmp_path / "records.csv").write_text(HEADER + row)
    with pytest.raises(PulsewardenError, match=message):
        command([tmp_path], tmp_path / "out")


def test_data_sets_that_disagree_are_refused(tmp_path):
    for name in ("true", "false"):
        data_set(tmp_path / name, tmp_path, "a", f"asystole,{name},300,")
    with pytest.raises(PulsewardenError, match="disagree"):
        read_cases([tmp_path / "true", tmp_path / "false"])
