"""Runs thousands of beds in real time, and searches for the most HL7 monitors that keep up."""

import os
import time
from collections.abc import AsyncIterator
from dataclasses import replace

import numpy as np
import psutil

from benchmarks.bench import Bench, ResultRow
from benchmarks.load import LATENCY_TARGET_S, Load, LoadResult, spread_ms
from benchmarks.monitors import Hl7Monitors
from benchmarks.pleth import PACKET_S
from benchmarks.rig import open_rig
from benchmarks.service import memory_row
from benchmarks.traffic import JsonPleth
from pulsewarden.cli.progress import say
from pulsewarden.store.redis.layout import VERDICT_BUCKET_MS

_FIRST_PACKET = (VERDICT_BUCKET_MS // 1000 - 60) // PACKET_S
"""Starts each bed a minute before a verdict bucket ends, so that the run includes archiving."""
_READERS = 20
_AIMED_USE = 0.85
"""The share of the scarcest resource that a trial should use, estimated from the trial before."""
_LEAST_STEP = 1.08


async def run(bench: Bench, *, batched: bool) -> AsyncIterator[ResultRow]:
    sizes = bench.sizes
    beds = sizes.batch_beds if batched else sizes.beds
    async with open_rig(bench, *sizes.load_flags) as rig:
        idle_kb = rig.worker_kb()
        rig.next_number.update(dict.fromkeys(range(beds), _FIRST_PACKET))
        await (traffic := JsonPleth(rig, batched=batched)).admit(beds)
        stolen_s = _stolen_s()
        outcome = await Load(rig, traffic, beds, sizes.live_s).run()
        stolen = (_stolen_s() - stolen_s) / outcome.duration_s
        bed_kb, archived_mb = (rig.worker_kb() - idle_kb) / beds, rig.archived_mb()

    route = "batch route" if batched else "one request a packet"
    measure = f"{beds:,} beds for {outcome.duration_s:.0f} s, {route}, {sizes.workers} workers"
    early, _, late = _thirds(outcome.backlogs)
    result = "; ".join(outcome.faults) or (
        f"all {outcome.packets:,} packets scored and heard; mean backlog {early:.0f} in the first "
        f"third and {late:.0f} in the last, longest wait {outcome.waits_s.max():.1f} s"
    )
    yield ResultRow(measure, result, "no growing backlog, nothing lost", not outcome.faults)
    target, met = f"p99 under {LATENCY_TARGET_S * 1000:.0f} ms", outcome.is_prompt
    yield ResultRow(
        "From 202 to the WebSocket message", spread_ms(outcome.after_202_s), target, met
    )
    share = len(outcome.undisturbed_s) / max(len(outcome.after_202_s), 1)
    measure = f"The {share:.0%} of those that met no compaction of Redis's file"
    yield ResultRow(measure, spread_ms(outcome.undisturbed_s))
    yield ResultRow("From a packet's last sample to that message", spread_ms(outcome.after_due_s))
    yield ResultRow("From a pulse's end to its verdict", spread_ms(outcome.after_pulse_s))
    cost = outcome.cost / outcome.packets
    yield ResultRow("Whole service per packet, under that load", f"{cost.total_ms:.3f} ms ({cost})")
    yield ResultRow(
        "Cores in use", f"{_cores(outcome)}; {stolen:.2f} went to the host's other guests"
    )
    memory = ", ".join(f"{mb:.0f}" for mb in _thirds(outcome.redis_mb))
    result = f"Redis held {memory} MB in the three thirds; the archive has {archived_mb:.0f} MB"
    yield ResultRow(f"Archiving after {sizes.archive_after_s} s", result)
    yield memory_row("after that load", bed_kb, idle_kb)


async def search(bench: Bench) -> AsyncIterator[ResultRow]:
    """Add monitors until a trial fails, then bisect while time allows."""
    sizes = bench.sizes
    deadline_s = time.monotonic() + sizes.search_s
    held: LoadResult | None = None
    failed: LoadResult | None = None
    beds = sizes.monitors
    flags = replace(sizes, archive_after_s=sizes.trial_s // 2).load_flags
    while beds:
        started_s = time.monotonic()
        async with open_rig(bench, *flags, "--mllp-port", 0) as rig:
            await (traffic := Hl7Monitors(rig, bench)).admit(beds)
            outcome = await Load(rig, traffic, beds, sizes.trial_s, _READERS).run()
        say(f"  {_describe(outcome)}")
        if not outcome.faults and outcome.is_prompt:
            held = outcome
        else:
            failed = outcome
        has_time = 2 * time.monotonic() - started_s < deadline_s
        beds = _next_size(held, failed, sizes.workers) if has_time else 0

    measure = f"Most real beds held for {sizes.trial_s} s, {_READERS} readers"
    yield ResultRow(measure, _describe(held) if held else "none of those tried")
    yield ResultRow("Fewest not held", _describe(failed) if failed else "none in the time given")


def _stolen_s() -> float:
    """How long a virtual machine has waited for its processors. Delays depend on it."""
    return float(getattr(psutil.cpu_times(), "steal", 0.0))


def _next_size(held: LoadResult | None, failed: LoadResult | None, workers: int) -> int:
    """The beds of the next trial, or 0 if the answer is known well enough."""
    if held and failed:
        middle = (held.beds + failed.beds) // 2
        return middle if middle >= held.beds * _LEAST_STEP**0.5 else 0
    if failed:
        return 2 * failed.beds // 3
    assert held
    # No one process can use more than a core, nor all of them more than the machine has.
    each = held.cores | {"worker": held.cores["worker"] / workers}
    use = max(*each.values(), sum(held.cores.values()) / (os.cpu_count() or 1))
    return round(held.beds * max(_AIMED_USE / use, _LEAST_STEP))


def _describe(outcome: LoadResult) -> str:
    cost = outcome.cost / (outcome.beds * outcome.duration_s)
    findings = [
        *outcome.faults,
        f"p99 {outcome.p99_s * 1000:,.0f} ms",
        f"{cost.total_ms:.2f} ms a bed and second ({cost})",
        f"cores: {_cores(outcome)}",
    ]
    return f"{outcome.beds:,} beds: {'; '.join(findings)}"


def _cores(outcome: LoadResult) -> str:
    parts = ", ".join(f"{part} {cores:.2f}" for part, cores in outcome.cores.items())
    return f"{sum(outcome.cores.values()):.2f} ({parts})"


def _thirds(values: np.ndarray) -> list[float]:
    return [part.mean() if len(part) else np.nan for part in np.array_split(values, 3)]
