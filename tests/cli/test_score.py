import csv
import io
import os
import subprocess

import numpy as np
import pytest
from matplotlib.image import imread

from pulsewarden import mask, score
from pulsewarden.simulator import simulate
from tests.support.service import PROGRAM

SIMULATION = simulate(120, 110, 125, motion=[(40, 48)], loose=[(80, 90)])
PULSE_COLUMNS = ["start_s", "end_s", "peak_s", "verdict", "p_artifact", "reason", "model"]
MEASURED = ["foot_s", "upstroke_s", "notch_s", "height", "width_s", "interval_s", "arrival_s"]


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def save(path, fs=125, **columns):
    columns = columns or {"pleth": SIMULATION.samples}
    table = np.column_stack(list(columns.values()))
    table = np.column_stack([np.arange(len(table)) / fs, table])
    np.savetxt(path, table, "%.3f", ",", header=",".join(["time_s", *columns]), comments="")
    return path


def test_it_prints_the_rows_of_score_and_nothing_else(run):
    status, out, err = run(save("a.csv"))
    rows = rows_of(out)
    assert (status, list(rows[0])) == (0, [*PULSE_COLUMNS, "ecg_confirmed", "typical", *MEASURED])
    assert [
        (float(row["start_s"]), row["verdict"], float(row["peak_s"] or "-1")) for row in rows
    ] == [
        (each.start_s, each.verdict, each.peak_s or -1) for each in score(SIMULATION.samples, 125)
    ]
    assert f"a.csv: {len(rows)} rows of pulses in 120 s, clean" in err


def test_the_summary_gives_the_share_of_the_time_that_is_typical(run):
    _, out, err = run(save("a.csv", pleth=simulate(60, 110, 125, af=True).samples))
    rows = [row for row in rows_of(out) if row["typical"] == "True"]
    share = sum(float(row["end_s"]) - float(row["start_s"]) for row in rows) / 60
    assert 0 < share < 0.95
    assert f"clean and typical {share:.1%}, clean " in err


@pytest.mark.parametrize(("files", "plots"), [("a", ["p.png"]), ("ab", ["p-a.png", "p-b.png"])])
def test_plots_are_drawn_though_the_reader_of_the_rows_has_gone(tmp_path, files, plots):
    """As after `| head`. The rows are more than a buffer holds."""
    paths = [save(tmp_path / f"{name}.csv") for name in files]
    reader, writer = os.pipe()
    os.close(reader)
    command = [*PROGRAM, "score", *paths, "--plot", tmp_path / "p.png"]
    with os.fdopen(writer) as closed:
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, text=True)
    assert "Error" not in done.stderr
    assert sorted(path.name for path in tmp_path.glob("*.png")) == plots


def test_several_files_share_one_table_that_names_them_safely(run):
    _, out, _ = run(save("a.csv"), save("=b.csv"))
    assert {row["file"] for row in rows_of(out)} == {"a.csv", "'=b.csv"}


def test_a_bad_file_does_not_stop_the_others(run, tmp_path):
    status, out, err = run("absent.csv", save("a.1.csv"), "--out", "new/folder")
    assert (status, out) == (1, "")
    assert "error: absent.csv" in err
    assert [path.name for path in (tmp_path / "new/folder").iterdir()] == ["a.1.csv"]
    assert (tmp_path / "new/folder/a.1.csv").read_text() == run("a.1.csv")[1]


def test_reading_flags_reach_the_reader(run):
    upright = run(save("a.csv"))[1]
    upside_down = save("b.csv", other=SIMULATION.samples, probe=-SIMULATION.samples)
    assert "--invert" in run(upside_down, "--channel", "probe")[2]
    assert run(upside_down, "--channel", "probe", "--invert")[1] == upright


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "."], "would overwrite a.csv"),
        (["--out", "a.csv/b"], "cannot write"),
        (["sub/a.csv", "--out", "x"], "2 files are named 'a'"),
        (["--format", "parquet"], "give --out"),
        (["--jobs", "2", "--scheduler", "tcp://127.0.0.1:1"], "add workers"),
        (["--plot", "a.txt"], "must end in .png"),
        (["--kind", "beats"], "choose from"),
        (["--model", "best"], "no model"),
        (["--channel", "a", "--channel", "b"], "takes one --channel"),
        (["--kind", "ecg"], "no channel suits"),
    ],
)
def test_a_mistake_is_explained_and_harms_nothing(run, tmp_path, arguments, message):
    before = save(tmp_path / "a.csv").read_bytes()
    status, out, err = run("a.csv", *arguments)
    assert (status, out) == (1, "")
    assert message in err
    assert (tmp_path / "a.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("kind", "added"),
    [
        ("pulses", ["peak_s", "ecg_confirmed", "typical", *MEASURED]),
        (
            "windows",
            ["artifact_share", "heart_rate", "rhythm", "ecg_rate", "rmssd_ms", "variation"],
        ),
        ("ecg", []),
        ("coherence", []),
        ("trends", ["channel", "value", "repaired", "basis", "trusted"]),
    ],
)
def test_every_kind_is_scored_and_drawn(run, tmp_path, kind, added):
    red, infra_red = SIMULATION.light()
    if kind == "trends":
        save("$a^$.csv", 1 / 60, pap_mean=[20, 21, 20, 19, 20, 95, 21, 20, 20, 19, 21, 20])
    else:
        save("$a^$.csv", pleth=SIMULATION.samples, ecg=SIMULATION.ecg(125), red=red, ir=infra_red)
    status, out, _ = run("$a^$.csv", "--kind", kind, "--plot", "plot.png")
    rows = rows_of(out)
    assert status == 0
    assert set(rows[0]) == {*PULSE_COLUMNS, *added} - {"peak_s"} | {*added}
    assert "clean" in {row["verdict"] for row in rows}
    assert imread(tmp_path / "plot.png").std() > 0.05


