"""Starts, watches and stops all the workers of `serve`. They share the shards by their leases."""

import asyncio
from collections.abc import Coroutine, Iterable, Sequence
from typing import Any

from prometheus_client import Metric, generate_latest
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.registry import Collector

from pulsewarden.serving.supervisor import WorkerProcess
from pulsewarden.settings import Settings


class WorkerPool:
    def __init__(self, settings: Settings, url: str) -> None:
        self._workers = [WorkerProcess(settings, url, n + 1) for n in range(settings.workers)]

    async def start(self) -> None:
        """Start one worker, and then the others.

        So the kernels are compiled only once, and a bad model is reported only once.
        """
        first, *others = self._workers
        await first.start()
        await _run_all(worker.start() for worker in others)

    async def keep_running(self) -> None:
        await _run_all(worker.keep_running() for worker in self._workers)

    async def stop(self) -> None:
        await _run_all(worker.stop() for worker in self._workers)

    async def read_metrics(self) -> bytes:
        texts = await asyncio.gather(*(worker.read_metrics() for worker in self._workers))
        return texts[0] if len(texts) == 1 else generate_latest(_ByWorker(texts))


class _ByWorker(Collector):
    """Several workers' metrics, told apart by a label.

    They are not summed here. A sum would fall when one worker restarts. Prometheus would take that
    for a reset, and count the other workers' totals again.
    """

    def __init__(self, texts: Sequence[bytes]) -> None:
        self._texts = texts

    def collect(self) -> Iterable[Metric]:
        families: dict[str, Metric] = {}
        for number, text in enumerate(self._texts, start=1):
            for own in text_string_to_metric_families(text.decode()):
                family = families.setdefault(
                    own.name, Metric(own.name, own.documentation, own.type)
                )
                for sample in own.samples:
                    labels = sample.labels | {"worker": str(number)}
                    family.add_sample(sample.name, labels, sample.value)
        return families.values()


async def _run_all(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    """Run the jobs at once. Workers fail for a common cause, so only the first error is raised."""
    try:
        async with asyncio.TaskGroup() as tasks:
            for job in jobs:
                tasks.create_task(job)
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
