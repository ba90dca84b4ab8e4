"""`score --kind alarms`, and the same from Python."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pulsewarden import PulsewardenError, plot, score, score_table
from pulsewarden.alarm_events import alarm_event
from pulsewarden.batch.tables import Table
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import cut_packets
from pulsewarden.engine.excerpts import judge_event
from pulsewarden.recordings import Signal
from pulsewarden.recordings.signal import SpooledArray
from pulsewarden.scoring import score_signals
from pulsewarden.scoring.alarm_table import RecordedAlarm, read_alarms
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Alarm
from tests.cli.test_score import rows_of, save

PATIENT = simulate(100, 110, 125, motion=[(82, 100)])
WAVES = {"pleth": PATIENT.samples, "ecg_ii": PATIENT.ecg(125), "abp": PATIENT.pressure(fs=125)}
SPO2 = np.where(np.arange(100) < 45, 97.0, 82.0)
HEADER = "record,time_s,type,channel,limit\n"
ROWS = "a,100,low,SpO2,88\na,40.5,Asystole,,\na,75,low,spo2,88\n"
FLAGS = ("--kind", "alarms", "--alarms", "alarms.csv")


@pytest.fixture
def table(tmp_path):
    """Writes the recording a.csv. Call it with the text of alarms.csv."""
    pleth, ecg, abp = WAVES.values()
    save(tmp_path / "a.csv", PLETH=pleth, II=ecg, ABP=abp, SpO2=SPO2.repeat(125))
    return (tmp_path / "alarms.csv").write_text


def test_findings_are_those_of_a_bed_that_sends_every_channel(run, table, tmp_path):
    table(HEADER + ROWS)
    status, out, err = run("a.csv", *FLAGS, "--plot", "p.png")
    assert [(row["start_s"], row["finding"]) for row in rows_of(out)] == [
        ("40.500", "contradicted"),
        ("75.000", "supported"),
        ("100.000", "uncertain"),
    ]
    assert (status, err) == (
        0,
        "a.csv: 3 rows of alarms in 100 s, contradicted 1, supported 1, uncertain 1\n",
    )
    assert (tmp_path / "p.png").stat().st_size > 10_000

    packets = [*cut_packets("b", SPO2, 1, channel="spo2")]
    for name, wave in WAVES.items():
        packets += cut_packets("b", wave.round(3), 125, packet_s=1, channel=name)
    low = {"channel": "spo2", "limit": 88}
    events = [alarm_event("b", 40_500_000, "asystole")]
    events += [alarm_event("b", at_s * 1_000_000, "low", **low) for at_s in (75, 100)]
    detectors = build_detectors()
    items = [judge_event(event, packets, detectors) for event in events]
    Table(Alarm).write_csv(live := io.StringIO(), items)
    assert out == live.getvalue()


def test_python_takes_the_alarms_as_a_file_a_dataframe_or_a_list(table, tmp_path):
    table(HEADER + "a,40.5,asystole,,\nother,1,high,hr,180\n")
    wanted = score_table(tmp_path / "a.csv", kind="alarms", alarms=tmp_path / "alarms.csv")
    assert wanted.finding.tolist() == ["contradicted"]
    frame = pd.read_csv(tmp_path / "alarms.csv")
    assert_frame_equal(score_table(tmp_path / "a.csv", kind="alarms", alarms=frame), wanted)
    alarms = [{"time_s": 40.5, "type": "asystole"}]
    assert_frame_equal(score_table(WAVES, 125, kind="alarms", alarms=alarms), wanted)
    (strip,) = plot(WAVES, 125, alarms=alarms).axes
    assert wanted.evidence[0] in strip.get_title("left")
    with pytest.raises(PulsewardenError, match=r"several records \('a', 'other'\)"):
        score_table(WAVES, 125, kind="alarms", alarms=frame)
    with pytest.raises(PulsewardenError, match="no alarm has the record 'a'"):
        score_table(tmp_path / "a.csv", kind="alarms", alarms=frame[1:])
    with pytest.raises(PulsewardenError, match="row 0: an alarm needs a time_s and a type"):
        score_table(WAVES, 125, kind="alarms", alarms=[{"time": 1}])
    with pytest.raises(PulsewardenError, match="use score_table"):
        score(WAVES, 125, kind="alarms")


def test_only_the_signal_before_an_alarm_is_read():
    class Counting(SpooledArray):
        count = 0

        def read(self, first, stop):
            self.count += stop - first
            return super().read(first, stop)

    signal = Signal.from_samples(samples := np.resize(PATIENT.samples[:10_000], 3600 * 125), 125)
    signal.spool = Counting(samples)
    (item,) = score_signals([signal], kind="alarms", alarms=[RecordedAlarm(2030, "asystole")])
    assert item.start_s == 2030
    assert 0 < signal.spool.count < 600 * 125


def test_a_folder_resumes_and_judges_again_only_the_recording_whose_alarms_changed(run, table):
    Path("ward/2025").mkdir(parents=True)
    for name in ("ward/a.csv", "ward/2025/a.csv"):
        shutil.copy("a.csv", name)
    Path("ward/quiet.csv").write_text("It has no alarm, so it is never read.")
    alarms = Path("ward/list.csv")
    alarms.write_text(HEADER + "ward/a,40,asystole\n2025/a,50,asystole\n")
    command = ["ward", *FLAGS[:3], alarms, "--out", "out", "--format", "parquet"]
    status, _, err = run(*command)
    assert (status, err.splitlines()[-1]) == (0, "3 scored, 0 up to date, 0 failed")
    alarms.write_text(HEADER + "2025/a,51,asystole\nward/a,40,asystole\n")
    assert run(*command)[2].splitlines()[-1] == "1 scored, 2 up to date, 0 failed"
    times_s = [
        pd.read_parquet(f"out/{n}.parquet").start_s.tolist() for n in ("a", "2025/a", "quiet")
    ]
    assert times_s == [[40], [51], []]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("record,time,type\na,1,low\n", "alarms.csv: has no column time_s"),
        (HEADER + "a,soon,low\n", "line 2: time_s must be a number, not 'soon'"),
        (HEADER + "a,1,vtach\n", "line 2: type is 'vtach', but must be one of asystole, "),
        (HEADER + "a,1,low,spo2,low\n", "line 2: limit must be a number"),
        ("record,time_s,type,Limit (bpm)\na,1,bradycardia,80\n", "must be named 'limit'"),
        (HEADER + ",1,low\n", "line 2: record is empty"),
        (HEADER + "a,-1,low\n", "line 2: the alarm at -1 s is outside the recording"),
        (
            HEADER + "a,1,low\na,40000,low\n",
            "line 3: the alarm at 40000 s is outside the recording, which ends at 100 s",
        ),
    ],
)
def test_a_bad_table_is_explained_and_gives_no_row(run, table, text, message):
    table(text)
    status, out, err = run("a.csv", *FLAGS)
    assert (status, out) == (1, "")
    assert message in err


def test_a_record_needs_exactly_one_file(run, table):
    table(HEADER + "a,40,asystole\nb,40,asystole\n")
    status, out, err = run("a.csv", "alarms.csv", *FLAGS)
    assert (status, len(rows_of(out))) == (1, 1)
    assert "line 3: no file was given for the record 'b'" in err
    shutil.copy("a.csv", "b.csv")
    status, _, err = run("a.csv", *FLAGS)
    assert (status, "were not named: b" in err) == (0, True)
    table(HEADER + "a,40,asystole\n")
    shutil.copy("a.csv", "a.txt")
    status, out, err = run("a.csv", "a.txt", *FLAGS)
    assert (status, rows_of(out)) == (1, [])
    assert "could be a.csv or a.txt" in err


@pytest.mark.parametrize(
    ("flags", "message"), [(FLAGS[:2], "needs --alarms"), (FLAGS[2:], "needs --kind alarms")]
)
def test_the_kind_and_the_table_go_together(run, flags, message):
    assert message in run("a.csv", *flags)[2]


def test_a_spreadsheets_table_is_read_and_a_resend_is_no_second_alarm(tmp_path):
    (path := tmp_path / "alarms.csv").write_text(
        "Night 3\n\nRecord;Time (s);Type;Channel;Limit;ID\n"
        "007;12,5;Ventricular Tachycardia;;NA;x\n007;14;ventricular_tachycardia;;;x\n"
        "008;1;LOW;ABP mean;37,5;x\n",
        "utf-16",
    )
    assert read_alarms(path) == {
        "007": [RecordedAlarm(12.5, "ventricular_tachycardia", id="x")],
        "008": [RecordedAlarm(1, "low", "abp_mean", 37.5, "x")],
    }
