"""One bed's evidence, fed as the engine feeds it."""

import math

import numpy as np
import pytest
from msgspec.structs import replace

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.evidence.bed_evidence import HISTORY_S, Evidence
from pulsewarden.detectors.evidence.waiting import ReadingWait, WaveArrivals
from pulsewarden.simulator import simulate
from tests.detectors.channels import blocks_of

FS = 125.0


@pytest.fixture
def evidence():
    evidence = Evidence()
    evidence.follow("pleth", ["ecg"])
    return evidence


def send(evidence, channel, start_s, end_s, was_held=False):
    """The blocks that one packet released."""
    samples = simulate(60, 100, FS).ecg(FS)[round(start_s * FS) : round(end_s * FS)]
    for block in blocks_of(channel, samples, FS, start_s):
        evidence.add(replace(block, follows=block.start_s > 0), was_held=was_held)
    evidence.settle()


def test_a_late_ecg_is_hidden_from_the_pleth_but_stays_in_the_log(evidence):
    send(evidence, "ecg", 0, 40)
    send(evidence, "pleth", 0, 55)
    assert evidence.beats("ecg", seen_from="pleth").settled_s == 57
    send(evidence, "ecg", 40, 60)
    assert evidence.beats("ecg").is_trusted(10, 59)
    seen = evidence.beats("ecg", seen_from="pleth")
    assert seen.spans(10, 60) == [(10, 39), (57, 59)]
    assert seen.beats(39, 57) == []


def test_blocks_that_the_engine_held_make_no_other_channel_late(evidence):
    send(evidence, "ecg_i", 0, 10)
    send(evidence, "ecg_ii", 0, 10)
    send(evidence, "pleth", 0, 50, was_held=True)
    send(evidence, "ecg_i", 10, 50, was_held=True)
    assert evidence.beats("ecg", seen_from="pleth").settled_s == 9


def test_readings_wait_for_a_lead_that_only_the_pleth_has_given_up(evidence):
    """Lead II counts 100 beats a minute and lead V 45, so neither may contradict a reading."""
    leads = {"ecg_ii": simulate(60, 100, FS).ecg(FS), "ecg_v": simulate(60, 45, FS).ecg(FS)}
    for ii, v in zip(*(blocks_of(*lead, FS, block_s=10) for lead in leads.items()), strict=True):
        send(evidence, "pleth", ii.start_s, ii.end_s - 1)
        evidence.add(ii)
        evidence.settle()
        send(evidence, "pleth", ii.end_s - 1, ii.end_s)
        evidence.add(v)
        evidence.settle()
    assert evidence.beats("ecg").settled_s == 59
    assert evidence.beats("ecg").rate_bpm(20, 59) is None
    seen = evidence.beats("ecg", seen_from="pleth")
    assert seen.settled_s >= 59


def test_the_pleth_keeps_what_one_lead_showed_before_the_whole_ecg_fell_late(evidence):
    send(evidence, "ecg_v", 0, 15, was_held=True)
    send(evidence, "ecg_ii", 0, 20, was_held=True)
    send(evidence, "pleth", 30, 35)
    assert evidence.beats("ecg", seen_from="pleth").spans(10, 40) == [(10, 19)]
    assert evidence.beats("ecg").settled_s == 14


@pytest.mark.parametrize("resumed", ["pleth", "ecg_ii"])
def test_a_channel_with_gap_after_gap_does_not_wait_for_one_that_has_stopped(evidence, resumed):
    for channel in (channels := ["pleth", "ecg_ii", "ecg_v"]):
        send(evidence, channel, 0, 10)
    evidence.stop(channels)
    send(evidence, resumed, 20, 25, was_held=True)
    # The other channels may be about to resume too.
    assert evidence.beats("ecg", seen_from="pleth").settled_s < 20
    for start_s in (30, 45):
        send(evidence, resumed, start_s, start_s + 10, was_held=True)
    assert evidence.beats("ecg", seen_from="pleth").settled_s >= 54


def test_a_wave_that_no_detector_follows_is_not_kept():
    send(evidence := Evidence(), "ecg", 0, 10)
    assert evidence == Evidence()


def test_old_beats_are_kept_only_while_an_item_needs_them(evidence):
    evidence.logs["ecg"] = log = BeatLog([*range(1000)], [(0, 1000)], 1000)
    evidence.forget(needed_since_s=100)
    assert log.beats_s[0] == 100
    evidence.forget()
    assert log.beats_s[0] == 1000 - HISTORY_S


@pytest.mark.parametrize(
    ("at_s", "more_s", "stops", "visible_until_s"),
    [
        (210, 5, False, math.inf),
        (210, 5, True, 205),
        (40, 5, False, -math.inf),
        (3600, 90, False, math.inf),
        (3600, 95, False, -math.inf),
    ],
)
def test_a_reading_gives_up_on_a_wave_that_stops_or_keeps_another_time(
    at_s, more_s, stops, visible_until_s
):
    wave, blocks = WaveArrivals(), blocks_of("pleth", np.zeros(25 * (200 + more_s)), 25.0)
    for block in blocks[:40]:
        wave.add(block)
    wait = ReadingWait.begin(wave, at_s)
    for block in blocks[40:]:
        wave.add(block)
    if stops:
        wave.live.clear()
    wait.update(wave, at_s)
    assert wait.visible_until_s == visible_until_s
