"""The worker's round: keep its leases, wait for packets, score them, commit."""

import asyncio
import gc
import logging
import os
import secrets
import socket
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine
from pulsewarden.metrics import WorkerMetrics
from pulsewarden.store import LayoutError, Limits, Store, Unavailable, WorkerInfo, open_store
from pulsewarden.store.beds import Summary
from pulsewarden.store.leases import Lease, Leases
from pulsewarden.store.queue import Batch, Queue
from pulsewarden.worker.models import ModelsInUse
from pulsewarden.worker.scorer import Job, Result, Scorer
from pulsewarden.worker.summary import is_due

log = logging.getLogger(__name__)

ROUND_S = 0.1
"""Rounds start at least this far apart unless packets are piling up: batches make them cheap."""
_OBJECTS_A_COLLECTION = 50_000
_RETRY_S = 0.25
_LEAVE_S = 2.0
_MOST_FLUSHES = 32  # for each shard and round, so that a ward falling silent holds up no other


async def run_worker(
    url: str,
    limits: Limits,
    models: Mapping[str, str | None],
    metrics: WorkerMetrics,
    ready: Callable[[], None] = lambda: None,
    name: str | None = None,
) -> None:
    """Score packets until cancelled. It keeps its event loop busy, so give it one of its own.

    `ready` is called once the models are loaded. A worker takes over at once from one that had
    its `name`, so no two that run together may share it.
    """
    in_use = ModelsInUse(lambda chosen: build_detectors(models=chosen), models)
    name = name or f"{socket.gethostname()}-{os.getpid()}-{secrets.token_hex(2)}"
    async with open_store(url, limits) as store:
        worker = Worker(store, in_use, metrics, name)
        # A batch makes thousands of short-lived objects. Left alone, the collector would take
        # them for long-lived, and keep searching every bed's state and every library for cycles.
        gc.freeze()
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        ready()
        await worker.run()


@dataclass
class _Term:
    """What the worker knows of a shard. It holds only while the lease does."""

    lease: Lease
    summaries: dict[str, Summary]


