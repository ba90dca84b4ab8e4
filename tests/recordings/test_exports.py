"""Files as recorders' own tools write them give their samples, and no header row among them."""

from datetime import UTC, datetime

import numpy as np
import pytest

from pulsewarden.recordings import RecordingError, read_signal, read_signals
from tests.recordings.exports import (
    biopac,
    empatica,
    labchart,
    opensignals,
    serial,
    shimmer,
    vscapture,
)
from tests.recordings.samples import FS, START, moments, pleth, save

SAMPLES = pleth(20.48)


def commas(lines):
    return [line.replace(".", ",") for line in lines]


EXPORTS = {
    "Empatica": empatica(SAMPLES, FS),
    "Empatica, with a date": empatica(SAMPLES, FS, "2026-03-04 23:59:50"),
    "Empatica, with a title": ["Wrist band of bed 4", *empatica(SAMPLES, FS)],
    "Biopac": biopac(SAMPLES, FS),
    "Biopac, commas": biopac(SAMPLES, FS, ("ECG100C", "PPG, X, PPGED-R"), separator=","),
    "Biopac, decimal commas": commas(biopac(SAMPLES, FS)),
    "Biopac, no times": biopac(SAMPLES, FS, timed=False),
    "Biopac, one channel": biopac(SAMPLES, FS, ("PPG100C",)),
    "Biopac, one channel and no times": biopac(SAMPLES, FS, ("PPG100C",), timed=False),
    "LabChart": labchart(SAMPLES, FS),
    "LabChart, decimal commas": commas(labchart(SAMPLES, FS)),
    "LabChart, no times": labchart(SAMPLES, FS, timed=False),
    "VSCapture": vscapture(SAMPLES, FS),
    "VSCapture, two clocks": vscapture(SAMPLES, FS, second_clock=True),
    "VSCapture, a header": ["Time,RelativeTime,PLETH,", *vscapture(SAMPLES, FS)],
    "VSCapture, Excel's line": ["sep=,", *vscapture(SAMPLES, FS)],
    "OpenSignals": opensignals(SAMPLES, FS),
    "OpenSignals, a long counter": opensignals(SAMPLES, FS, ("BVP",), turn=2048),
    "Shimmer Consensys": shimmer(SAMPLES, FS),
    "Shimmer Capture": shimmer(SAMPLES, FS, "Capture"),
    "BioSPPy": ["# Sampling Rate (Hz):= 125.00", "# Labels:= PPG", *map(str, SAMPLES)],
    "kHz": ["Sample rate: 0.125 kHz", "ppg", *map(str, SAMPLES)],
    "an interval": ["Sample interval: 8 ms", "ppg", *map(str, SAMPLES)],
}


@pytest.mark.parametrize("export", EXPORTS)
def test_the_rate_is_found_and_no_header_row_is_a_sample(tmp_path, export):
    path = save(tmp_path, EXPORTS[export], newline="\r\n")
    for signal in (read_signal(path), read_signal(path, fs=FS)):
        assert (signal.fs, signal.warnings) == (FS, [])
        np.testing.assert_array_equal(signal.samples, SAMPLES)


def test_an_export_gives_its_start(tmp_path):
    for export, start in [
        ("Empatica", START.replace(tzinfo=UTC)),
        ("LabChart", datetime.fromisoformat("2026-03-04T12:00")),
        ("VSCapture", START),
    ]:
        assert read_signal(save(tmp_path, EXPORTS[export])).start == start


def test_the_pause_between_labchart_blocks_is_a_gap(tmp_path):
    lines = [*labchart(SAMPLES[:1250], FS), *labchart(SAMPLES[1250:], FS, start_s=70)]
    expected = np.insert(SAMPLES, [1250] * 60 * FS, np.nan)
    np.testing.assert_array_equal(read_signal(save(tmp_path, lines)).samples, expected)
    with pytest.raises(RecordingError, match="block at line 1258 has another rate"):
        read_signal(save(tmp_path, [*labchart(SAMPLES[:1250], FS), *labchart(SAMPLES, 250)]))


