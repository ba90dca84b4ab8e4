"""Feeds with every fault at once. No rule can make sense of them, but some things must hold."""

from collections import Counter
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pulsewarden.engine import Engine
from pulsewarden.signals import Packet
from tests.engine.toy import T0_US, Toy, assert_tiled, total


def confused(rng):
    """Two monitors that come and go, step their clocks, and change their patients and cuts."""
    monitors = [
        {"clock_s": 0.0, "patient": None, "sender": "a", "span_s": 5, "is_on": not n}
        for n in range(2)
    ]
    changes = {
        "clock_s": [0, 0, 0.4, -5, -30, -70, 70, -3600, 3600],
        "patient": [None, "a", "b", "c"],
        "sender": ["a", "b"],
        "span_s": [1, 5, 5, 30],
        "is_on": [True, True, False],
    }
    for now_s in range(900):
        for monitor in monitors:
            if rng.random() < 0.03:
                key = rng.choice(list(changes))
                monitor[key] = changes[key][rng.integers(len(changes[key]))]
            if not monitor["is_on"] or now_s % monitor["span_s"]:
                continue
            for channel, fs in (("pleth", 25.0), ("ecg", 25.0), ("cvp", 1.0), ("hr", 0.0)):
                start_s = now_s - monitor["span_s"] + monitor["clock_s"]
                start_s -= rng.choice([0, 10, 300], p=[0.96, 0.02, 0.02])
                samples = np.full(max(int(fs * monitor["span_s"]), 1), rng.random())
                start_us, arrived_us = T0_US + round(start_s * 1e6), T0_US + now_s * 10**6
                who = monitor["patient"], monitor["sender"]
                yield Packet("bed", start_us, fs, samples, channel, *who, arrived_us)


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_each_packet_has_one_fate_and_none_is_dated_after_its_arrival(seed):
    rng, engine, outcomes = np.random.default_rng(seed), Engine([Toy()]), []
    packets = list(confused(rng))
    for packet in packets:
        outcomes += engine.push([packet])
        if (luck := rng.random()) < 0.01:
            engine.restore("bed", engine.snapshot("bed"))
        elif luck < 0.012:
            outcomes += engine.flush(["bed"], packet.arrived_us)
        elif luck < 0.013 and engine.stay("bed"):
            outcomes.append(engine.end("bed", engine.stay("bed").id))
    outcomes += engine.flush(["bed"])
    if engine.stay("bed"):
        outcomes.append(engine.end("bed", engine.stay("bed").id))
    whole = total(outcomes)
    assert sum(whole.fates.values()) + len(whole.backfill) == len(packets)

    sent = {packet.samples[0]: packet for packet in packets}
    patients, blocks, pulses = {}, {}, {}
    for stay, share in (each for outcome in outcomes for each in outcome.by_stay.items()):
        pulses.setdefault(stay, []).extend(share.items.get("pulses", []))
        for block in share.blocks:
            if packet := sent.get(block.samples[-1]):
                assert block.end_s * 1e6 <= max(packet.end_us, packet.arrived_us) + 3e6
                patients.setdefault(stay, Counter())[packet.patient] += 1
            if not block.is_reading:
                blocks.setdefault((stay, block.channel), []).append(block)
    assert all(len(named.keys() - {None}) <= 1 for named in patients.values())
    assert all(b.start_s >= a.end_s - 1e-6 for run in blocks.values() for a, b in pairwise(run))
    for of_stay in pulses.values():
        assert_tiled(of_stay)
