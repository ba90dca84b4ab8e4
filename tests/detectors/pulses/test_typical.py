"""A pulse's second answer, and the flags that a steady ECG adds."""

from dataclasses import replace

import numpy as np
import onnx
import pytest

from pulsewarden import score
from pulsewarden.detectors.pulses.model import PulseModel
from pulsewarden.model_files import ModelError, find_model
from pulsewarden.simulator import simulate
from pulsewarden_training.evaluation import hard_cases
from tests.detectors.pulses.test_ecg_check import FS, late, run
from tests.detectors.pulses.test_hard_cases import bumps
from tests.release.frozen import RELEASES

SECONDS = 90
TIMES_S = np.arange(round(SECONDS * FS)) / FS
EVENTS_S = np.arange(20, 85, 8.0)


def with_early_beats(rate_bpm):
    """A pleth and ECG with a weak early beat after each of `EVENTS_S`, and those pulses' feet."""
    period_s = 60 / rate_bpm
    beats_s = np.arange(-2, SECONDS + 2, period_s)
    rng = np.random.default_rng(0)
    beats_s += rng.normal(0, 0.01 * period_s, len(beats_s))
    early = np.searchsorted(beats_s, EVENTS_S)
    beats_s[early] -= 0.33 * period_s
    heights = rng.normal(1, 0.03, len(beats_s))
    heights[early], heights[early + 1] = np.geomspace(0.4, 0.75, len(early)), 1.2
    x = np.maximum(TIMES_S[:, None] - beats_s - 0.2, 0) / (0.2 * period_s)
    waves = x**3 * np.exp(3 * (1 - x)) + 0.6 * (1 - np.exp(-(x**3))) * np.exp(-x / 2.2)
    ecg = replace(simulate(SECONDS, rate_bpm, FS), beats_s=beats_s).ecg(FS)
    return np.round(2000 + 800 * waves @ heights), ecg, beats_s[early] + 0.2


def bent(heart):
    """Its pleth with a push on the probe at each of `EVENTS_S`, each harder than the last."""
    period_s = np.median(np.diff(heart.beats_s))
    pushes = np.exp(-0.5 * ((TIMES_S[:, None] - EVENTS_S) / (0.25 * period_s)) ** 2)
    return heart.samples + np.ptp(heart.samples) * pushes @ np.linspace(0.3, 1.1, len(EVENTS_S))


def whole(items):
    return [item for item in items if item.peak_s is not None]


def flags(items):
    return {item.start_s for item in whole(items) if item.verdict == "artifact"}


@pytest.mark.parametrize("rate_bpm", [35, 80, 160, 280])
def test_sinus_rhythm_is_typical(rate_bpm):
    items = whole(score(simulate(SECONDS, rate_bpm, FS).samples, FS))
    assert np.mean([item.typical for item in items]) >= 0.97


@pytest.mark.parametrize("rate_bpm", [90, 160, 220])
def test_a_ventilated_childs_pulses_are_typical(rate_bpm):
    made = hard_cases.make_case("ventilation", [bumps(0.4)], rate_bpm, np.random.default_rng(0))
    assert np.mean([item.typical for item in whole(score(made.samples, hard_cases.FS))]) >= 0.97


@pytest.mark.parametrize("model", ["transformer", "knn"])
def test_only_a_clean_pulse_is_typical(model):
    samples = simulate(SECONDS, 120, FS, motion=[(20, 30)], loose=[(50, 60)]).samples
    samples[9000:9500] = np.nan
    items = score(samples, FS, model=model)
    assert {item.verdict for item in items} == {"clean", "artifact", "no_pulse", "no_data"}
    assert {item.typical for item in items} == {True, False}
    assert all(item.verdict == "clean" for item in items if item.typical)


def test_a_partial_pulse_at_the_edge_is_typical_only_if_it_repeats_a_typical_one():
    samples = simulate(30, 60, FS).samples
    foot = round(whole(score(samples, FS))[2].start_s * FS)
    samples = samples[foot + 14 :]
    first = score(samples, FS)[0]
    assert first.end_s < 0.92
    assert (first.verdict, first.typical) == ("clean", True)
    samples[20:60] += np.ptp(samples)
    assert score(samples, FS)[0].typical is False


