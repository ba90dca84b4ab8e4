import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pulsewarden
from pulsewarden import PulsewardenError, score
from pulsewarden.recordings import Signal
from pulsewarden.recordings.signal import SpooledArray, runs_at
from pulsewarden.scoring import score_signals
from pulsewarden.scoring.packets import between
from pulsewarden.simulator import simulate

PLETH = simulate(70).samples


def test_importing_the_package_loads_nothing_heavy():
    check = "import sys, pulsewarden; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
    assert {"Client", "score", "score_table", "plot", "__version__"} <= set(dir(pulsewarden))


@pytest.mark.parametrize(
    "form",
    [list, tuple, np.int16, np.float32, lambda x: x[:, None], lambda x: np.repeat(x, 2)[::2]],
)
def test_any_row_of_numbers_is_taken(form):
    assert score(form(PLETH), 128) == score(PLETH, 128.0)


def test_missing_samples_may_be_marked_in_any_way_and_the_input_is_left_alone():
    missing = np.arange(len(PLETH)) // 128 == 30
    wanted = score(np.where(missing, np.nan, PLETH), 128)
    assert [(each.start_s, each.end_s) for each in wanted if each.verdict == "no_data"] == [
        (30, 31)
    ]
    for mark in (None, np.inf, -1e308):
        samples = np.where(missing, mark, PLETH)
        assert score(samples, 128) == wanted
        assert samples[30 * 128] == mark
    assert score(np.ma.masked_array(PLETH, missing), 128) == wanted


def test_an_empty_signal_has_no_items():
    assert score([], 128) == score([], 128, kind="windows") == []


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((PLETH, 0), {}, "25 to 2000"),
        ((PLETH, np.nan), {}, "25 to 2000"),
        ((PLETH, "128"), {}, "fs must be a number"),
        ((128, PLETH), {}, "fs must be a number"),
        ((np.ones((9, 2)), 128), {}, r"shape is \(9, 2\)"),
        (([[1], [2, 3]], 128), {}, "one row"),
        (("pleth.csv", 128), {}, "real numbers"),
        ((PLETH * 1j, 128), {}, "real numbers"),
        ((PLETH, 128), {"kind": "beats"}, "choose from pulses"),
        ((PLETH, 128), {"model": "best"}, "no model 'best'"),
        ((PLETH, 128), {"model": "ecg"}, "its kind is 'ecg'"),
        ((PLETH, 128), {"kind": "coherence"}, "name each channel"),
        (({"spo2": PLETH}, 128), {}, "no channel named 'spo2'"),
        (({"hr": PLETH}, 128), {"kind": "trends"}, "at most one sample a second"),
    ],
)
def test_bad_input_is_explained(arguments, options, message):
    with pytest.raises(PulsewardenError, match=message):
        score(*arguments, **options)


def test_a_signal_gives_the_rows_of_its_samples():
    assert list(score_signals([Signal.from_samples(PLETH, 127.3)])) == score(PLETH, 127.3)


def test_windows_may_be_built_on_another_pulse_model():
    assert {window.model for window in score(PLETH, 128, kind="windows", model="knn")} == {"knn"}


def test_other_kinds_take_their_channels_by_name():
    simulation = simulate(300)
    red, infra_red = simulation.light()
    channels = {"red": red, "ir": infra_red, "ecg": simulation.ecg(128)}
    epochs = score(channels, 128, kind="coherence")
    assert [epoch.start_s for epoch in epochs] == list(range(0, 300, 10))
    assert all(epoch.p_artifact is not None for epoch in epochs)
    assert len(score(simulation.ecg(250), 250, kind="ecg")) == 30
    trend = score({"hr": simulation.heart_rates_bpm()}, 1 / 60, kind="trends")
    assert [sample.value for sample in trend] == simulation.heart_rates_bpm().tolist()


@pytest.mark.slow
def test_memory_does_not_grow_with_a_recordings_length():
    def peak_bytes(hours):
        signal = Signal.from_samples(np.resize(simulate(60, 40, 25).samples, hours * 90_000), 25)
        tracemalloc.start()
        try:
            assert sum(1 for _ in score_signals([signal])) > 2000 * hours
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(1)  # What is loaded on first use must not count.
    assert peak_bytes(4) < 1.25 * peak_bytes(2)


def test_channels_may_have_rates_of_their_own():
    patient = simulate(70, 110, motion=[(40, 50)])
    channels = {"pleth": patient.samples, "ecg": patient.ecg(250)}
    rates = {"pleth": 128, "ecg": 250, "spo2": 0.2}
    signals = [Signal.from_samples(x, rates[name], name) for name, x in channels.items()]
    assert score(channels, rates) == list(score_signals(signals))
    trend = score({"spo2": np.full(14, 90), **channels}, rates, kind="trends")
    assert [each.start_s for each in trend if each.reason == "poor_signal"] == [45, 50, 55, 60, 65]


@pytest.mark.parametrize(
    ("samples", "fs", "kind", "message"),
    [
        ({"ecg": PLETH}, 128, "pulses", "needs a channel named 'pleth'"),
        ({"pleth": PLETH}, 128, "trends", "no channel suits"),
        ({"pleth": PLETH, "ecg": PLETH}, {"pleth": 128}, "pulses", "no rate for the channel 'ecg'"),
        ({1: PLETH}, 128, "pulses", "must be text"),
    ],
)
def test_bad_channels_are_explained(samples, fs, kind, message):
    with pytest.raises(PulsewardenError, match=message):
        score(samples, fs, kind=kind)


