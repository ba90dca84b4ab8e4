"""The worked examples of docs/timing.md, on the real engine. Times are seconds after 08:00:00."""

from itertools import pairwise

import pytest
from msgspec.structs import replace

from tests.engine.toy import T0_S, T0_US, burst, by_arrival, live, moved, play, ramp

HOUR_S = 3600


def signal(start_s, end_s, **fields):
    """Packets of 5 s that arrive in real time."""
    packets = live(ramp(end_s))[start_s // 5 :]
    return [replace(packet, **fields) for packet in packets]


def gaps(outcome):
    return [
        (round(before.end_s - T0_S, 1), round(after.start_s - T0_S, 1))
        for before, after in pairwise(outcome.blocks)
        if not after.follows
    ]


def counted(outcome, fate):
    return sum(count for (_, each), count in outcome.fates.items() if each == fate)


def test_a_beds_first_packets_are_held_until_the_fourth():
    assert play(signal(0, 15), flush=False).blocks == []
    assert len(play(signal(0, 20), flush=False).blocks) == 4


def test_a_packet_that_is_overtaken_by_two_is_put_in_order():
    packets = by_arrival(signal(0, 60), burst(signal(60, 65), at_s=77), signal(65, 90))
    outcome = play(packets)
    assert (gaps(outcome), outcome.backfill) == ([], [])


def test_a_packet_that_is_overtaken_by_four_is_backfill():
    packets = by_arrival(signal(0, 60), burst(signal(60, 65), at_s=87), signal(65, 100))
    outcome = play(packets)
    assert gaps(outcome) == [(60, 65)]
    assert [each.packet.start_us for each in outcome.backfill] == [T0_US + 60_000_000]


def test_a_packet_stamped_an_hour_ahead_is_late():
    stray = moved(signal(60, 65), HOUR_S)
    outcome = play([*signal(0, 60), *stray, *signal(65, 100)])
    assert (gaps(outcome), counted(outcome, "late")) == ([(60, 65)], 1)


def test_jitter_makes_no_gap_and_a_lasting_step_does():
    packets = signal(0, 100)
    assert gaps(play(moved(packets, [0] * 12 + [0.2, -0.1] + [0] * 6))) == []
    assert gaps(play(moved(packets, [0] * 12 + [0.5] * 8))) == [(60, 60.5)]


def test_stored_signal_after_an_outage_is_backfill():
    packets = by_arrival(signal(0, 60), signal(180, 240), burst(signal(60, 180), at_s=210))
    outcome = play(packets)
    assert (gaps(outcome), len(outcome.backfill)) == ([(60, 180)], 24)


def test_a_new_patient_gets_a_new_stay():
    outcome = play([*signal(0, 60, patient="A"), *signal(60, 80, patient="B")], flush=False)
    assert sorted(stay.start_us - T0_US for stay in outcome.stays.values()) == [0, 60_000_000]


@pytest.mark.parametrize(
    ("patient", "stamp_s", "conflicts", "backfill", "stays"),
    [("A", 30, 0, 1, 2), ("C", 30, 1, 0, 2), ("C", -HOUR_S, 0, 1, 3), (None, 30, 0, 1, 2)],
)
def test_a_packet_for_the_past_goes_by_its_patient(patient, stamp_s, conflicts, backfill, stays):
    stay_a = [*signal(0, 30, patient="A"), *signal(35, 60, patient="A")]
    stored = burst(moved(signal(0, 5, patient=patient), stamp_s), at_s=92)
    outcome = play(by_arrival(stay_a, signal(60, 120, patient="B"), stored))
    found = counted(outcome, "conflict"), len(outcome.backfill), len(outcome.stays)
    assert found == (conflicts, backfill, stays)


def test_a_second_patients_monitor_is_a_conflict():
    outcome = play(
        by_arrival(signal(0, 120, patient="A"), moved(signal(60, 90, patient="B"), 0.01))
    )
    assert (len(outcome.stays), counted(outcome, "conflict")) == (1, 6)


def test_a_clock_that_steps_back_an_hour_gets_an_offset():
    before, after = signal(0, 60), moved(signal(60, 80), -HOUR_S)
    assert play(before + after[:-1], flush=False).clock_offset_s == 0
    outcome = play(before + after, flush=False)
    assert (outcome.clock_offset_s, outcome.blocks[-1].end_s) == (HOUR_S, T0_S + 80)


def test_a_clock_that_leaps_an_hour_ahead_is_moved_back():
    outcome = play(signal(0, 60) + moved(signal(60, 100), HOUR_S))
    assert (gaps(outcome), outcome.clock_offset_s) == ([(60, 60)], -HOUR_S)


def test_a_fast_clock_is_dated_by_its_arrival():
    outcome = play(moved(signal(0, 20), 120), flush=False)
    assert (round(outcome.clock_offset_s), round(outcome.blocks[0].start_s - T0_S)) == (-120, 0)


@pytest.mark.parametrize(("stored_s", "kept"), [((60, 150), 18), ((80, 100), 0)])
def test_stored_signal_takes_the_offset_of_the_clock_that_it_continues(stored_s, kept):
    stored = burst(moved(signal(*stored_s), 30), at_s=200)
    outcome = play(by_arrival(moved(signal(0, 60), 30), signal(150, 240), stored))
    starts_s = [round(each.packet.start_us / 1e6 - T0_S) for each in outcome.backfill]
    assert (starts_s, counted(outcome, "late")) == (
        [*range(*stored_s, 5)][:kept],
        len(stored) - kept,
    )
    assert outcome.in_doubt == (not kept)
