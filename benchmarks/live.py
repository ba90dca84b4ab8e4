"""A hospital's worth of beds in real time, and the search for the most that this machine holds."""

import os
import time
from collections.abc import AsyncIterator

import numpy as np

from benchmarks.bench import Bench, Row, say
from benchmarks.load import LATENCY_TARGET_S, Load, Outcome
from benchmarks.rig import Rig, open_rig, rounds
from benchmarks.service import memory_row
from pulsewarden.signals import Floats

_TRIAL_S = 15
_WINDOW_PACKETS = 6
_AIMED_USE = 0.9
"""Each trial is sized to use this much of the scarcest resource, going by the trial before."""
_LEAST_STEP = 1.08


async def run(bench: Bench) -> AsyncIterator[Row]:
    beds = bench.sizes.beds
    async with open_rig(bench) as rig:
        idle_kb = rig.worker_kb()
        await _admit(rig, 0, beds)
        outcome = await Load(rig, beds, bench.sizes.live_s, batched=False).run()
        bed_kb = (rig.worker_kb() - idle_kb) / beds

    measure = f"Live load: {beds:,} beds for {outcome.duration_s:.0f} s, one request a packet"
    early, _, late = (part.mean() for part in np.array_split(outcome.backlogs, 3))
    result = "; ".join(outcome.faults) or (
        f"all {outcome.packets:,} packets scored and heard; mean backlog {early:.0f} in the first "
        f"third and {late:.0f} in the last, at most {outcome.backlogs.max():.0f}"
    )
    yield Row(measure, result, "no growing backlog, nothing lost", not outcome.faults)
    target, met = f"p99 under {LATENCY_TARGET_S * 1000:.0f} ms", _holds(outcome)
    yield Row("From 202 to the WebSocket message", _spread_ms(outcome.after_202_s), target, met)
    yield Row("From a packet's last sample to that message", _spread_ms(outcome.after_due_s))
    yield Row("From a pulse's end to its verdict", _spread_ms(outcome.after_pulse_s))
    cost = outcome.cost / outcome.packets
    yield Row("Whole service per packet, under that load", f"{cost.total_ms:.3f} ms ({cost})")
    yield Row("Cores in use, under that load", _cores(outcome))
    yield memory_row("after that load", bed_kb, idle_kb)


async def search(bench: Bench) -> AsyncIterator[Row]:
    """Raise the number of beds on the batch route until a trial fails or the time is up."""
    deadline_s = time.monotonic() + bench.sizes.search_s
    held = failed = None
    beds, filled = bench.sizes.beds, 0
    async with open_rig(bench, "--max-beds", 10**6) as rig:
        while not failed:
            await _admit(rig, filled, beds)
            outcome = await Load(rig, beds, _TRIAL_S, batched=True).run()
            say(f"  {beds:,} beds: {_verdict(outcome)}; cores: {_cores(outcome)}")
            if _holds(outcome):
                held, filled, beds = outcome, beds, _next_size(outcome)
            else:
                failed = outcome
            if time.monotonic() + _TRIAL_S > deadline_s:
                break

    if held:
        cost = held.cost / held.packets
        result = f"{held.beds:,}: {_verdict(held)}; {cost.total_ms:.3f} ms a packet ({cost})"
        yield Row(f"Most beds held for {_TRIAL_S} s, batch route", result)
    if failed:
        result = f"{failed.beds:,}: {_verdict(failed)}; cores: {_cores(failed)}"
        yield Row("Fewest beds not held", result)
    elif held:
        yield Row("Fewest beds not held", f"none in the time given; cores: {_cores(held)}")


async def _admit(rig: Rig, first: int, end: int) -> None:
    """Fill new beds' windows quickly, so that a trial meets steady costs."""
    batches = (range(bed, min(bed + 200, end)) for bed in range(first, end, 200))
    for count, batch in enumerate(batches, 1):
        # The engine holds a bed's first packet until a second one shows that none is missing.
        await rig.send_batch([rig.packet(bed, n) for bed in batch for n in (_WINDOW_PACKETS, 1)])
        await rig.drain(waiting=400)
        if count % 25 == 0:
            # Beds that fell silent meanwhile would be flushed, which no live ward pays for.
            await rig.feed(rounds(rig, range(batch.stop), 1, 500), waiting=1000)
    await rig.drain()


def _next_size(outcome: Outcome) -> int:
    """No one process can use more than a core, nor all of them more than the machine has."""
    cores = outcome.cores
    use = max(*cores.values(), sum(cores.values()) / (os.cpu_count() or 1))
    return int(round(outcome.beds * max(_AIMED_USE / use, _LEAST_STEP), -2))


def _holds(outcome: Outcome) -> bool:
    return not outcome.faults and outcome.p99_s < LATENCY_TARGET_S


def _verdict(outcome: Outcome) -> str:
    return "; ".join([*outcome.faults, f"p99 {outcome.p99_s * 1000:,.0f} ms"])


def _cores(outcome: Outcome) -> str:
    parts = ", ".join(f"{part} {cores:.2f}" for part, cores in outcome.cores.items())
    return f"{sum(outcome.cores.values()):.2f} ({parts})"


def _spread_ms(times_s: Floats) -> str:
    if not len(times_s):
        return "no message came"
    median, p99, most = 1000 * np.percentile(times_s, [50, 99, 100])
    return f"p50 {median:,.0f} ms, p99 {p99:,.0f} ms, at most {most:,.0f} ms"
