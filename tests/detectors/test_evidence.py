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
