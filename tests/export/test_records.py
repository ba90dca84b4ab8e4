import csv
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
import wfdb
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.export import verdicts
from pulsewarden.export.records import (
    LONGEST_GAP_S,
    LONGEST_RECORD_S,
    write_records,
)
from pulsewarden.recordings import read_signal
from pulsewarden.recordings.writing import RecordChannel, table, write_record
from pulsewarden.rfc3339 import format_us
from pulsewarden.signals import Block

T0 = 1_700_000_000


def stretches(channel, fs, starts_s, length_s=5, drift=0.0):
    """Each sample is its own number, and its clock runs slow by `drift`."""
    count = round(length_s * fs)
    for n, start_s in enumerate(starts_s):
        edges_s = (round(T0 + at * (1 + drift), 3) for at in (start_s, start_s + length_s))
        yield Block(channel, *edges_s, fs, np.arange(n * count, (n + 1) * count, dtype=float))


def write(folder, *channels):
    merged = sorted((each for one in channels for each in one), key=lambda each: each.start_s)
    return write_records(folder, "s", merged)


def samples_of(folder, records, channel):
    read = (wfdb.rdrecord(folder / record.name, smooth_frames=False) for record in records)
    return np.concatenate(
        [r.e_p_signal[r.sig_name.index(channel)] for r in read if channel in r.sig_name]
    )


@given(
    rates=st.lists(
        st.sampled_from([1 / 5, 60, 62.4, 125, 128, 249.6, 250]), min_size=1, max_size=3
    ),
    steps=st.lists(st.sampled_from([5, 5, 5, 10, 5.4, 2 * LONGEST_GAP_S]), max_size=6),
)
def test_every_sample_comes_back_once_and_at_its_time(tmp_path_factory, rates, steps):
    folder, starts_s = tmp_path_factory.mktemp("records"), np.cumsum([0, *steps])
    names = ["pleth", "ecg", "abp"]
    sent = {n: list(stretches(n, fs, starts_s)) for n, fs in zip(names, rates, strict=False)}
    records = write(folder, *sent.values())
    for name, own in sent.items():
        found = samples_of(folder, records, name.upper())
        np.testing.assert_array_equal(found[~np.isnan(found)], np.arange(len(own) * 5 * own[0].fs))
        record = next(each for each in reversed(records) if name in each.fs)
        at = np.flatnonzero(samples_of(folder, [record], name.upper()) == own[-1].samples[0])[0]
        expected_s = record.offsets_s(own[-1].start_s)
        assert at / own[0].fs == pytest.approx(expected_s, abs=1 / own[0].fs)
    assert not list(folder.glob("*.f64"))


def test_a_new_rate_or_day_begins_a_record(tmp_path):
    first = stretches("pleth", 25, np.arange(0, LONGEST_RECORD_S + 1, 1800))
    records = write(tmp_path, first, stretches("pleth", 50, [LONGEST_RECORD_S + 5]))
    assert [r.start_s - T0 for r in records] == [0, LONGEST_RECORD_S, LONGEST_RECORD_S + 5]


def test_channels_whose_clocks_part_are_put_in_step_by_a_new_record(tmp_path):
    starts_s = range(0, 1800, 5)
    pleth, ecg = stretches("pleth", 25, starts_s, drift=1e-4), stretches("ecg", 50, starts_s)
    records = write(tmp_path, pleth, ecg)
    assert [round(record.start_s - T0, -2) for record in records] == [0, 1200]
    found = samples_of(tmp_path, records, "ECG")
    np.testing.assert_array_equal(found[~np.isnan(found)], np.arange(1800 * 50))


def test_a_verdict_stays_on_its_sample_when_the_clock_drifts_and_text_stays_text(tmp_path):
    records = write(tmp_path, stretches("pleth", 25, range(0, 3000, 5), drift=1e-3))

    def pulse(at_s):
        times = [format_us(round((T0 + (at_s + s) * 1.001) * 1e6)) for s in (0, 0.2, 0.5)]
        fields = {"verdict": "clean", "reason": None, "model": "=cmd()"}
        return dict(zip(("start", "peak", "end"), times, strict=True)) | fields

    with table(tmp_path / "t.csv", verdicts.columns("pulses")) as add:
        verdicts.write_verdicts(tmp_path, "pulses", [pulse(2900), pulse(9000)], records, add)
    inside, beyond = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert float(inside["peak_s"]) == pytest.approx(2900.2, abs=0.002)
    assert (inside["model"], beyond["record"], beyond["start_s"]) == ("'=cmd()", "", "")
    marks = wfdb.rdann(str(tmp_path / "s-1"), "pulses")
    assert marks.sample[1:3].tolist() == [72500, 72505]


