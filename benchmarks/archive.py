"""Measures the archive's size, and how fast a long stay is read from it.

Some hours of real pleth are scored. The long stay repeats those hours and their verdicts. Requests
for random times go over HTTP to `pulsewarden api`. They alternate between the archived stay and a
bed whose history is still in Redis.
"""

import argparse
import asyncio
import random
import statistics
import time
from collections.abc import Sequence

import numpy as np
import psutil
import pyarrow.parquet as pq
import wfdb
from msgspec.structs import replace

from benchmarks.unit import EPOCH_S, FS, PACKET_S, InProcessUnit, load_packets, open_unit, parser
from pulsewarden.api.payloads.times import format_time
from pulsewarden.engine.stays import StayRecord, stay_id
from pulsewarden.item_fields import time_names
from pulsewarden.store import WorkerInfo
from pulsewarden.store.beds.summary import BedSummary
from pulsewarden.store.queue.consumer import BedChange, QueueConsumer, ShardBatch
from pulsewarden.store.queue.leases import Leases
from pulsewarden.verdicts import Item
from tests.support.service import Service

_DAY_S = 86_400
_QUIET_S = 2.5
_PAGE = 1000
_LONGEST_PAGE_S = 1500


async def measure(options: argparse.Namespace) -> None:
    scored_s, long_s = 60 * options.minutes, round(options.days * _DAY_S)
    packets = load_packets(options.data_set, -(-options.minutes // 20))
    limits = {"archive_after_s": 0.001, "waveform_retention_s": 1e9, "verdict_retention_s": 1e9}
    async with open_unit(packets, **limits) as unit:
        await unit.play(["scored"], range(scored_s // PACKET_S))
        await unit.archive(_QUIET_S)
        await _sizes(unit)
        await _repeat(unit, scored_s, long_s)
        await unit.play(["recent"], range(recent_s := min(scored_s, 3600) // PACKET_S))
        print(f"{options.days:g} days are in {len([*unit.folder.rglob('*.parquet')])} files")
        _requests(unit, {"recent": recent_s * PACKET_S, "long": long_s}, options.requests)
        await _bulk(unit, min(long_s, _DAY_S))


async def _sizes(unit: InProcessUnit) -> None:
    segments = await unit.store.waveform("scored", "pleth", 0, 2 * EPOCH_S)
    samples = np.concatenate([segment.samples for segment in segments])
    digital = np.nan_to_num(samples, nan=-32768).astype(np.int16)[:, None]
    scale = {"fmt": ["516"], "adc_gain": [1], "baseline": [0]}
    wfdb.wrsamp("flac", FS, ["NU"], ["PLETH"], d_signal=digital, write_dir=unit.folder, **scale)
    sizes = unit.archive_bytes()
    sizes |= {"all": sum(sizes.values()), "FLAC WFDB": (unit.folder / "flac.dat").stat().st_size}
    print(
        "Bytes a sample:", ", ".join(f"{n} {size / len(samples):.3f}" for n, size in sizes.items())
    )


async def _repeat(unit: InProcessUnit, scored_s: int, long_s: int) -> None:
    store, span = unit.store, (EPOCH_S, EPOCH_S + scored_s)
    segments = await store.waveform("scored", "pleth", *span)
    items = {k: (await store.items("scored", k, *span, 10**7)).items for k in ("pulses", "windows")}
    stay = StayRecord(stay_id("long", b""), None, EPOCH_S * 10**6, (EPOCH_S + long_s) * 10**6, True)
    leases = Leases(store.connection, store.limits, "benchmark")
    await store.connection.call("ZADD", "pw:{0}:arrivals", 2**50, "long")
    for shift_s in range(0, long_s, scored_s):
        change = BedChange(BedSummary(), b"")
        change.add_stay("long", stay)
        for segment in segments:
            change.add_segment("pleth", _later(segment, shift_s), stay)
        for kind, own in items.items():
            change.add_items(kind, [_later(item, shift_s) for item in own], stay, is_news=False)
        await leases.beat(WorkerInfo("benchmark", 1, {}, 0))
        batches = {0: ShardBatch([], True, changes={"long": change})}
        await QueueConsumer(store.connection, store.limits, leases).commit(batches)
        await unit.archiver.round()
    await unit.archive(_QUIET_S)


def _later(thing, by_s: int):
    """A copy of an item or a segment, with all of its times moved."""
    names = time_names(type(thing)) if isinstance(thing, Item) else ("start_s", "end_s")
    times_s = {name: getattr(thing, name) for name in names}
    return replace(thing, **{name: s + by_s for name, s in times_s.items() if s is not None})


def _requests(unit: InProcessUnit, lengths_s: dict[str, int], count: int) -> None:
    flags = "--redis-url", unit.url, "--archive-url", unit.folder / "archive", "--shards", 1
    chance = random.Random(0)
    with Service(unit.folder / "api", *flags, command="api") as api:
        redis = psutil.Process(int((unit.folder / "valkey.pid").read_text()))
        processes = psutil.Process(api.process.pid), redis

        def spent_ms() -> float:
            return 1000 * sum(sum(each.cpu_times()[:2]) for each in processes)

        def ask(bed: str, route: str) -> float:
            from_s = EPOCH_S + chance.uniform(0, max(lengths_s[bed] - _LONGEST_PAGE_S, 1))
            ends = {"pulses": {"limit": _PAGE}, "waveform": {"to": format_time(from_s + 60)}}
            began_s, query = time.perf_counter(), {"from": format_time(from_s), **ends[route]}
            answer = api.http.get(f"/v1/beds/{bed}/{route}", params=query).raise_for_status()
            if b'"start"' not in answer.content:
                raise RuntimeError("the answer to be timed is empty")
            return 1000 * (time.perf_counter() - began_s)

        for route, what in (("pulses", "1,000 pulses"), ("waveform", "A minute of samples")):
            times_ms, costs_ms = {bed: [] for bed in lengths_s}, dict.fromkeys(lengths_s, 0.0)
            print(f"{what}: the very first from the archive {ask('long', route):.0f} ms;", end=" ")
            for _ in range(4):
                for bed in lengths_s:
                    before_ms = spent_ms()
                    times_ms[bed] += (ask(bed, route) for _ in range(count // 4))
                    costs_ms[bed] += (spent_ms() - before_ms) / count
            medians_ms = {bed: statistics.median(times) for bed, times in times_ms.items()}
            for name, ms in (("median", medians_ms), ("processor", costs_ms)):
                ratio = ms["long"] / max(ms["recent"], 1e-9)
                print(f"{name} {ms['recent']:.2f} ms from Redis and {ms['long']:.2f}", end=" ")
                print(f"from the archive, {ratio:.2f} times;", end=" ")
            print()


async def _bulk(unit: InProcessUnit, span_s: int) -> None:
    began_s = time.process_time()
    segments = await unit.store.waveform("long", "pleth", EPOCH_S, EPOCH_S + span_s)
    count, store_s = sum(len(each.samples) for each in segments), time.process_time() - began_s

    began_s, found = time.process_time(), 0
    files = [pq.ParquetFile(file) for file in unit.folder.glob("archive/v1/samples/*/*")]
    for file in sorted(files, key=lambda each: -each.metadata.num_rows):
        for batch in file.iter_batches(720, columns=["samples"]) if found < count else ():
            if (found := found + len(batch["samples"].flatten().to_numpy(False))) >= count:
                break
    rates = count / store_s / 1e6, found / (time.process_time() - began_s) / 1e6
    print(f"{count:,} samples, in millions a processor second: ", end="")
    print("{:.0f} by the store, {:.0f} by pyarrow alone".format(*rates))


def main(arguments: Sequence[str] | None = None) -> None:
    made = parser(__doc__)
    made.add_argument("--minutes", type=int, default=480, help="that are scored")
    made.add_argument("--days", type=float, default=30, help="of the long stay")
    made.add_argument("--requests", type=int, default=400, help="of each sort")
    asyncio.run(measure(made.parse_args(arguments)))


if __name__ == "__main__":
    main()
