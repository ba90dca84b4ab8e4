"""What must hold of the whole engine, with the shipped models."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from pulsewarden import score
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.item_fields import time_names
from pulsewarden.scoring import detectors_for
from pulsewarden.signals import Packet
from pulsewarden.simulator import simulate
from tests.engine.toy import T0_S, T0_US, assert_tiled, moved, play, total

seeds = st.integers(0, 2**32 - 1)
rates = st.sampled_from([25, 62.4725, 125, 128, 300])


def new_engine(model=None):
    return Engine(detectors_for("windows", model))


@cache
def troubled(fs, seed=0):
    """Two minutes with motion, a loose probe and missing samples."""
    samples = simulate(120, 70 + 30 * seed, fs, seed, motion=[(31, 38)], loose=[(60, 68)]).samples
    samples[round(90.3 * fs) : round(92 * fs)] = np.nan
    return samples


@cache
def expected(fs, seed=0):
    return {kind: score(troubled(fs, seed), fs, kind=kind) for kind in ("pulses", "windows")}


def since(outcome, origin_s=T0_S):
    """An outcome's items as `score` would time them."""

    def shifted(item):
        names = [name for name in time_names(type(item)) if getattr(item, name)]
        return replace(item, **{name: round(getattr(item, name) - origin_s, 3) for name in names})

    return {kind: [shifted(item) for item in items] for kind, items in outcome.items.items()}


def clean_s(items, start_s=0, end_s=np.inf):
    spans_s = [min(each.end_s, end_s) - max(each.start_s, start_s) for each in items]
    return sum(max(s, 0) for s, each in zip(spans_s, items, strict=True) if each.verdict == "clean")


@given(seeds, rates, st.integers(0, 999))
def test_rows_do_not_depend_on_packet_cuts_or_on_the_time_of_day(seed, fs, start_ms):
    samples, rng = troubled(fs), np.random.default_rng(seed)
    cuts = np.cumsum(np.ceil(fs * rng.choice([0.001, 0.3, 5, 60], 200) * rng.random(200)))
    cuts = [0, *cuts[cuts < len(samples)].astype(int).tolist()]
    packets = [
        Packet("bed", T0_US + 1000 * (start_ms + round(1000 * cut / fs)), fs, piece)
        for cut, piece in zip(cuts, np.split(samples, cuts[1:]), strict=True)
    ]
    assert since(play(packets, new_engine()), T0_S + start_ms / 1000) == expected(fs)


@given(st.floats(-9, 9), st.floats(-100, 100), rates)
def test_rows_do_not_depend_on_gain_or_offset(log_gain, offset_in_pulses, fs):
    pulses = score((troubled(fs) + 1000 * offset_in_pulses) * 10**log_gain, fs)
    wanted = expected(fs)["pulses"]
    assert [replace(each, p_artifact=0, height=0) for each in pulses] == [
        replace(each, p_artifact=0, height=0) for each in wanted
    ]
    # The model works in float32, so a score may land on the other side of a rounding.
    scores = [[each.p_artifact or 0 for each in items] for items in (pulses, wanted)]
    np.testing.assert_allclose(*scores, atol=0.0011)


@pytest.mark.parametrize(("fs", "packet_s"), [(128, 5), (62.4725, 1), (300, 7.7)])
def test_rows_do_not_depend_on_restarts(fs, packet_s):
    outcomes, engine = [], new_engine()
    for packet in cut_packets("bed", troubled(fs), fs, T0_US, packet_s):
        outcomes += engine.push([packet])
        data, engine = engine.snapshot("bed"), new_engine()
        engine.restore("bed", data)
    assert since(total(outcomes + engine.flush(["bed"]))) == expected(fs)


@given(seeds)
def test_rows_do_not_depend_on_which_beds_share_a_call(seed):
    rng = np.random.default_rng(seed)
    feeds = {bed: cut_packets(str(bed), troubled(128, bed), 128, T0_US) for bed in range(4)}
    packets = [next(feeds[bed]) for bed in rng.permutation(np.repeat(range(4), 24))]
    engine, outcomes = new_engine(), []
    while packets:
        count = rng.integers(1, 30)
        outcomes += engine.push(packets[:count])
        del packets[:count]
    outcomes += engine.flush(map(str, feeds))
    for bed in feeds:
        assert since(total(each for each in outcomes if each.bed == str(bed))) == expected(128, bed)


@given(seeds, rates)
def test_pulses_tile_any_signal(seed, fs):
    rng = np.random.default_rng(seed)
    makers = [
        lambda n: troubled(fs)[:n],
        lambda n: np.full(n, np.nan),
        lambda n: np.full(n, rng.normal()),
        lambda n: rng.normal(size=n) * 10.0 ** rng.integers(-20, 20),
        lambda n: np.cumsum(rng.normal(size=n)),
    ]
    lengths = np.ceil(fs * rng.choice([0.01, 1, 40], 8) * rng.random(8)).astype(int)
    samples = np.concatenate([makers[rng.integers(len(makers))](n) for n in lengths])
    pulses = score(samples, fs)
    assert_tiled(pulses)
    assert pulses[0].start_s == 0
    assert pulses[-1].end_s == pytest.approx(len(samples) / fs, abs=0.01)
    for pulse in pulses:
        is_pulse = pulse.verdict in ("clean", "artifact")
        assert (pulse.p_artifact is not None) == (pulse.peak_s is not None) == is_pulse
        assert not is_pulse or pulse.start_s <= pulse.peak_s <= pulse.end_s


