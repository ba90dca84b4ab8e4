"""A line's items through the engine: tiling, packets, snapshots, two lines, and its readings."""

from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.errors import PulsewardenError
from pulsewarden.simulator import simulate
from tests.detectors.arterial.bedside import FS, judge, packets, run, shares

PATIENT = simulate(120, 120, FS)
STEADY = PATIENT.pressure(FS, 90, 50)
EVENTFUL = PATIENT.pressure(
    FS, 90, 50, flush=[(20, 22)], zeroing=[(36, 40)], damped=[(60, 80)], arrest=[(105, 121)]
)


def outcome(item):
    return item.verdict, item.reason, item.basis, item.trusted


def test_cutting_batching_and_restarting_do_not_matter():
    waves = {"abp": EVENTFUL.copy(), "pleth": PATIENT.samples}
    waves["abp"][90 * FS : 92 * FS] = np.nan
    readings = [(at_s, "abp_mean", 62) for at_s in range(21, 120, 4)]
    for kind in ("arterial", "trends"):
        wanted = run(packets(waves, readings), kind)
        assert {item.reason for item in wanted} >= {None, "flush", "zeroing", "damped"}
        for packet_s, a_call in ((1, 17), (3.7, 1), (6, 5)):
            assert run(packets(waves, readings, packet_s), kind, a_call) == wanted


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 20 * FS),
            st.integers(1, 4 * FS),
            st.sampled_from([np.nan, 0.0, 15.0, 300.0, -500.0, 1e20]),
        ),
        max_size=6,
    ),
    st.integers(1, 20 * FS),
)
def test_items_tile_and_only_clean_ones_have_pressures(spoilt, count):
    wave = STEADY[:count].copy()
    for start, length, value in spoilt:
        wave[start : start + length] = value
    items = judge(wave)
    assert all(one.end_s == other.start_s > one.start_s for one, other in pairwise(items))
    assert (items[0].start_s, items[-1].end_s) == pytest.approx((0, count / FS), abs=0.01)
    for item in items:
        if item.mean is not None:
            assert item.verdict == "clean"
            assert item.diastolic <= item.systolic >= item.mean
        assert item.mean is not None or not item.typical


def test_a_line_goes_on_after_a_long_gap():
    sent = packets({"abp": STEADY[: 20 * FS]}) + packets({"abp": (100, STEADY[: 20 * FS] / 2)})
    items = run(sent)
    assert shares(items, 20, 100).keys() == {"no_data"}
    assert shares(items, 100, 120).keys() == {"clean"}


@pytest.mark.parametrize("nulls_s", [0, 50])
def test_of_two_lines_the_first_is_followed_until_it_has_no_samples(nulls_s):
    first = np.append(STEADY[: 40 * FS], np.full(nulls_s * FS, np.nan))
    waves = {"abp": first, "uap": STEADY[: 90 * FS] / 2}
    readings = [(at_s, "uap_sys", 45) for at_s in (30, 85)]
    sent = packets(waves, readings)
    beats = [item for item in run(sent) if item.systolic]
    assert [line for line, _ in groupby(beat.channel for beat in beats)] == ["abp", "uap"]
    assert all((beat.systolic > 70) == (beat.channel == "abp") for beat in beats)
    assert [item.trusted for item in run(sent, "trends")] == [None, True]


def lines_of(items):
    assert all(one.end_s == other.start_s for one, other in pairwise(items))
    return [line for line, _ in groupby(item.channel for item in items)]


@pytest.mark.parametrize("flat_from_s", [0, 20])
def test_a_flat_line_does_not_hide_a_beating_one(flat_from_s):
    second = PATIENT.pressure(FS, 40, 28)[: 50 * FS]
    first = np.random.default_rng(0).normal(28, 0.3, len(second))
    first[: flat_from_s * FS] = second[: flat_from_s * FS]
    waves = {"abp": first, "uap": second}
    for items in (run(packets(waves), a_call=3), score(waves, FS, kind="arterial")):
        assert lines_of(items) == ["abp", "uap"]
        assert shares(items, 32, 50).keys() == {"clean"}


