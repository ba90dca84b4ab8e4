"""The engine alone, with every detector that the worker loads."""

import time
from collections.abc import Iterator

from benchmarks.bench import Bench, Row
from benchmarks.pleth import FS, PACKET_S, Pleths
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine
from pulsewarden.signals import Packet

FILLING_PACKETS = 8
"""After these a bed's 30 s window is full, and its cost is steady."""


def run(bench: Bench) -> Iterator[Row]:
    repeats = bench.sizes.repeats
    together_ms = _cost_ms(bench.pleths, beds=200, beds_a_call=200, rounds=4 * repeats)
    yield bench.versus_baseline("Engine per packet, 200 beds a call", together_ms, 100)
    alone_ms = _cost_ms(bench.pleths, beds=60, beds_a_call=1, rounds=2 * repeats)
    yield bench.versus_baseline("Engine per packet, one bed a call", alone_ms, 20)


def _cost_ms(pleths: Pleths, beds: int, beds_a_call: int, rounds: int) -> float:
    engine, spent_s = Engine(build_detectors()), 0.0
    for number in range(FILLING_PACKETS + rounds):
        start_us = number * PACKET_S * 10**6
        packets = [
            Packet(str(bed), start_us, FS, pleths.samples(bed, number)) for bed in range(beds)
        ]
        started_s = time.process_time()
        for first in range(0, beds, beds_a_call):
            engine.push(packets[first : first + beds_a_call])
        if number >= FILLING_PACKETS:
            spent_s += time.process_time() - started_s
    return 1000 * spent_s / (beds * rounds)
