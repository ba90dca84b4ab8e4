"""A detector that shows exactly what the engine fed it, and ways to drive an engine."""

from collections import Counter

import msgspec
import numpy as np

from pulsewarden.detectors.base import Detector
from pulsewarden.engine import Engine, Outcome, cut_packets
from pulsewarden.verdicts import Pulse, Verdict

T0_S = 1_767_254_400
T0_US = T0_S * 1_000_000


class ToyState(msgspec.Struct):
    spans: list[tuple[float, float, float | None]] = []


class Toy(Detector[ToyState]):
    """One item a block, with its first sample as the score, published when the next one comes."""

    kind = "pulses"
    state_type = ToyState

    def __init__(self, model_name="toy"):
        self.model_name = model_name

    def wants(self, channel, fs):
        return channel == "pleth"

    def new_state(self):
        return ToyState()

    def feed(self, state, block, evidence):
        if np.isinf(block.samples[0]):
            raise ArithmeticError("poison")
        if state.spans and state.spans[-1][1] < block.start_s:
            state.spans.append((state.spans[-1][1], block.start_s, None))
        state.spans.append((block.start_s, block.end_s, float(block.samples[0])))

    def advance(self, states, *, final=False):
        return [self._publish(state, final) for state in states]

    def _publish(self, state, final):
        cut = len(state.spans) if final else -1
        ready, state.spans = state.spans[:cut], state.spans[cut:]
        return [
            Pulse(
                a,
                b,
                Verdict.NO_DATA if p is None else Verdict.CLEAN,
                p,
                None,
                self.model_name,
                None,
            )
            for a, b, p in ready
        ]


def ramp(seconds, fs=128.0, bed="bed", start_us=T0_US, **options):
    """Packets whose samples count up from zero, so that any disorder shows."""
    return list(
        cut_packets(bed, np.arange(round(seconds * fs), dtype=float), fs, start_us, **options)
    )


def moved(packets, by_s):
    """`packets` with their stamps moved by `by_s`: one figure, or one for each."""
    shifts_s = np.broadcast_to(by_s, len(packets))
    return [
        msgspec.structs.replace(packet, start_us=packet.start_us + round(shift_s * 1e6))
        for packet, shift_s in zip(packets, shifts_s, strict=True)
    ]


def live(packets, late_s=0.1):
    """`packets` as they arrive in real time, each that long after its end."""
    return [
        msgspec.structs.replace(packet, arrived_us=packet.end_us + round(late_s * 1e6))
        for packet in packets
    ]


def burst(packets, at_s):
    """`packets` as they arrive all at once, that long after T0."""
    arrived_us = T0_US + round(at_s * 1e6)
    return [msgspec.structs.replace(packet, arrived_us=arrived_us) for packet in packets]


def by_arrival(*feeds):
    return sorted((packet for feed in feeds for packet in feed), key=lambda each: each.arrived_us)


def total(outcomes):
    """One bed's outcomes as one."""
    whole = Outcome("bed")
    for outcome in outcomes:
        whole.blocks += outcome.blocks
        for kind, items in outcome.items.items():
            whole.items.setdefault(kind, []).extend(items)
        whole.late += outcome.late
        whole.duplicates += outcome.duplicates
        whole.strays += outcome.strays
        whole.backfill += outcome.backfill
        whole.stays |= outcome.stays
        whole.fates = dict(Counter(whole.fates) + Counter(outcome.fates))
        whole.in_conflict |= outcome.in_conflict
        whole.in_doubt |= outcome.in_doubt
        whole.clock_offset_s = outcome.clock_offset_s
    return whole


def play(packets, engine=None, flush=True):
    """Push one bed's packets one at a time."""
    engine = engine or Engine([Toy()])
    outcomes = [outcome for packet in packets for outcome in engine.push([packet])]
    return total(outcomes + (engine.flush(["bed"]) if flush else []))


def assert_tiled(items):
    assert all(item.end_s > item.start_s for item in items)
    assert [item.start_s for item in items[1:]] == [item.end_s for item in items[:-1]]
