"""How long a unit's summary of a night takes: `python -m benchmarks.night`.

One bed's night is really scored. The other beds are copies of its keys, since scoring them all
would take a quarter of an hour.
"""

import statistics
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from pulsewarden import Client
from pulsewarden.simulator import simulate
from pulsewarden.store.redis import layout
from tests.support.redis_servers import RedisServer, client_of
from tests.support.service import Service, wait_until

_BEDS, _HOURS, _RATE_BPM, _FS = 50, 12, 140, 64
_REPEATS = 9
_EVENING = datetime(2026, 1, 1, 19, tzinfo=UTC)
_FIRST = "PICU.0"


def main() -> None:
    with (
        TemporaryDirectory() as folder,
        RedisServer(Path(folder) / "redis") as redis,
        Service(Path(folder), "--redis-url", redis.url, "--shards", 1) as service,
        Client(service.url) as client,
    ):
        hour = simulate(3600, _RATE_BPM, _FS, motion=[(s, s + 8) for s in range(0, 3600, 90)])
        for hours in range(_HOURS):
            client.send(_FIRST, hour.samples, _FS, _EVENING + timedelta(hours=hours))
        wait_until(lambda: not client.bed(_FIRST)["unscored_s"], "the night's verdicts", 600)
        _copy_bed(redis.url)

        # Not on whole minutes, so that both ends need pulses.
        start = _EVENING + timedelta(seconds=17)
        end = start + timedelta(hours=_HOURS, seconds=-60)
        processes = [psutil.Process(each.process.pid) for each in (service, redis)]
        times_s, before_s = [], sum(sum(each.cpu_times()[:2]) for each in processes)
        for _ in range(_REPEATS):
            began_s = time.perf_counter()
            items = client.ward_quality("PICU.", start=start, end=end)
            times_s.append(time.perf_counter() - began_s)
            assert sum(item["clean_share"] > 0.5 for item in items) == _BEDS
        spent_s = sum(sum(each.cpu_times()[:2]) for each in processes) - before_s
    print(f"{_HOURS} h of {_BEDS} beds: median {statistics.median(times_s):.3f} s,", end=" ")
    print(f"slowest {max(times_s):.3f} s, processor {spent_s / _REPEATS:.3f} s")


def _copy_bed(url: str) -> None:
    with client_of(url) as redis:
        keys = redis.keys(layout.shard_key(0, f"bed:{_FIRST}/*"))
        summary = redis.hget(layout.shard_key(0, "summaries"), _FIRST)
        for bed in (f"PICU.{number}" for number in range(1, _BEDS)):
            with redis.pipeline() as copying:
                for key in keys:
                    if b"/wave:" not in key:
                        copying.copy(key, key.replace(_FIRST.encode(), bed.encode()))
                copying.hset(layout.shard_key(0, "summaries"), bed, summary)
                copying.zadd(layout.shard_key(0, "arrivals"), {bed: 0})
                copying.execute()


if __name__ == "__main__":
    main()
