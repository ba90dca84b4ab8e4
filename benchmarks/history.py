"""Whether a long stay slows a bed down: its packets, and pages of its pulses."""

import json
import statistics
import time
from collections.abc import AsyncIterator

from benchmarks.bench import Bench, ResultRow, growth
from benchmarks.pleth import PACKET_S
from benchmarks.rig import EPOCH_S, Rig, open_rig
from pulsewarden.api.payloads.times import format_time

_A_MINUTE = 60 // PACKET_S
_AN_HOUR = 60 * _A_MINUTE
# All beds here play bed 0's signal, so that they differ only in the length of their history.
_OLD, _YOUNG, _FIRST_NEWBORN = 0, 1, 2
_NOISE = 0.1
"""By how much two timings of the same page can differ."""


async def run(bench: Bench) -> AsyncIterator[ResultRow]:
    hours, repeats = bench.sizes.history_h, bench.sizes.repeats
    async with open_rig(bench) as rig:
        await _live_through(rig, _OLD, hours - 1)
        first_ms, last_ms = await _packet_costs_ms(rig, minutes=6 * repeats)
        yield growth(f"Growth from a bed's first minute to its hour {hours}", first_ms, last_ms)

        rig.next_number[_YOUNG] = rig.next_number[_OLD] - _AN_HOUR
        await _live_through(rig, _YOUNG, 1)
        from_s = EPOCH_S + rig.next_number[_OLD] * PACKET_S - 1800
        young_ms, old_ms = await _page_times_ms(rig, from_s, 20 * repeats)
        measure = f"A page of 1,000 pulses, from 1 h to {hours} h of history"
        yield growth(measure, young_ms, old_ms, allowed=_NOISE)


async def _live_through(rig: Rig, bed: int, hours: int) -> None:
    """Give a bed real history, quickly: an hour a batch, in the longest packets allowed."""
    batches = ([rig.packet(bed, _A_MINUTE, _OLD) for _ in range(60)] for _ in range(hours))
    await rig.feed(batches, waiting=120)


async def _packet_costs_ms(rig: Rig, minutes: int) -> tuple[float, float]:
    """The cost per packet of new beds' first minute, and of the old bed. The two alternate."""
    spent_ms = {"new": 0.0, "old": 0.0}
    per_turn = minutes // 3
    for turn in range(3):
        newborn = range(_FIRST_NEWBORN + turn * per_turn, _FIRST_NEWBORN + (turn + 1) * per_turn)
        for minute, bed in enumerate(newborn):
            rig.next_number[bed] = rig.next_number[_OLD] + minute * _A_MINUTE
        for age, beds in (("new", newborn), ("old", [_OLD] * per_turn)):
            before = rig.cost()
            await rig.feed([rig.packet(bed, 1, _OLD) for _ in range(_A_MINUTE)] for bed in beds)
            spent_ms[age] += (rig.cost() - before).total_ms
    packets = 3 * per_turn * _A_MINUTE
    return spent_ms["new"] / packets, spent_ms["old"] / packets


async def _page_times_ms(rig: Rig, from_s: float, count: int) -> tuple[float, float]:
    times_ms: dict[int, list[float]] = {_YOUNG: [], _OLD: []}
    for _ in range(count):
        for bed, times in times_ms.items():
            started_s = time.perf_counter()
            _, page = await rig.request(f"GET /v1/beds/{bed}/pulses?from={format_time(from_s)}")
            times.append(1000 * (time.perf_counter() - started_s))
            if len(times) == 1 and len(json.loads(page)["items"]) != 1000:
                raise RuntimeError("the page to be timed is not full")
    return statistics.median(times_ms[_YOUNG]), statistics.median(times_ms[_OLD])