@pytest.mark.parametrize(("rate_bpm", "delay_s"), [(45, 0), (80, 1.1), (150, 2.2), (110, -0.6)])
def test_an_early_beat_is_clean_but_not_typical_whatever_the_monitors_delay(rate_bpm, delay_s):
    pleth, ecg, feet_s = with_early_beats(rate_bpm)
    items = whole(score({"pleth": late(pleth, delay_s), "ecg": ecg}, FS))
    peaks_s = np.array([item.peak_s for item in items])
    early = [items[k] for k in np.searchsorted(peaks_s, feet_s + delay_s)]
    assert {(item.verdict, item.typical) for item in early} == {("clean", False)}
    assert flags(items) == flags(score(late(pleth, delay_s), FS))
    assert np.mean([item.typical for item in items]) > 0.4


@pytest.mark.parametrize("rate_bpm", [70, 150])
def test_a_steady_ecg_flags_bent_pulses_that_the_pleth_alone_leaves_clean(rate_bpm):
    heart = simulate(SECONDS, rate_bpm, FS)
    alone = score(bent(heart), FS)
    with_ecg = score({"pleth": bent(heart), "ecg": heart.ecg(FS)}, FS)
    added = flags(with_ecg) - flags(alone)
    assert flags(alone) < flags(with_ecg)
    assert all(np.abs(EVENTS_S - start_s).min() < 2 for start_s in added)
    for before, after in zip(alone, with_ecg, strict=True):
        assert before.typical == after.typical
        if after.start_s in added:
            assert after.reason == "motion"
            assert after.p_artifact >= PulseModel("transformer").threshold


@pytest.mark.parametrize("ecg", ["uneven", "noise", "flat"])
def test_an_ecg_that_is_not_plainly_steady_adds_no_flag(ecg):
    heart = simulate(SECONDS, 70, FS, af=ecg == "uneven")
    leads = {
        "uneven": heart.ecg(FS),
        "noise": np.random.default_rng(0).normal(size=len(TIMES_S)),
        "flat": np.zeros(len(TIMES_S)),
    }
    with_ecg = score({"pleth": bent(heart), "ecg": leads[ecg]}, FS)
    assert flags(with_ecg) == flags(score(bent(heart), FS))


@pytest.mark.parametrize(("packet_s", "lag_s"), [(1, 0), (5, 0), (2, 4), (60, 0)])
def test_the_added_flags_do_not_depend_on_packets_or_restarts(packet_s, lag_s):
    heart = simulate(SECONDS, 70, FS)
    channels = {"pleth": bent(heart), "ecg": heart.ecg(FS)}
    found, _ = run(channels, packet_s, {"ecg": lag_s})
    assert found["pulses"] == score(channels, FS)


@pytest.mark.parametrize("release", RELEASES, ids=str)
def test_a_model_with_one_output_keeps_its_verdicts_and_says_what_is_typical(release):
    model = release.model
    pleth, ecg, feet_s = with_early_beats(80)
    items = whole(score({"pleth": pleth, "ecg": ecg}, FS, model=model))
    peaks_s = np.array([item.peak_s for item in items])
    assert not any(items[k].typical for k in np.searchsorted(peaks_s, feet_s))
    assert np.mean([item.typical for item in items]) > 0.4

    heart = simulate(SECONDS, 70, FS)
    with_ecg = score({"pleth": bent(heart), "ecg": heart.ecg(FS)}, FS, model=model)
    assert flags(with_ecg) == flags(score(bent(heart), FS, model=model))


@pytest.mark.parametrize(("value", "message"), [("high", "no usable threshold"), ("1.5", "1.5")])
def test_a_model_with_a_bad_further_threshold_is_refused(tmp_path, value, message):
    proto = onnx.load(find_model("transformer"))
    metadata = {entry.key: entry.value for entry in proto.metadata_props}
    onnx.helper.set_model_props(proto, metadata | {"threshold_p_atypical": value})
    onnx.save(proto, tmp_path / "bad.onnx")
    with pytest.raises(ModelError, match=message):
        PulseModel(tmp_path / "bad.onnx")
