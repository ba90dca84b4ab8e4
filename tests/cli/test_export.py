"""`pulsewarden export` against a real service."""

import csv
import json
import subprocess

import numpy as np
import pytest
import wfdb

from pulsewarden import Client
from pulsewarden.errors import PulsewardenError
from pulsewarden.export import export
from pulsewarden.scoring import score_signals
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from tests.api.traffic import at, events, read_all, wait_for_verdicts
from tests.support.service import PROGRAM, Service, clean_environment, wait_until

FS = 128
FIRST, SECOND = "mrn-4711", "mrn-0815"
PLETH = np.round(simulate(100, fs=FS, seed=3).samples * 500)
ECG = np.round(np.sin(np.arange(60 * 250) / 7), 3)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """The first patient has a gap and an ECG, and is then moved. The second takes the bed."""
    folder = tmp_path_factory.mktemp("export")
    with Service(folder, "--stale-after-s", 2, "--lease-s", 2) as running:
        with Client(running.url) as client:
            packets = [
                {"bed": "=bed", "patient": FIRST, "start": at(s), "channel": name, "fs": fs}
                | {"samples": samples[s * fs : (s + 5) * fs].tolist()}
                for s in range(0, 60, 5)
                for name, fs, samples in (("pleth", FS, PLETH), ("ecg_ii", 250, ECG))
                if (name, s) != ("pleth", 40)
            ]
            running.http.post("/v1/packets", json=packets).raise_for_status()
            client.send_readings(
                "=bed", {"time": at(58), "values": {"cvp_mean": -1}, "patient": FIRST}
            )
            client.send("=bed", PLETH[60 * FS :], FS, at(60), patient=SECOND)
            client.send("other", PLETH[: 40 * FS] / 7.3 + np.pi, FS, at(70), patient=FIRST)
        wait_for_verdicts(running, "=bed", 100)
        wait_for_verdicts(running, "other", 110)
        yield running


@pytest.fixture
def client(service):
    with Client(service.url) as opened:
        yield opened


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_bed_comes_out_exactly_with_its_verdicts_and_no_patient_id(service, tmp_path):
    out = tmp_path / "out"
    command = [*PROGRAM, "export", "--bed", "=bed", "--out", out, "--url", service.url]
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment())
    assert done.returncode == 0, done.stderr

    data = DataSet.open(out)
    first, second = data.records
    assert first.subject != second.subject
    with_gap = PLETH[: 60 * FS].copy()
    with_gap[40 * FS : 45 * FS] = np.nan
    pleth, ecg = wfdb.rdrecord(out / first.name, smooth_frames=False).e_p_signal
    np.testing.assert_array_equal(pleth, with_gap)
    np.testing.assert_array_equal(ecg, ECG)
    np.testing.assert_array_equal(data.pleth(second).samples, PLETH[60 * FS :])

    for kind in ("pulses", "windows", "ecg", "trends"):
        expected = [(i["start"], i["verdict"], i["stay"]) for i in read_all(service, "=bed", kind)]
        assert expected
        assert [
            (r["start"], r["verdict"], r["stay"]) for r in rows(out / f"{kind}.csv")
        ] == expected
    assert [(r["value"], r["start_s"]) for r in rows(out / "trends.csv")] == [("-1.0", "58.0")]

    own = [row for row in rows(out / "pulses.csv") if row["record"] == second.name]
    peaks_s = [float(row["peak_s"]) for row in own if row["peak_s"]]
    assert peaks_s == [p.peak_s for p in score_signals([data.pleth(second)]) if p.peak_s]
    marks = wfdb.rdann(str(out / second.name), "pulses")
    beats = marks.sample[np.isin(marks.symbol, ["N", "|"])]
    np.testing.assert_allclose(beats / marks.fs, peaks_s, atol=0.51 / FS)
    typical = [str(each["typical"]) for each in read_all(service, "=bed")]
    assert [row["typical"] for row in rows(out / "pulses.csv")] == typical
    subtypes = marks.subtype[np.isin(marks.symbol, ["N", "|"])].tolist()
    assert subtypes == [int(row["typical"] == "True") for row in own if row["peak_s"]]
    assert 1 in subtypes
    marks = wfdb.rdann(str(out / first.name), "pulses")
    (gap,) = [n for n, note in enumerate(marks.aux_note) if note.startswith("no_data")]
    assert (marks.sample[gap] / marks.fs, marks.subtype[gap]) == (pytest.approx(40, abs=0.6), 0x11)

    scored = subprocess.run([*PROGRAM, "score", out], capture_output=True, text=True)
    assert (scored.returncode, scored.stdout.count(second.name)) == (0, len(own)), scored.stderr

    for file in out.iterdir():
        assert b"mrn-" not in file.name.encode() + file.read_bytes()
    wait_until(lambda: len(events(service, "pulsewarden.audit.trail")) >= 2, "the audit events")
    trail = events(service, "pulsewarden.audit.trail")
    assert {(e["event"], e["stay"]) for e in trail} >= {
        ("stay exported", record.columns["stay"]) for record in data.records
    }
    assert "mrn-" not in json.dumps(trail)


def test_a_patient_is_one_subject_across_beds_and_odd_numbers_keep_every_bit(client, tmp_path):
    shares = []
    summary = export(client, tmp_path / "out", patient=FIRST, on_progress=shares.append)
    assert (shares, shares[-1]) == (sorted(shares), 1)
    data = DataSet.open(tmp_path / "out")
    assert (len(data.records), len({record.subject for record in data.records})) == (2, 1)
    sent = PLETH[: 40 * FS] / 7.3 + np.pi
    np.testing.assert_allclose(data.pleth(data.records[1]).samples, sent, atol=1e-6)
    assert summary.rounded == {"pleth"}
    (exact,) = (tmp_path / "out/exact").iterdir()
    np.testing.assert_array_equal(np.fromfile(exact, "<f8"), sent)


def test_a_span_of_a_stay(client, tmp_path):
    stay = client.stays("=bed")[1]["stay"]
    export(client, tmp_path, stay=stay, start=at(50), end=at(72.5))
    data = DataSet.open(tmp_path)
    np.testing.assert_array_equal(data.pleth(*data.records).samples, PLETH[60 * FS : 145 * FS // 2])
    assert all(at(59) < row["start"] < at(72.5) for row in rows(tmp_path / "pulses.csv"))


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"bed": "nobody's"}, "No stored stay"),
        ({"bed": "other", "end": at(1)}, "No stored stay"),
        ({"bed": "other", "start": at(9000)}, "nothing is stored"),
        ({"bed": "other", "start": at(90), "end": at(80)}, "no earlier than from"),
        ({"bed": "other", "start": "2020-01-01T08:00"}, "with a zone"),
        ({"bed": "other", "patient": FIRST}, "exactly one"),
        ({"patient": ""}, "patient"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_nothing(client, tmp_path, asked, cause):
    with pytest.raises(PulsewardenError, match=cause):
        export(client, tmp_path / "out", **asked)
    assert not list(tmp_path.iterdir())
