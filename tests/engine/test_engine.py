"""Beds, patients, snapshots and failures, seen through a toy detector."""

import numpy as np
import pytest
from msgspec.structs import replace

from pulsewarden.engine import Engine, NewerSnapshotError, SnapshotError
from tests.engine.toy import T0_S, T0_US, Toy, assert_tiled, live, moved, play, ramp, total


def spans_of(outcome):
    return [(item.start_s - T0_S, item.end_s - T0_S) for item in outcome.items.get("pulses", [])]


def interleaved(*channels):
    return sorted((packet for each in channels for packet in each), key=lambda each: each.start_us)


def test_an_unknown_bed_has_nothing_to_flush():
    engine = Engine([Toy()])
    assert engine.push([]) == engine.flush(["bed"]) == []
    assert engine.period_s("bed") is None


def test_a_pulse_that_its_detector_did_not_call_typical_is_published_as_not_typical():
    """An earlier release's state can hold such pulses back. The toy detector never sets it."""
    (outcome,) = Engine([Toy()]).push(ramp(60))
    assert {pulse.typical for pulse in outcome.items["pulses"]} == {False}


def test_half_milliseconds_round_the_same_way_at_any_origin():
    for start_us in (0, 1_000, T0_US + 123_000):
        items = play(ramp(60, start_us=start_us, packet_s=1 / 16)).items["pulses"]
        starts_ms = [round(item.start_s * 1000) - start_us // 1000 for item in items]
        assert starts_ms == [(125 * i + 1) // 2 for i in range(960)]


def test_a_flushed_bed_resumes_and_a_second_flush_is_harmless():
    packets, engine = ramp(100), Engine([Toy()])
    before = play(packets[:10], engine)
    assert engine.period_s("bed") is None
    assert not total(engine.flush(["bed"])).items
    after = play(packets[10:], engine)
    assert total([before, after]).items == play(packets).items
    assert after.blocks[0].follows


def test_a_trend_is_not_flushed_for_a_silence_shorter_than_its_period():
    engine = Engine([Toy()])
    play(ramp(30) + ramp(60, 1 / 60, channel="hr"), engine, flush=False)
    assert engine.period_s("bed") == 5
    assert engine.is_waiting("bed")
    (outcome,) = engine.flush(["bed"], silent_s=20)
    assert spans_of(outcome) == [(25, 30)]
    assert [block.channel for block in outcome.blocks] == ["hr"]
    assert (engine.period_s("bed"), engine.is_waiting("bed")) == (180, False)
    engine.flush(["bed"], silent_s=195)
    assert engine.period_s("bed") is None


def test_a_pleth_that_stops_while_the_ecg_goes_on_has_its_last_pulses_published():
    outcome = play(interleaved(ramp(50), ramp(90, channel="ecg")), flush=False)
    assert spans_of(outcome)[-1] == (45, 50)


def test_a_pleth_is_not_cut_short_by_longer_packets_of_another_channel():
    engine = Engine([Toy()])
    others = ramp(300, channel="ecg", packet_s=60), ramp(300, 1 / 60, channel="hr")
    for packet in interleaved(ramp(300), *others):
        (outcome,) = engine.push([packet])
        assert packet.channel == "pleth" or not outcome.items


@pytest.mark.parametrize(
    ("after_s", "since_s", "offset_s"), [(50, 50, 0), (80, 80, 0), (0, 50, 50)]
)
def test_a_new_patient_starts_afresh_and_items_still_tile(after_s, since_s, offset_s):
    engine = Engine([Toy()])
    second = [replace(each, samples=each.samples + 1) for each in ramp(50, patient="b")]
    arrivals = moved(live(second, 0.1 + since_s), after_s)
    (outcome,) = engine.push(live(ramp(50, patient="a")) + arrivals)
    assert (outcome.patient, outcome.patient_since_s) == ("b", T0_S + since_s)
    assert outcome.clock_offset_s == offset_s
    assert [block.follows for block in outcome.blocks] == ([False] + [True] * 9) * 2
    assert_tiled(outcome.items["pulses"])
    no_data = [item for item in outcome.items["pulses"] if item.verdict == "no_data"]
    assert sum(item.end_s - item.start_s for item in no_data) == since_s - 50


def test_a_previous_patients_stragglers_do_not_bring_them_back():
    first, second = ramp(50, patient="a"), moved(ramp(50, patient="b"), 50)
    outcome = play([*first[:9], *second[:5], first[9], first[3], *second[5:]])
    assert (outcome.late, outcome.duplicates) == (1, 1)
    assert sum(not block.follows for block in outcome.blocks) == 2


def test_a_packet_that_names_no_patient_is_the_current_ones():
    packets = ramp(50)
    packets[0] = replace(packets[0], patient="a")
    assert [block.follows for block in play(packets).blocks] == [False] + [True] * 9


def test_inverting_turns_only_the_pleth_and_outlasts_a_snapshot():
    packets, engine = interleaved(ramp(50), ramp(50, channel="ecg")), Engine([Toy()])
    engine.push(packets[:10])
    engine.invert("bed", True)
    engine.restore("bed", engine.snapshot("bed"))
    (outcome,) = engine.push(packets[10:14])
    seen = [(block.channel, block.samples[0], block.follows) for block in outcome.blocks]
    assert seen == [
        ("pleth", -3200, False),
        ("ecg", 3200, True),
        ("pleth", -3840, True),
        ("ecg", 3840, True),
    ]


def test_models_switch_between_calls_without_losing_an_item():
    packets, engine = ramp(100), Engine([Toy("old")])
    before = play(packets[:10], engine, flush=False)
    engine.use([Toy("new")])
    outcome = total([before, play(packets[10:], engine)])
    assert spans_of(outcome) == spans_of(play(packets))
    assert [item.model for item in outcome.items["pulses"]] == ["old"] * 9 + ["new"] * 11


def test_a_snapshot_holds_all_that_a_troubled_timeline_knows():
    packets = live(ramp(400), 0.5)
    packets = moved(packets, np.random.default_rng(0).uniform(-0.2, 0.2, len(packets)))
    arrivals = packets[:10] + packets[12:30] + packets[10:12] + packets[25:30]
    arrivals += moved(packets[30:31], 9000) + moved(packets[30:], -500)
    outcomes, data = [], None
    for packet in arrivals:
        engine = Engine([Toy()])
        if data:
            engine.restore("bed", data)
        outcomes += engine.push([packet])
        data = engine.snapshot("bed")
    restored, whole = total(outcomes), play(arrivals, flush=False)
    assert (restored.items, restored.fates) == (whole.items, whole.fates)
    assert restored.clock_offset_s == whole.clock_offset_s > 499
    assert (len(whole.backfill), whole.duplicates, whole.late) == (2, 5, 1)


def test_a_newer_snapshot_is_told_from_a_damaged_one():
    engine = Engine([Toy()])
    engine.push(ramp(10))
    data = engine.snapshot("bed")
    with pytest.raises(NewerSnapshotError, match="upgrade"):
        engine.restore("bed", bytes([data[0] + 1]) + data[1:])
    for damaged in (b"", data[:1], data[:-9], data[:1] + b"\x92\x01\x02"):
        with pytest.raises(SnapshotError, match="damaged"):
            engine.restore("bed", damaged)


def test_a_detector_that_raises_costs_only_the_states_of_that_call():
    engine = Engine([Toy()])
    good, bad = ramp(50), ramp(50, bed="bad")
    before = engine.push(good[:5] + bad[:5] + ramp(25, bed="other"))[0]
    saved = engine.snapshot("bed")
    with pytest.raises(ArithmeticError):
        engine.push([good[5], replace(bad[5], samples=np.full(640, np.inf))])
    assert [bed in engine for bed in ("bed", "bad", "other")] == [False, False, True]
    engine.restore("bed", saved)
    assert total([before, play(good[5:], engine)]).items == play(good).items


def test_channels_that_start_together_are_released_together():
    engine = Engine([Toy()])
    packets = interleaved(ramp(120, packet_s=60), ramp(60, channel="ecg", packet_s=60))
    (outcome,) = engine.push(packets)
    assert sorted(block.channel for block in outcome.blocks) == ["ecg", "pleth", "pleth"]
