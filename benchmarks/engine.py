"""Measures the engine's cost per packet, with every detector that the worker loads."""

import gc
import time
from collections.abc import Iterable, Iterator
from itertools import count, islice
from statistics import mean, median

from benchmarks.baseline import NeuroKitComparison
from benchmarks.bench import Bench, ResultRow
from benchmarks.pleth import FS, PACKET_S
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp.compiled import stop_interpreting
from pulsewarden.engine import Engine
from pulsewarden.signals import Packet
from pulsewarden.verdicts import KINDS, Pulse

FILLING_PACKETS = 8
"""After this many packets a bed's 30 s window is full, and the cost per packet is steady."""


def run(bench: Bench) -> Iterator[ResultRow]:
    stop_interpreting()
    beds = min(bench.sizes.beds, 200)
    yield _turns(bench, beds, beds, 4).row(f"Engine per packet, {beds} beds a call", 120)
    yield _turns(bench, min(beds, 60), 1, 2).row("Engine per packet, one bed a call", 20)
    yield _added_by_other_kinds(bench, beds)


def _turns(bench: Bench, beds: int, beds_a_call: int, rounds_a_turn: int) -> NeuroKitComparison:
    turns, costs_ms = NeuroKitComparison(bench.pleths), _costs_ms(bench, KINDS, beds, beds_a_call)
    # The worker freezes too. Otherwise garbage collection of NeuroKit2's modules would be timed.
    gc.freeze()
    try:
        for _ in range(bench.sizes.repeats):
            turns.add(mean(islice(costs_ms, rounds_a_turn)))
    finally:
        gc.unfreeze()
    return turns


def _added_by_other_kinds(bench: Bench, beds: int) -> ResultRow:
    """The two engines take turns, so that a change in the machine's speed falls on both."""
    alone, every = (_costs_ms(bench, kinds, beds, beds) for kinds in ([Pulse.kind], KINDS))
    added = median(next(every) / next(alone) - 1 for _ in range(2 * bench.sizes.repeats))
    return ResultRow("What windows, and being ready for readings, add to pulses", f"{added:+.0%}")


def _costs_ms(bench: Bench, kinds: Iterable[str], beds: int, beds_a_call: int) -> Iterator[float]:
    """The cost of a packet in each round, once that is steady."""
    engine = Engine(build_detectors(kinds))
    for number in count():
        start_us = number * PACKET_S * 10**6
        packets = [
            Packet(str(bed), start_us, FS, bench.pleths.samples(bed, number)) for bed in range(beds)
        ]
        started_s = time.process_time()
        for first in range(0, beds, beds_a_call):
            engine.push(packets[first : first + beds_a_call])
        if number >= FILLING_PACKETS:
            yield 1000 * (time.process_time() - started_s) / beds