@pytest.mark.parametrize("fs", [60, 128, 1000])
def test_mask_keeps_the_clean_samples_and_no_others(fs):
    samples = simulate(60, 110, fs, motion=[(20, 28)], loose=[(40, 48)]).samples.astype(np.int16)
    times_s, clean = np.floor(np.arange(len(samples)) * 1000 / fs + 0.5) / 1000, False
    for pulse in score(samples, fs):
        clean |= (pulse.start_s <= times_s) & (times_s < pulse.end_s) & (pulse.verdict == "clean")
    assert 0.5 < clean.mean() < 0.8
    np.testing.assert_array_equal(pulsewarden.mask(samples, fs), np.where(clean, samples, np.nan))
    assert pulsewarden.mask([], fs).shape == (0,)


def test_mask_can_keep_only_the_typical_pulses():
    samples = simulate(120, 110, 125, af=True, motion=[(20, 28)]).samples
    times_s, typical = np.arange(len(samples)) / 125 + 0.0005, False
    for pulse in score(samples, 125):
        typical |= (pulse.start_s <= times_s) & (times_s < pulse.end_s) & pulse.typical
    masked = pulsewarden.mask(samples, 125, keep="typical")
    np.testing.assert_array_equal(masked, np.where(typical, samples, np.nan))
    assert 0 < typical.sum() < np.isfinite(pulsewarden.mask(samples, 125)).sum()
    with pytest.raises(pulsewarden.PulsewardenError, match="'clean' or 'typical', not 'usual'"):
        pulsewarden.mask(samples, 125, keep="usual")


@pytest.mark.parametrize("call", [score, pulsewarden.mask])
def test_an_upside_down_pleth_warns_at_the_callers_line(call, recwarn):
    call(PLETH, 128)
    assert not recwarn
    call(-PLETH, 128)
    assert "upside down" in str(recwarn[0].message)
    assert recwarn[0].filename == __file__


def test_channels_may_be_named_as_in_files():
    patient = simulate(40, 110)
    pleth, ecg = patient.samples, patient.ecg(128)
    wanted = score({"pleth": pleth, "ecg_ii": ecg}, 128)
    assert any(pulse.ecg_confirmed for pulse in wanted)
    assert score({"PLETH": pleth, "II": ecg}, 128) == wanted
    assert (
        score({"PPG": pleth, "MLII": ecg, "red": pleth}, {"pleth": 128, "II": 128, "red": 128})
        == wanted
    )
    frame = pd.DataFrame({"Time [s]": np.arange(len(ecg)) / 128, "II": ecg, "Pleth": pleth})
    assert score(frame, 128) == wanted
    numbers = {"SaO2": [97, 97], "heart_rate": [90, 91], "Mine": [1, 2]}
    for source in (numbers, pd.DataFrame({"time_s": [0, 1], "note": "", **numbers})):
        channels = {each.channel for each in score(source, 1, kind="trends")}
        assert channels == {"spo2", "heart_rate", "Mine"}


@pytest.mark.parametrize(
    ("names", "kind", "listed"),
    [
        (["finger"], "pulses", ["'finger'", "'pleth'", "'II'"]),
        (["pleth", "chest"], "windows", ["'chest'", "'ecg'"]),
        (["II"], "pulses", ["needs a channel named 'pleth'"]),
        (["PLETH"], "ecg", ["'ecg_ii'", "use the kind 'pulses'"]),
        (["green"], "coherence", ["'red'", "'ir'"]),
        (["finger"], "trends", ["'spo2'", "'pleth'"]),
        (["PLETH", "PPG"], "pulses", ["both name 'pleth'"]),
    ],
)
def test_an_error_about_a_channel_lists_the_names_that_work(names, kind, listed):
    with pytest.raises(PulsewardenError) as error:
        score(dict.fromkeys(names, PLETH), 128, kind=kind)
    assert [text for text in listed if text not in str(error.value)] == []


@pytest.mark.parametrize("dtype", ["float64", "Int64", "object"])
def test_mask_gives_a_series_for_a_series(dtype):
    index = pd.date_range("2026-01-01", periods=len(PLETH), freq=pd.Timedelta(1 / 128, "s"))
    series = pd.Series(PLETH, index, dtype, "finger")
    series.iloc[3000:3200] = np.nan if dtype == "float64" else pd.NA
    wanted = pulsewarden.mask(np.where(series.isna(), np.nan, PLETH), 128)
    assert type(wanted) is np.ndarray
    pd.testing.assert_series_equal(
        pulsewarden.mask(series, 128), pd.Series(wanted, index, name="finger")
    )
    frame = pd.DataFrame({"note": "", "PPG": series})
    pd.testing.assert_series_equal(
        pulsewarden.mask(frame, 128), pd.Series(wanted, index, name="PPG")
    )


def test_a_part_of_a_signal_has_the_samples_of_that_span():
    rng = np.random.default_rng(0)
    for _ in range(50):
        places = np.flatnonzero(rng.random(300) < rng.uniform(0.05, 1))
        signal = Signal("x", 2, SpooledArray(places), runs_at(places))
        start_s, end_s = np.sort(rng.uniform(-10, 160, 2))
        part = between(signal, start_s, end_s).samples
        held = np.flatnonzero(np.isfinite(part))
        np.testing.assert_array_equal(part[held], held)
        assert set(places[(2 * start_s <= places) & (places <= 2 * end_s)]) <= set(held)
        assert ((2 * start_s - 1 < held) & (held < 2 * end_s + 1)).all()
