"""The timing rules of docs/timing.md."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from pulsewarden.engine import Engine
from pulsewarden.signals import Packet
from tests.engine.toy import (
    T0_S,
    T0_US,
    Toy,
    assert_tiled,
    burst,
    by_arrival,
    live,
    moved,
    play,
    ramp,
)

YEAR_S = 365 * 86_400
seeds = st.integers(0, 2**32 - 1)


def samples_of(pieces):
    return np.concatenate([piece.samples for piece in pieces]).tolist()


def gaps_of(outcome):
    return [
        (round(before.end_s - T0_S, 3), round(block.start_s - T0_S, 3))
        for before, block in pairwise(outcome.blocks)
        if not block.follows
    ]


def starts_of(outcome):
    return np.array([block.start_s - T0_S for block in outcome.blocks])


@given(seeds, st.sampled_from([0.25, 1, 5, 7.3]))
def test_packets_up_to_15_s_out_of_order_are_put_in_order(seed, packet_s):
    packets = ramp(120, packet_s=packet_s)
    delays_us = np.random.default_rng(seed).uniform(0, 15e6, len(packets))
    order = np.argsort([packet.start_us for packet in packets] + delays_us)
    outcome = play([packets[i] for i in order])
    assert outcome.items == play(packets).items
    assert outcome.late == outcome.strays == 0


@pytest.mark.parametrize("lost", [0, 8])
@pytest.mark.parametrize(("overtaken_by", "late"), [(3, 0), (4, 1)])
def test_a_packet_more_than_15_s_out_of_order_is_late(lost, overtaken_by, late):
    packets = ramp(100)
    arrivals = packets.copy()
    arrivals.insert(lost + overtaken_by, arrivals.pop(lost))
    outcome = play(arrivals)
    assert outcome.late == late
    assert samples_of(outcome.blocks) == samples_of(packets[:lost] + packets[lost + late :])


def test_packets_in_order_are_not_kept_waiting():
    assert len(play(ramp(20), flush=False).blocks) == 4
    assert len(play(ramp(25), flush=False).blocks) == 5


@given(seeds)
def test_duplicates_change_nothing(seed):
    packets = ramp(200)
    rng = np.random.default_rng(seed)
    arrivals = []
    for i, packet in enumerate(packets):
        arrivals += [packet, *packets[rng.integers(0, i + 1) : i + 1] * (rng.random() < 0.2)]
    outcome = play(arrivals)
    assert outcome.items == play(packets).items
    assert (outcome.duplicates, outcome.late) == (len(arrivals) - len(packets), 0)


@pytest.mark.parametrize("at", [1, 8])
def test_the_first_of_two_packets_for_one_time_stands(at):
    packets = ramp(100)
    rival = replace(packets[at], samples=-packets[at].samples)
    outcome = play([*packets[: at + 1], rival, *packets[at + 1 :]])
    assert samples_of(outcome.blocks) == samples_of(packets)
    assert outcome.late == 1


@pytest.mark.parametrize("fs", [25, 62.4725, 128, 300, 2000])
def test_stamps_rounded_to_milliseconds_give_the_times_of_exact_ones(fs):
    packets = ramp(120, fs, packet_s=1.37)
    del packets[40]
    rounded = [replace(packet, start_us=packet.start_us // 1000 * 1000) for packet in packets]
    assert play(rounded).items == play(packets).items


@given(seeds, st.floats(0, 0.3), st.floats(-0.01, 0.01), st.sampled_from([2, 5, 30]))
def test_jitter_and_drift_make_no_gap_and_no_wandering(seed, jitter_s, drift, packet_s):
    packets = ramp(1800, 25, packet_s=packet_s)
    nominal_s = packet_s * np.arange(len(packets))
    noise_s = np.random.default_rng(seed).uniform(-jitter_s, jitter_s, len(packets))
    outcome = play(moved(packets, drift * nominal_s + noise_s))
    assert gaps_of(outcome) == []
    assert samples_of(outcome.blocks) == samples_of(packets)
    errors_s = np.abs(starts_of(outcome) - (1 + drift) * nominal_s)
    assert errors_s.max() < 0.8
    assert errors_s[len(packets) // 2 :].max() <= 0.005 + jitter_s
    assert_tiled(outcome.items["pulses"])


def test_jitter_is_not_passed_on_to_the_length_of_pulses():
    packets = ramp(1800)
    noise_s = np.random.default_rng(0).uniform(-0.3, 0.3, len(packets))
    assert np.std(np.diff(starts_of(play(moved(packets, noise_s))))) < 0.2 * np.std(noise_s)


@pytest.mark.parametrize("drift", [-0.003, 0, 0.003])
@pytest.mark.parametrize("packet_s", [4.096, 5])
def test_stamps_cut_to_whole_seconds_make_no_gap(drift, packet_s):
    packets = ramp(1800, 125, packet_s=packet_s)
    packets = moved(packets, drift * packet_s * np.arange(len(packets)))
    outcome = play([replace(each, start_us=each.start_us // 10**6 * 10**6) for each in packets])
    assert (gaps_of(outcome), outcome.late) == ([], 0)


def test_drift_makes_no_gap_in_very_short_packets():
    packets = ramp(120, packet_s=1 / 32)
    assert gaps_of(play(moved(packets, 0.01 / 32 * np.arange(len(packets))))) == []


def test_a_lost_packet_is_a_gap_even_amid_jitter():
    packets = ramp(300)
    packets = moved(packets, np.random.default_rng(0).uniform(-0.3, 0.3, len(packets)))
    del packets[30]
    np.testing.assert_allclose(gaps_of(play(packets)), [(150, 155)], atol=0.3)


@pytest.mark.parametrize(("step_s", "gaps"), [(0.1, []), (0.5, [(50, 50.5)]), (2, [(50, 52)])])
def test_a_lasting_step_in_steady_stamps_is_a_gap_unless_slight(step_s, gaps):
    packets = ramp(100)
    assert gaps_of(play(packets[:10] + moved(packets[10:], step_s))) == gaps


@pytest.mark.parametrize("off_s", [-0.8, 0.8])
def test_one_rough_stamp_among_steady_ones_is_no_gap(off_s):
    outcome = play(moved(ramp(100), off_s * (np.arange(20) == 10)))
    assert (gaps_of(outcome), outcome.late) == ([], 0)


def test_a_change_of_rate_breaks_the_signal_but_not_the_tiling():
    outcome = play(ramp(50) + ramp(50, 250, start_us=T0_US + 50_000_000))
    assert gaps_of(outcome) == [(50, 50)]
    assert {item.verdict for item in outcome.items["pulses"]} == {"clean"}


def test_a_measured_rate_that_wavers_is_one_rate():
    packets = [replace(each, fs=128 + 0.02 * (i % 3)) for i, each in enumerate(ramp(100))]
    assert gaps_of(play(packets)) == []


@pytest.mark.parametrize("at", [0, 2, 10, 19])
@pytest.mark.parametrize("ahead_s", [300, 3 * YEAR_S])
def test_one_packet_far_ahead_is_dropped(at, ahead_s):
    packets = ramp(120)
    outcome = play(packets[:at] + moved([packets[at]], ahead_s) + packets[at:])
    assert outcome.items == play(packets).items
    assert outcome.strays == 1


def test_a_packet_from_the_future_is_not_believed_when_the_bed_falls_silent():
    packets, engine = ramp(100), Engine([Toy()])
    play(packets[:10] + moved(packets[:1], 3600), engine, flush=False)
    engine.flush(["bed"], now_us=T0_US + 70_000_000)
    outcome = play(packets[10:], engine)
    assert samples_of(outcome.blocks) == samples_of(packets[10:])
    assert outcome.strays == 1


def test_a_lone_packet_after_a_long_silence_is_judged():
    packets, engine = ramp(55), Engine([Toy()])
    play(packets[:10] + moved(packets[10:], 3600), engine, flush=False)
    (outcome,) = engine.flush(["bed"], now_us=T0_US + 3_680_000_000)
    assert starts_of(outcome).tolist() == [3650]


def test_a_leap_that_later_packets_bear_out_is_a_gap():
    packets = ramp(100)
    assert gaps_of(play(packets[:10] + moved(packets[10:], YEAR_S))) == [(50, 50 + YEAR_S)]


@pytest.mark.parametrize("step_s", [5, 10, 30, 32.5, 3600, YEAR_S])
def test_a_clock_that_steps_back_in_real_time_loses_nothing(step_s):
    packets = live(ramp(200))
    outcome = play(packets[:20] + moved(packets[20:], -step_s))
    assert outcome.items == play(packets).items
    assert (outcome.clock_offset_s, outcome.late, outcome.backfill) == (step_s, 0, [])
    assert gaps_of(outcome) == [(100, 100)]


@pytest.mark.parametrize("step_s", [60, 3600])
def test_signal_that_comes_faster_than_real_time_is_no_clock_step(step_s):
    packets = ramp(150)
    outcome = play(live(packets[:20]) + burst(moved(packets[20:], -step_s), 101))
    assert (outcome.clock_offset_s, len(outcome.blocks), len(outcome.backfill)) == (0, 20, 10)


def test_a_run_beside_the_live_signal_is_no_clock_step():
    stored = moved(live(ramp(200), 0.2), -3600)
    outcome = play(by_arrival(live(ramp(100)), stored[6:]))
    assert (outcome.clock_offset_s, len(outcome.blocks), len(outcome.backfill)) == (0, 20, 34)


def test_a_run_is_no_clock_step_while_its_senders_other_channels_go_on():
    stored = moved(live(ramp(200), 0.2), -3600)[20:]
    outcome = play(by_arrival(live(ramp(100)), live(ramp(200, channel="ecg")), stored))
    assert (outcome.clock_offset_s, len(outcome.backfill)) == (0, 20)


def test_a_short_step_back_costs_only_the_overlap():
    packets = ramp(200)
    outcome = play(packets[:20] + moved(packets[20:], -7))
    assert (outcome.clock_offset_s, outcome.late, gaps_of(outcome)) == (0, 2, [(100, 103)])


def test_a_step_back_in_a_fast_replay_breaks_the_signal_and_gives_a_warning():
    packets = burst(ramp(200), 200)
    outcome = play(packets[:20] + moved(packets[20:], -30))
    assert (gaps_of(outcome), outcome.in_doubt) == ([(100, 100)], True)
    assert (len(outcome.blocks), len(outcome.backfill)) == (34, 6)


def test_a_step_during_an_outage_keeps_the_time_that_passed():
    packets = live(ramp(400))
    outcome = play(packets[:20] + moved(packets[60:], -3600))
    assert (outcome.clock_offset_s, gaps_of(outcome)) == (3600, [(100, 300)])


def test_an_offset_keeps_gaps_true_and_ends_when_the_clock_is_put_right():
    packets = live(ramp(900))
    stepped = packets[:20] + moved(packets[20:40] + packets[46:60], -60)
    outcome = play(stepped)
    assert (outcome.clock_offset_s, gaps_of(outcome)[-1]) == (60, (200, 230))
    outcome = play(stepped + packets[60:])
    assert outcome.clock_offset_s == 0
    assert outcome.items == play(packets[:40] + packets[46:]).items


def test_channels_stay_aligned_through_a_step():
    def sent(channel, lost, late_s):
        packets = live(ramp(600, channel=channel), late_s)
        packets[20:] = moved(packets[20:], -100)
        return [packet for i, packet in enumerate(packets) if i not in lost]

    outage = range(60, 70)
    red, ir = sent("red", [40, *outage], 0.1), sent("ir", outage, 0.7)
    outcome = play(by_arrival(red, ir, sent("ecg", [*range(30), *outage], 0.3)))
    assert outcome.clock_offset_s == 100
    assert len({(block.samples[0], block.start_s) for block in outcome.blocks}) == 110


@pytest.mark.parametrize("live_first", [1, 2, 10])
@pytest.mark.parametrize("age_s", [0, YEAR_S])
def test_backfill_neither_displaces_nor_holds_up_the_live_signal(live_first, age_s):
    packets = ramp(600)
    resumed = live(packets[80:], 0.1 + age_s)
    stored = burst(packets[20:80], resumed[live_first - 1].arrived_us / 1e6 - T0_S)
    before = live(packets[:20], 0.1 + age_s)
    outcome = play(before + resumed[:live_first] + stored + resumed[live_first:])
    assert outcome.items == play(before + resumed).items
    assert [each.packet.start_us for each in outcome.backfill] == [p.start_us for p in stored]


def test_live_packets_amid_an_old_recordings_backfill_are_not_lost():
    packets = burst(ramp(600), YEAR_S)
    mixed = [p for i in range(10) for p in (packets[80 + i], *packets[20 + 6 * i : 26 + 6 * i])]
    outcome = play(packets[:20] + mixed + packets[90:])
    assert (outcome.late, outcome.strays, len(outcome.blocks) + len(outcome.backfill)) == (
        0,
        0,
        120,
    )
    assert samples_of(outcome.blocks[-40:]) == samples_of(packets[80:])


def test_backfill_at_the_pace_of_real_time_into_a_gap_is_no_clock_step():
    packets = ramp(600)
    outcome = play(live(packets[:20] + packets[80:90]) + live(packets[20:80], 350))
    assert (len(outcome.backfill), outcome.clock_offset_s) == (60, 0)


def test_a_clock_that_leaps_into_the_future_and_is_put_right_keeps_the_bed_on_time():
    packets = live(ramp(300))
    outcome = play(packets[:20] + moved(packets[20:30], 3600) + packets[30:])
    assert len(outcome.blocks) + outcome.late == len(packets)
    assert outcome.late <= 1
    assert abs(starts_of(outcome) - [block.samples[0] / 128 for block in outcome.blocks]).max() <= 1


@pytest.mark.parametrize("ahead_s", [20, 3600])
def test_a_fast_clock_is_dated_by_its_arrival_and_loses_nothing_when_put_right(ahead_s):
    packets = live(ramp(300), late_s=0)
    outcome = play(moved(packets[:20], ahead_s) + packets[20:])
    assert outcome.items == play(packets).items
    assert (len(outcome.stays), outcome.late, outcome.clock_offset_s) == (1, 0, 0)


@pytest.mark.parametrize(("ahead_s", "stays"), [(30, 1), (3600, 2)])
def test_live_signal_after_a_replay_into_the_future_is_not_dated_after_its_arrival(ahead_s, stays):
    replay = burst(moved(ramp(100), ahead_s), 100)
    outcome = play(replay + live(ramp(300))[20:])
    later = [block for block in outcome.blocks if block.samples[-1] >= 100 * 128]
    assert len(later) + len(outcome.backfill) == 40
    assert all(block.end_s - T0_S <= block.samples[-1] / 128 + 0.2 for block in later)
    assert (len(outcome.stays), len(outcome.backfill)) == (stays, 6 * (stays == 1))


@pytest.mark.parametrize("lag_s", [40, 3600])
def test_a_first_signal_that_lags_steadily_keeps_its_stamps(lag_s):
    assert play(live(ramp(200), lag_s)).items == play(live(ramp(200))).items


@pytest.mark.parametrize("late_s", [10, 40])
def test_a_channel_that_joins_a_slower_one_is_kept(late_s):
    outcome = play(by_arrival(live(ramp(300, channel="ecg"), late_s), live(ramp(300))[20:]))
    assert (outcome.late, len(outcome.blocks), outcome.clock_offset_s) == (0, 100, 0)


def test_a_gateway_that_is_behind_and_loses_a_packet_has_not_stepped_its_clock():
    packets = ramp(400)
    outcome = play(live(packets[:12]) + live(packets[12:15] + packets[16:], 40))
    assert (outcome.clock_offset_s, gaps_of(outcome)) == (0, [(75, 80)])


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_step_is_followed_after_a_first_minute_that_came_in_a_burst(step_s):
    packets = ramp(300)
    outcome = play(burst(packets[:12], 60) + moved(live(packets[30:], 0), step_s))
    assert (outcome.clock_offset_s, gaps_of(outcome)) == (-step_s, [(60, 150)])


def test_a_clock_that_is_put_right_by_the_length_of_the_outage_is_no_catch_up():
    packets = live(ramp(300), 0)
    outcome = play(moved(packets[:12], 120) + packets[36:])
    assert (outcome.clock_offset_s, gaps_of(outcome)) == (0, [(60, 180)])


def test_a_gateway_that_saves_up_its_packets_is_followed_through_a_step():
    packets = [p for at in range(0, 240, 20) for p in burst(ramp(240)[at // 5 :][:4], at + 20)]
    outcome = play(packets[:20] + moved(packets[20:], -3600))
    assert (outcome.items, outcome.clock_offset_s) == (play(packets).items, 3600)


def test_a_trend_is_ordered_and_its_missing_minutes_are_gaps():
    packets = ramp(1200, 1 / 60, channel="hr")
    packets[3:5] = packets[4], packets[3]
    del packets[10]
    outcome = play(packets)
    assert samples_of(outcome.blocks) == [*range(10), *range(11, 20)]
    assert gaps_of(outcome) == [(600, 660)]


def test_a_trend_with_rough_stamps_has_no_gap():
    packets = ramp(6000, 1 / 60, channel="hr")
    outcome = play(moved(packets, np.random.default_rng(0).uniform(-5, 5, len(packets))))
    assert (gaps_of(outcome), outcome.late) == ([], 0)


@given(seeds)
def test_whatever_the_stamps_items_tile_and_each_packet_is_accounted_for(seed):
    rng = np.random.default_rng(seed)
    engine, outcomes, now_s, patient = Engine([Toy()]), [], 0.0, 0
    for i in range(300):
        now_s += rng.choice([0, 0.3, -0.3, 40, -40, 9000, -9000], p=[0.82, *[0.03] * 6])
        patient += rng.random() < 0.01
        fs, count = rng.choice([128, 50], p=[0.97, 0.03]), rng.choice([1, 100, 640])
        stamp_us = T0_US + round((now_s + rng.choice([0, 500], p=[0.98, 0.02])) * 1e6)
        packet = Packet("bed", stamp_us, float(fs), np.full(count, i / 1), patient=str(patient))
        outcomes += engine.push([packet]) + engine.flush(["bed"] * (rng.random() < 0.02))
        now_s += count / fs
    outcomes += engine.flush(["bed"])
    outcomes.append(engine.end("bed", engine.stay("bed").id))
    assert_tiled([item for each in outcomes for item in each.items.get("pulses", [])])
    blocks = [block for each in outcomes for block in each.blocks]
    assert all(b.start_s >= a.end_s - 1e-6 for a, b in pairwise(blocks))
    assert len(blocks) + sum(each.late + each.strays + each.duplicates for each in outcomes) == 300
