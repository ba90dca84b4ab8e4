"""The timing rules of docs/engine.md."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from pulsewarden.engine import Engine
from pulsewarden.signals import Packet
from tests.engine.toy import T0_S, T0_US, Toy, assert_tiled, moved, play, ramp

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


@pytest.mark.parametrize("step_s", [32.5, 3600, YEAR_S])
def test_a_clock_that_steps_back_loses_nothing(step_s):
    packets = ramp(200)
    outcome = play(packets[:20] + moved(packets[20:], -step_s))
    assert outcome.items == play(packets).items
    assert (outcome.clock_offset_s, outcome.late) == (step_s, 0)


def test_a_short_step_back_costs_only_the_overlap():
    packets = ramp(200)
    outcome = play(packets[:20] + moved(packets[20:], -7))
    assert (outcome.clock_offset_s, outcome.late, gaps_of(outcome)) == (0, 2, [(100, 103)])


def test_an_offset_is_repaid_at_later_gaps():
    packets = ramp(900)
    packets[20:] = moved(packets[20:], -60)
    partly = play(packets[:40] + packets[46:60])
    assert (partly.clock_offset_s, gaps_of(partly)[-1]) == (31, (200, 201))
    wholly = play(packets[:40] + packets[46:60] + packets[120:])
    assert wholly.clock_offset_s == 0
    assert wholly.blocks[-1].start_s == packets[-1].start_us / 1e6
    assert_tiled(wholly.items["pulses"])


def test_channels_stay_aligned_through_a_step_and_its_repayment():
    def sent(channel, lost):
        packets = ramp(600, channel=channel)
        packets[20:] = moved(packets[20:], -100)
        return [(i, packet) for i, packet in enumerate(packets) if i not in lost]

    outage = range(60, 70)
    arrivals = sent("red", [40, *outage]) + sent("ir", outage) + sent("ecg", [*range(30), *outage])
    outcome = play([packet for _, packet in sorted(arrivals, key=lambda pair: pair[0])])
    assert outcome.clock_offset_s == 51
    assert len({(block.samples[0], block.start_s) for block in outcome.blocks}) == 110


def test_backfill_into_a_gap_is_late_however_long():
    packets = ramp(600)
    outcome = play(packets[:20] + packets[80:90] + packets[20:80] + packets[90:])
    assert (outcome.late, outcome.clock_offset_s, gaps_of(outcome)) == (60, 0, [(100, 400)])


def test_backfill_from_just_before_the_start_is_late():
    packets = ramp(200)
    outcome = play(packets[10:20] + packets[:10] + packets[20:])
    assert (outcome.late, outcome.clock_offset_s) == (10, 0)


def test_a_clock_that_leaps_ahead_and_is_put_right_does_not_stall_the_bed():
    packets = ramp(300)
    outcome = play(packets[:20] + moved(packets[20:30], 3600) + packets[30:])
    assert samples_of(outcome.blocks) == samples_of(packets)
    assert outcome.clock_offset_s == 3600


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
    outcomes += engine.push([replace(packet, patient="next", samples=np.zeros(9))])
    assert_tiled([item for each in outcomes for item in each.items.get("pulses", [])])
    blocks = [block for each in outcomes for block in each.blocks]
    assert all(b.start_s >= a.end_s - 1e-6 for a, b in pairwise(blocks))
    assert len(blocks) + sum(each.late + each.strays + each.duplicates for each in outcomes) == 300
