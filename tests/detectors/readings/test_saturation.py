"""An SpO2 against the oximeter's own pulse rate and the time since its pleth came back."""

from itertools import product

import numpy as np
import pytest

from benchmarks.oximetry import judge_record
from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.detectors.readings.beat_rates import CountedBeats
from pulsewarden.detectors.readings.pulse_log import PlethSpans, SpanKind
from pulsewarden.detectors.readings.rules import ReadingContext
from pulsewarden.detectors.readings.saturation import judge_saturation
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.signals import reading
from tests.detectors.readings.test_readings import (
    CLEAN,
    FS,
    POOR,
    heart,
    joined,
    judge,
    only,
    packets,
    stopped,
    trends,
)


@pytest.fixture(scope="module")
def detectors():
    return build_detectors(["trends"])


def pleth(seconds, rate_bpm, seed=0, **options):
    return only("pleth", heart(seconds, rate_bpm, seed, **options))


def of_spo2(items):
    return {item.start_s: (item.verdict, item.reason) for item in items if item.channel == "spo2"}


def with_pulse(detectors, waves, pulse_bpm, earlier_s=0):
    """The verdict on an SpO2 of 70 shortly before the pleth ends."""
    at_s = len(waves["pleth"]) / FS - 2
    readings = (at_s, "spo2", 70), (at_s - earlier_s, "pulse", pulse_bpm)
    return of_spo2(judge(detectors, waves, *readings))[at_s]


def after_pulses(intervals_s, oximeter_bpm):
    """The verdict on an SpO2 that follows clean pulses of these lengths."""
    edges_s = np.cumsum([0, *intervals_s])
    pulses = PlethSpans(edges_s, np.full(len(intervals_s), SpanKind.CLEAN))
    no_ecg = CountedBeats(np.empty(0), np.empty((0, 2)))
    return judge_saturation(ReadingContext(edges_s[-1], pulses, no_ecg, 0.0), oximeter_bpm)[1:3]


def assert_pulse_rate_withholds_nothing(detectors, waves, pulse_rates):
    spo2 = [(at_s, "spo2", 70) for at_s, _ in pulse_rates]
    alone = of_spo2(judge(detectors, waves, *spo2))
    pulse = [(at_s, "pulse", rate_bpm) for at_s, rate_bpm in pulse_rates]
    assert of_spo2(judge(detectors, waves, *spo2, *pulse)) == alone
    assert list(alone.values()).count(CLEAN) > len(alone) / 2


@pytest.mark.parametrize(
    ("pulse_bpm", "outcome"),
    [
        *((bpm, POOR) for bpm in (40, 80, 95, 150, 195)),
        *((bpm, CLEAN) for bpm in (110, 120, 130)),
        (60, CLEAN),  # Every other pulse was counted,
        (240, CLEAN),  # or each twice.
        (0, CLEAN),  # No value.
    ],
)
def test_an_spo2_is_withheld_while_the_oximeters_rate_is_far_from_the_pulses(
    detectors, pulse_bpm, outcome
):
    assert with_pulse(detectors, pleth(45, 120), pulse_bpm) == outcome


@pytest.mark.parametrize(
    ("earlier_s", "outcome"), [(-0.2, POOR), (8, POOR), (12, CLEAN), (-1, CLEAN)]
)
def test_only_a_recent_pulse_rate_speaks_for_an_spo2(detectors, earlier_s, outcome):
    assert with_pulse(detectors, pleth(45, 120), 170, earlier_s) == outcome


@pytest.mark.parametrize(
    ("before_bpm", "after_bpm"), [(150, 55), (140, 270), (260, 130), (60, 160)]
)
@pytest.mark.parametrize(("averaged_s", "delay_s"), [(4, 0), (16, 8)])
def test_a_desaturation_stays_clean_while_the_oximeter_lags_a_sudden_change_of_rate(
    detectors, before_bpm, after_bpm, averaged_s, delay_s
):
    waves = joined(pleth(40, before_bpm), pleth(45, after_bpm, 1))
    ramp_s = 40 + delay_s, 40 + delay_s + averaged_s
    rates = [(at_s, np.interp(at_s, ramp_s, (before_bpm, after_bpm))) for at_s in range(30, 83)]
    assert_pulse_rate_withholds_nothing(detectors, waves, rates)


@pytest.mark.parametrize(
    ("beats_s", "strong_s"),
    [
        ((0.38, 0.62), (1.0,)),
        ((0.5, 0.36, 0.64), (0.5, 1.0)),
        ((0.5, 0.5, 0.36, 0.64), (0.5, 0.5, 1.0)),
        ((0.5, 0.5), (1.0,)),
    ],
    ids=["bigeminy", "trigeminy", "quadrigeminy", "alternans"],
)
def test_a_desaturation_stays_clean_whoever_counts_the_weak_pulses(beats_s, strong_s):
    for ours_s, oximeters_s in product((beats_s, strong_s), repeat=2):
        assert after_pulses(ours_s * 40, 60 / np.mean(oximeters_s)) == CLEAN
        assert after_pulses(ours_s * 40, 25) == POOR


def test_a_desaturation_stays_clean_when_the_oximeter_shows_a_bradycardia_at_its_first_beat():
    assert after_pulses([0.4] * 80, 100) == POOR
    assert after_pulses([0.4] * 80 + [0.7], 100) == CLEAN


