"""A real event is never dismissed, however it is sampled and whatever its channels are called."""

import msgspec
import numpy as np
import pytest

from pulsewarden.channels import is_possible
from pulsewarden.detectors.slow_channels import is_heart_rate, line_kind
from pulsewarden.detectors.trends.detector import load
from pulsewarden.packing import pack
from pulsewarden.signals import READING_FS, READING_S, Block
from tests.detectors.channels import advance, blocks_of, feed, judged, merged, outcomes, streamed

LINE = {"abp_sys": 70.0, "abp_dia": 40.0, "abp_mean": 50.0}
INFANT = {"hr": 150.0, "pulse": 150.0, "spo2": 97.0, "resp": 40.0, "etco2": 38.0, **LINE}
EVENTS = {
    "bradycardia": {"hr": 55, "pulse": 55, "abp_sys": 42, "abp_dia": 20, "abp_mean": 27},
    "desaturation": {"spo2": 60},
    "hypoxic spell": {"spo2": 88, "abp_sys": 120, "abp_dia": 75, "abp_mean": 90},
    "apnoea": {"resp": 0, "etco2": 0},
    "tachycardia": {"hr": 260, "pulse": 260, "abp_sys": 45, "abp_dia": 28, "abp_mean": 33},
    "arrest": {"hr": 0, "pulse": 0, "etco2": 6, "abp_sys": 15, "abp_dia": 12, "abp_mean": 13},
    "pulseless activity": {"abp_sys": 20, "abp_dia": 17, "abp_mean": 18},
}
NOT_LINES = (
    "hr_mean heart_rate fetal_hr abp_hr art_pulse abp_ppv spo2_2 spo2_mean sat rr co2_mean icp "
    "icp_mean icp_sys cpp_mean nibp_mean bp_sys paw_mean p1_mean temp bis channel_7"
)
ONSET, COUNT = 30, 60


@pytest.fixture(scope="module")
def detector():
    return load()


def vitals(levels=INFANT, event=None, width=0, seed=0):
    rng = np.random.default_rng(seed)
    channels = {name: level + rng.normal(0, 0.5, COUNT) for name, level in levels.items()}
    for name, value in (event or {}).items():
        during = channels[name][ONSET : ONSET + width]
        during[:] = np.round(value + rng.normal(0, 0.7, len(during))) if value else 0
    return channels


def sampled(channels, period_s, a_block=1):
    cut = (blocks_of(n, x, 1 / period_s, block_s=a_block * period_s) for n, x in channels.items())
    return merged(*cut)


def read(channels, times_s):
    return [
        Block(name, at_s, at_s + READING_S, READING_FS, values[index : index + 1], False)
        for index, at_s in enumerate(times_s)
        for name, values in channels.items()
    ]


def uneven_s(period_s):
    return np.cumsum(np.random.default_rng(1).uniform(0.6, 1.4, COUNT) * period_s).tolist()


def artifacts(items):
    return [item for item in items if item.verdict == "artifact"]


def in_order(items):
    return sorted(items, key=lambda item: (item.channel, item.start_s))


@pytest.mark.parametrize("period_s", [1, 5, 15, 60])
@pytest.mark.parametrize("event", EVENTS)
def test_a_real_event_is_never_an_artifact(detector, event, period_s):
    for width in (1, 2, 4, 6, COUNT):
        channels = vitals(event=EVENTS[event], width=width, seed=width)
        for blocks in (sampled(channels, period_s, COUNT), read(channels, uneven_s(period_s))):
            items = judged(detector, blocks)
            assert len(items) == COUNT * len(channels)
            assert not artifacts(items)
            assert {item.repaired for item in items} == {None}


@pytest.mark.parametrize("period_s", [1, 60])
def test_the_same_fall_of_pressure_alone_is_an_artifact(detector, period_s):
    fall = {name: EVENTS["bradycardia"][name] for name in LINE}
    channels = vitals(event=fall, width=2)
    for blocks in (sampled(channels, period_s), read(channels, uneven_s(period_s))):
        found = artifacts(streamed(detector, blocks))
        assert sorted(item.channel for item in found) == sorted([*LINE] * 2)
        assert all(item.repaired == pytest.approx(LINE[item.channel], abs=2) for item in found)


@pytest.mark.parametrize("name", NOT_LINES.split())
def test_only_a_known_line_is_ever_repaired(detector, name):
    for value in (15, 150):
        items = judged(detector, sampled(vitals({name: 50}, {name: value}, 1), 60, COUNT))
        wanted = [
            ("clean", None) if is_possible(name, item.value) else ("no_data", "impossible")
            for item in items
        ]
        assert outcomes(items) == wanted
        assert {item.repaired for item in items} == {None}


@pytest.mark.parametrize("name", ["abp", "art_mean", "abp_2_sys", "pap_dia", "cvp", "uap_mean_2"])
def test_the_names_of_lines(name):
    assert line_kind(name)


def test_a_zero_is_a_stopped_heart_only_under_the_name_of_a_rate():
    assert all(map(is_heart_rate, ["hr", "pr", "heart_rate", "ecg_hr", "pulse_2", "abp_pulse"]))
    assert not any(map(is_heart_rate, ["pulse_pressure", "pr_interval", "hrv"]))


@pytest.mark.parametrize(
    ("other", "is_the_patient"),
    [("hr", True), ("cvp", True), ("nameless", True), ("abp_ppv", False), ("cpp", False)],
)
def test_only_an_independent_channel_vouches_for_a_line(detector, other, is_the_patient):
    channels = vitals({**LINE, other: 80}, {**dict.fromkeys(LINE, 150), other: 120}, 2)
    assert bool(artifacts(judged(detector, sampled(channels, 60)))) != is_the_patient


