"""The worker's main loop: keep its leases, wait for packets, score them, and commit."""

import asyncio
import gc
import logging
import os
import secrets
import socket
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, Fate, PendingBackfill, PendingEvent, Scheduler
from pulsewarden.engine.timeline.pace import REORDER_S
from pulsewarden.metrics import WorkerMetrics
from pulsewarden.store import LayoutError, Limits, Store, Unavailable, WorkerInfo, open_store
from pulsewarden.store.beds.bed_status import is_shown
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.consumer import QueueConsumer, ShardBatch
from pulsewarden.store.queue.leases import Lease, Leases
from pulsewarden.worker.models import ModelsInUse
from pulsewarden.worker.scorer import BedJob, BedResult, Scorer, error_fields

log = logging.getLogger(__name__)

ROUND_S = 0.1
"""The shortest time between rounds, unless packets are piling up. Larger batches cost less."""
_OBJECTS_A_COLLECTION = 50_000
_RETRY_S = 0.25
_LEAVE_S = 2.0
_MOST_DUE_BEDS = 32  # per shard and round, so that a ward that falls silent delays no other ward
_MOST_EVENTS = 4  # per round, so that a storm of alarms delays no pulses


async def run_worker(
    url: str,
    limits: Limits,
    models: Mapping[str, str | None],
    metrics: WorkerMetrics,
    ready: Callable[[], None] = lambda: None,
    name: str | None = None,
    hop_s: int = 5,
) -> None:
    """Score packets until cancelled. It keeps its event loop busy, so give it one of its own.

    `ready` is called once the models are loaded. A worker takes over the shards of an earlier one
    with the same `name` at once, so two running workers must never share a name.
    """
    in_use = ModelsInUse(lambda chosen: build_detectors(models=chosen, hop_s=hop_s), models)
    name = name or f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
    async with open_store(url, limits) as store:
        worker = Worker(store, in_use, metrics, name)
        # A batch makes thousands of short-lived objects. With the default settings the collector
        # would promote them, and keep searching every bed's state and every library for cycles.
        gc.freeze()
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        ready()
        await worker.run()


@dataclass
class _HeldShard:
    """What the worker knows of a shard. It is valid only as long as the lease is held."""

    lease: Lease
    summaries: dict[str, BedSummary]