def test_a_desaturation_stays_clean_in_fibrillation_with_a_pulse_deficit(detectors):
    rates = [(at_s, 95 + at_s) for at_s in range(20, 57)]
    assert_pulse_rate_withholds_nothing(detectors, pleth(60, 150, af=True), rates)


def test_a_desaturation_stays_clean_when_a_pause_has_lowered_the_oximeters_rate(detectors):
    waves = joined(pleth(30, 150), stopped(6), pleth(14, 150, 1))
    assert with_pulse(detectors, waves, 105) == CLEAN


def test_a_desaturation_stays_clean_when_the_heart_is_too_fast_for_the_oximeter(detectors):
    assert with_pulse(detectors, pleth(45, 290), 240) == CLEAN


def lose_probe(how, until_s):
    """From 30 s on."""
    if how != "missing":
        return pleth(90, 120, **{how: [(30, until_s)]})
    waves = pleth(90, 120)
    waves["pleth"][30 * FS : until_s * FS] = np.nan
    return waves


@pytest.mark.parametrize("how", ["loose", "motion", "missing"])
def test_an_spo2_is_withheld_until_it_has_settled_after_the_probe_returns(detectors, how):
    readings = [(at_s, "spo2", 70) for at_s in (59, 63, 68, 74, 85)]
    found = of_spo2(judge(detectors, lose_probe(how, 50), *readings))
    assert list(found.values()) == [POOR, POOR, POOR, CLEAN, CLEAN]


@pytest.mark.parametrize("how", ["loose", "motion", "missing"])
def test_a_brief_loss_needs_no_settling(detectors, how):
    assert of_spo2(judge(detectors, lose_probe(how, 35), (46, "spo2", 70))) == {46: CLEAN}


def test_an_spo2_is_unchecked_while_the_pleth_is_missing_and_withheld_once_it_is_back(detectors):
    during, after = judge(detectors, lose_probe("missing", 50), (48, "spo2", 70), (52, "spo2", 70))
    assert (during.verdict, during.basis) == ("clean", "series")
    assert (after.verdict, after.reason) == POOR


def changing_rates():
    """A pleth with movement, and an oximeter whose pulse rate is wrong every third second."""
    numbers = {"spo2": np.full(150, 90.0), "pulse": np.resize([170.0, 120, 120], 150)}
    return pleth(150, 120, motion=[(70, 85)]), numbers


@pytest.mark.parametrize("order", [("spo2", "pulse"), ("pulse", "spo2")])
@pytest.mark.parametrize("regular", [False, True])
def test_an_spo2_gets_the_same_pulse_rate_however_they_are_sent(detectors, order, regular):
    waves, numbers = changing_rates()
    wanted = of_spo2(score(waves | numbers, {"pleth": FS, "spo2": 1, "pulse": 1}, kind="trends"))
    for at_s in (*range(15, 70), *range(110, 150)):
        assert wanted[at_s] == (CLEAN if at_s % 3 else POOR)

    for packet_s, slow_s, lag_s, a_call in (
        (1, (1, 60), 0, 1),
        (5, (60, 7), 20, 1),
        (12, (30, 30), 0, 40),
    ):
        if regular:
            sent = packets(waves, [], packet_s)
            for name, cut_s in zip(order, slow_s, strict=True):
                sent += cut_packets("b", numbers[name], 1, 0, cut_s, name)
            sent.sort(key=lambda packet: packet.end_us)
        else:
            readings = [(at_s, name, numbers[name][at_s]) for at_s in range(150) for name in order]
            sent = packets(waves, readings, packet_s, lag_s)
        engine, items = Engine(detectors), []
        for first in range(0, len(sent), a_call):
            items += trends(engine.push(sent[first : first + a_call]))
            stored, engine = engine.snapshot("b"), Engine(detectors)
            engine.restore("b", stored)
        found = of_spo2(items + trends(engine.flush(["b"])))
        # Nothing waits for a channel that has yet to send its first packet.
        since = max(15, *slow_s) if regular else 15
        assert [*found.items()][since:] == [*wanted.items()][since:]


@pytest.mark.parametrize("regular", [False, True])
def test_an_spo2_goes_on_when_the_pulse_rate_stops(detectors, regular):
    sent = packets(pleth(120, 120), [(at_s, "spo2", 90) for at_s in range(120)])
    if regular:
        sent += cut_packets("b", np.full(40, 170.0), 1, 0, 5, "pulse")
    else:
        sent += [reading("b", at_s * 10**6, "pulse", 170) for at_s in range(40)]
    found = of_spo2(trends(Engine(detectors).push(sorted(sent, key=lambda p: p.end_us))))
    assert [found[at_s] for at_s in (39, 48, 50, 105)] == [POOR, POOR, CLEAN, CLEAN]


def test_a_real_oximeter_that_movement_has_misled_is_not_vouched_for(data_dir):
    _, far, clean = judge_record(data_dir / "oximetry" / "mimic85594648_7.hea", 3000)
    assert far[2391]
    assert not clean[2391]
    assert far.sum() > 200
    assert clean[far].mean() < 0.01


def test_a_real_oximeter_settles_and_is_otherwise_vouched_for(data_dir):
    shown, _, clean = judge_record(data_dir / "oximetry" / "mimic85594648_1.hea", 3000)
    assert not clean[590:618].any()
    assert clean[shown].mean() > 0.7
