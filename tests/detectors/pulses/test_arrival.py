"""`arrival_s` is timed from the very beat that caused a pulse, or is null."""

import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.pulses.arrival import ArrivalTimer
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Pulse, Verdict
from tests.engine.toy import total

SECONDS = 150


def beats(rate_bpm, spread=0.02, breathing=0.0, seed=0):
    """Beats whose intervals vary by chance, and with a breath every 4.3 beats."""
    count = round(SECONDS * rate_bpm / 60)
    chance = np.random.default_rng(seed).normal(1, spread, count)
    return np.cumsum(60 / rate_bpm * (chance + breathing * breath(count)))


def breath(count, phase=0.0):
    return np.sin(2 * np.pi * np.arange(count) / 4.3 + phase)


def arrivals(beats_s, delays_s, jitter_s=0.001, seed=0, trusted=((0, 2 * SECONDS),)):
    """Each pulse's arrival time, or NaN. A beat whose delay is NaN makes no pulse."""
    rng = np.random.default_rng([seed, 1])
    upstrokes_s = np.round(beats_s + delays_s + rng.normal(0, jitter_s, len(beats_s)), 3)
    marks_s = np.round(beats_s + rng.normal(0, jitter_s / 2, len(beats_s)), 3).tolist()
    marks_s = [mark_s for mark_s in marks_s if any(a <= mark_s < b for a, b in trusted)]
    pulses = [
        Pulse(at_s - 0.05, at_s + 0.1, Verdict.CLEAN, 0.0, None, "model", at_s + 0.05)
        for at_s in upstrokes_s.tolist()
    ]
    for pulse, at_s in zip(pulses, upstrokes_s.tolist(), strict=True):
        pulse.upstroke_s = None if np.isnan(at_s) else at_s
    heart = BeatLog(marks_s, list(trusted), 2 * SECONDS)
    return np.array(
        [each.arrival_s for each in ArrivalTimer().time(pulses, heart, final=True)], float
    )


def are_right(found_s, delays_s):
    return not (np.abs(found_s - delays_s) > 0.02).any()


@pytest.mark.parametrize("delay_s", [-0.4, 0.25, 1.3, 2.7])
@pytest.mark.parametrize("rate_bpm", [140, 30, 300])
def test_any_delay_is_found_at_any_rate(rate_bpm, delay_s):
    beats_s = beats(rate_bpm)
    found_s = arrivals(beats_s, delay_s)
    assert are_right(found_s, delay_s)
    assert np.isnan(found_s[:10]).all()
    assert not np.isnan(found_s[beats_s > 75]).any()


@pytest.mark.parametrize("seed", range(6))
def test_a_paced_heart_has_no_arrival_time(seed):
    beats_s = beats(70 + 20 * seed, spread=0)
    assert np.isnan(arrivals(beats_s, 0.9 + 0.01 * breath(len(beats_s)), seed=seed)).all()


def test_one_jolt_to_both_waves_of_a_paced_heart_proves_nothing():
    beats_s = beats(100, spread=0)
    delays_s = np.full(len(beats_s), 0.9)
    beats_s[60], delays_s[60], delays_s[62] = beats_s[60] + 0.03, 0.87, 0.93
    assert np.isnan(arrivals(beats_s, delays_s)).all()


@pytest.mark.parametrize("phase", np.arange(6).tolist())
@pytest.mark.parametrize("spread", [0.01, 0.0])
def test_breathing_that_moves_the_transit_time_does_not_pick_another_beat(spread, phase):
    beats_s = beats(120, spread, breathing=0.02, seed=phase)
    delays_s = 0.7 + 0.012 * breath(len(beats_s), phase)
    found_s = arrivals(beats_s, delays_s, seed=phase)
    assert are_right(found_s, delays_s)
    assert np.isnan(found_s).all() == (spread == 0)


def test_a_gradual_change_is_followed_without_a_break():
    beats_s = beats(120)
    delays_s = np.interp(beats_s, [60, 80], [0.3, 0.4])
    np.testing.assert_allclose(arrivals(beats_s, delays_s)[80:], delays_s[80:], atol=0.005)


@pytest.mark.parametrize("step_s", [0.04, 0.45, 0.5, 1.0])
def test_a_step_of_the_clock_is_found_again_even_if_it_is_whole_beats(step_s):
    beats_s = beats(120, spread=0.01)
    delays_s = 0.3 + step_s * (beats_s > 60)
    found_s = arrivals(beats_s, delays_s)
    # A step of whole beats cannot be seen until some intervals have passed.
    hidden = (beats_s > 60) & (beats_s < 72) & (step_s % 0.5 == 0)
    assert are_right(found_s[~hidden], delays_s[~hidden])
    assert not np.isnan(found_s[beats_s > 110]).any()


def test_in_fibrillation_beats_without_a_pulse_do_no_harm():
    beats_s = beats(130, spread=0.2)
    delays_s = np.where(np.diff(beats_s, prepend=0) < 0.35, np.nan, 1.1)
    found_s = arrivals(beats_s, delays_s, jitter_s=0.004)
    assert are_right(found_s, 1.1)
    assert np.isnan(found_s[delays_s > 0][60:]).mean() < 0.05


def test_there_is_none_while_the_ecg_is_in_doubt_and_it_returns_at_once():
    beats_s = beats(100)
    found_s = arrivals(beats_s, 0.8, trusted=[(0, 60), (80, 300)])
    assert np.isnan(found_s[(beats_s > 60) & (beats_s < 80)]).all()
    assert not np.isnan(found_s[beats_s > 80.1]).any()


@pytest.fixture(scope="module")
def child():
    patient = simulate(70, 130, 125)
    return patient.samples, patient.ecg(250)


def timed(pleth, ecg):
    return score({"pleth": pleth, "ecg": ecg}, {"pleth": 125, "ecg": 250})


def test_a_delayed_pleth_arrives_that_much_later(child):
    pleth, ecg = child
    before, after = (
        np.array([each.arrival_s for each in timed(samples, ecg)[-40:-2]])
        for samples in (pleth, np.append(np.full(163, np.nan), pleth))
    )
    np.testing.assert_allclose(after - before, 163 / 125, atol=0.003)
    assert {each.arrival_s for each in score(pleth, 125)} == {None}


@pytest.mark.parametrize(("packet_s", "ecg_lag_s"), [(1, 0), (5, 0), (2, 4)])
def test_it_does_not_depend_on_packets_their_order_or_restarts(child, packet_s, ecg_lag_s):
    packets = [
        *cut_packets("bed", child[0], 125, 0, packet_s),
        *cut_packets("bed", child[1], 250, 0, packet_s, "ecg"),
    ]
    packets.sort(key=lambda each: each.start_us + 1e6 * ecg_lag_s * (each.channel == "ecg"))
    detectors, outcomes = build_detectors(["pulses"]), []
    engine = Engine(detectors)
    for packet in packets:
        outcomes += engine.push([packet])
        state, engine = engine.snapshot("bed"), Engine(detectors)
        engine.restore("bed", state)
    pulses = total(outcomes + engine.flush(["bed"])).items["pulses"]
    assert pulses == timed(*child)
    assert pulses[-10].arrival_s