class Worker:
    """One worker. `run` calls `beat` and `step`; tests call those two directly."""

    def __init__(
        self, store: Store, models: ModelsInUse, metrics: WorkerMetrics, name: str
    ) -> None:
        self._store, self._models, self._metrics, self._name = store, models, metrics, name
        self._leases = Leases(store.connection, store.limits, name)
        self._queue = QueueConsumer(store.connection, store.limits, self._leases)
        self._engine = Engine(models.detectors)
        self._scheduler = Scheduler(self._engine, store.limits.stale_after_s)
        self._scorer = Scorer(self._engine, self._scheduler, store.limits)
        self._shards: dict[int, _HeldShard] = {}
        self._overdue: dict[int, set[str]] = {}
        """By shard, the beds whose deadlines had passed at the last heartbeat."""
        self._listening_ms = (0, 0)
        """The latest unbroken span of time in which packets could be delivered."""
        self._filling: dict[str, int] = {}
        """The beds with backfill to judge, and their shards. Each gets one slice in turn."""
        self._judging: dict[str, int] = {}
        """The beds with an event to judge, and their shards."""
        self._next_beat = 0.0
        self._relays = asyncio.Event()
        metrics.use_models(models.names)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._relay_inbox())
                tasks.create_task(self._keep_scoring())
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            await self._queue.close()
            with suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(_LEAVE_S):
                    await self._leases.leave()

    async def beat(self) -> None:
        """Keep the leases, follow the choice of models, apply retention, and check deadlines."""
        self._next_beat = time.monotonic() + self._store.limits.heartbeat_s
        models = self._models
        info = WorkerInfo(
            self._name, len(self._shards), models.names, models.revision, models.error
        )
        heartbeat = await self._leases.beat(info)
        self._drop_lost_shards()
        for shard, lease in self._leases.held.items():
            if shard not in self._shards:
                self._shards[shard] = _HeldShard(lease, await self._queue.summaries(shard))
        self._note_shards()
        if info.shards != len(self._shards):
            log.info("holding shards", extra={"worker": self._name, "shards": len(self._shards)})
        if await models.follow(heartbeat.choice, self._store.models):
            self._engine.use(models.detectors)
            self._metrics.use_models(models.names)
            self._next_beat = 0.0  # report the switch at once: `pulsewarden model` waits for it

        for shard, beds in (await self._queue.sweep()).items():
            for bed in beds:
                self._shards[shard].summaries.pop(bed, None)
                self._engine.forget(bed)

        self._overdue = {}
        self._listening_ms = heartbeat.listening_ms or (0, 0)
        for shard, held in self._shards.items():
            for bed, summary in held.summaries.items():
                self._note_pending(shard, bed, summary)
                if self._scheduler.due(bed, summary.deadlines, self._listening_ms):
                    self._overdue.setdefault(shard, set()).add(bed)

    async def step(self) -> bool:
        """Score a batch, some events and a slice of backfill. Returns whether more is waiting."""
        batches = await self._queue.read()
        self._drop_lost_shards()
        jobs = {shard: self._plan(shard, batch) for shard, batch in batches.items()}
        has_more = not all(batch.is_all for batch in batches.values())
        await self._do(
            {s: batch for s, batch in batches.items() if batch.entry_ids or jobs[s]}, jobs
        )
        for _ in range(min(len(self._judging), _MOST_EVENTS)):
            await self._judge_next()
        if self._filling and not has_more:  # live packets come first
            await self._fill_next()
        return has_more or any(self._overdue.values()) or bool(self._filling or self._judging)

    async def _do(
        self, batches: Mapping[int, ShardBatch], jobs: Mapping[int, dict[str, BedJob]]
    ) -> None:
        """Score the jobs and commit them. Only committed results are logged and counted."""
        results = await self._score(jobs)
        for shard, batch in batches.items():
            for bed in jobs[shard]:
                batch.changes[bed] = results[bed].change
                batch.dead_letters += results[bed].dead_letters
                self._shards[shard].summaries[bed] = results[bed].change.summary
        times_ms = await self._queue.commit(batches)
        self._drop_lost_shards()
        for shard in times_ms:
            for bed, job in jobs[shard].items():
                _warn(bed, job.summary, summary := results[bed].change.summary)
                self._note_pending(shard, bed, summary)
        self._count(
            [(batches[shard], time_ms) for shard, time_ms in times_ms.items()],
            [results[bed] for shard in times_ms for bed in jobs[shard]],
        )

    def _next_slice(self, summary: BedSummary) -> PendingBackfill | None:
        return summary.deadlines.next_slice(self._listening_ms[1], summary.pulses_end_s)

    def _next_event(self, summary: BedSummary) -> PendingEvent | None:
        return summary.deadlines.next_event(max(self._listening_ms[1], summary.scored_ms))

    def _note_pending(self, shard: int, bed: str, summary: BedSummary) -> None:
        if summary.deadlines.events and self._next_event(summary):
            self._judging.setdefault(bed, shard)
        if summary.deadlines.pending and self._next_slice(summary):
            self._filling.setdefault(bed, shard)

    async def _judge_next(self) -> None:
        """Judge one event, for the bed that has waited longest."""
        shard = self._judging.pop(bed := next(iter(self._judging)))
        summary = self._shards[shard].summaries.get(bed) if shard in self._shards else None
        if summary and (due := self._next_event(summary)):
            length_s = self._engine.looks_back_s(due.event)
            stored = await self._store.slices.read_excerpt(due, length_s, summary.channels)
            job = BedJob(summary, event=(due, stored))
            await self._do({shard: ShardBatch([], is_all=True)}, {shard: {bed: job}})

    async def _fill_next(self) -> None:
        """Judge one slice of backfill, for the bed that has waited longest."""
        shard = self._filling.pop(bed := next(iter(self._filling)))
        summary = self._shards[shard].summaries.get(bed) if shard in self._shards else None
        if summary and (due := self._next_slice(summary)) and due.due_us:
            channels = summary.channels.items()
            # This is None while the archive is slow or away. The next heartbeat tries again.
            if staged := await self._store.slices.read(bed, due.stay, due.due_us, channels):
                job = BedJob(summary, staged=(due, staged))
                await self._do({shard: ShardBatch([], is_all=True)}, {shard: {bed: job}})

    async def _keep_scoring(self) -> None:
        is_down = has_more = False
        while True:
            try:
                if time.monotonic() >= self._next_beat:
                    await self.beat()
                if is_down:
                    log.info("the store is back")
                    is_down = False
                until_beat_s = max(self._next_beat - time.monotonic(), 0)
                if (
                    has_more
                    or self._overdue
                    or self._judging
                    or await self._queue.wait(until_beat_s)
                ):
                    started = time.monotonic()
                    if not (has_more := await self.step()):
                        await asyncio.sleep(started + ROUND_S - time.monotonic())
            except LayoutError:
                raise
            except Unavailable as error:
                if not is_down:
                    log.warning("the store is unavailable", extra={"cause": str(error)})
                    is_down = True
                # The last commit may or may not have gone through. Forget every bed, and load it
                # from the store again.
                self._leases.held.clear()
                self._drop_lost_shards()
                self._next_beat = 0.0
                await asyncio.sleep(_RETRY_S)

    async def _relay_inbox(self) -> None:
        """Queue the inbox's packets. Only the holder of shard 0 does, which keeps their order."""
        while await self._relays.wait():
            try:
                self._metrics.count_packets("dead_letter", await self._store.relay_inbox())
            except Unavailable:
                await asyncio.sleep(_RETRY_S)

    def _plan(self, shard: int, batch: ShardBatch) -> dict[str, BedJob]:
        """A job for each bed that has packets, a stay to close, or a deadline that has passed."""
        summaries = self._shards[shard].summaries
        jobs: dict[str, BedJob] = {}
        for arrival in batch.arrivals:
            bed = arrival.content.bed
            if bed not in jobs:
                jobs[bed] = BedJob(summaries.setdefault(bed, BedSummary()))
            jobs[bed].arrivals.append(arrival)
        if closing := batch.closing:
            job = jobs.setdefault(
                closing.bed, BedJob(summaries.setdefault(closing.bed, BedSummary()))
            )
            job.closing = closing
        # Deadlines wait until the queue is drained, since a queued packet may postpone them.
        overdue = self._overdue.pop(shard, set())
        if batch.is_all:
            for _ in range(min(len(overdue), _MOST_DUE_BEDS)):
                bed = overdue.pop()
                if (summary := summaries.get(bed)) and (
                    due := self._scheduler.due(bed, summary.deadlines, self._listening_ms)
                ):
                    jobs.setdefault(bed, BedJob(summary)).due = due
            if overdue:
                self._overdue[shard] = overdue
        return jobs

    async def _score(self, by_shard: Mapping[int, Mapping[str, BedJob]]) -> dict[str, BedResult]:
        jobs = {bed: job for of_shard in by_shard.values() for bed, job in of_shard.items()}
        absent = {s: [b for b in beds if b not in self._engine] for s, beds in by_shard.items()}
        stored = await self._queue.states(absent)
        try:
            return self._scorer.score(jobs, stored)
        except Exception as error:
            log.warning("a batch failed: scoring its beds one by one", extra=error_fields(error))
        stored = await self._queue.states(by_shard)
        return {
            bed: self._scorer.score_carefully(bed, job, stored[bed]) for bed, job in jobs.items()
        }

    def _drop_lost_shards(self) -> None:
        for shard, held in list(self._shards.items()):
            if self._leases.held.get(shard) is not held.lease:
                for bed in held.summaries:
                    self._engine.forget(bed)
                del self._shards[shard]
                self._overdue.pop(shard, None)
                self._next_beat = 0.0
                self._note_shards()

    def _note_shards(self) -> None:
        self._metrics.shards_owned.set(len(self._shards))
        if 0 in self._shards:
            self._relays.set()
        else:
            self._relays.clear()

    def _count(self, commits: list[tuple[ShardBatch, int]], results: list[BedResult]) -> None:
        self._metrics.committed(
            (item for result in results for item in result.items),
            ((at_ms - each.time_ms) / 1000 for batch, at_ms in commits for each in batch.arrivals),
        )
        # Dead letters are counted from their own list, since not all of them are packets.
        counts: Counter[str] = Counter()
        for batch, _ in commits:
            for (_, fate), count in batch.fates().items():
                counts[fate.partition(":")[0]] += count
        counts[Fate.DEAD_LETTER.value] = sum(len(batch.dead_letters) for batch, _ in commits)
        for fate, count in counts.items():
            self._metrics.count_packets(fate, count)


def _warn(bed: str, before: BedSummary, after: BedSummary) -> None:
    """Log each warning that the bed's status has just begun to show."""
    if after.conflict_ms and not is_shown(before.conflict_ms, after.conflict_ms):
        log.warning("conflict: two sources claim one bed", extra={"bed": bed})
    if after.doubt_ms and not is_shown(before.doubt_ms, after.doubt_ms):
        log.warning("a sender's clock may have stepped back", extra={"bed": bed})
    if abs(after.clock_offset_s - before.clock_offset_s) > REORDER_S:
        log.warning(
            "a sender's clock stepped", extra={"bed": bed, "offset_s": after.clock_offset_s}
        )
    if after.wrong_wave and after.wrong_wave != before.wrong_wave:
        log.warning(
            "the pleth is upside down, or is not a pleth",
            extra={"bed": bed, "looks_like": after.wrong_wave.value},
        )
    if len(after.unjudged) > len(before.unjudged):
        log.warning("no detector takes a channel", extra={"bed": bed, "channels": after.unjudged})
