"""The files of one recording are read as one, and those of different recordings never are."""

import gzip
import os
from datetime import timedelta
from pathlib import PurePath

import numpy as np
import pytest

from pulsewarden.recordings import RecordingError, group_files, read_signals, read_with_pleth
from pulsewarden.scoring import detectors_for
from tests.recordings.exports import empatica, vscapture
from tests.recordings.samples import FS, START, plain_lines, pleth, save
from tests.recordings.writers import write_wfdb

WAVE = pleth(10)


def read(path):
    signals = read_signals(path, wants=detectors_for("trends")[-1].wants)
    return {signal.channel: signal for signal in signals}


def table(header, spell, values, fs=1):
    return [header, *(f"{spell(n / fs)},{value}" for n, value in enumerate(values))]


def dated(after_s=0.0, pattern="%Y-%m-%d %H:%M:%S.%f"):
    return lambda time_s: format(START + timedelta(seconds=after_s + time_s - 600), pattern)


@pytest.mark.parametrize(
    ("names", "kind", "expected"),
    [
        ("a_Signals.csv a_Numerics.csv a_Fix.txt", "pulses", ["a_Signals.csv a_Numerics.csv"]),
        ("a_Signals.csv a_Numerics.csv a_Fix.txt", "trends", ["a_Numerics.csv a_Signals.csv"]),
        ("a1_Signals.csv a2_Numerics.csv", "trends", ["a1_Signals.csv", "a2_Numerics.csv"]),
        ("ppg-7.csv ecg-7.csv spo2-7.csv", "ecg", ["ecg-7.csv ppg-7.csv spo2-7.csv"]),
        ("ACC.csv BVP.csv EDA.csv HR.csv IBI.csv info.txt tags.csv", "pulses", ["BVP.csv HR.csv"]),
        ("81.hea 81n.csv.gz 82.hea", "trends", ["81n.csv.gz 81.hea", "82.hea"]),
        ("joh.hea john.hea", "trends", ["joh.hea", "john.hea"]),
        (
            "MPDataExport.csv NOM_PLETHWaveExport.csv NOM_RESPWaveExport.csv",
            "pulses",
            ["NOM_PLETHWaveExport.csv MPDataExport.csv NOM_RESPWaveExport.csv"],
        ),
        ("night.edf night_events.csv notes.txt", "pulses", ["night.edf"]),
        ("night.edf day_events.csv", "pulses", ["day_events.csv", "night.edf"]),
        ("a_ppg.csv a_pleth.csv a_hr.csv", "pulses", ["a_hr.csv", "a_pleth.csv", "a_ppg.csv"]),
        ("a_pulse.csv a_ecg.csv", "pulses", ["a_ecg.csv", "a_pulse.csv"]),
        ("a.csv a.edf", "pulses", ["a.csv", "a.edf"]),
        ("a.csv a.edf a_vitals.csv", "trends", ["a.csv", "a.edf", "a_vitals.csv"]),
        (
            "a.csv a_temp.csv b.csv b_trends.csv",
            "trends",
            ["a.csv", "a_temp.csv", "b.csv", "b_trends.csv"],
        ),
        ("a_ppg.csv a_battery.csv a_IMU.csv subject_info.csv", "pulses", ["a_ppg.csv"]),
    ],
)
def test_files_are_grouped_by_their_names(names, kind, expected):
    groups = group_files([*map(PurePath, names.split())], kind)
    assert [" ".join(map(str, files)) for files in groups.values()] == expected


@pytest.mark.parametrize(
    ("wave_times", "reading_times", "first_s"),
    [
        (float, float, 0),
        (lambda s: 100 + s, lambda s: 103 + s, 3),
        (dated(), dated(3), 3),
        (dated(0, "%d/%m/%Y %H:%M:%S.%f"), dated(3, "%d/%m/%Y %H:%M:%S"), 3),
        (dated(), float, 0),
    ],
)
def test_readings_meet_the_wave_at_their_own_times(tmp_path, wave_times, reading_times, first_s):
    waves = save(tmp_path, table("time_s,PLETH", wave_times, WAVE, FS), "b1_waves.csv")
    readings = save(tmp_path, table("time_s,SpO2", reading_times, range(90, 100)), "b1_vitals.csv")
    np.testing.assert_equal(read(waves)["spo2"].samples, [np.nan] * first_s + [*range(90, 100)])
    np.testing.assert_equal(read(readings)["pleth"].samples, WAVE[first_s * FS :])


@pytest.mark.parametrize(
    ("wave_times", "reading_times", "cause"),
    [
        (dated(), dated(86_400), "do not overlap"),
        (dated(0, "%d/%m/%Y %H:%M:%S.%f"), dated(86_400, "%d/%m/%Y %H:%M:%S"), "do not overlap"),
        (float, lambda s: 60 + s, "do not overlap"),
        (dated(), lambda s: 60 * s, "only one of them has dates"),
        (lambda s: f"{s},A", lambda s: f"{s},B", "another patient"),
    ],
)
def test_files_of_other_times_or_patients_are_not_joined(
    tmp_path, wave_times, reading_times, cause
):
    header = "time_s,patient" if "patient" in cause else "time_s"
    save(tmp_path, table(f"{header},PLETH", wave_times, WAVE, FS), "b1_waves.csv")
    signals = read(
        save(tmp_path, table(f"{header},SpO2", reading_times, [97] * 10), "b1_vitals.csv")
    )
    assert list(signals) == ["spo2"]
    assert cause in signals["spo2"].warnings[0]