class Worker:
    def __init__(
        self, store: Store, models: ModelsInUse, metrics: WorkerMetrics, name: str
    ) -> None:
        self._store, self._models, self._metrics, self._name = store, models, metrics, name
        self._leases = Leases(store.connection, store.limits, name)
        self._queue = Queue(store.connection, store.limits, self._leases)
        self._engine = Engine(models.detectors)
        self._scorer = Scorer(self._engine, store.limits.stale_after_s)
        self._terms: dict[int, _Term] = {}
        self._silent: dict[int, set[str]] = {}
        """Beds that were due a flush at the last heartbeat, unless packets turn out to wait."""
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
        """Keep the leases, follow the choice of models, apply retention, and look for silence."""
        self._next_beat = time.monotonic() + self._store.limits.heartbeat_s
        models = self._models
        info = WorkerInfo(self._name, len(self._terms), models.names, models.revision, models.error)
        heartbeat = await self._leases.beat(info)
        self._end_lost_terms()
        for shard, lease in self._leases.held.items():
            if shard not in self._terms:
                self._terms[shard] = _Term(lease, await self._queue.summaries(shard))
        self._note_shards()
        if info.shards != len(self._terms):
            log.info("holding shards", extra={"worker": self._name, "shards": len(self._terms)})
        if await models.follow(heartbeat.choice, self._store.models):
            self._engine.use(models.detectors)
            self._metrics.use_models(models.names)
            self._next_beat = 0.0  # to tell whoever waits for it

        for shard, beds in (await self._queue.sweep()).items():
            for bed in beds:
                self._terms[shard].summaries.pop(bed, None)
                self._engine.forget(bed)

        self._silent = {}
        if heartbeat.listening_ms:
            for shard, term in self._terms.items():
                if due := [
                    b for b, s in term.summaries.items() if is_due(s, heartbeat.listening_ms)
                ]:
                    self._silent[shard] = set(due)

    async def step(self) -> bool:
        """Score one batch. Returns whether more is waiting."""
        batches = await self._queue.read()
        self._end_lost_terms()
        jobs = {shard: self._plan(shard, batch) for shard, batch in batches.items()}
        batches = {
            shard: batch for shard, batch in batches.items() if batch.entry_ids or jobs[shard]
        }
        results = await self._score(jobs)

        for shard, batch in batches.items():
            for bed in jobs[shard]:
                batch.changes[bed] = results[bed].change
                batch.dead_letters += results[bed].dead_letters
                self._terms[shard].summaries[bed] = results[bed].change.summary
        times_ms = await self._queue.commit(batches)
        self._end_lost_terms()
        self._count(
            [(batches[shard], time_ms) for shard, time_ms in times_ms.items()],
            [results[bed] for shard in times_ms for bed in jobs[shard]],
        )
        return any(self._silent.values()) or not all(batch.is_all for batch in batches.values())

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
                if has_more or self._silent or await self._queue.wait(until_beat_s):
                    started = time.monotonic()
                    if not (has_more := await self.step()):
                        await asyncio.sleep(started + ROUND_S - time.monotonic())
            except LayoutError:
                raise
            except Unavailable as error:
                if not is_down:
                    log.warning("the store is unavailable", extra={"cause": str(error)})
                    is_down = True
                # A commit may or may not have gone through. Only the store knows.
                self._leases.held.clear()
                self._end_lost_terms()
                self._next_beat = 0.0
                await asyncio.sleep(_RETRY_S)

    async def _relay_inbox(self) -> None:
        """The holder of shard 0 does it, so that a bed's packets stay in order."""
        while await self._relays.wait():
            try:
                self._metrics.count_packets("dead_letter", await self._store.relay_inbox())
            except Unavailable:
                await asyncio.sleep(_RETRY_S)

    def _plan(self, shard: int, batch: Batch) -> dict[str, Job]:
        summaries = self._terms[shard].summaries
        jobs: dict[str, Job] = {}
        for arrival in batch.arrivals:
            bed = arrival.packet.bed
            if bed not in jobs:
                jobs[bed] = Job(summaries.setdefault(bed, Summary()))
            jobs[bed].arrivals.append(arrival)
        # A bed is silent only if none of its packets is still waiting.
        silent = self._silent.pop(shard, set()) - jobs.keys()
        if batch.is_all:
            for _ in range(min(len(silent), _MOST_FLUSHES)):
                bed = silent.pop()
                jobs[bed] = Job(summaries[bed])
            if silent:
                self._silent[shard] = silent
        return jobs

    async def _score(self, by_shard: Mapping[int, Mapping[str, Job]]) -> dict[str, Result]:
        jobs = {bed: job for of_shard in by_shard.values() for bed, job in of_shard.items()}
        absent = {s: [b for b in beds if b not in self._engine] for s, beds in by_shard.items()}
        states = await self._queue.states(absent)
        with suppress(Exception):
            return self._scorer.score(jobs, states)
        states = await self._queue.states(by_shard)
        return {
            bed: self._scorer.score_carefully(bed, job, states.get(bed, b""))
            for bed, job in jobs.items()
        }

    def _end_lost_terms(self) -> None:
        for shard, term in list(self._terms.items()):
            if self._leases.held.get(shard) is not term.lease:
                for bed in term.summaries:
                    self._engine.forget(bed)
                del self._terms[shard]
                self._silent.pop(shard, None)
                self._next_beat = 0.0
                self._note_shards()

    def _note_shards(self) -> None:
        self._metrics.shards_owned.set(len(self._terms))
        if 0 in self._terms:
            self._relays.set()
        else:
            self._relays.clear()

    def _count(self, commits: list[tuple[Batch, int]], results: list[Result]) -> None:
        self._metrics.committed(
            (item for result in results for item in result.items),
            ((at_ms - each.time_ms) / 1000 for batch, at_ms in commits for each in batch.arrivals),
        )
        unscored = {
            "late": sum(result.late for result in results),
            "duplicate": sum(result.duplicates for result in results),
            "dead_letter": sum(len(batch.dead_letters) for batch, _ in commits),
        }
        scored = sum(len(batch.entry_ids) for batch, _ in commits) - sum(unscored.values())
        for outcome, count in (unscored | {"scored": max(scored, 0)}).items():
            self._metrics.count_packets(outcome, count)
