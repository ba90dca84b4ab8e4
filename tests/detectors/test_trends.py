import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.detectors.trends.detector import load
from tests.detectors.channels import (
    YEARS_S,
    advance,
    blocks_of,
    feed,
    judged,
    merged,
    outcomes,
    streamed,
)

FS = 1 / 60
LEVELS = {"pap_sys": 36.0, "pap_dia": 18.0, "pap_mean": 25.0}


@pytest.fixture(scope="module")
def detector():
    return load()


def steady(level=25.0, count=60, seed=0):
    return level + np.random.default_rng(seed).normal(0, 0.5, count)


def line(count=60):
    return {name: steady(level, count, int(level)) for name, level in LEVELS.items()}


def blocks(channels, samples=1, **options):
    cut = (blocks_of(name, x, FS, block_s=60 * samples) for name, x in channels.items())
    return merged(*cut, **options)


def flagged(items, channel="pap_mean"):
    return [round(i.start_s / 60) for i in items if (i.channel, i.verdict) == (channel, "artifact")]


def by_channel(items):
    return sorted(items, key=lambda item: (item.channel, item.start_s))


@pytest.mark.parametrize("model", ["trends", "trends-pursuit", "trends-lvq"])
@pytest.mark.parametrize("width", [1, 2, 3])
def test_a_transient_is_flagged_and_repaired_and_its_value_kept(model, width):
    channels = line()
    for values in channels.values():
        values[30 : 30 + width] += 60
    items = judged(load(model), blocks(channels))
    for name, values in channels.items():
        own = [item for item in items if item.channel == name]
        assert flagged(own, name) == list(range(30, 30 + width))
        assert [item.value for item in own] == list(values)
        repaired = [item.repaired for item in own if item.repaired is not None]
        bridge = np.linspace(values[29], values[30 + width], width + 2)[1:-1]
        assert repaired == pytest.approx(bridge, abs=1e-3)


@pytest.mark.parametrize("change", [-16, 15, 40, 300, 1e9])
def test_a_transient_in_one_channel_leaves_the_others_clean(detector, change):
    channels = line()
    channels["pap_mean"][30] += change
    items = judged(detector, blocks(channels))
    assert [flagged(items, name) for name in LEVELS] == [[], [], [30]]


@pytest.mark.parametrize(("name", "level", "spike"), [("hr", 140, 250), ("spo2", 97, 45)])
def test_any_slow_channel_is_a_trend_but_only_a_line_is_repaired(detector, name, level, spike):
    values = steady(level)
    values[30] = spike
    assert outcomes(judged(detector, blocks({name: values}))) == [("clean", None)] * 60
    assert detector.wants(name, 1.0)
    assert not detector.wants(name, 25.0)


@pytest.mark.parametrize("minutes", [1, 3, 10])
@pytest.mark.parametrize("change", [-12, 15, 70])
def test_a_lasting_change_is_the_patient(detector, change, minutes):
    rise = change * np.clip((np.arange(60) - 30) / minutes, 0, 1)
    items = judged(detector, blocks({name: values + rise for name, values in line().items()}))
    assert {item.verdict for item in items} == {"clean"}


def test_a_flush_that_outlasts_the_look_ahead_is_flagged(detector):
    channels = line()
    channels["pap_sys"][30:38] = channels["pap_dia"][30:38] = 0
    channels["pap_mean"][30:38] = 200
    items = [item for item in judged(detector, blocks(channels)) if item.verdict == "artifact"]
    assert flagged(items) == list(range(30, 38))
    assert {item.reason for item in items} == {"flush"}
    assert [item.repaired for item in items] == pytest.approx([25] * 8, abs=2)


@pytest.mark.parametrize("sent", [{"pap_mean": 60}, {"pap_mean": 60, "pap_sys": 20}])
def test_a_verdict_is_at_most_five_samples_late(detector, sent):
    state, judged_count = detector.new_state(), 0
    for block in blocks({name: steady()[:count] for name, count in sent.items()}):
        feed(detector, state, block)
        judged_count += sum(i.channel == "pap_mean" for i in advance(detector, state))
        if block.channel == "pap_mean":
            assert judged_count >= round(block.end_s / 60) - 5


def test_one_long_packet_is_judged_at_once(detector):
    assert len(judged(detector, blocks({"pap_mean": steady()}, 60), final=False)) == 56


@given(st.integers(1, 4), st.integers(0, 59), st.integers(0, 9))
def test_cutting_order_and_storing_do_not_matter(detector, samples, lag_s, seed):
    rng = np.random.default_rng(seed)
    faults = [1, 0, np.nan, 1.4, 3]
    channels = {n: x * rng.choice(faults, 40, p=[0.8, *[0.05] * 4]) for n, x in line(40).items()}
    items = streamed(detector, blocks(channels, samples, lags_s={"pap_dia": lag_s}))
    assert by_channel(items) == by_channel(judged(detector, blocks(channels, 40)))


def test_the_unit_does_not_matter(detector):
    values = steady() * np.where(np.arange(60) % 13 == 12, 1.5, 1)
    mmhg, kpa = (judged(detector, blocks({"cvp": values * gain})) for gain in (1, 0.1333))
    assert [item.p_artifact for item in kpa] == [item.p_artifact for item in mmhg]


def test_the_state_stays_small(detector):
    sizes = []
    streamed(detector, blocks(line(300), 10), sizes=sizes)
    assert max(sizes) < 3000


@pytest.mark.parametrize(
    ("name", "value", "outcome"),
    [
        ("pap_mean", 0, ("no_data", "zero")),
        ("pap_mean", np.nan, ("no_data", "gap")),
        ("hr", 0, ("no_pulse", "zero")),
    ],
)
def test_a_missing_value_is_not_repaired_and_spoils_no_other(detector, name, value, outcome):
    values = steady()
    values[30:33] = value
    items = judged(detector, blocks({name: values}))
    assert outcomes(items) == [("clean", None)] * 30 + [outcome] * 3 + [("clean", None)] * 27
    assert (items[30].p_artifact, items[30].repaired) == (None, None)
    assert items[30].value == (0 if value == 0 else None)


@pytest.mark.parametrize(
    ("name", "values", "outcome"),
    [
        ("pap_mean", steady(count=4), ("no_data", "too_few")),
        ("pap_mean", np.full(40, 25.0), ("no_data", "constant")),
        ("spo2", np.full(40, 100.0), ("clean", None)),
        ("ectopics", np.zeros(40), ("clean", None)),
    ],
)
def test_few_or_constant_values(detector, name, values, outcome):
    assert set(outcomes(judged(detector, blocks({name: values})))) == {outcome}


def test_a_gap_of_years_is_a_few_items_that_tile_it(detector):
    later = blocks_of("hr", steady(140, 10), FS, YEARS_S, 60)
    items = streamed(detector, blocks({"hr": steady(80, 10)}) + later)
    assert [item.verdict for item in items] == ["clean"] * 10 + ["no_data"] * 4 + ["clean"] * 10
    assert [item.end_s for item in items[:-1]] == [item.start_s for item in items[1:]]