def test_with_ecg_gives_the_rows_of_a_bed_that_sends_it(run):
    channels = {"pleth": SIMULATION.samples, "ecg": SIMULATION.ecg(125)}
    wanted = [str(each.ecg_confirmed or "") for each in score(channels, 125)]
    named = save("a.csv", pleth=channels["pleth"], II=channels["ecg"])
    odd = save("b.csv", finger=channels["pleth"], chest=channels["ecg"])
    out = run(named, "--with-ecg")[1]
    assert [row["ecg_confirmed"].replace("False", "") for row in rows_of(out)] == wanted
    assert {row["ecg_confirmed"] for row in rows_of(run(named)[1])} == {""}
    assert "finds no ECG" in run(odd, "--with-ecg", "--channel", "finger")[2]
    assert run(odd, "--with-ecg", "--channel", "finger", "--channel", "chest=ecg")[1] == out


@pytest.mark.parametrize("flags", [[], ["--channel", "SpO2"], ["--plot", "plot.png"]])
def test_trends_ask_the_files_waveforms(run, flags):
    spo2 = np.repeat(np.where(np.arange(120) // 10 == 4, 70, 97), 125)
    status, out, _ = run(
        save("a.csv", pleth=SIMULATION.samples, SpO2=spo2), "--kind", "trends", *flags
    )
    rows = rows_of(out)
    assert (status, {row["channel"] for row in rows}) == (0, {"spo2"})
    assert [(rows[at_s]["verdict"], rows[at_s]["basis"]) for at_s in (30, 46, 88)] == [
        (verdict, "pleth") for verdict in ("clean", "artifact", "no_pulse")
    ]


@pytest.mark.parametrize("missing_s", [8, 3600])
def test_missing_time_at_a_records_ends_is_counted(run, tmp_path, missing_s):
    SIMULATION.samples.astype("<i2").tofile(tmp_path / "part.dat")
    signal, gap = "16 1/NU 16 0 0 0 0 PLETH\n", f"~ {125 * missing_s}\n"
    (tmp_path / "part.hea").write_text(f"part 1 125 15000\npart.dat {signal}")
    (tmp_path / "layout.hea").write_text(f"layout 1 125 0\n~ {signal}")
    total_s = 120 + 2 * missing_s
    (tmp_path / "a.hea").write_text(f"a/4 1 125 {125 * total_s}\nlayout 0\n{gap}part 15000\n{gap}")
    _, out, err = run("a.hea")
    rows = rows_of(out)
    assert [row["start_s"] for row in rows] == ["0.000", *(row["end_s"] for row in rows[:-1])]
    assert (float(rows[-1]["end_s"]), rows[0]["verdict"]) == (total_s, "no_data")
    assert f"no_data {2 * missing_s / total_s:.1%}" in err
    of_windows = float(run("a.hea", "--kind", "windows")[2].rpartition("no_data ")[2].strip("%\n"))
    assert 2 * missing_s <= of_windows / 100 * total_s <= 2 * missing_s + 60


@pytest.mark.parametrize("fs", [23, 24.5, 2500, 20_000])
def test_python_takes_the_rates_that_files_do(run, tmp_path, fs):
    samples = simulate(12, 75, fs).samples
    np.savez(tmp_path / "a.npz", pleth=samples, fs=fs)
    rows = [(float(row["start_s"]), row["verdict"]) for row in rows_of(run("a.npz")[1])]
    assert rows == [(each.start_s, each.verdict) for each in score(samples, fs)]
    kept = np.isfinite(masked := mask(samples, fs))
    assert kept.mean() > 0.7
    np.testing.assert_array_equal(masked[kept], samples[kept])
