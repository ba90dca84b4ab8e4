"""The ECG's check of pulses and its rate for windows, through the engine."""

from functools import cache

import msgspec
import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.heartbeats import made

FS = 128.0
SECONDS = 90


@cache
def patient(rate_bpm=150, af=False):
    return simulate(SECONDS, rate_bpm, FS, af=af)


def late(samples, delay_s):
    return np.roll(samples, round(delay_s * FS))


def pulses(pleth, ecg, start_s=0.0, end_s=SECONDS):
    items = score({"pleth": pleth, "ecg": ecg}, FS)
    return [item for item in items if start_s <= item.start_s < end_s]


def mismatched(items):
    return np.mean([item.reason == "ecg_mismatch" for item in items])


def flagged(items):
    return np.mean([item.verdict != "clean" for item in items])


def confirmed(items):
    return np.mean([item.ecg_confirmed is True for item in items])


def run(channels, packet_s, lags_s=None, batch=1):
    """The items by kind, and the longest that a pulse came after its end."""
    packets = [
        packet
        for name, samples in channels.items()
        for packet in cut_packets("bed", samples, FS, 0, packet_s, name)
    ]
    packets.sort(key=lambda packet: packet.start_us / 1e6 + (lags_s or {}).get(packet.channel, 0))
    engine, found, waits_s = Engine(build_detectors(["windows"])), {"pulses": [], "windows": []}, []
    now_s = 0.0
    for first in range(0, len(packets) + batch, batch):
        some = packets[first : first + batch]
        now_s = max([now_s, *(each.end_us / 1e6 for each in some if each.channel == "pleth")])
        for outcome in engine.push(some) if some else engine.flush(["bed"]):
            for kind, items in outcome.items.items():
                found[kind] += items
            waits_s += [now_s - p.end_s for p in outcome.items.get("pulses", []) if p.end_s > 25]
        engine.restore("bed", engine.snapshot("bed"))
    return found, max(waits_s)


@pytest.mark.parametrize(
    ("rate_bpm", "af", "delay_s"),
    [(35, False, 0), (150, False, -0.7), (280, False, 1.3), (80, True, 2), (160, True, 0.9)],
)
def test_a_heart_s_own_pulses_are_confirmed_at_any_delay(rate_bpm, af, delay_s):
    heart = patient(rate_bpm, af)
    items = pulses(late(heart.samples, delay_s), heart.ecg(FS), 12, SECONDS - 3)
    assert mismatched(items) == 0
    assert confirmed([item for item in items if item.verdict == "clean"]) > 0.93


@pytest.mark.parametrize(("start_s", "hand_bpm"), [(30, 108), (30, 200), (30, 162), (0, 108)])
def test_patting_is_an_artifact(start_s, hand_bpm):
    pleth = made.patted(patient().samples, FS, start_s, hand_bpm, seed=0)
    items = pulses(pleth, patient().ecg(FS), start_s)
    assert flagged(items) >= 0.93
    assert confirmed(items) < 0.05


def test_the_pulses_are_clean_again_when_the_patting_stops():
    pleth = made.patted(patient().samples, FS, 30, 108, seed=0)
    pleth[round(60 * FS) :] = patient().samples[round(60 * FS) :]
    assert mismatched(pulses(pleth, patient().ecg(FS), 62)) == 0


def arrested(at_s):
    beats_s = patient().beats_s
    lead = made.draw(beats_s[beats_s < at_s], made.SHAPES["narrow"], SECONDS, FS)
    return made.recorded(lead, FS, np.random.default_rng(0))


def test_compressions_over_an_asystole_are_an_artifact():
    pleth = made.patted(patient().samples, FS, 45, 110, seed=0)
    pleth[round(30 * FS) : round(45 * FS)] = pleth[round(45 * FS)]
    assert flagged(pulses(pleth, arrested(30), 45)) >= 0.93


