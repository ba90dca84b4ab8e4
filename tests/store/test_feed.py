import asyncio

import pytest

from pulsewarden.store import BadCursor, CursorExpired, FellBehind, Limits, open_store
from pulsewarden.store.history import feed
from pulsewarden.verdicts import EcgEpoch, Verdict
from tests.store.making import T0, Holder, pulses
from tests.support.redis_fixtures import eventually
from tests.support.redis_servers import DURABLE, RedisServer

pytestmark = pytest.mark.anyio
BEDS = [f"b{n}" for n in range(6)]


async def take(subscription, count):
    """Each update as (bed, seconds after T0), and the last cursor."""
    taken = [await anext(subscription) for _ in range(count)]
    return [(update.bed, update.items[0].start_s - T0) for update, _ in taken], taken[-1][1]


async def test_resuming_after_every_update_loses_and_repeats_nothing(any_store):
    holder = await Holder(any_store).beat()
    await holder.publish("b0", pulses(-1, 1))
    async with any_store.subscribe() as subscription:
        cursor = subscription.cursor
    seen = []
    for second in range(3):
        for bed in BEDS:
            await holder.publish(bed, pulses(second, 1))
        for _ in BEDS:
            async with any_store.subscribe(cursor=cursor) as subscription:
                got, cursor = await take(subscription, 1)
            seen += got
    assert sorted(seen, key=lambda u: u[0]) == [(bed, s) for bed in BEDS for s in range(3)]


async def test_catching_up_joins_the_live_feed_without_a_seam(any_store, monkeypatch):
    monkeypatch.setattr(feed, "_ENTRIES_A_READ", 3)
    holder = await Holder(any_store).beat()

    async def publish(seconds):
        for second in seconds:
            await holder.publish("a", pulses(second, 1))

    async with any_store.subscribe() as other:
        cursor = other.cursor
        await publish(range(20))
        async with any_store.subscribe(["a"], cursor=cursor) as subscription:
            (got, _), _ = await asyncio.gather(take(subscription, 60), publish(range(20, 60)))
    assert got == [("a", second) for second in range(60)]


async def test_subscribers_share_one_read_and_get_only_what_they_asked_for(store):
    holder = await Holder(store).beat()
    async with store.subscribe(["b1"], ["pulses"]) as one, store.subscribe() as everything:
        await holder.publish("b1", [EcgEpoch(T0, T0 + 10, Verdict.CLEAN, 0, None, "e")])
        await holder.publish("b2", pulses(1, 1))
        await holder.publish("b1", pulses(2, 1))
        assert (await take(one, 1))[0] == [("b1", 2)]
        assert sorted((await take(everything, 3))[0]) == [("b1", 0), ("b1", 2), ("b2", 1)]

        for subscription in (one, everything):  # a wait that is given up loses nothing
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(subscription), 0.05)
        await holder.publish("b1", pulses(3, 1))
        assert (await take(one, 1))[0] == (await take(everything, 1))[0] == [("b1", 3)]
        assert (await store.connection.call("INFO", "clients"))["blocked_clients"] <= 1


async def test_a_slow_subscriber_is_dropped_alone_and_can_resume(store, monkeypatch):
    monkeypatch.setattr(feed, "MAX_QUEUED", 5)
    holder = await Holder(store).beat()
    async with store.subscribe(["a"]) as slow, store.subscribe(["a"]) as quick:
        await holder.publish("a", pulses(0, 1))
        await take(slow, 1), await take(quick, 1)
        for second in range(1, 12):
            await holder.publish("a", pulses(second, 1))
            assert (await take(quick, 1))[0] == [("a", second)]
        with pytest.raises(FellBehind):
            await take(slow, 11)
        async with store.subscribe(["a"], cursor=slow.cursor) as resumed:
            assert (await take(resumed, 11))[0] == [("a", second) for second in range(1, 12)]


async def test_a_cursor_expires_only_when_something_after_it_is_gone(url):
    async with open_store(url, Limits(feed_retention_s=0.001)) as store:
        holder = await Holder(store).beat()
        async with store.subscribe(kinds=["ecg"]) as picky:
            early = picky.cursor
            waiting = asyncio.ensure_future(anext(picky))
            await holder.publish("a", pulses(0, 1))
            await eventually(lambda: picky.cursor != early)
            waiting.cancel()

        async def has_expired():
            await holder.queue.sweep()
            try:
                async with store.subscribe(cursor=early):
                    return False
            except CursorExpired:
                return True

        await eventually(has_expired)
        await holder.publish("a", pulses(1, 1))
        async with store.subscribe(cursor=picky.cursor) as subscription:
            assert (await take(subscription, 1))[0] == [("a", 1)]


async def test_a_feed_with_nothing_to_trim_is_not_searched(store):
    holder = await Holder(store).beat()
    await holder.publish("a", pulses(0, 1))
    await store.connection.call("CONFIG", "RESETSTAT")
    await holder.queue.sweep()
    calls = await store.connection.call("INFO", "commandstats")
    assert "cmdstat_xrange" in calls
    assert "cmdstat_xrevrange" not in calls


async def test_a_cursor_that_is_made_up_or_for_other_beds_is_refused(store):
    async with store.subscribe(["a"]) as subscription:
        of_one_bed = subscription.cursor
    for cursor in ("", "0", "é", "AQ", "Ag" + of_one_bed[2:], of_one_bed):
        with pytest.raises(BadCursor):
            async with store.subscribe(cursor=cursor):
                pass


async def test_a_subscription_outlasts_a_restart_of_redis(tmp_path):
    with RedisServer(tmp_path, *DURABLE) as server:
        async with open_store(server.url) as store, store.subscribe() as subscription:
            await (await Holder(store).beat()).publish("a", pulses(0, 1))
            taking = asyncio.create_task(take(subscription, 2))
            server.kill()
            await asyncio.to_thread(server.start)
            await (await Holder(store).beat()).publish("a", pulses(1, 1))
            assert (await taking)[0] == [("a", 0), ("a", 1)]
