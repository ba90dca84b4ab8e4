import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import pulsewarden
from pulsewarden import PulsewardenError, score
from pulsewarden.recordings import Signal
from pulsewarden.scoring import score_signals
from pulsewarden.simulator import simulate

PLETH = simulate(70).samples


def test_importing_the_package_loads_nothing_heavy():
    check = "import sys, pulsewarden; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
    assert {"Client", "score"} <= set(dir(pulsewarden))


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

    score(PLETH, 25)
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
