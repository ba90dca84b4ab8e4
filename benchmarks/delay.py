"""How long after a pulse its verdict comes, in signal time, and what the short hop changes.

Real recordings go through the engine in packets of 1 s. The service adds its own delay to this.
"""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple, cast

import numpy as np

from benchmarks.bench import Bench, ResultRow
from pulsewarden.channels import is_ecg
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp.compiled import stop_interpreting
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.engine.timeline.pace import REORDER_S
from pulsewarden.recordings import Signal
from pulsewarden.verdicts import Pulse, Verdict
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Judgement

_TARGET_S = 3.5
_MOST_RECORDS = 60
_SLOW_S = 1.2
"""A beat at 50 bpm."""


class _Played(NamedTuple):
    pulses: list[Pulse]
    came_s: list[int]
    """The seconds of signal sent when each pulse came. Pulses of the final flush have no entry."""


def run(bench: Bench) -> Iterator[ResultRow]:
    stop_interpreting()
    data, seconds = DataSet.open(bench.data_set), 30 * bench.sizes.repeats
    count = min(bench.sizes.beds, _MOST_RECORDS)
    records = data.records[:: max(len(data.records) // count, 1)][:count]
    pleths = [[data.pleth(record)] for record in records]
    with_ecg = [
        [*(each for each in data.signals(record) if is_ecg(each.channel)), *pleth]
        for record, pleth in zip(records, pleths, strict=True)
    ]
    usual, short = _play(pleths, seconds, hop_s=5), _play(pleths, seconds, hop_s=1)
    yield _delay("Pulse to verdict, hop of 5 s", usual, target_s=None)
    yield _delay("Pulse to verdict, hop of 1 s", short)
    yield _delay("The same, under 50 bpm", short, shortest_s=_SLOW_S)
    yield _delay("The same, with an ECG", _play(with_ecg, seconds, hop_s=1))

    grid_s = np.arange(0, seconds, 0.02)
    before, after = (
        np.array([Judgement.of_items(bed.pulses).paint(grid_s)[1] for bed in beds])
        for beds in (usual, short)
    )
    result = f"{np.mean(after & ~before):.2%} flagged, {np.mean(before & ~after):.2%} clean"
    yield ResultRow("Time that only the hop of 1 s calls", result)
    cut = [sum(p.reason == "incomplete" for b in beds for p in b.pulses) for beds in (usual, short)]
    result = f"{cut[1]} at 1 s, {cut[0]} at 5 s"
    yield ResultRow("`incomplete` pulses", result, "no more", cut[1] <= cut[0])


def _play(beds: Sequence[Sequence[Signal]], seconds: int, hop_s: int) -> list[_Played]:
    engine = Engine(build_detectors([Pulse.kind], hop_s=hop_s))
    played = {str(number): _Played([], []) for number in range(len(beds))}
    feeds = [
        cut_packets(name, each.samples[: round(seconds * each.fs)], each.fs, 0, 1, each.channel)
        for name, signals in zip(played, beds, strict=True)
        for each in signals
    ]
    for sent_s, packets in enumerate(zip_longest(*feeds), 1):
        for outcome in engine.push(filter(None, packets)):
            pulses = cast("list[Pulse]", outcome.items.get(Pulse.kind, []))
            played[outcome.bed].pulses.extend(pulses)
            played[outcome.bed].came_s.extend([sent_s] * len(pulses))
    for outcome in engine.flush(played):
        played[outcome.bed].pulses.extend(cast("list[Pulse]", outcome.items.get(Pulse.kind, [])))
    return list(played.values())


def _delay(
    measure: str, beds: list[_Played], shortest_s: float = 0.0, target_s: float | None = _TARGET_S
) -> ResultRow:
    """A row of delays. A channel's first pulses are always held, so they are left out."""
    delays_s = [
        (came_s - pulse.end_s, came_s - pulse.peak_s)
        for bed in beds
        for pulse, came_s in zip(*bed, strict=False)
        if pulse.peak_s is not None and pulse.start_s > REORDER_S
        if not shortest_s
        or (pulse.verdict is Verdict.CLEAN and pulse.end_s - pulse.start_s >= shortest_s)
    ]
    if not delays_s:
        return ResultRow(measure, "no such pulse")
    from_end, from_peak = (
        "p50 {:.1f}, p95 {:.1f}, p99 {:.1f} s".format(*percentiles)
        for percentiles in np.percentile(delays_s, [50, 95, 99], axis=0).T
    )
    result = f"{from_end} from its end; {from_peak} from its peak ({len(delays_s):,} pulses)"
    if target_s is None:
        return ResultRow(measure, result)
    is_met = np.percentile(delays_s, 99, axis=0)[0] < target_s
    return ResultRow(measure, result, f"p99 under {target_s} s from its end", bool(is_met))
