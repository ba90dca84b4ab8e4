"""Signal that a gateway stored during an outage, through the store and the real detectors."""

import random
from functools import cache

import numpy as np
import pytest
from msgspec.structs import replace

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import cut_packets
from pulsewarden.item_fields import time_names
from pulsewarden.signals import reading
from pulsewarden.simulator import simulate
from pulsewarden.store import Limits, Whose, open_store
from pulsewarden.verdicts import Verdict
from tests.engine.toy import assert_tiled, moved
from tests.store.making import T0
from tests.worker.clocked import Clocked
from tests.worker.driving import SteadyToy

pytestmark = pytest.mark.anyio

FS, GAP_S, RESUMED_S, END_S = 128, 60, 660, 720


@cache
def detectors():
    return build_detectors()


@cache
def heart():
    return simulate(END_S, 119, FS, motion=[(200, 215), (355, 365)], loose=[(500, 510)])


def sent(from_s, to_s, packet_s=5, samples=None, fs=FS, **fields):
    samples = heart().samples if samples is None else samples
    piece, start_us = samples[round(from_s * fs) : round(to_s * fs)], round((T0 + from_s) * 1e6)
    return list(cut_packets("a", piece, fs, start_us, packet_s, **fields))


def since_t0(items):
    def shifted(item):
        names = [name for name in time_names(type(item)) if getattr(item, name)]
        return replace(item, **{name: round(getattr(item, name) - T0, 3) for name in names})

    return [shifted(item) for item, _ in items]


def within(items, from_s, to_s):
    return [item for item in items if item.start_s >= from_s and item.end_s <= to_s]


def seconds(items, verdict):
    return round(sum(item.end_s - item.start_s for item in items if item.verdict == verdict), 2)


@pytest.fixture
async def ward(url, monkeypatch):
    async with open_store(url, Limits(shards=1, lease_s=600)) as store:
        yield Clocked(store, monkeypatch, detectors())
        assert await store.dead_letters() == []


async def interrupted(ward):
    await ward.play(sent(0, GAP_S))
    await ward.send([], RESUMED_S)
    await ward.play(sent(RESUMED_S, END_S))


@pytest.mark.parametrize(
    ("order", "packet_s", "from_s"),
    [(len, 5, GAP_S), (list.reverse, 7.25, GAP_S - 8), (random.Random(0).shuffle, 3, 0)],
)
async def test_backfill_in_any_order_and_cut_gives_scores_rows(ward, order, packet_s, from_s):
    await interrupted(ward)
    live = [pair for pair in await ward.items() if pair[0].verdict is not Verdict.NO_DATA]
    order(stored := sent(from_s, RESUMED_S + 4, packet_s))
    async with ward.store.subscribe() as plain, ward.store.subscribe(backfill=True) as both:
        for first in range(0, len(stored), 50):
            await ward.send(stored[first : first + 50] * 2, ward.now_s + 0.5)
            ward.restart()
        await ward.fall_silent()
        assert not (await anext(plain))[0].backfilled
        while not (await anext(both))[0].backfilled:
            pass

    items = await ward.items()
    assert [pair for pair in items if not pair[1].backfilled][: len(live)] == live
    assert len({origin.stay for _, origin in items}) == 1
    assert_tiled(pulses := since_t0(items))
    assert seconds(pulses, "no_data") == 0
    assert seconds(since_t0(p for p in items if p[1].backfilled), "clean") > 550
    for kind in ("pulses", "windows"):
        got, expected = since_t0(await ward.items(kind=kind)), score(heart().samples, FS, kind=kind)
        assert within(got, GAP_S + 2, RESUMED_S - 2) == within(expected, GAP_S + 2, RESUMED_S - 2)
    assert [window.start_s for window in got] == [window.start_s for window in expected]

    segments = await ward.store.waveform("a", "pleth", T0, T0 + END_S)
    np.testing.assert_array_equal(np.concatenate([s.samples for s in segments]), heart().samples)
    assert set(await ward.fates()) <= {"scored", "backfilled", "late"}
    minutes = await ward.store.minutes("a", T0, T0 + END_S)
    assert minutes.clean_ms.sum() / 1000 == pytest.approx(seconds(pulses, "clean"), abs=0.01)


