"""The whole service's processor time per packet on the batch route, and the worker's memory."""

from collections.abc import AsyncIterator

from benchmarks.bench import Bench, Row, growth
from benchmarks.engine import FILLING_PACKETS
from benchmarks.rig import Cost, Rig, open_rig, rounds


async def run(bench: Bench) -> AsyncIterator[Row]:
    many, repeats = bench.sizes.beds, bench.sizes.repeats
    # Both wards send batches of one size, so that only the number of beds differs.
    few = batch = many // 10
    async with open_rig(bench) as rig:
        idle_kb = rig.worker_kb()
        await rig.feed(rounds(rig, range(few), FILLING_PACKETS, batch))
        few_cost = await _cost(rig, few, 4 * repeats, batch)
        await rig.feed(rounds(rig, range(few, many), FILLING_PACKETS, batch), waiting=batch)
        many_cost = await _cost(rig, many, max(repeats // 2, 1), batch)
        bed_kb = (rig.worker_kb() - idle_kb) / many

    measure = f"Whole service per packet, {many:,} beds in batches of {batch}"
    yield bench.versus_baseline(measure, many_cost.total_ms, 30, f" ({many_cost})")
    yield growth(f"Growth from {few:,} to {many:,} beds", few_cost.total_ms, many_cost.total_ms)
    yield memory_row(f"{many:,} beds in batches", bed_kb, idle_kb)


def memory_row(load: str, bed_kb: float, idle_kb: float) -> Row:
    result = f"{bed_kb:.0f} kB a bed above an idle {idle_kb / 1000:.0f} MB"
    return Row(f"Worker memory, {load}", result, "at most 100 kB", bed_kb <= 100)


async def _cost(rig: Rig, beds: int, count: int, batch: int) -> Cost:
    before = rig.cost()
    await rig.feed(rounds(rig, range(beds), count, batch))
    return (rig.cost() - before) / (beds * count)
