import numpy as np
import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden_training.datasets import AtypicalRow, DataSet, LabelRow, Record, write_labels
from tests.recordings.samples import plain_lines, pleth, save

RECORDS = ["record,subject,age", "a,Zoé,4", "b,zoé,4"]
LABELS = ["record,start_s,end_s,label", "a,10.5,30,artifact", "a,0,10.5,clean"]


def make(folder, records=RECORDS, labels=LABELS, **how):
    save(folder, plain_lines(pleth()), "a.csv")
    save(folder, records, "records.csv", **how)
    save(folder, labels, "Labels.CSV", **how)
    return DataSet.open(folder)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda lines: lines, "utf-8"),
        (lambda lines: [line.replace(",", ";").replace(".", ",") for line in lines], "cp1252"),
        (lambda lines: [line.replace(",", "\t") for line in lines], "utf-16"),
        (lambda lines: [lines[0].title().replace("_S", " (s)"), *lines[1:]], "utf-8-sig"),
        (lambda lines: ["Study, part 2", "", lines[0], ",(s),", *lines[1:], ",,", ""], "utf-8"),
        (
            lambda lines: [f" {line.replace(',', ' , ').replace('cl', 'CL')}," for line in lines],
            "utf-8",
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, change, encoding):
    data = make(tmp_path, change(RECORDS), change(LABELS), encoding=encoding, newline="\r\n")
    assert data.records == [Record("a", "Zoé"), Record("b", "Zoé")]
    assert data.records[0].columns == {"age": "4"}
    assert data.labels("a") == [LabelRow(0, 10.5, False), LabelRow(10.5, 30, True)]
    assert (data.labels("b"), data.peaks("a"), data.labelled) == ([], None, True)
    np.testing.assert_array_equal(data.pleth(data.records[0]).samples, pleth())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,29,31,clean", "line 4: .*overlaps .* line 2"),
        ("a,30,99,clean", "line 4: .*outside a, which lasts 30 s"),
        ("a,-2,0,clean", "outside the recording"),
        ("c,0,1,clean", "line 4: .*no record 'c'"),
        ("b,2,1,clean", "later than start_s"),
        ("b,0,,clean", "end_s must be a number"),
        ("b,0,1,good", "clean or artifact, not 'good'"),
        ("b,0,5,1,5,clean", "line 4 has 6 cells"),
    ],
)
def test_a_wrong_label_is_named_by_its_line(tmp_path, row, message):
    with pytest.raises(PulsewardenError, match=message):
        make(tmp_path, labels=[*LABELS, row]).pleth("a")


@pytest.mark.parametrize(
    ("records", "message"),
    [
        (["record,age", "a,4"], "no column subject"),
        (["record,subject"], "lists no record"),
        ([*RECORDS, "c,,5"], "subject is missing"),
        ([*RECORDS, "a,Max,5"], "listed twice"),
        ([*RECORDS, "../c,Max,5"], "outside the data set"),
        (RECORDS, "no recording named 'b'"),
    ],
)
def test_wrong_records(tmp_path, records, message):
    with pytest.raises(PulsewardenError, match=message):
        make(tmp_path, records).pleth("b")


def test_records_may_say_how_to_read_their_files(tmp_path):
    data = make(tmp_path, ["record,subject,fs,channel,invert", "a,1,,,", "b,2,125,light,yes"])
    np.savez(tmp_path / "b.npz", light=-pleth(), other=pleth())
    np.testing.assert_array_equal(data.pleth("b").samples, pleth())


def test_written_labels_read_back_and_hold_no_formula(tmp_path):
    save(tmp_path, ["record,subject", "a,1"], "records.csv")
    labels = [LabelRow(0, 1.25, True, "=cmd()"), LabelRow(2, 3, False), AtypicalRow(3, 4, False)]
    write_labels(tmp_path / "labels.csv", {"a": labels})
    assert ",=" not in (tmp_path / "labels.csv").read_text()
    assert DataSet.open(tmp_path).labels("a") == labels
    assert [row.atypical for row in DataSet.open(tmp_path).labels("a")] == [False, False, True]


def test_a_public_data_set(data_dir):
    data = DataSet.open(data_dir / "evaluate/capnobase")
    assert (data.name, len(data.records)) == ("capnobase", 21)
    assert [signal.channel for signal in data.signals(data.records[0])] == ["pleth", "ecg"]
    assert len(data.peaks(data.records[0])) > 400
