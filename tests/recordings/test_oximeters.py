"""Readings as oximeters export them, their units, and the columns that are left out."""

import shlex
from datetime import timedelta

import edfio
import numpy as np
import pytest
import wfdb

from pulsewarden.recordings import RecordingError, read_signals
from pulsewarden.scoring import detectors_for, score_signals
from tests.recordings.samples import FS, START, pleth, save

SPO2 = [95 + n % 3 for n in range(30)]
PULSE = [140 + n % 7 for n in range(30)]
OFF = range(10, 15)
"""The readings for which the probe is off."""
MMHG = 40 + 50 * pleth(4)


def read(path, kind="trends", channel=None):
    wants = detectors_for("trends")[-1].wants if kind == "trends" else lambda name, _: name == kind
    return read_signals(path, channel, wants=wants)


def rows(header, pattern, off, period_s=1):
    lines = [header] if header else []
    for n, values in enumerate(zip(SPO2, PULSE, strict=True)):
        spo2, pulse = off if n in OFF else values
        at = START + timedelta(seconds=n * period_s, days=13)
        lines.append(pattern.format(t=at, n=n, spo2=spo2, pulse=pulse, epoch=1_773_791_990 + n))
    return lines


LAYOUTS = {
    "Wellue": rows(
        "Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder,PR Reminder",
        "{t:%H:%M:%S %b %d %Y},{spo2},{pulse},0,0,0",
        ("--", "--"),
        4,
    ),
    "Viatom": rows(
        "Time,SpO2(%),Pulse Rate(bpm),Motion,SpO2 Reminder,PR Reminder,",
        '"{t:%I:%M:%S%p %b %d, %Y}",{spo2},{pulse},0,0,0,',
        (255, 65535),
        4,
    ),
    "Contec": rows(
        "Date,Time,SpO2(%),PR(bpm)", "{t:%m/%d/%Y},{t:%I:%M:%S %p},{spo2},{pulse}", (127, 255)
    ),
    "Masimo's app": rows(
        "Session,Index,Timestamp,Date,Time,O2 Saturation,Pulse Rate,Perfusion Index",
        "0,{n},{epoch},{t:%m/%d/%y},{t:%I:%M:%S %p},{spo2},{pulse},2.1",
        ("--", "--"),
    ),
    "Masimo's serial port": rows(
        None,
        "{t:%m/%d/%y %H:%M:%S} SN=0000012345 SPO2={spo2:0>3}% BPM={pulse:0>3} PI=02.10% "
        "SPCO=--.-% PIDELTA=+-- ALARM=00A0 EXC=00080F",
        ("---", "---"),
    ),
    "Nonin's serial port": rows(
        None, "[{t:%Y-%m-%d %H:%M:%S}] SPO2={spo2:0>3} HR={pulse:0>3}", ("---", "---")
    ),
    "Nonin's marks": rows("time_s,SpO2,Pulse", "{n},{spo2},{pulse}", (127, 511)),
    "Nonin's table": rows(
        "Year,Month,Day,Hour,Minute,Second,Pulse,SpO2",
        "{t.year},{t.month},{t.day},{t.hour},{t.minute},{t.second},{pulse},{spo2}",
        (500, 500),
    ),
    "Nellcor's printout": rows(
        "TIME                 %SPO2   BPM    PA    Status",
        "{t:%d-%b-%y %H:%M:%S}   {spo2}    {pulse}    50",
        ("---", "---"),
    ),
    "spaces, and two names over one date": rows(
        "Date Time SpO2 PR", "{t:%Y-%m-%d %H:%M:%S} {spo2} {pulse}", ("--", "--")
    ),
    "spaces, and one name over a date and a time": rows(
        "Time SpO2 PR Status", "{t:%m/%d/%Y  %H:%M:%S} {spo2} {pulse}", ("--", "--")
    ),
    "a limit before the reading": rows(
        "time_s,SpO2 (low limit),SpO2,Pulse/min", "{n},88,{spo2},{pulse}", (0, 255)
    ),
    "units in the cells": rows("time_s;SpO2;Pulse", "{n};{spo2} %;{pulse} bpm", ("--", "--")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_real_readings_are_clean(tmp_path, layout):
    items = list(score_signals(read(save(tmp_path, LAYOUTS[layout])), kind="trends"))
    for channels, values in (({"spo2"}, SPO2), ({"pulse", "hr"}, PULSE)):
        given = [i.value if i.verdict == "clean" else None for i in items if i.channel in channels]
        assert given == [None if n in OFF else value for n, value in enumerate(values)]
    assert {i.verdict for i in items if i.channel.endswith("reminder")} <= {"clean"}


@pytest.mark.parametrize(
    ("label", "fs", "noise"), [("SaO2", 16, 0), ("SpO2.1s", 1, 0), ("Osat", 32, 0.2)]
)
def test_a_saturation_in_a_sleep_study(tmp_path, label, fs, noise):
    values = np.repeat(SPO2, fs) + np.random.default_rng(0).uniform(-noise, noise, 30 * fs)
    signal = edfio.EdfSignal(values, fs, label=label, physical_dimension="%")
    edfio.Edf([signal]).write(tmp_path / "night.edf")
    (spo2,) = read(tmp_path / "night.edf")
    assert (spo2.channel, spo2.fs) == ("spo2", 1)
    np.testing.assert_allclose(spo2.samples, SPO2, atol=noise + 0.01)


def test_a_pleth_that_is_named_spo2_is_no_saturation(tmp_path):
    lines = [f"{n / FS},{60 + 40 * value},{PULSE[n // FS]}" for n, value in enumerate(pleth(30))]
    (pulse,) = read(save(tmp_path, ["time_s,SpO2,PR", *lines]))
    assert pulse.channel == "pulse"
    assert "'SpO2' (125 Hz)" in pulse.warnings[0]


def test_each_column_that_is_left_out_is_named(tmp_path):
    lines = [f"{n / FS},{value},97,{value},False" for n, value in enumerate(pleth(4))]
    signals = read(save(tmp_path, ["time_s,pleth,SpO2,Belt,FingerOut", *lines]))
    assert [signal.channel for signal in signals] == ["pleth", "spo2"]
    assert signals[1].warnings == [
        "left out, since this kind cannot judge them: 'Belt' (125 Hz), 'FingerOut'"
    ]


def test_a_saturation_that_the_pleth_does_not_check_is_named(tmp_path):
    lines = [f"{n / FS},{value},97" for n, value in enumerate(pleth(4))]
    path = save(tmp_path, ["time_s,pleth,Masimo SpO2", *lines])
    (warning,) = read(path)[1].warnings
    assert [
        signal.channel
        for signal in read(path, channel=shlex.split(warning.partition("--channel")[2]))
    ] == ["spo2"]


def test_readings_at_uneven_times_keep_their_times(tmp_path):
    times_s = [0, 4, 5, 19, 26, 28, 47, 60, 63, 95, 96, 130]
    lines = [f"{time_s},{80 + n}" for n, time_s in enumerate(times_s)]
    (spo2,) = read(save(tmp_path, ["time_s,SpO2", *lines]))
    assert (np.flatnonzero(spo2.samples > 0) / spo2.fs).tolist() == times_s


@pytest.mark.parametrize(
    ("header", "value", "expected"),
    [
        ("Temp (°F)", 98.6, 37),
        ("etCO2 [kPa]", 5, 37.5031),
        ("ABPm\uff08kPa\uff09", 8, 60.005),
        ("SpO2", 0.97, 97),
        ("SpO2 (%)", 9, 9),
    ],
)
def test_readings_are_converted(tmp_path, header, value, expected):
    (signal,) = read(save(tmp_path, [f"time_s,{header}", *(f"{n},{value}" for n in range(9))]))
    assert set(signal.samples) == {expected}


def test_dates_without_times_give_no_rate(tmp_path):
    lines = [f"2026-03-{17 + n // 10},97" for n in range(30)]
    with pytest.raises(RecordingError, match="give --fs"):
        read(save(tmp_path, ["Date,SpO2", *lines]))


def arterial_file(folder, layout, unit, values):
    if layout == "EDF":
        signal = edfio.EdfSignal(values, FS, label="ABP", physical_dimension=unit)
        edfio.Edf([signal]).write(folder / "line.edf")
        return folder / "line.edf"
    if layout == "WFDB":
        wfdb.wrsamp("line", FS, [unit], ["ABP"], values[:, None], fmt=["16"], write_dir=folder)
        return folder / "line.hea"
    headers = {"name": [f"time_s,ABP ({unit})"], "row": ["time,ABP", f"s,{unit}"]}
    return save(folder, [*headers[layout], *(f"{n / FS},{v}" for n, v in enumerate(values))])


@pytest.mark.parametrize("layout", ["EDF", "WFDB", "name", "row"])
def test_an_arterial_wave_is_converted_or_refused(tmp_path, layout):
    for unit, mmhg in (("mmHg", 1), ("kPa", 7.50062), ("cmH2O", 0.73556)):
        (abp,) = read(arterial_file(tmp_path, layout, unit, MMHG / mmhg), "abp")
        np.testing.assert_allclose(abp.samples, MMHG, atol=0.01)
        assert not abp.warnings
    with pytest.raises(RecordingError, match="is in 'mV', which is no unit of pressure"):
        read(arterial_file(tmp_path, layout, "mV", MMHG), "abp")


def test_an_arterial_wave_without_a_unit_is_doubted_if_it_is_unlike_mmhg(tmp_path):
    header = arterial_file(tmp_path, "WFDB", "kPa", MMHG / 7.5)
    header.write_text(header.read_text().replace("/kPa", ""))
    (abp,) = read(header, "abp")
    assert "states no unit and is taken for mmHg" in abp.warnings[0]


def test_an_error_lists_the_channels_that_the_kind_takes(tmp_path):
    path = save(tmp_path, ["time_s,FEM", *(f"{n / FS},{v}" for n, v in enumerate(MMHG))])
    with pytest.raises(
        RecordingError, match=r"--channel NAME=CHANNEL, where CHANNEL is one of: abp$"
    ):
        read(path, "abp")
    assert [signal.channel for signal in read(path, "abp", "FEM=ABP")] == ["abp"]
