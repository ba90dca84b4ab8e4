import random

import numpy as np
import pytest

from pulsewarden.signals import WaveSegment
from pulsewarden.store import BadCursor, Limits, open_store
from pulsewarden.store.redis import layout
from pulsewarden.verdicts import Pulse, TrendSample, Verdict
from tests.store.making import T0, Holder, pulses
from tests.support.redis_fixtures import eventually

pytestmark = pytest.mark.anyio


async def all_pages(store, kind, limit, **span):
    items, cursor = [], None
    while True:
        page = await store.items("a", kind, limit=limit, cursor=cursor, **span)
        assert len(page.items) == limit or page.next is None
        assert page.items or cursor is None
        items += page.items
        if (cursor := page.next) is None:
            return items


async def test_pages_give_exactly_the_items_that_overlap_the_range(any_store):
    holder = await Holder(any_store).beat()
    gap = Pulse(T0 + 1500, T0 + 90_000, Verdict.NO_DATA, None, "gap", "m", None)
    items = [*pulses(-900, 240, 10), gap, *pulses(90_000, 100, 10)]
    for first in range(0, len(items), 31):
        await holder.publish("a", items[first : first + 31])

    assert await all_pages(any_store, "pulses", len(items)) == items
    rng = random.Random(0)
    for _ in range(25):
        from_s, to_s = sorted(rng.choice(items).start_s + rng.choice([0, 5, 5000]) for _ in "ab")
        expected = [i for i in items if i.end_s > from_s and i.start_s < to_s]
        limit = rng.choice([7, 60, 1000])
        assert await all_pages(any_store, "pulses", limit, from_s=from_s, to_s=to_s) == expected


async def test_trends_of_a_late_channel_are_sorted_in_and_ties_survive_paging(store):
    holder = await Holder(store).beat()
    items = []
    for channel in ("hr", "cvp", "spo2"):
        starts = range(T0, T0 + 1800, 60)
        run = [
            TrendSample(s, s + 60, Verdict.CLEAN, 0, None, "t", channel, 1, None) for s in starts
        ]
        await holder.publish("a", run)
        items += run
    for limit in (1, 2, 4):
        assert await all_pages(store, "trends", limit) == sorted(items, key=lambda i: i.start_s)


async def test_a_page_of_96_hours_reads_no_more_than_one_of_an_hour(store):
    holder = await Holder(store).beat()
    commands = []
    for bed, hours in (("short", 1), ("long", 96)):
        await holder.publish(bed, pulses(0, 60 * hours, 60))
        await store.items(bed, "pulses", limit=1)
        await store.connection.call("CONFIG", "RESETSTAT")
        for from_s in (None, T0 + 1800 * hours):
            assert len((await store.items(bed, "pulses", from_s, limit=15)).items) == 15
        stats = await store.connection.call("INFO", "stats")
        commands.append(stats["total_commands_processed"])
    assert commands[0] == commands[1]


@pytest.mark.parametrize("cursor", ["", "x", "2_0_1", "1_٣_1", "1_" + "9" * 40 + "_1"])
async def test_a_made_up_cursor_is_refused(store, cursor):
    with pytest.raises(BadCursor):
        await store.items("a", "pulses", cursor=cursor)


async def test_extreme_ranges_and_unknown_beds_are_just_empty_or_whole(store):
    await (await Holder(store).beat()).publish("a", pulses(0, 3))
    assert len((await store.items("a", "pulses", -1e300, 1e300)).items) == 3
    assert (await store.items("a", "pulses", T0 + 5000, T0)).items == []
    assert (await store.items("nobody", "pulses")).items == []
    assert await store.waveform_span("a", "pleth") is None


async def test_a_minutes_sums_share_the_pulse_on_its_edge(store):
    holder = await Holder(store).beat()
    for from_s in (59, 61.5):
        await holder.publish("a", pulses(from_s, 2, 1.25))
    first_s, *sums = await store.minutes("a", T0 + 30, T0 + 61)
    assert first_s == T0
    expected = [[1000, 4000], [0, 0], [0, 0], [0.8, 3.2], [125, 499], [1_250_000, 5_000_000]]
    assert [each.tolist() for each in sums] == [*expected, [0, 0], [0, 0]]


async def test_the_waveform_is_cut_to_the_range(any_store):
    samples = np.arange(100 * 200.0)
    segments = [
        WaveSegment(T0 + s, T0 + s + 50, 100.0, samples[100 * s : 100 * (s + 50)], "patient")
        for s in range(0, 200, 50)
    ]
    await (await Holder(any_store).beat()).publish("a", segments=segments)
    got = await any_store.waveform("a", "pleth", T0 + 70.01, T0 + 160)
    np.testing.assert_array_equal(np.concatenate([s.samples for s in got]), samples[7001:16000])
    assert (got[0].start_s, got[-1].end_s) == pytest.approx((T0 + 70.01, T0 + 160), abs=1e-6)
    assert got[0].patient == "patient"
    assert await any_store.waveform_span("a", "pleth") == (T0, T0 + 200)


async def test_retention_counts_from_arrival_and_the_index_forgets_too(url):
    async with open_store(url, Limits(verdict_retention_s=0.05)) as brief:
        await (await Holder(brief).beat()).publish("a", pulses(86_400, 30, 600))

    async with open_store(url) as store:

        async def has_expired():
            return not (await store.items("a", "pulses")).items

        await eventually(has_expired)
        holder = await Holder(store).beat()
        await holder.publish("a", dated_earlier := pulses(-1e8, 1))
        await holder.publish("a", dated_later := pulses(1e6, 1))
        assert (await store.items("a", "pulses")).items == dated_earlier + dated_later
        await holder.publish("a", pulses(2e6, 400, 600))
        index = layout.shard_key(await store.connection.shard_of("a"), "bed:a/index")
        assert await store.connection.call("ZCARD", index) < 2 * (402 + 30)  # with their sums


async def test_a_finished_bucket_gives_back_its_spare_room_and_still_expires(store):
    holder, call = await Holder(store).beat(), store.connection.call
    for first in range(0, 300, 100):
        await holder.publish("a", pulses(first, 100))
    (key,) = await call("KEYS", "*bed:a/pulses/*")
    held, room = await call("GET", key), await call("MEMORY", "USAGE", key)
    await holder.publish("a", pulses(1000, 1))
    assert await call("MEMORY", "USAGE", key) < room
    assert await call("GET", key) == held
    assert await call("PTTL", key) > 0
    assert not await call("KEYS", "*:copy")
