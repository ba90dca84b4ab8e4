import pytest

from pulsewarden.store import Limits, open_store
from pulsewarden.store.redis import layout
from tests.store.making import Holder, packet, pulses
from tests.support.redis_fixtures import eventually

pytestmark = pytest.mark.anyio
LONG_LEASES = Limits(lease_s=600)


async def settle(holders):
    """Each one's shards after three heartbeats: to be seen, to release, and to take."""
    for _ in range(3):
        for holder in holders:
            await holder.beat()
    return [set(holder.leases.held) for holder in holders]


async def test_shards_are_shared_evenly_as_workers_come_and_go(any_url):
    async with open_store(any_url, LONG_LEASES) as store:
        holders = [Holder(store, name) for name in "abc"]
        (alone,) = await settle(holders[:1])
        shares = await settle(holders)
        assert sorted(map(len, shares)) == [5, 5, 6]
        assert set().union(*shares) == alone == set(range(16))

        await holders.pop().leases.leave()
        assert (await store.figures()).shards_unowned == 5
        after = await settle(holders)
        assert list(map(len, after)) == [8, 8]
        assert all(now >= before for now, before in zip(after, shares, strict=False))
        assert [worker.name for worker in await store.workers()] == ["a", "b"]


async def test_one_that_wakes_from_a_pause_can_neither_read_nor_write(any_url):
    async with open_store(any_url, Limits(lease_s=0.1)) as brief, open_store(any_url) as store:
        await store.ingest([packet()])
        paused = await Holder(brief, "paused").beat()
        shard = await store.connection.shard_of("a")
        in_hand = {shard: (await paused.queue.read())[shard]}
        heir = Holder(store, "heir")

        async def has_taken_over():
            return len((await heir.beat()).leases.held) == 16

        await eventually(has_taken_over)
        assert len(await heir.waiting()) == 1
        assert await paused.queue.commit(in_hand) == {}
        assert not await paused.publish("b", pulses(0, 1))
        assert await paused.waiting() == []
        assert len(await heir.waiting()) == 1
        assert (await store.items("b", "pulses")).items == []


async def test_a_restart_under_the_same_name_takes_over_at_once(url):
    async with open_store(url, LONG_LEASES) as store:
        old, new = await Holder(store).beat(), await Holder(store).beat()
        assert await new.publish("a", pulses(0, 1))
        assert not await old.publish("a", pulses(0, 1))


async def test_a_commit_that_a_failover_undid_ends_the_lease(store):
    holder = await Holder(store).beat()
    key = layout.shard_key(await store.connection.shard_of("a"))
    on_the_replica = await store.connection.call("DUMP", key)
    assert await holder.publish("a", pulses(0, 1))
    await store.connection.call("RESTORE", key, 0, on_the_replica, "REPLACE")
    assert not await holder.publish("a", pulses(1, 1))


async def test_a_lost_or_moved_group_loses_no_packet(any_store):
    await any_store.ingest([packet(), packet(at_s=5)])
    holder = await Holder(any_store).beat()
    stream = layout.shard_key(shard := await any_store.connection.shard_of("a"), "packets")
    batch = (await holder.queue.read())[shard]
    await any_store.connection.call("XGROUP", "DESTROY", stream, "workers")
    assert await holder.queue.commit({shard: batch}) == {}

    await any_store.connection.call("XGROUP", "CREATE", stream, "workers", "$")
    assert len(await (await holder.beat()).waiting()) == 2