@pytest.mark.parametrize(
    "names",
    [
        "b1 b1_numerics",
        "b1_raw b1-SpO2",
        "b1Waves b1Numerics",
        "B1_Signals b1_measurements",
        "b1_pleth_125Hz b1_spo2_1Hz",
        "b1_wave b1_vital_signs",
    ],
)
def test_other_names_of_a_pair(tmp_path, names):
    waves, readings = (f"{name}.csv" for name in names.split())
    paths = [
        save(tmp_path, table("time_s,PLETH", float, WAVE, FS), waves),
        save(tmp_path, table("time_s,SpO2", float, [97] * 10), readings),
    ]
    assert [sorted(read(path)) for path in paths] == [["pleth", "spo2"]] * 2


@pytest.mark.parametrize(("seconds", "channels"), [(12, ["spo2", "pleth"]), (600, ["spo2"])])
def test_files_that_share_only_a_folder_must_be_alike_in_length(tmp_path, seconds, channels):
    save(tmp_path, plain_lines(WAVE), "pleth.csv")
    path = save(tmp_path, table("time_s,value", float, [97] * seconds), "spo2.csv")
    assert list(read(path)) == channels


def test_an_unreadable_partner_costs_only_its_own_channels(tmp_path):
    save(tmp_path, map(str, WAVE), "b1_ecg.csv")
    path = save(tmp_path, plain_lines(WAVE), "b1_ppg.csv")
    (signal,) = read_with_pleth(path, wants=lambda channel, _: channel == "ecg")
    assert signal.warnings == [
        "b1_ecg.csv is not read with this file: states no sample rate and has no column of times"
    ]


def test_a_vscapture_folder(tmp_path):
    save(tmp_path, vscapture(pleth(20.48), FS), "NOM_PLETHWaveExport.csv")
    times = dated(602, "%d-%m-%Y %H:%M:%S.%f")
    lines = table("Time,NOM_PULS_OXIM_SAT_O2", times, [97] * 15)
    signals = read(save(tmp_path, lines, "MPDataExport.csv"))
    assert list(signals) == ["spo2", "pleth"]
    np.testing.assert_equal(signals["pleth"].samples, pleth(20.48)[2 * FS :])


def test_an_empatica_folder(tmp_path):
    save(tmp_path, empatica(WAVE, FS), "BVP.csv")
    save(tmp_path, empatica([33.5] * 40, 4), "TEMP.csv")
    signals = read(save(tmp_path, empatica([80] * 6, 1, "1772668794.000000"), "HR.csv"))
    assert {name: each.duration_s for name, each in signals.items()} == {
        "hr": 6,
        "pleth": 6,
        "temp": 6,
    }


@pytest.mark.parametrize("base", [0, 400_000_000])
def test_the_readings_of_a_mimic_iv_record(tmp_path, base):
    header = tmp_path / "81234567.hea"
    write_wfdb(header, np.round(1000 * pleth(60)), FS)
    header.write_text(header.read_text().replace(" 125 ", f" 125/999.56({base}) ", 1))
    # Each number has its own times. A cuff's come between those of the others.
    rows = {2048 + 1024 * n: f"{90 + n % 9},{120 + n}," for n in range(50)} | {30_300: ",,111"}
    lines = ['"time","SpO2 [%]","Pulse (SpO2) [bpm]","Pulse (NBP) [bpm]"']
    lines += [f"{base + ticks},{cells}" for ticks, cells in sorted(rows.items())]
    readings = tmp_path / "81234567n.csv.gz"
    readings.write_bytes(gzip.compress("\n".join([*lines, ""]).encode()))
    for signals in map(read, (header, readings)):
        assert set(signals) == {"pleth", "spo2", "pulse", "nibp_pulse"}
        assert signals["pleth"].duration_s == 60
        assert signals["pulse"].fs == pytest.approx(999.56 / 1024)
        np.testing.assert_equal(signals["pulse"].samples[:52], [np.nan] * 2 + [*range(120, 170)])
        assert np.flatnonzero(signals["nibp_pulse"].samples == 111).tolist() == [30]
    header.unlink()
    with pytest.raises(RecordingError, match=r"81234567\.hea describes: put that header beside"):
        read(readings)


def test_a_wfdb_signal_file_that_is_a_pipe_is_refused(tmp_path):
    write_wfdb(tmp_path / "a.hea", np.round(1000 * WAVE), FS)
    (tmp_path / "a.dat").unlink()
    os.mkfifo(tmp_path / "a.dat")
    for name in ("a.hea", "a.dat"):
        with pytest.raises(RecordingError, match=r"a\.dat is not a regular file"):
            read_signals(tmp_path / name)