@pytest.mark.parametrize("case", ["gap", "first_heard_after", "one_lost", "previous_patient"])
async def test_a_pulseless_bed_stays_so_while_its_past_is_filled(ward, case):
    flat, names = np.full(900 * FS, 2048.0), [None, None]
    if case == "previous_patient":
        names = ["before", "now"]
    if case != "first_heard_after":
        await ward.send(sent(0, GAP_S, patient=names[0]), 1e6)
    await ward.send(sent(RESUMED_S, END_S, samples=flat, patient=names[1]))
    stored = sent(GAP_S - 8, RESUMED_S, patient=names[0])
    if case == "one_lost":
        del stored[40]
    await ward.send(stored)
    await ward.send(sent(END_S, 780, samples=flat, patient=names[1]))
    await ward.fall_silent()

    items = await ward.items()
    assert_tiled(pulses := since_t0(items))
    assert {item.verdict for item in within(pulses, RESUMED_S, 9999)} == {"no_pulse"}
    assert (pulses[-1].end_s, (await ward.store.bed("a")).clock_offset_s) == (780, 0)
    assert seconds(pulses, "no_data") == 5 * (case == "one_lost")
    assert seconds(pulses, "clean") > 550
    beating = await ward.items(whose=Whose(patient=names[0]), verdicts=[Verdict.CLEAN])
    assert seconds(since_t0(beating), "clean") == seconds(pulses, "clean")
    stays = [(s.start_s - T0, s.end_s and s.end_s - T0) for s in (await ward.store.stays()).items]
    assert stays == {
        "first_heard_after": [(GAP_S - 8, None)],
        "previous_patient": [(0, RESUMED_S), (RESUMED_S, None)],
    }.get(case, [(0, None)])


async def test_backfill_with_rough_stamps_loses_no_sample(ward):
    await interrupted(ward)
    stored = sent(GAP_S, RESUMED_S)
    await ward.send(moved(stored, np.random.default_rng(0).uniform(-0.3, 0.3, len(stored))))
    await ward.fall_silent()
    segments = await ward.store.waveform("a", "pleth", T0, T0 + END_S)
    assert len(np.concatenate([s.samples for s in segments])) > len(heart().samples) - 0.6 * FS
    assert_tiled(pulses := since_t0(await ward.items()))
    assert seconds(pulses, "no_data") < 0.6
    assert seconds(pulses, "clean") > seconds(score(heart().samples, FS), "clean") - 8


@pytest.mark.parametrize("from_s", [51, 60])
async def test_backfill_takes_the_place_of_samples_that_were_sent_as_missing(ward, from_s):
    holed = heart().samples.copy()
    holed[63 * FS : 132 * FS] = np.nan
    await ward.play(sent(0, 200, samples=holed))
    await ward.send(sent(from_s, 140))
    await ward.fall_silent()
    segments = await ward.store.waveform("a", "pleth", T0, T0 + 200)
    got = np.concatenate([segment.samples for segment in segments])
    np.testing.assert_array_equal(got, heart().samples[: 200 * FS])
    assert_tiled(pulses := since_t0(await ward.items()))
    assert seconds(pulses, "no_data") == 0


async def test_every_kind_is_filled(ward):
    red, infra_red = heart().light()
    pressure = 20 + np.round(np.random.default_rng(0).normal(0, 0.5, END_S), 1)
    channels = {"pleth": (FS, None), "ecg": (250, heart().ecg()), "pap_mean": (1, pressure)}
    channels |= {"red": (FS, red), "ir": (FS, infra_red)}

    def everything(from_s, to_s):
        times_us = range((T0 + from_s + 2) * 10**6, (T0 + to_s) * 10**6, 10**7)
        return [reading("a", time_us, "spo2", 97) for time_us in times_us] + [
            packet
            for name, (fs, samples) in channels.items()
            for packet in sent(from_s, to_s, 10, samples, fs, channel=name)
        ]

    await ward.play(everything(0, 60) + everything(260, 350))
    await ward.send(everything(60, 260))
    await ward.fall_silent()
    for kind in ("pulses", "ecg", "coherence", "trends"):
        items = since_t0(await ward.items(kind=kind))
        if kind == "trends":
            readings = [item.start_s for item in items if item.channel == "spo2"]
            assert readings == list(range(2, 350, 10))
            items = [item for item in items if item.channel == "pap_mean"]
        assert_tiled(items)
        assert (items[0].start_s, items[-1].end_s, seconds(items, "no_data")) == (0, 350, 0), kind
    assert set(await ward.fates()) == {"scored", "backfilled"}