def marks_of(folder, channels, kind, spans):
    """The sample, subtype and note of each mark, in a record of 60 s at 25 Hz."""
    records = write(folder, *(stretches(name, 25, range(0, 60, 5)) for name in channels))
    items = [
        {"verdict": verdict, "reason": None, "peak": None}
        | {"start": format_us((T0 + start_s) * 10**6), "end": format_us((T0 + end_s) * 10**6)}
        for start_s, end_s, verdict in spans
    ]
    verdicts.write_verdicts(folder, kind, items, records, lambda row: None)
    marks = wfdb.rdann(str(folder / "s-1"), kind)
    return list(zip(marks.sample.tolist(), marks.subtype.tolist(), marks.aux_note, strict=True))


@pytest.mark.parametrize(
    ("channels", "kind", "noisy", "unreadable"),
    [
        (["pleth"], "pulses", 0x01, -1),
        (["pleth", "ecg"], "pulses", 0x01, 0x11),
        (["pleth", "ecg"], "windows", 0x01, 0x11),
        (["pleth", "ecg"], "ecg", 0x02, 0x22),
        (["pleth", "ecg_i", "ecg_ii", "ecg_v"], "ecg", 0x0E, 0xEE - 256),
        (["pleth", "ecg_i", "ecg_ii", "ecg_v", "ir", "red"], "coherence", 0x0F, -1),
    ],
)
def test_a_mark_blames_the_signals_that_were_judged(tmp_path, channels, kind, noisy, unreadable):
    marks = marks_of(tmp_path, channels, kind, [(0, 30, "artifact"), (30, 60, "no_data")])
    assert marks == [(0, noisy, "artifact"), (750, unreadable, "no_data")]


def test_a_record_names_the_unit_of_each_channel_that_has_one(tmp_path):
    names = "pleth", "abp", "hr", "spo2", "temp"
    write(tmp_path, *(stretches(name, 25, [0]) for name in names))
    header = wfdb.rdheader(str(tmp_path / "s-1"))
    assert header.sig_name == [name.upper() for name in names]
    assert header.units == ["NU", "mmHg", "bpm", "%", "degC"]


def test_samples_without_a_verdict_are_not_marked_clean(tmp_path):
    marks = marks_of(tmp_path, ["pleth"], "pulses", [(10, 20, "clean"), (30, 56, "clean")])
    assert [(sample / 25, note) for sample, _, note in marks] == [
        (0, "unjudged"),
        (10, "clean"),
        (20, "unjudged"),
        (30, "clean"),
        (56, "unjudged"),
    ]


@pytest.mark.parametrize("start_s", [0, 0.304])
def test_a_record_keeps_its_date_and_zone(tmp_path, start_s):
    write(tmp_path, stretches("pleth", 25, [start_s]))
    assert read_signal(tmp_path / "s-1.hea").start == datetime.fromtimestamp(T0 + start_s, UTC)


@pytest.mark.parametrize("gain", [1, 1000, 1e9, 1023, 65534.5, 204.8, 2**12])
def test_a_converters_counts_come_back_exactly_at_any_gain(tmp_path, gain):
    samples = np.random.default_rng(0).integers(-3000, 3000, 20_000) / gain
    samples[5] = np.nan
    assert not write_record(tmp_path, "r", 125, [RecordChannel.of("pleth", 1, samples)])
    np.testing.assert_array_equal(read_signal(tmp_path / "r.hea").samples, samples)
    digital = wfdb.rdrecord(tmp_path / "r", physical=False)
    assert (digital.fmt, digital.calc_checksum()[0]) == (["16"], digital.checksum[0] % 2**16)


def test_memory_does_not_grow_with_the_stay(tmp_path):
    tracemalloc.start()
    try:
        write_records(tmp_path, "s", stretches("pleth", 500, range(0, 6 * 3600, 60), length_s=60))
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 20e6 < (tmp_path / "s-1.dat").stat().st_size
