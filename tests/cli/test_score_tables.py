"""`score --clock` and `--format parquet`."""

from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from pulsewarden.simulator import simulate
from pulsewarden.verdicts import KINDS
from tests.cli.test_score import rows_of
from tests.recordings.samples import save
from tests.recordings.writers import write

FS = 125
SAMPLES = simulate(12, 110, FS).samples
LOCAL = datetime.fromisoformat("2026-03-14T23:59:55.250")
ZONED = LOCAL.replace(tzinfo=timezone(timedelta(hours=-5)))


def timed(header, spell, start=LOCAL):
    lines = [f"{spell(start + timedelta(0, n / FS))},{x}" for n, x in enumerate(SAMPLES)]
    return lambda folder: save(folder, [f"{header},pleth", *lines])


def parquet(start):
    def make(folder):
        times = start + pd.to_timedelta(np.arange(len(SAMPLES)) * 8, "ms")
        pd.DataFrame({"time": times, "pleth": SAMPLES}).to_parquet(folder / "a.parquet")
        return folder / "a.parquet"

    return make


def wfdb(base):
    def make(folder):
        path = write(folder, ".hea", SAMPLES, FS)
        path.write_text(path.read_text().replace(" 1500\n", f" 1500 {base}\n"))
        return path

    return make


def serial_day(moment):
    return (moment - datetime.fromisoformat("1899-12-30")) / timedelta(1)


FILES = {
    "local text": (timed("time", str), LOCAL),
    "text with a zone": (timed("time", str, ZONED), ZONED),
    "since 1970": (timed("time", lambda t: round(1000 * t.timestamp()), ZONED), ZONED),
    "spreadsheet days": (timed("time", serial_day), LOCAL),
    "local Parquet": (parquet(pd.Timestamp(LOCAL)), LOCAL),
    "Parquet with a zone": (parquet(pd.Timestamp(ZONED)), ZONED),
    "WFDB": (wfdb("23:59:55.250 14/03/2026"), LOCAL),
    "WFDB without a date": (wfdb("23:59:55"), None),
    "elapsed": (timed("time_s", lambda t: (t - LOCAL).total_seconds()), None),
    "elapsed in Parquet": (parquet(pd.Timedelta(0)), None),
    "time of day": (timed("time", lambda t: t.time()), None),
    "day or month first": (
        timed("time", lambda t: f"01/02/2026 {t - timedelta(hours=1):%T.%f}"),
        None,
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_the_clock_is_the_files_own_and_claims_no_zone_that_it_lacks(run, tmp_path, name):
    make, start = FILES[name]
    status, out, err = run(make(tmp_path), "--clock")
    rows = rows_of(out)
    assert (status, "finds no date" in err) == (0, start is None)
    assert len(rows) > 15
    for row in rows:
        for edge in ("start", "end"):
            wanted = start and start + timedelta(0, float(row[f"{edge}_s"]))
            assert (datetime.fromisoformat(row[edge]) if row[edge] else None) == wanted


@pytest.mark.parametrize("kind", KINDS)
def test_parquet_holds_the_rows_of_the_csv_with_their_types(program, run, tmp_path, kind):
    program("sample", "a.csv")
    flags = ["--kind", kind, "--clock", "--out", "o"]
    if kind == "arterial":  # The sample has no line.
        times = pd.date_range("2026-01-01T02:00Z", periods=len(SAMPLES), freq="8ms")
        line = {"time": times, "ABP": simulate(12, 110, FS).pressure(fs=FS)}
        pd.DataFrame(line).to_csv(tmp_path / "a.csv", index=False)
    if kind == "alarms":
        flags += ["--alarms", save(tmp_path, ["record,time_s,type", "a,0,asystole"], "alarms.csv")]
    for format in ("csv", "parquet"):
        assert run("a.csv", *flags, "--format", format)[0] == 0
    table = pq.read_table(tmp_path / "o/a.parquet")
    texts = rows_of((tmp_path / "o/a.csv").read_text())
    assert table.column_names == list(texts[0])
    assert table["start"][0].as_py() == datetime(2026, 1, 1, 2, tzinfo=UTC)
    assert str(table.schema.field("p_artifact").type) == "double"
    parsers = {float: float, datetime: datetime.fromisoformat, bool: "True".__eq__, str: str}
    for row, text in zip(table.to_pylist(), texts, strict=True):
        for name, value in row.items():
            assert value == (parsers[type(value)](text[name]) if text[name] else None)