def test_a_flush_of_the_other_line_does_not_hide_an_arrest():
    arrest = [(20, 121)]
    waves = {"uap": PATIENT.pressure(FS, arrest=arrest, flush=[(39, 41)])[: 55 * FS]}
    waves["abp"] = PATIENT.pressure(FS, arrest=arrest)[: 55 * FS]
    items = run(packets(waves))
    assert (lines_of(items), items[0].start_s) == (["abp"], 0)
    assert shares(items, 22, 55).keys() == {"no_pulse"}


def test_a_bed_without_a_line_has_no_state_for_one():
    sizes = []
    for kinds in (["pulses"], ["pulses", "arterial"]):
        engine = Engine(build_detectors(kinds))
        engine.push(packets({"pleth": PATIENT.samples[: 20 * FS]}, [(9, "abp", 60)]))
        sizes.append(len(engine.snapshot("b")))
    assert sizes[0] == sizes[1]


def test_the_rules_take_no_model():
    with pytest.raises(PulsewardenError, match="judged by rules"):
        build_detectors(["arterial"], {"arterial": "transformer"})


@pytest.mark.parametrize(
    ("at_s", "channel", "value", "wanted"),
    [
        (18, "abp_sys", 90, ("clean", None, "arterial", True)),
        (18, "abp_dia", 50, ("clean", None, "arterial", True)),
        (18, "abp", 62, ("clean", None, "arterial", True)),
        (18, "abp_mean", 75, ("clean", None, "arterial", None)),
        (18, "abp_mean", 30, ("artifact", "contradicted", "arterial", False)),
        (18, "abp_mean", 999, ("no_data", "impossible", "series", False)),
        (18, "art_mean", 62, ("clean", None, "series", None)),
        (25, "abp_mean", 110, ("artifact", "flush", "arterial", False)),
        (39, "abp_mean", 20, ("artifact", "zeroing", "arterial", False)),
        (75, "abp_sys", 70, ("artifact", "damped", "arterial", False)),
        (112, "abp_mean", 15, ("no_pulse", None, "arterial", False)),
    ],
)
def test_a_lines_reading_is_judged_by_its_wave(at_s, channel, value, wanted):
    count = (at_s + 5) * FS
    waves = {"abp": EVENTFUL[:count], "pleth": PATIENT.samples[:count]}
    (item,) = run(packets(waves, [(at_s, channel, value)]), "trends")
    assert outcome(item) == wanted


def test_a_wave_that_has_stopped_contradicts_nothing():
    (item,) = run(packets({"abp": STEADY[: 40 * FS]}, [(44, "abp_mean", 30)]), "trends")
    assert outcome(item) == ("clean", None, "arterial", None)


def test_a_brief_fall_that_the_wave_shows_is_trusted():
    share = np.interp(np.arange(60 * FS) / FS, [30, 32, 34, 36], [1, 0.6, 0.6, 1])
    channels = {"abp": STEADY[: 60 * FS] * share, "abp_mean": 62 * share[::FS]}
    items = score(channels, {"abp": FS, "abp_mean": 1}, kind="trends")
    assert {outcome(item) for item in items[15:]} == {("clean", None, "arterial", True)}


def test_a_line_sent_slowly_is_a_trend():
    values = 60 + np.sin(np.arange(60.0))
    values[30] = 150
    sent = list(cut_packets("b", values, 1.0, 0, 5, "abp"))
    assert not run(sent)
    assert [item.start_s for item in run(sent, "trends") if item.reason] == [30]


def test_each_sample_gets_one_item_as_the_wave_comes_and_goes():
    values = cut_packets("b", 62 + np.sin(np.arange(200.0)), 1.0, 0, 5, "abp_mean")
    waves = packets({"abp": (40, STEADY[: 50 * FS]), "pleth": np.tile(PATIENT.samples, 2)})
    sent = sorted([*waves, *values], key=lambda packet: packet.end_us)
    for a_call in (1, 1000):
        items = run(sent, "trends", a_call)
        assert [item.start_s for item in items] == list(range(200))
        assert [basis for basis, _ in groupby(i.basis for i in items)] == [
            "series",
            "arterial",
            "series",
        ]