def test_a_lost_packet_and_a_broken_line_in_vscapture(tmp_path):
    lines = vscapture(SAMPLES, FS)
    lines[640:672] = ["04-03-20"]
    signal = read_signal(save(tmp_path, lines))
    expected = np.where(np.arange(len(SAMPLES)) // 32 == 20, np.nan, SAMPLES)
    np.testing.assert_array_equal(signal.samples, expected)
    assert "line 641" in signal.warnings[0]


@pytest.mark.parametrize(
    "name", ["NOM_AWAY_CO2", "NOM_RESP", "NOM_PRESS_BLD_ART_ABP", "DRI_WF_INVP1", "EEG"]
)
def test_a_file_named_as_another_wave_is_no_pleth_and_no_ecg(tmp_path, name):
    path = save(tmp_path, EXPORTS["VSCapture"], f"{name}WaveExport.csv")
    with pytest.raises(RecordingError, match="not a pleth"):
        read_signal(path)
    with pytest.raises(RecordingError, match="no channel suits"):
        read_signals(path, wants=lambda channel, fs: channel in ("pleth", "ecg"))


@pytest.mark.parametrize("name", ["NOM_PLETHWaveExport", "ppg_resp_study", "capno0031", "temp"])
def test_other_file_names_say_nothing_against_a_pleth(tmp_path, name):
    assert read_signal(save(tmp_path, EXPORTS["VSCapture"], f"{name}.csv")).fs == FS


@pytest.mark.parametrize(
    "pattern",
    [
        "red={red}, ppg={value}",
        " R[{red}] PPG[{value}] Hz[25.02]",
        "Red:{red}\tPPG:{value}",
        "PPG value: {value}, Avg BPM = 72 No finger?",
        "red={red}\nppg={value}",
        "ppg={value}",
    ],
)
def test_serial_logs(tmp_path, pattern):
    signal = read_signal(save(tmp_path, serial(SAMPLES, pattern), "putty.log"), fs=FS)
    assert signal.warnings == []
    np.testing.assert_array_equal(signal.samples, SAMPLES)


def test_a_terminals_time_stamps_give_a_logs_rate(tmp_path):
    times = (f"{moment:%H:%M:%S.%f}"[:-3] for moment in moments(len(SAMPLES)))
    lines = [f"{time} -> {line}" for time, line in zip(times, serial(SAMPLES)[2:], strict=True)]
    signal = read_signal(save(tmp_path, lines))
    assert signal.fs == FS
    np.testing.assert_array_equal(signal.samples, SAMPLES)


def test_a_sketchs_milliseconds_show_a_logs_gap(tmp_path):
    lines = [f"[{8 * n}] {line}" for n, line in enumerate(serial(SAMPLES)[2:])]
    signal = read_signal(save(tmp_path, lines[:1000] + lines[1250:]), fs=FS)
    np.testing.assert_array_equal(signal.samples[1000:], [*[np.nan] * 250, *SAMPLES[1250:]])


def test_a_damaged_log_keeps_its_samples_in_their_places(tmp_path):
    lines = serial(SAMPLES)[2:]
    lines[100], lines[200], lines[300] = lines[100][6:], lines[200][:9], "\ufffd0412\ufffd"
    lines[400:400] = ["FIFO overflow"] * 3
    signal = read_signal(save(tmp_path, lines), fs=FS)
    expected = SAMPLES.copy()
    expected[[200, 300]] = np.nan
    np.testing.assert_array_equal(signal.samples, expected)
    assert "'FIFO overflow' on line 401" in signal.warnings[0]
    assert "line 301" in signal.warnings[1]


@pytest.mark.parametrize(
    ("lines", "channel", "options"),
    [
        (biopac(SAMPLES, FS), "CH2", {}),
        (biopac(SAMPLES, FS), "ch2", {"time_column": "min", "time_unit": "min"}),
        (biopac(SAMPLES, FS, ("PPG100C", "PPG100C"), timed=False), "CH2", {"fs": FS}),
        (biopac(SAMPLES, FS, separator=","), "CH2", {}),
        (opensignals(SAMPLES, FS), "A2", {}),
        (opensignals(SAMPLES, FS, ("ECG", "RAW")), "A2", {}),
    ],
)
def test_a_channel_is_also_chosen_by_its_port(tmp_path, lines, channel, options):
    signal = read_signal(save(tmp_path, lines), channel, **options)
    assert signal.fs == FS
    np.testing.assert_allclose(signal.samples, SAMPLES)


def test_an_unknown_channel_is_answered_with_every_name_that_works(tmp_path):
    with pytest.raises(RecordingError, match="'RSP100C' or 'CH1', 'Pulse - PPG100C' or 'CH2'"):
        read_signal(save(tmp_path, biopac(SAMPLES, FS)), "CH3")


def test_rows_that_opensignals_lost_are_missing(tmp_path):
    lines = opensignals(SAMPLES, FS)
    del lines[1003:1013]
    signal = read_signal(save(tmp_path, lines))
    assert np.flatnonzero(np.isnan(signal.samples)).tolist() == list(range(1000, 1010))
    assert signal.start == START


@pytest.mark.parametrize("seed", range(5))
def test_a_slow_wave_among_rows_that_slip(tmp_path, seed):
    rng, slow = np.random.default_rng(seed), pleth(10, fs=25)
    times_ms = 40 * np.arange(len(slow)) + np.cumsum(10 * (rng.random(len(slow)) < 0.01))
    values = dict(zip(times_ms.tolist(), slow, strict=True))
    rows = [f"{ms},{500 + ms % 7},{values.get(ms, '')}" for ms in range(10_000)]
    for place in sorted(rng.choice(np.arange(1, 10_000, 10), 6), reverse=True):
        rows[place : place + 1] = [rows[place]] * rng.choice([0, 2])
    (signal,) = read_signals(save(tmp_path, ["time_ms,ecg,pleth", *rows]), "pleth")
    assert signal.fs == pytest.approx(25, rel=0.01)
    np.testing.assert_allclose(signal.samples[:245], slow[:245])
