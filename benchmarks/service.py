"""The whole service's processor time per packet on the batch route, and the worker's memory."""

from collections.abc import AsyncIterator

from benchmarks.baseline import NeuroKitComparison
from benchmarks.bench import Bench, ResultRow, growth
from benchmarks.engine import FILLING_PACKETS
from benchmarks.rig import open_rig, rounds
from pulsewarden.cli.progress import say

# 30 s is about three turns, so that as much is archived as arrives. With a shorter time the
# archiver would also split its files by bed during the run. At the default setting, such a split
# happens only once in a thousand packets.
_FLAGS = ("--archive-after-s", 30)


async def run(bench: Bench) -> AsyncIterator[ResultRow]:
    many, count = bench.sizes.beds // 10 * 10, round(1.2 * bench.sizes.repeats)
    # The usual 12 turns are a minute of signal, so each bed ends a bucket and saves its state.
    # Both services get as many packets, in batches of one size: only the number of beds differs.
    few = batch = many // 10
    async with open_rig(bench, *_FLAGS) as small, open_rig(bench, *_FLAGS) as large:
        idle_kb = large.worker_kb()
        await small.feed(rounds(small, range(few), FILLING_PACKETS, batch))
        await large.feed(rounds(large, range(many), FILLING_PACKETS, batch), waiting=batch)
        turns = NeuroKitComparison(bench.pleths)
        small_before, costs = small.cost(), [large.cost()]
        # In turns, so that a change in the machine's speed does not pass for growth.
        for _ in range(count):
            await small.feed(rounds(small, range(few), 10, batch))
            await large.feed(rounds(large, range(many), 1, batch))
            costs.append(large.cost())
            turns.add((costs[-1] - costs[-2]).total_ms / many)
        few_cost = (small.cost() - small_before) / (count * many)
        many_cost = (costs[-1] - costs[0]) / (count * many)
        bed_kb = (large.worker_kb() - idle_kb) / many

    measure = f"Whole service per packet, {many:,} beds in batches of {batch}"
    yield turns.row(measure, 100, f" ({many_cost})")
    say(f"  {few:,} beds: {few_cost}")
    yield growth(f"Growth from {few:,} to {many:,} beds", few_cost.total_ms, many_cost.total_ms)
    yield memory_row(f"{many:,} beds in batches", bed_kb, idle_kb)


def memory_row(load: str, bed_kb: float, idle_kb: float) -> ResultRow:
    result = f"{bed_kb:.0f} kB a bed above an idle {idle_kb / 1000:.0f} MB"
    return ResultRow(f"Worker memory, {load}", result, "at most 100 kB", bed_kb <= 100)
