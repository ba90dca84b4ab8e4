"""Injects many faults into Redis, an API and two workers on loopback, while beds stream.

The verdicts that REST and two WebSocket readers received are then compared with `score`'s.
"""

import random
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import mkdtemp

from benchmarks.bench import Bench, ResultRow
from pulsewarden.cli.progress import say
from pulsewarden.store import Limits
from tests.faults.trial import Report, run_trial

_IN_A_THOUSAND = {
    # Each of these takes seconds: a process starts, or a lease runs out.
    "kill_worker": 12,
    "stop_worker": 4,
    "pause_worker": 12,
    "kill_api": 8,
    "long_outage": 1,
    "kill_redis": 20,
    "fail_over": 13,
    # Each of these takes a round of packets.
    "lose_groups": 160,
    "flush_scripts": 160,
    "cut_connections": 190,
    "duplicate": 140,
    "reorder": 120,
    "drop_reader": 160,
}
_TAKEOVERS = 3


def run(bench: Bench, *, cluster: bool) -> Iterator[ResultRow]:
    sizes, done = bench.sizes, Counter[str]()
    mix = {fault: round(count * sizes.faults / 1000) for fault, count in _IN_A_THOUSAND.items()}
    faults = list(Counter(mix).elements())
    random.Random(sizes.seed).shuffle(faults)

    def while_time_lasts() -> Iterator[str]:
        started_s = time.monotonic()
        for number, fault in enumerate(faults, start=1):
            yield fault
            done[fault] += 1
            if (spent_s := time.monotonic() - started_s) > sizes.faults_s:
                return
            if number % 100 == 0:
                say(f"  {number} faults in {spent_s:.0f} s")

    report = _trial(bench, while_time_lasts(), cluster=cluster, archive=True)
    where = "a Cluster with replicas" if cluster else "Sentinel"
    yield _differences(f"{done.total():,} faults on {where}", report)
    yield ResultRow(
        "Those faults", ", ".join(f"{fault} {count}" for fault, count in done.most_common())
    )
    result = (
        f"{report.packets_lost_in_failovers:,} of {report.packets:,} acknowledged packets lost and "
        f"sent again; {report.repeats_after_failovers:,} items streamed twice"
    )
    yield ResultRow("What the failovers undid", result)


def takeover(bench: Bench) -> Iterator[ResultRow]:
    """Measure how long a killed worker's shards go without an owner, at the default lease."""
    defaults = {"lease_s": Limits.lease_s, "stale_after_s": Limits.stale_after_s}
    report = _trial(bench, ["kill_worker"] * _TAKEOVERS, **defaults)
    yield _differences(f"{_TAKEOVERS} workers killed, at the default lease", report)
    yield ResultRow(
        "Until their shards had owners", ", ".join(f"{s:.1f} s" for s in report.takeovers_s)
    )


def _trial(bench: Bench, faults: Iterable[str], **fleet: object) -> Report:
    return run_trial(Path(mkdtemp(dir=bench.folder)), faults, bench.sizes.seed, **fleet)


def _differences(measure: str, report: Report) -> ResultRow:
    summary = (
        f"{len(report.differences)} differences from `score` in {report.items:,} items, "
        f"{report.backfilled:,} of them backfilled, of {report.stays:,} stays, "
        f"with {report.archive_files:,} files in the archive"
    )
    return ResultRow(
        measure, "; ".join([summary, *report.differences]), "none", not report.differences
    )