def bad_signals(fs):
    rng, pleth = np.random.default_rng(0), simulate(60, fs=fs).samples
    return {
        "zeros": np.zeros(len(pleth)),
        "flat": np.full(len(pleth), 2047.3),
        "last bit": 2048.0 + rng.integers(0, 2, len(pleth)),
        "ramp": np.arange(len(pleth)),
        "missing": np.full(len(pleth), np.nan),
        "infinite": np.full(len(pleth), np.inf),
        "clipped": np.minimum(pleth, np.percentile(pleth, 50)),
        "square": np.sign(pleth - np.median(pleth)),
        "white noise": rng.normal(size=len(pleth)),
        "two seconds": pleth[: 2 * fs],
        "one sample": pleth[:1],
    }


@pytest.mark.parametrize("model", ["transformer", "knn"])
@pytest.mark.parametrize("fs", [60, 128, 500])
def test_bad_signals_are_never_clean(fs, model):
    for name, samples in bad_signals(fs).items():
        for kind in ("pulses", "windows"):
            items = score(samples, fs, kind=kind, model=model)
            assert clean_s(items) == 0, name
            assert all(getattr(item, "heart_rate", None) is None for item in items), name
            assert items or kind == "windows", name


@pytest.mark.parametrize("lost", [1, 3, 9])
def test_a_gap_spoils_only_its_surroundings(lost):
    packets = list(cut_packets("bed", simulate(180, 110).samples, 128, T0_US))
    del packets[12 : 12 + lost]
    pulses, end_s = since(play(packets, new_engine()))["pulses"], 60 + 5 * lost
    assert_tiled(pulses)
    missing = [each for each in pulses if each.verdict == "no_data"]
    assert (missing[0].start_s, missing[-1].end_s) == (60, end_s)
    assert clean_s(pulses, 60, end_s) == 0
    assert clean_s(pulses, 2, 58) == pytest.approx(56)
    assert clean_s(pulses, end_s + 2, 178) == pytest.approx(176 - end_s)


def test_a_gap_of_years_is_a_few_items():
    packets = list(cut_packets("bed", simulate(120).samples, 128, T0_US))
    outcome = play(packets[:12] + moved(packets[12:], 1e8), new_engine())
    assert_tiled(outcome.items["pulses"])
    assert len(outcome.items["windows"]) < 30
    assert outcome.items["windows"][-1].verdict == "clean"


@pytest.mark.parametrize("drift", [-0.01, 0.0002, 0.01])
def test_peaks_keep_to_true_time_under_jitter_and_drift(drift):
    simulation = simulate(900, 120)
    packets = list(cut_packets("bed", simulation.samples, 128, T0_US))
    jitter_s = np.random.default_rng(0).uniform(-0.1, 0.1, len(packets))
    packets = moved(packets, 5 * drift * np.arange(len(packets)) + jitter_s)
    pulses = since(play(packets, new_engine()))["pulses"]
    assert_tiled(pulses)
    assert clean_s(pulses, 2, 880) == pytest.approx(878)
    found_s = np.array([each.peak_s for each in pulses if 600 < each.start_s < 880])
    errors_s = np.abs(found_s[:, None] - (1 + drift) * simulation.peaks_s).min(axis=1)
    assert errors_s.max() < 0.06


def test_nothing_of_one_patient_informs_the_next():
    first = cut_packets("bed", 50 * simulate(63, 180).samples, 128, T0_US, patient="a")
    second = cut_packets("bed", troubled(128), 128, T0_US + 63_000_000, patient="b")
    outcome = play([*first, *second], new_engine())
    assert_tiled(outcome.items["pulses"])
    for kind, items in since(outcome, T0_S + 63).items():
        assert [item for item in items if item.end_s > 0] == expected(128)[kind]


def test_a_switch_of_models_loses_no_pulse():
    packets, engine = list(cut_packets("bed", simulate(120).samples, 128, T0_US)), new_engine("knn")
    before = play(packets[:12], engine, flush=False)
    engine.use(detectors_for("windows", "transformer"))
    pulses = since(total([before, play(packets[12:], engine)]))["pulses"]
    whole = score(simulate(120).samples, 128)
    assert [each.peak_s for each in pulses[2:-2]] == [each.peak_s for each in whole[2:-2]]
    assert (pulses[0].model, pulses[-1].model) == ("knn", "transformer")


def test_a_bed_that_is_flushed_in_mid_stream_still_tiles():
    engine, outcomes = new_engine(), []
    for i, packet in enumerate(cut_packets("bed", troubled(125), 125, T0_US, 3)):
        outcomes += engine.push([packet]) + engine.flush(["bed"] * (i % 7 == 0))
    items = since(total(outcomes + engine.flush(["bed"])))
    assert_tiled(items["pulses"])
    assert [window.start_s for window in items["windows"]] == list(range(0, 95, 5))


def test_a_snapshot_does_not_grow_with_time():
    engine, sizes = new_engine(), []
    for packet in cut_packets("bed", np.tile(troubled(128), 30), 128, T0_US):
        engine.push([packet])
        sizes.append(len(engine.snapshot("bed")))
    assert max(sizes[-48:]) < 1.02 * max(sizes[288:336])
    assert max(sizes) < 50_000
