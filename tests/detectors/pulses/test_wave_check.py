"""A wave that is not a pleth, or is upside down, gives no number. A real pleth is left alone."""

import numpy as np
import pytest

from pulsewarden import mask, score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.recordings import read_signal
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from tests.detectors.pulses.test_detector import shares
from tests.engine.toy import T0_US
from tests.support.waves import breathing, capnogram, ecg, filtered_pleth

FS = 125
OTHERS = [
    *((ecg, rate_bpm, "an ECG") for rate_bpm in (50, 91, 160, 220)),
    *((capnogram, rate_bpm, "a capnogram") for rate_bpm in (15, 35, 55)),
    *((breathing, rate_bpm, "breathing") for rate_bpm in (15, 35, 55)),
]
quietly = pytest.mark.filterwarnings("ignore:.*(not a pleth|upside down)")


def reasons(items):
    return {item.reason for item in items}


def stream(samples, packet_s, hop_s=5, *, restoring=False):
    """A bed's pulses, and what it is warned of after each packet."""
    engine, pulses, warned = Engine(build_detectors(["pulses"], hop_s=hop_s)), [], []
    for packet in cut_packets("bed", samples, FS, T0_US, packet_s):
        pulses += engine.push([packet])[0].items.get("pulses", [])
        warned.append(engine.wrong_wave("bed"))
        if restoring:
            engine.restore("bed", engine.snapshot("bed"))
    return pulses, warned


@pytest.mark.parametrize("model", [None, "knn"])
@pytest.mark.parametrize(("wave", "rate_bpm", "name"), OTHERS)
def test_another_wave_is_never_clean_and_is_named(wave, rate_bpm, name, model):
    samples = wave(40, rate_bpm)
    with pytest.warns(UserWarning, match=f"not a pleth: it looks like {name}"):
        pulses = score(samples, FS, model=model)
    assert not any(pulse.verdict == "clean" or pulse.typical for pulse in pulses)


@quietly
@pytest.mark.parametrize("fs", [62.5, 250, 1000])
@pytest.mark.parametrize("gain", [1e-6, 1, -1e6])
def test_an_ecg_gives_no_rate_and_no_samples(fs, gain):
    samples = gain * ecg(40, 91, fs)
    windows = score(samples, fs, kind="windows")
    assert {(window.reason, window.heart_rate) for window in windows} == {("not_pleth", None)}
    assert np.isnan(mask(samples, fs)).all()


def spoiled(samples, how, fs, rate_bpm):
    rng, times_s = np.random.default_rng(0), np.arange(len(samples)) / fs
    match how:
        case "noisy":
            return samples + rng.normal(0, 80, len(samples))
        case "coarse":
            return np.round(samples / 150)
        case "clipped":
            return np.clip(samples, *np.percentile(samples, [20, 80]))
        case "breathing deeply":
            return samples + 1000 * np.sin(2 * np.pi * min(rate_bpm / 200, 0.7) * times_s)
    return samples


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", ["plain", "noisy", "coarse", "clipped", "breathing deeply"])
@pytest.mark.parametrize(
    ("rate_bpm", "fs", "af"),
    [(30, 125, False), (45, 25, True), (120, 1000, True), (200, 50, False), (300, 125, False)],
)
def test_a_pleth_is_never_taken_for_another_wave(rate_bpm, fs, af, how):
    samples = spoiled(simulate(40, rate_bpm, fs, af=af).samples, how, fs, rate_bpm)
    assert not reasons(score(samples, fs)) & {"not_pleth", "upside_down"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rate_bpm", [140, 200, 250, 300])
def test_an_upright_pulse_that_falls_steeply_is_not_upside_down(rate_bpm):
    samples = filtered_pleth(60, rate_bpm)
    assert np.mean(np.diff(samples) ** 3) < 0
    assert "upside_down" not in reasons(score(samples, FS))
    assert not any(stream(samples, 5)[1])


@quietly
@pytest.mark.parametrize("hop_s", [1, 5])
def test_a_bed_that_changes_its_wave_is_followed_however_it_is_cut(hop_s):
    pleth = simulate(60, 110, FS).samples / 1000
    samples = np.concatenate((pleth, ecg(60, 110) + 2, pleth))
    pulses, warned = stream(samples, 1, hop_s, restoring=True)
    assert pulses == stream(samples, 30, hop_s)[0]

    def during(from_s, to_s):
        return [pulse for pulse in pulses if from_s < pulse.start_s - T0_US / 1e6 < to_s]

    assert reasons(during(2, 55)) == reasons(during(140, 180)) == {None}
    assert reasons(during(75, 120)) == {"not_pleth"}
    assert set(warned[:60] + warned[145:]) == {None}
    assert set(warned[85:120]) == {WaveKind.ECG}


@quietly
def test_an_arrest_on_a_ventilator_is_still_no_pulse():
    pleth = simulate(30, 110, FS).samples
    samples = np.concatenate((pleth, pleth.mean() + 50 * breathing(90, 15)))
    pulses, warned = stream(samples, 5)
    assert warned[-1] is WaveKind.BREATHING
    assert shares([pulse for pulse in pulses if pulse.start_s > T0_US / 1e6 + 40])["no_pulse"] > 0.9


@quietly
@pytest.mark.parametrize("rate_bpm", [45, 58, 90, 140, 220])
def test_an_upside_down_pleth_has_no_typical_pulse(rate_bpm):
    samples = -simulate(60, rate_bpm, FS).samples
    pulses, warned = stream(samples, 5)
    assert not any(pulse.typical for pulse in pulses)
    assert warned[-1] is WaveKind.UPSIDE_DOWN


@quietly
def test_a_window_with_a_flagged_upside_down_pulse_gives_no_rate():
    samples = simulate(120, 80, FS, motion=[(70, 73)]).samples
    assert all(window.heart_rate for window in score(samples, FS, kind="windows"))
    rates = {w.start_s: w.heart_rate for w in score(-samples, FS, kind="windows")}
    assert [rates[10], rates[55], rates[85]] == [
        pytest.approx(80, abs=3),
        None,
        pytest.approx(80, abs=3),
    ]


@quietly
@pytest.mark.parametrize("record", ["v419l", "v540s", "v627l", "v164s"])
def test_a_real_pleth_turned_over_gives_the_right_rate_or_none(data_dir, record):
    pleth = DataSet.open(data_dir / "train" / "icu-alarms").pleth(record)
    samples = pleth.samples[: round(120 * pleth.fs)]
    upright, turned = (score(sign * samples, pleth.fs, kind="windows") for sign in (1, -1))
    pairs = [(a.heart_rate, b.heart_rate) for a, b in zip(upright, turned, strict=True)]
    assert any(right for right, _ in pairs)
    assert all(given == pytest.approx(right, rel=0.05) for right, given in pairs if right and given)


@quietly
def test_real_leads_are_not_clean(data_dir):
    for record in ("af_013", "af_017", "non_af_003", "non_af_010"):
        lead = read_signal(data_dir / "train" / "icu-af" / f"{record}.hea", "II")
        assert any("looks like an ECG" in warning for warning in lead.warnings), record
        assert shares(score(lead.samples[: round(120 * lead.fs)], lead.fs))["clean"] < 0.05, record
