import asyncio
import time

import numpy as np
import pytest

from pulsewarden.store import Limits, Receipt, Unavailable, open_store
from pulsewarden.store.queue.ingest import MAX_CHANNELS
from pulsewarden.store.redis import layout
from tests.store.making import T0, Holder, alarm, packet
from tests.support.redis_fixtures import eventually
from tests.support.redis_servers import RedisServer

pytestmark = pytest.mark.anyio
STORED, DUPLICATE, CONFLICT = Receipt.STORED, Receipt.DUPLICATE, Receipt.CONFLICT


async def test_each_packet_is_queued_once_and_in_order(any_store):
    batch = [packet(at_s=5), packet("b"), packet(at_s=5), packet(at_s=5, level=1), packet()]
    assert await any_store.ingest(batch) == [STORED, STORED, DUPLICATE, CONFLICT, STORED]
    assert await any_store.ingest(batch) == [DUPLICATE, DUPLICATE, DUPLICATE, CONFLICT, DUPLICATE]
    waiting = await (await Holder(any_store).beat()).waiting()
    assert [p.start_us / 1e6 - T0 for p in waiting if p.bed == "a"] == [5, 0]


async def test_channels_do_not_conflict(store):
    assert await store.ingest([packet(), packet(channel="ecg", level=1)]) == [STORED, STORED]


async def test_a_start_is_free_for_another_source_another_cut_or_samples_that_were_missing(store):
    holed = packet(at_s=5, samples=np.r_[np.arange(300.0), np.full(340, np.nan)])
    others = [packet(level=1, patient="p"), packet(level=2, sender="s")]
    others += packet(samples=np.arange(999.0)), packet(at_s=5)
    assert await store.ingest([packet(), holed, *others]) == [STORED] * 6
    assert await store.ingest([packet(sender="any"), packet(samples=np.ones(999))]) == [
        DUPLICATE,
        CONFLICT,
    ]


async def test_conflicts_count_for_a_minute_and_duplicates_for_hours(store):
    await store.ingest([packet(at_s=at_s) for at_s in range(0, 7200, 5)])
    again = [packet(at_s=7140, level=1), packet(at_s=3600, level=1), packet(at_s=0)]
    assert await store.ingest(again) == [CONFLICT, STORED, DUPLICATE]


async def test_a_packet_over_a_day_ahead_leaves_no_trace(store):
    ahead = [packet(bed, time.time() - T0 + hours * 3600) for bed, hours in (("a", 23), ("b", 25))]
    assert await store.ingest(ahead) == [STORED, Receipt.FUTURE]
    assert [bed.bed for bed in await store.beds()] == ["a"]


async def test_concurrent_requests_share_writes_and_get_their_own_answers(store):
    await store.ingest([packet(f"b{n}") for n in range(0, 200, 2)])
    await store.connection.call("CONFIG", "RESETSTAT")
    answers = await asyncio.gather(*(store.ingest([packet(f"b{n}")]) for n in range(200)))
    assert answers == [[DUPLICATE], [STORED]] * 100
    assert (await store.connection.call("INFO", "commandstats"))["cmdstat_evalsha"]["calls"] <= 4


async def test_a_caller_that_gives_up_does_not_fail_its_group(store):
    gone, staying = (asyncio.create_task(store.ingest([packet(bed)])) for bed in "ab")
    await asyncio.sleep(0)
    gone.cancel()
    assert await staying == [STORED]


async def test_the_limit_on_beds_spares_known_beds_and_a_discharge_makes_room(any_url):
    async with open_store(any_url, Limits(max_beds=2)) as store:
        receipts = await store.ingest([packet("a"), packet("b"), packet("c"), packet("a", 5)])
        assert receipts == [STORED, STORED, Receipt.TOO_MANY_BEDS, STORED]
        await store.discharge("a")
        assert await store.ingest([packet("c")]) == [STORED]


async def test_the_limit_on_channels(store):
    receipts = await store.ingest([packet(channel=f"c{n}") for n in range(MAX_CHANNELS + 1)])
    assert receipts == [STORED] * MAX_CHANNELS + [Receipt.TOO_MANY_CHANNELS]


async def test_an_alarm_takes_no_channel_and_needs_none(store):
    channels = [packet(channel=f"c{n}") for n in range(MAX_CHANNELS)]
    assert set(await store.ingest([alarm(), *channels, alarm(at_s=1)])) == {STORED}


async def test_alarms_keep_to_the_limits_on_beds_and_backlog(url):
    async with open_store(url, Limits(max_beds=1, max_backlog=3)) as store:
        assert await store.ingest([alarm("a"), alarm("b")]) == [STORED, Receipt.TOO_MANY_BEDS]
        receipts = await store.ingest([packet("a"), alarm(at_s=1), alarm(at_s=2), alarm(at_s=1)])
        assert receipts == [STORED, STORED, Receipt.BACKLOG, DUPLICATE]


async def test_an_alarm_does_not_make_a_silent_bed_live(store):
    await store.ingest([packet()])
    arrivals = layout.shard_key(await store.connection.shard_of("a"), "arrivals")
    await store.connection.call("ZINCRBY", arrivals, -600_000, "a")
    assert await store.ingest([alarm(at_s=600)]) == [STORED]
    assert (await store.bed("a")).state == "stale"


async def test_a_full_backlog_refuses_until_it_is_scored(any_url):
    async with open_store(any_url, Limits(max_backlog=48)) as store:
        sent = [packet(f"b{n % 20}", 5 * n) for n in range(200)]
        receipts = await store.ingest(sent)
        assert 40 <= receipts.count(STORED) <= 48
        assert set(receipts) == {STORED, Receipt.BACKLOG}
        assert await store.ingest([sent[receipts.index(STORED)]]) == [DUPLICATE]
        with pytest.raises(Unavailable, match="backlog"):
            await store.check_ready()

        holder = await Holder(store).beat()
        while (await store.figures()).backlog:
            await holder.queue.commit(await holder.queue.read())
        await store.check_ready()
        assert await store.ingest([sent[receipts.index(Receipt.BACKLOG)]]) == [STORED]


async def test_the_time_open_for_packets_starts_anew_after_a_restart_or_a_refusal(url, store):
    async def opened_after(time_ms):
        since_ms = int(await store.connection.call("HGET", layout.INTAKE, "since_ms") or 0)
        return since_ms if since_ms > time_ms else None

    async with open_store(url, intake=True):
        first_ms = await eventually(lambda: opened_after(0))
    async with open_store(url, Limits(max_backlog=1, lease_s=2), intake=True) as api:
        second_ms = await eventually(lambda: opened_after(first_ms))
        holder = await Holder(api).beat()
        assert await api.ingest([packet(), packet(at_s=5)]) == [STORED, Receipt.BACKLOG]
        await holder.queue.commit(await holder.queue.read())
        await eventually(lambda: opened_after(second_ms))


async def test_a_full_redis_refuses_packets_but_lets_them_be_scored(tmp_path):
    with RedisServer(tmp_path) as server:
        async with open_store(server.url) as store:
            await store.ingest([packet(samples=np.random.default_rng(0).random(640))])
            server.client.config_set("maxmemory", 1)
            for refused in (store.ingest([packet(at_s=5)]), store.check_ready()):
                with pytest.raises(Unavailable, match="Redis is full"):
                    await refused

            holder = await Holder(store).beat()
            await holder.queue.commit(await holder.queue.read())
            figures = await store.figures()
            assert (figures.backlog, figures.memory_limit_bytes) == (0, 1)
            assert await store.discharge("a")
