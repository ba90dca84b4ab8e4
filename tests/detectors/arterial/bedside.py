"""Sends a line's wave to the engine, and sums up the verdicts."""

from collections import Counter
from functools import cache

from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.signals import reading

FS = 125


@cache
def detectors():
    return build_detectors(["trends"])


def packets(waves, readings=(), packet_s=5.0):
    """In the order of arrival. `waves` maps a channel to its samples, or to (start_s, samples)."""
    sent = [reading("b", round(at_s * 1e6), name, value) for at_s, name, value in readings]
    for name, wave in waves.items():
        start_s, samples = wave if isinstance(wave, tuple) else (0, wave)
        sent += cut_packets("b", samples, FS, round(start_s * 1e6), packet_s, name)
    return sorted(sent, key=lambda packet: packet.end_us + 5e6 * packet.is_reading)


def run(sent, kind="arterial", a_call=1000):
    """The items of one kind. The engine is restarted from a snapshot after each call."""
    engine, outcomes = Engine(detectors()), []
    for first in range(0, len(sent), a_call):
        outcomes += engine.push(sent[first : first + a_call])
        stored, engine = engine.snapshot("b"), Engine(detectors())
        engine.restore("b", stored)
    outcomes += engine.flush(["b"])
    return [item for outcome in outcomes for item in outcome.items.get(kind, [])]


def judge(pressure, **others):
    return run(packets({"abp": pressure, **others}))


def shares(items, start_s, end_s):
    """The share of that time under each reason, or under each verdict that has no reason."""
    found = Counter()
    for item in items:
        if (inside_s := min(item.end_s, end_s) - max(item.start_s, start_s)) > 0:
            found[item.reason or item.verdict.value] += inside_s / (end_s - start_s)
    return found
