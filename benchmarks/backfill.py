"""Measures how fast beds catch up after an outage, while they and other beds stay live."""

import asyncio
import time
from collections.abc import AsyncIterator

from benchmarks.bench import Bench, ResultRow
from benchmarks.load import LATENCY_TARGET_S, Load, spread_ms
from benchmarks.pleth import PACKET_S
from benchmarks.rig import Rig, open_rig
from benchmarks.traffic import JsonPleth
from pulsewarden.verdicts import Verdict

_TARGET_S = 300
_LIVE_A_BACKFILLING_BED = 10
_PACKETS_A_REQUEST = 60
_GATEWAYS = 2
"""How many backfill requests are in flight at a time."""


async def run(bench: Bench) -> AsyncIterator[ResultRow]:
    count, length = bench.sizes.backfill_beds, bench.sizes.backfill_s // PACKET_S
    beds = count * _LIVE_A_BACKFILLING_BED
    async with open_rig(bench, "--workers", bench.sizes.workers) as rig:
        await (traffic := JsonPleth(rig, batched=True)).admit(beds)
        stored = [[rig.packet(bed) for _ in range(length)] for bed in range(count)]
        await traffic.admit(beds)  # the live signal resumes, and the outage becomes `no_data`
        load = Load(rig, traffic, beds, 2 * _TARGET_S)
        running = asyncio.create_task(load.run())
        await asyncio.sleep(PACKET_S)

        started_s = time.monotonic()
        await asyncio.gather(*(_upload(rig, stored[n::_GATEWAYS]) for n in range(_GATEWAYS)))
        sent_s = time.monotonic() - started_s
        while not running.done() and await _backfilled(rig) < count * length:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        caught_up_s = time.monotonic() - started_s
        load.end_early()
        outcome = await running
        holes = [
            hole
            for bed in range(count)
            for hole in (
                await rig.store.items(str(bed), "pulses", verdicts=[Verdict.NO_DATA])
            ).items
        ]

    measure = f"Backfill: {bench.sizes.backfill_s:,} s for each of {count} beds, {beds} beds live"
    result = f"sent in {sent_s:.0f} s, judged after {caught_up_s:.0f} s; {len(holes)} holes left"
    yield ResultRow(measure, result, f"under {_TARGET_S} s", caught_up_s < _TARGET_S and not holes)
    result = "; ".join([*outcome.faults, spread_ms(outcome.after_202_s)])
    target, met = f"p99 under {LATENCY_TARGET_S * 1000:.0f} ms", outcome.is_prompt
    yield ResultRow(
        "From 202 to the live message meanwhile", result, target, met and not outcome.faults
    )
    yield ResultRow("Processor time meanwhile, in s", str(outcome.cost / 1000))


async def _upload(rig: Rig, beds: list[list[bytes]]) -> None:
    for packets in beds:
        for first in range(0, len(packets), _PACKETS_A_REQUEST):
            if (status := await rig.send_batch(packets[first:][:_PACKETS_A_REQUEST])) != 202:
                raise RuntimeError(f"backfill was answered with {status}")


async def _backfilled(rig: Rig) -> int:
    return sum(fates.get("backfilled", 0) for fates in (await rig.store.fates()).values())