def test_pulses_that_go_on_as_the_ecg_falls_quiet_stay_clean():
    assert mismatched(pulses(patient().samples, arrested(30))) == 0


@pytest.mark.parametrize("coupling", [0.5, 0.36], ids=["even", "bigeminy"])
def test_beats_that_fail_to_eject_are_no_mismatch(coupling):
    heart = patient(60)
    idle = made.draw(heart.beats_s + coupling, made.SHAPES["wide"], SECONDS, FS)
    channels = {"pleth": heart.samples, "ecg": heart.ecg(FS) + 1.5 * idle}
    assert mismatched(score(channels, FS)) == 0
    window = score(channels, FS, kind="windows")[3]
    assert (window.heart_rate, window.ecg_rate) == pytest.approx((60, 120), rel=0.05)


def test_a_window_gives_no_rate_that_outruns_the_ecg():
    windows = score({"pleth": patient().samples, "ecg": arrested(30)}, FS, kind="windows")
    assert windows[0].heart_rate == pytest.approx(150, rel=0.05)
    assert (windows[-1].heart_rate, windows[-1].rhythm, windows[-1].ecg_rate) == (None, None, 0)


def test_beats_marked_now_at_the_p_wave_and_now_at_the_qrs_are_no_mismatch(data_dir):
    signals = DataSet.open(data_dir / "evaluate" / "bidmc").signals("bidmc03")
    items = score({signal.channel: signal.samples[: 125 * 70] for signal in signals}, 125)
    assert confirmed(items) > 0.4
    assert mismatched(items) == 0


def test_a_gateway_that_shifts_a_channel_is_no_mismatch():
    pleth = patient().samples.copy()
    pleth[round(40 * FS) :] = late(pleth, 0.6)[round(40 * FS) :]
    assert mismatched(pulses(pleth, patient().ecg(FS))) < 0.02
    assert confirmed(pulses(pleth, patient().ecg(FS), 60, 85)) > 0.95


@pytest.mark.parametrize(
    "ecg",
    [np.zeros(11520), np.full(11520, np.nan), np.random.default_rng(0).normal(size=11520)],
    ids=["flat", "missing", "noise"],
)
def test_a_bad_ecg_changes_nothing(ecg):
    for kind in ("pulses", "windows"):
        alone = score(patient().samples, FS, kind=kind)
        assert score({"pleth": patient().samples, "ecg": ecg}, FS, kind=kind) == alone


@pytest.mark.parametrize(("seconds", "lag_s"), [(40, 0), (SECONDS, 30)], ids=["stops", "late"])
def test_an_ecg_that_stops_or_is_late_holds_nothing_up_for_long(seconds, lag_s):
    alone, usual_s = run({"pleth": patient().samples}, 1)
    channels = {"pleth": patient().samples, "ecg": patient().ecg(FS)[: round(seconds * FS)]}
    found, wait_s = run(channels, 1, {"ecg": lag_s})
    assert wait_s <= usual_s + 8
    unchecked = [
        msgspec.structs.replace(each, ecg_confirmed=None, arrival_s=None)
        for each in found["pulses"]
    ]
    assert unchecked == alone["pulses"]
    assert run(channels, 1, {"ecg": lag_s}, batch=50)[0] == found


@pytest.mark.parametrize("packet_s", [1, 5, 60])
@pytest.mark.parametrize("order", [1, -1])
def test_packets_and_their_order_do_not_matter(packet_s, order):
    lead = patient().ecg(FS)
    lead[6000:6400] = np.nan
    channels = {
        "pleth": made.patted(patient().samples, FS, 30, 108, 0),
        "ecg_ii": lead,
        "ecg_v": -lead,
    }
    found, _ = run(dict(list(channels.items())[::order]), packet_s)
    assert found == {kind: score(channels, FS, kind=kind) for kind in found}
    assert found["windows"][-1].ecg_rate == pytest.approx(150, rel=0.03)