@pytest.mark.parametrize("a_block", [1, 7, 60])
def test_a_faster_channel_vouches_for_a_slower_line_though_it_lags(detector, a_block):
    pressures = vitals(LINE, {name: level * 0.55 for name, level in LINE.items()}, 1)
    seconds = np.arange(COUNT * 60.0) - ONSET * 60
    for depth, count in ((12, 0), (1, 3)):
        spo2 = 97 - depth * np.clip(1 - np.abs(seconds - 50) / 40, 0, 1).round(2)
        blocks = merged(sampled(pressures, 60), blocks_of("spo2", spo2, 1, block_s=a_block * 5))
        assert len(artifacts(streamed(detector, blocks))) == count


@pytest.mark.parametrize("names", [[*LINE], ["abp_mean"]])
@pytest.mark.parametrize("afterwards", [0, np.nan, None])
def test_pressures_that_fall_to_nothing_are_the_patient(detector, names, afterwards):
    channels = vitals({name: LINE[name] for name in names})
    for name, values in channels.items():
        values[ONSET : ONSET + 2] *= 0.6, 0.45
        values[ONSET + 2 :] = afterwards
        channels[name] = values[: ONSET + 2] if afterwards is None else values
    assert not artifacts(judged(detector, sampled(channels, 60)))


def test_a_fall_through_zeros_and_back_is_the_patient(detector):
    channels = vitals({"abp_mean": 90})
    channels["abp_mean"][ONSET : ONSET + 4] = 45, 0, 0, 40
    assert not artifacts(judged(detector, sampled(channels, 60)))


@pytest.mark.parametrize("shown", [LINE, {"abp_sys": 0, "abp_dia": 0, "abp_mean": 50}])
def test_a_brief_return_of_circulation_is_not_repaired_to_the_arrest(detector, shown):
    channels = vitals(dict(zip(LINE, (15, 12, 13), strict=True)), shown, 3)
    assert not artifacts(judged(detector, sampled(channels, 60)))


@pytest.mark.parametrize("pulses_in_flush", [False, True])
def test_a_repair_never_takes_a_flush_for_its_neighbour(detector, pulses_in_flush):
    rng, repairs = np.random.default_rng(0), 0
    for seed in range(40):
        channels = vitals(LINE, seed=seed)
        flushed = np.zeros(COUNT, bool)
        flushed[ONSET : ONSET + 14] = rng.random(14) < rng.uniform(0.3, 1)
        for name, values in channels.items():
            shown = pulses_in_flush or name == "abp_mean"
            values[flushed] = rng.uniform(150, 300, flushed.sum()) if shown else 0
        for item in artifacts(judged(detector, sampled(channels, 60, COUNT))):
            assert flushed[round(item.start_s / 60)]
            if item.repaired is not None:
                assert item.repaired == pytest.approx(LINE[item.channel], abs=3)
                repairs += 1
    assert repairs > 100


def test_a_reading_waits_only_if_it_may_be_an_excursion(detector):
    state, counts = detector.new_state(), []
    for block in read(vitals({"cvp": 20}, {"cvp": 90}, 1), uneven_s(60)):
        feed(detector, state, block)
        counts.append(len(advance(detector, state)))
    assert counts[:ONSET] == [1] * ONSET
    assert counts[ONSET : ONSET + 5] == [0, 0, 0, 0, 5]


def test_readings_far_apart_or_out_of_order_stand_alone(detector):
    channels = vitals({"abp_mean": 50}, {"abp_mean": 150}, 1)
    for times_s in (uneven_s(3600), uneven_s(60)[::-1]):
        items = in_order(streamed(detector, read(channels, times_s)))
        assert [item.start_s for item in items] == sorted(times_s)
        assert set(outcomes(items)) == {("clean", None)}


@pytest.mark.parametrize("seed", range(4))
def test_cutting_and_storing_do_not_matter(detector, seed):
    rng = np.random.default_rng(seed)
    channels = vitals({**LINE, "hr": 150, "cvp": 30})
    for values in channels.values():
        values *= rng.choice([1, 0, 0.5, 1.5, 3], COUNT, p=[0.88, *[0.03] * 4])
    period_s = [1, 60][seed % 2]
    whole = in_order(judged(detector, sampled(channels, period_s, COUNT)))
    for a_block in (1, 7):
        # A channel is waited for once it has been heard from.
        first = [
            Block(name, 0, period_s, 1 / period_s, x[:1], False) for name, x in channels.items()
        ]
        rest = (
            blocks_of(n, x[1:], 1 / period_s, period_s, a_block * period_s)
            for n, x in channels.items()
        )
        assert in_order(streamed(detector, first + merged(*rest))) == whole
    readings = read(channels, uneven_s(period_s))
    assert in_order(streamed(detector, readings)) == in_order(judged(detector, readings))


def test_a_state_of_version_1_goes_on(detector):
    """It holds the last four samples of every channel unjudged, and here they show a collapse."""
    channels = vitals(event=EVENTS["bradycardia"], width=2)
    held = ONSET + 3
    series = {
        name: {
            "edges_s": 60.0 * np.arange(held + 1),
            "values": values[:held],
            "newest": held - 1,
            "judged": held - 4,
            "previous_s": 60.0 * held - 90,
            "first_s": 0.0,
        }
        for name, values in channels.items()
    }
    state = detector.load_state(pack({"channels": series}), 1)
    for block in sampled(channels, 60):
        if block.start_s > 60 * held - 1:
            feed(detector, state, block)
    items = advance(detector, state, final=True)
    whole = [
        item for item in judged(detector, sampled(channels, 60)) if item.start_s > 60 * held - 241
    ]
    assert msgspec.to_builtins(in_order(items)) == msgspec.to_builtins(in_order(whole))
    assert not artifacts(items)
