import asyncio
import math

import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import NewerSnapshotError, cut_packets
from pulsewarden.metrics import WorkerMetrics
from pulsewarden.simulator import simulate
from pulsewarden.store import Limits, Unavailable, open_store
from pulsewarden.store.admin import health
from pulsewarden.store.queue.state import pack_snapshot
from pulsewarden.store.redis import layout
from tests.store.making import T0, packet
from tests.support.redis_fixtures import eventually
from tests.worker.driving import SteadyToy, judged, opening, packets, starts, toy_worker, work

pytestmark = pytest.mark.anyio


async def state_key(store, bed):
    return layout.shard_key(await store.connection.shard_of(bed), f"bed:{bed}/state")


async def test_a_running_worker_scores_both_ways_in_flushes_and_leaves_cleanly(any_url):
    async with open_store(any_url, Limits(stale_after_s=0.2, lease_s=2), intake=True) as store:
        beds = [f"b{n}" for n in range(20)]
        await store.ingest([p for bed in beds for p in packets(bed, range(0, 400, 5))])
        entry = ("bed", "x", "start", "2023-11-14T22:20:00Z", "fs", 25, "samples", str([0.5] * 125))
        await store.connection.call("XADD", layout.INBOX, "*", *entry)
        running = asyncio.create_task(toy_worker(store).run())

        async def all_is_published():
            assert not running.done()
            found = [await starts(store, bed) for bed in [*beds, "x"]]
            return found == [list(range(0, 400, 5))] * 20 + [[0]]

        await eventually(all_is_published)
        assert {bed.state for bed in await store.beds()} == {"stale"}
        running.cancel()
        await asyncio.wait([running])
        figures = await store.figures()
        assert (figures.backlog, figures.shards_unowned, figures.workers) == (0, 16, [])


