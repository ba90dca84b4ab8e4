import pytest

from pulsewarden.store import Limits, open_store
from pulsewarden.store.redis import layout
from tests.store.making import Holder, packet, pulses
from tests.support.redis_fixtures import eventually
from tests.support.redis_servers import client_of

pytestmark = pytest.mark.anyio


def traces_of(bed, url):
    """The keys that mention the bed, in their name or anywhere in their value."""
    with client_of(url) as client:
        return [k for k in client.scan_iter() if bed.encode() in k + (client.dump(k) or b"")]


async def test_a_bed_shows_from_its_first_packet_whatever_its_name(any_store):
    names = ["a", "a:state", "{1}", "}{", "*", "ベッド 1"]
    await any_store.ingest([packet(name) for name in names])
    await any_store.set_inverted("*", True)
    beds = await any_store.beds()
    assert [(bed.bed, bed.inverted) for bed in beds] == [(n, n == "*") for n in sorted(names)]
    assert (await any_store.bed("*")).inverted
    assert (await any_store.bed("}{")).heart_rate is None
    assert await any_store.bed("b") is None


async def test_packets_that_no_worker_scores_show_as_waiting(store):
    await store.ingest([packet()])

    async def waits():
        return (await store.bed("a")).unscored_s > 0 and (await store.figures()).backlog_age_s > 0

    await eventually(waits)


async def test_a_discharge_leaves_nothing_and_its_worker_cannot_write_it_back(url):
    async with open_store(url, Limits(shards=1)) as store, store.subscribe() as subscription:
        holder = await Holder(store).beat()
        await store.ingest([packet("leaving"), packet("staying")])
        for bed in ("leaving", "staying"):
            await holder.publish(bed, pulses(0, 700, 600))
        assert len(await holder.waiting()) == 2

        assert await store.discharge("leaving")
        assert not await holder.publish("leaving", pulses(1e6, 1))
        assert not await store.discharge("leaving")
        # A stream's deleted entries linger in its memory, out of any reader's reach.
        streams = {layout.shard_key(0, name).encode() for name in ("packets", "feed")}
        assert set(traces_of("leaving", url)) <= streams
        assert (await anext(subscription))[0].bed == "staying"
        assert [p.bed for p in await (await holder.beat()).waiting()] == ["staying"]
        assert len((await store.items("staying", "pulses")).items) == 700


async def test_retention_deletes_a_silent_bed_but_never_an_unscored_packet(url):
    brief = Limits(verdict_retention_s=0.02, feed_retention_s=0.02, stale_after_s=0.1)
    async with open_store(url, brief) as store:
        holder = await Holder(store).beat()
        await store.ingest([packet("silent")])

        async def is_stale():
            await holder.queue.sweep()
            return (await store.bed("silent")).state == "stale"

        await eventually(is_stale)
        assert len(await holder.waiting()) == 1

        await holder.queue.commit(await holder.queue.read())
        await holder.publish("silent", pulses(0, 3))

        async def is_gone():
            await holder.queue.sweep()
            return not traces_of("silent", url)

        await eventually(is_gone)
