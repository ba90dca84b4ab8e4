"""Measures how long the summary of one bed's day of SpO2 takes, over HTTP.

The bed has `spo2`, `pulse` and `hr` once a second, with made-up verdicts. Each second is stored as
its own chunk, as a live feed's is. The day is read from Redis, and then from the archive.
"""

import argparse
import asyncio
import statistics
import time
from collections.abc import Sequence

import numpy as np
import psutil

from benchmarks.unit import EPOCH_S, InProcessUnit, open_unit
from pulsewarden.api.payloads.times import format_time
from pulsewarden.engine.stays import StayRecord, stay_id
from pulsewarden.signals import READING_S
from pulsewarden.store import WorkerInfo
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.consumer import BedChange, QueueConsumer, ShardBatch
from pulsewarden.store.queue.leases import Leases
from pulsewarden.verdicts import TrendSample, Verdict
from tests.support.service import Service

_BED = "summed"
_USUAL = {"hr": 140, "pulse": 140, "spo2": 93}
_QUIET_S = 2.5
_REQUESTS = 5


async def measure(length_s: int) -> None:
    limits = {"archive_after_s": 0.001, "waveform_retention_s": 1e9, "verdict_retention_s": 1e9}
    async with open_unit(np.empty((0, 0)), **limits) as unit:
        await _store_readings(unit, length_s)
        flags = "--redis-url", unit.url, "--archive-url", unit.folder / "archive", "--shards", 1
        with Service(unit.folder / "api", *flags, command="api") as api:
            _time_requests(unit, api, "Redis", length_s)
            await unit.archive(_QUIET_S)
            _time_requests(unit, api, "the archive", length_s)


async def _store_readings(unit: InProcessUnit, length_s: int) -> None:
    store, rng = unit.store, np.random.default_rng(0)
    stay = StayRecord(stay_id(_BED, b""), None, EPOCH_S * 10**6, (EPOCH_S + length_s) * 10**6, True)
    change = BedChange(BedSummary(), b"")
    change.add_stay(_BED, stay)
    for second, offset in enumerate(rng.integers(-6, 7, length_s).tolist()):
        is_moving = second % 300 < 30
        judged = (Verdict.ARTIFACT, 1.0, "poor_signal") if is_moving else (Verdict.CLEAN, 0.0, None)
        head = EPOCH_S + second, EPOCH_S + second + READING_S, *judged, "rules"
        items = [
            TrendSample(*head, channel, float(usual + offset), None, "pleth", not is_moving)
            for channel, usual in _USUAL.items()
        ]
        change.add_items(TrendSample.kind, items, stay, is_news=False)
    leases = Leases(store.connection, store.limits, "benchmark")
    await leases.beat(WorkerInfo("benchmark", 1, {}, 0))
    await store.connection.call("ZADD", "pw:{0}:arrivals", 2**50, _BED)
    batches = {0: ShardBatch([], True, changes={_BED: change})}
    await QueueConsumer(store.connection, store.limits, leases).commit(batches)


def _time_requests(unit: InProcessUnit, api: Service, source: str, length_s: int) -> None:
    redis = psutil.Process(int((unit.folder / "valkey.pid").read_text()))
    processes = psutil.Process(api.process.pid), redis
    route = f"/v1/beds/{_BED}/trends/summary"
    query = {"channel": "spo2", "below": 90, "step_s": 3600}
    query |= {"from": format_time(EPOCH_S), "to": format_time(EPOCH_S + length_s)}

    def clocks_s() -> np.ndarray:
        return np.array([time.perf_counter(), sum(sum(each.cpu_times()[:2]) for each in processes)])

    # The process loads its code with a short span, which leaves the rest of the day unread.
    api.http.get(route, params=query | {"to": format_time(EPOCH_S + 1)}).raise_for_status()
    taken_s = []
    for _ in range(1 + _REQUESTS):
        before_s = clocks_s()
        answer = api.http.get(route, params=query).raise_for_status()
        taken_s.append(clocks_s() - before_s)
        if (
            sum(each["trusted_s"] + each["doubted_s"] for each in answer.json()["items"])
            != length_s
        ):
            raise RuntimeError("the summary to be timed lacks readings")
    for name, (first_s, *later_s) in zip(("wall", "processor"), np.transpose(taken_s), strict=True):
        median_s = statistics.median(later_s)
        print(f"From {source}, {name} time: {first_s:.2f} s at first, then {median_s:.2f} s")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24, help="of readings")
    asyncio.run(measure(round(3600 * parser.parse_args(arguments).hours)))


if __name__ == "__main__":
    main()