async def test_beds_move_between_workers_with_their_state(any_url):
    async with open_store(any_url, Limits(lease_s=600)) as store:
        beds = [f"b{n}" for n in range(32)]
        await store.ingest([p for bed in beds for p in opening(bed)])
        workers = [toy_worker(store, name) for name in "abc"]
        for turn in range(9):
            await store.ingest([p for bed in beds for p in packets(bed, [5 * turn])])
            for worker in workers[: 1 + turn // 2]:
                await work(worker)
        assert [await starts(store, bed) for bed in beds] == [list(range(0, 40, 5))] * 32
        assert sorted(worker.shards for worker in await store.workers()) == [5, 5, 6]


@pytest.mark.parametrize("reached_redis", [False, True])
async def test_a_commit_whose_answer_is_lost_counts_once(store, monkeypatch, reached_redis):
    worker = toy_worker(store)
    commit = worker._queue.commit

    async def cut_off(batches):
        monkeypatch.undo()
        if reached_redis:
            await commit(batches)
        raise Unavailable("cut off")

    monkeypatch.setattr(worker._queue, "commit", cut_off)
    await store.ingest(opening("a") + packets("a", [0, 5, 10]))
    running = asyncio.create_task(worker.run())
    await eventually(lambda: starts(store, "a"))
    await store.ingest(packets("a", [15]))

    async def has_the_third():
        return 10 in await starts(store, "a")

    await eventually(has_the_third)
    assert await starts(store, "a") == [0, 5, 10]
    running.cancel()
    await asyncio.wait([running])


class TestSilence:
    async def listen(self, store, from_s, until_s):
        """As if an API had been up for that stretch, counted from bed a's last packet."""
        last_ms = round((await store.bed("a")).last_packet_s * 1000)
        times = ("since_ms", last_ms + 1000 * from_s, "until_ms", last_ms + 1000 * until_s)
        await store.connection.call("HSET", layout.INTAKE, *times)

    @pytest.fixture(autouse=True)
    def _inbox_keeps_up(self, monkeypatch):
        """The stretches above lie in the future, where the inbox's clock would cut them off."""
        real = health.inbox_census

        async def ahead(connection):
            census = await real(connection)
            return census if census.backlog else census._replace(relayed_until_ms=2**60)

        monkeypatch.setattr(health, "inbox_census", ahead)

    @pytest.fixture
    async def worker(self, store):
        worker = toy_worker(store)
        await store.ingest(opening("a") + packets("a", [0, 5]))
        await work(worker)
        return worker

    @pytest.mark.parametrize(
        ("from_s", "until_s", "flushed"),
        [(-60, 19, False), (-60, 20, True), (100, 119, False), (100, 120, True)],
    )
    async def test_only_time_with_an_api_up_counts(self, store, worker, from_s, until_s, flushed):
        await self.listen(store, from_s, until_s)
        await work(worker)
        assert await starts(store, "a") == ([0, 5] if flushed else [0])

    async def test_a_new_worker_flushes_what_the_last_one_left(self, store, worker):
        await self.listen(store, 0, 60)
        await work(toy_worker(store))
        assert await starts(store, "a") == [0, 5]

    async def test_a_packet_behind_others_in_the_queue_is_not_silence(self, url):
        async with open_store(url, Limits(shards=1)) as store:
            worker = toy_worker(store)
            await store.ingest(opening("a") + packets("a", [0, 5]))
            await work(worker)
            await self.listen(store, 0, 60)
            await store.ingest(packets("busy", range(0, 3000, 5)) + packets("a", [10]))
            await work(worker)
            assert await starts(store, "a") == [0, 5]

    async def test_a_packet_in_the_inbox_is_not_silence(self, store, worker):
        await self.listen(store, 0, 60)
        waiting_since_ms = round((await store.bed("a")).last_packet_s * 1000) + 5
        await store.connection.call("XADD", layout.INBOX, waiting_since_ms, "bed", "a")
        await work(worker)
        assert await starts(store, "a") == [0]

    async def test_long_packets_get_longer(self, store):
        worker = toy_worker(store)
        await store.ingest([packet(samples=np.zeros(60 * 128))])
        await work(worker)
        for until_s, expected in ((20, []), (74, []), (75, [0])):
            await self.listen(store, 0, until_s)
            await work(worker)
            assert await starts(store, "a") == expected

    async def test_a_packet_held_for_reordering_waits_the_usual_time_however_long(self, store):
        worker = toy_worker(store)
        await store.ingest([packet(samples=np.zeros(60 * 128))])
        await work(worker)
        await self.listen(store, 0, 20)
        assert await store.waveform_span("a", "pleth") is None
        await work(worker)
        assert await store.waveform_span("a", "pleth") == (T0, T0 + 60)
        assert await starts(store, "a") == []

    async def test_a_trend_that_goes_on_does_not_hold_back_the_last_pulses(self, store, worker):
        await self.listen(store, 0, 20)
        await store.ingest([packet(channel="hr", fs=1 / 60, samples=np.ones(1))])
        await work(worker)
        await work(worker)
        assert await starts(store, "a") == [0, 5]


async def test_a_packet_that_makes_a_detector_raise_is_set_aside_and_all_else_goes_on(store):
    metrics = WorkerMetrics()
    worker = toy_worker(store, metrics=metrics)
    await store.ingest(packets("a", range(-20, 5, 5)) + packets("b", range(-20, 5, 5)))
    await work(worker)
    poison = packets("a", [10], first=math.inf)
    await store.ingest(packets("a", [5]) + poison + packets("a", range(15, 60, 5)))
    await store.ingest(packets("b", [5, 10]))
    stream = layout.shard_key(0, "packets")
    await store.connection.call("XADD", stream, "*", "not", "a packet")
    await work(worker)

    assert await starts(store, "a") == list(range(0, 55, 5))
    assert (await judged(store, "a"))[2].verdict == "no_data"
    assert await starts(store, "b") == [0, 5]
    reasons = sorted(letter.reason[:23] for letter in await store.dead_letters())
    assert reasons == ["ArithmeticError: poison", "not a queued packet: ga"]
    assert (await store.figures()).backlog == 0
    assert b'worker_packets_total{outcome="dead_letter"} 2.0' in metrics.render()
    assert b'worker_packets_total{outcome="scored"} 22.0' in metrics.render()


async def test_a_state_that_fails_every_later_packet_is_given_up(store):
    class Haunted(SteadyToy):
        def feed(self, state, block, evidence):
            if any(first == 0.75 for *_, first in state.spans):
                raise ArithmeticError
            super().feed(state, block, evidence)

    await store.ingest(opening("a") + packets("a", [0], first=0.75))
    await store.ingest(packets("a", range(5, 105, 5)))
    await work(toy_worker(store, load=lambda _: [Haunted()]))
    assert await starts(store, "a") == [0, *range(35, 100, 5)]
    hole = (await judged(store, "a"))[0]
    assert (hole.verdict, hole.end_s) == ("no_data", T0 + 35)
    assert "given up" in (await store.dead_letters())[0].reason


async def test_a_damaged_state_is_given_up_and_a_newer_one_is_left_alone(store):
    await store.connection.call("SET", await state_key(store, "a"), pack_snapshot(b"\x01noise"))
    await store.ingest(opening("a") + packets("a", [0, 5]))
    await work(toy_worker(store))
    assert await starts(store, "a") == [0]

    await store.connection.call("SET", await state_key(store, "a"), pack_snapshot(b"\xfffuture"))
    await store.ingest(packets("a", [10]))
    with pytest.raises(NewerSnapshotError):
        await toy_worker(store).run()
    assert (await store.figures()).backlog == 1


async def test_wrong_clocks_neither_stall_nor_wipe_a_bed(store):
    worker = toy_worker(store)
    years_ahead = packets("a", [5e7])
    await store.ingest(packets("a", range(0, 600, 5)) + years_ahead + packets("a", [600, 605]))
    await store.ingest(packets("a", range(10, 70, 5), first=0.25))  # too fast for a clock step
    await store.ingest(packets("a", [610]))
    await work(worker)
    assert await starts(store, "a") == list(range(0, 610, 5))
    status = await store.bed("a")
    assert (status.clock_offset_s, status.clock_in_doubt) == (0, True)


async def test_a_discharged_bed_starts_afresh(store):
    worker = toy_worker(store)
    await store.ingest(packets("a", range(100, 150, 5)))
    await work(worker)
    await store.discharge("a")
    await store.ingest(opening("a") + packets("a", [0, 5]))
    await work(worker)
    assert await starts(store, "a") == [0]


async def test_the_waveform_follows_the_invert_setting_and_names_each_patient(store):
    await store.ingest(packets("a", range(-20, 5, 5), patient="one"))
    await store.set_inverted("a", True)
    await store.ingest(packets("a", [5], patient="one"))
    await store.ingest(packets("a", range(10, 30, 5), patient="two"))
    await work(toy_worker(store))
    segments = await store.waveform("a", "pleth", T0, T0 + 15)
    assert [segment.samples[0] for segment in segments] == [0.5, -0.5, -0.5]
    first, second, third = (segment.patient for segment in segments)
    assert first == second != third
    assert not {first, third} & {None, "one", "two"}


async def test_a_bed_taken_over_after_any_packet_goes_on_as_if_it_had_not_been(url):
    """With the real detectors, whose state is a snapshot and the packets since."""
    pleth = np.round(simulate(120, 90, motion=[(40, 55)]).samples)
    detectors = build_detectors()
    async with open_store(url, Limits(shards=1)) as store:
        for each in cut_packets("a", pleth, 128.0):
            await store.ingest([each])
            await work(toy_worker(store, load=lambda _: detectors))
        for kind in ("pulses", "windows"):
            items = (await store.items("a", kind)).items
            assert items[-1].end_s >= 110
            assert items == score(pleth, 128, kind=kind)[: len(items)]