async def test_pages_of_a_partly_filled_gap_join_up(ward):
    await interrupted(ward)
    await ward.send(sent(100, 140) + sent(590, 640))
    await ward.fall_silent()
    for kind, options in (("pulses", {}), ("windows", {}), ("pulses", {"from_s": T0 + 620})):
        whole, paged, cursor = await ward.items(kind=kind, **options), [], None
        while cursor or not paged:
            page = await ward.store.items("a", kind, limit=7, cursor=cursor, **options)
            paged, cursor = [*paged, *zip(page.items, page.origins, strict=True)], page.next
        assert paged == whole
    holes = since_t0(await ward.items(verdicts=[Verdict.NO_DATA]))
    assert [(each.start_s, each.end_s) for each in holes] == [(60, 100), (140, 590), (640, 660)]
    assert since_t0(await ward.items(from_s=T0 + 300, to_s=T0 + 301)) == holes[1:2]


async def test_other_signal_for_judged_time_is_a_conflict_and_fills_nothing(ward):
    await interrupted(ward)
    await ward.send(sent(21, 121, samples=simulate(200, 70, FS, seed=5).samples))
    await ward.fall_silent()
    assert seconds(since_t0(await ward.items()), "no_data") == RESUMED_S - GAP_S
    assert await ward.fates() == {"scored": 24, "conflict": 20}
    assert (await ward.store.bed("a")).in_conflict


async def test_backfill_keeps_no_old_heart_rate_on_show_and_delays_no_flush(ward):
    await interrupted(ward)
    for number, packet in enumerate(sent(GAP_S, GAP_S + 40)):
        await ward.send([packet], END_S + 5 * number)
    assert since_t0(await ward.items())[-1].end_s == END_S


async def test_backfill_that_never_pauses_is_followed_without_a_seam(ward):
    await interrupted(ward)
    stored = sent(GAP_S, RESUMED_S)
    for first in range(0, len(stored), 3):
        await ward.send(stored[first : first + 3], ward.now_s + 5)
        if first == 90:
            assert any(origin.backfilled for _, origin in await ward.items())
    await ward.fall_silent()
    expected = within(score(heart().samples, FS), GAP_S + 2, RESUMED_S - 2)
    assert within(since_t0(await ward.items()), GAP_S + 2, RESUMED_S - 2) == expected


async def test_backfill_beyond_retention_is_counted_and_not_kept(url, monkeypatch):
    async with open_store(url, Limits(verdict_retention_s=3600, lease_s=600)) as store:
        ward = Clocked(store, monkeypatch, [SteadyToy()])
        await ward.play(sent(0, 60))
        await ward.send(moved(sent(0, 10), -7200) + moved(sent(0, 10), -1800))
        await ward.fall_silent()
        assert await ward.fates() == {"scored": 12, "late": 2, "backfilled": 2}


async def test_a_slice_that_makes_a_detector_raise_is_set_aside(url, monkeypatch):
    async with open_store(url, Limits(lease_s=600)) as store:
        ward = Clocked(store, monkeypatch, [SteadyToy()])
        await interrupted(ward)
        await ward.send(sent(100, 110, samples=np.full(110 * FS, np.inf)) + sent(600, 610))
        await ward.fall_silent()
        assert await ward.fates() == {"scored": 24, "dead_letter": 2, "backfilled": 2}
        assert "backfill" in (await store.dead_letters())[0].reason
