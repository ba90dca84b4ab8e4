"""The ward of test_ward.py with wrong clocks, lossy links and stored signal, checked at each step.

Every sample and reading says whose it is and when it was taken. A flat sample is negative.
"""

import random
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pytest

from pulsewarden.detectors.base import Detector
from pulsewarden.engine.stays import patient_digest
from pulsewarden.signals import Packet, reading
from pulsewarden.store import Limits, Receipt, open_store
from pulsewarden.store.beds.present import is_pleth_current
from pulsewarden.store.beds.stays import stays_of
from pulsewarden.verdicts import Pulse, TrendSample, Verdict
from tests.engine.toy import Toy, ToyState, assert_tiled
from tests.store.making import T0
from tests.worker.clocked import Clocked

pytestmark = pytest.mark.anyio

FS, TICK_S, BEDS, LENGTH_S = 25, 5, 12, 500
_A_CHILD = 10**6
CLOCKS_S = (0, 0, 30, 120, 3600, -47, -120, -3600)
EVENTS = ("outage", "outage", "outage", "lossy", "step", "move")
SHOWN_S = 35
"""A rate may outlast the last pulse by the 15 s that it is counted over, and 20 s of silence."""


class Heart(Toy):
    """A pulse for each second of signal, whose reason is its first sample."""

    def feed(self, state, block, evidence):
        for at in range(0, len(block.samples), FS):
            start_s = block.start_s + at / FS
            state.spans.append((start_s, min(start_s + 1, block.end_s), float(block.samples[at])))

    def _publish(self, state, final):
        cut = len(state.spans) if final else -1
        ready, state.spans = state.spans[:cut], state.spans[cut:]
        verdicts = {True: Verdict.CLEAN, False: Verdict.NO_PULSE}
        return [Pulse(a, b, verdicts[x > 0], 0.0, f"{abs(x):.0f}", "", a) for a, b, x in ready]


class Notebook(Detector[ToyState]):
    """An item for each reading."""

    kind, state_type, model_name = TrendSample.kind, ToyState, ""

    def wants(self, channel, fs):
        return not fs

    def new_state(self):
        return ToyState()

    def feed(self, state, block, evidence):
        state.spans.append((block.start_s, block.end_s, float(block.samples[0])))

    def advance(self, states, *, final=False):
        found = [[self._item(*span) for span in state.spans] for state in states]
        for state in states:
            state.spans = []
        return found

    def _item(self, start_s, end_s, x):
        return TrendSample(start_s, end_s, Verdict.CLEAN, 0.0, f"{x:.0f}", "", "n", x, None)


@dataclass
class Bed:
    """What truly happens in one bed, and what its gateway sends of it."""

    name: str
    rng: random.Random
    clock_s: int
    readings_clock_s: int | None
    """None if the readings have the clock of the waves."""
    child: int = 1
    now_s: int = 0
    is_flat: bool = False
    sent: dict = field(default_factory=lambda: defaultdict(list))
    """By the tick at which they arrive."""
    beating_s: list = field(default_factory=list)
    """The ticks at which the child had a pulse."""
    story: list = field(default_factory=list)

    def tick(self):
        """The next packet and reading."""
        from_s, self.now_s = self.now_s, self.now_s + TICK_S
        self.beating_s += [self.now_s] * (not self.is_flat)
        first, who = self.child * _A_CHILD + from_s * FS, (f"{self.name} {self.child}", self.name)
        samples = (first + np.arange(TICK_S * FS, dtype=float)) * (-1 if self.is_flat else 1)
        clock_s = self.clock_s if self.readings_clock_s is None else self.readings_clock_s
        at_us = (T0 + self.now_s - 1 + clock_s) * 10**6
        return [
            reading(self.name, at_us, "n", first + (TICK_S - 1) * FS, *who),
            Packet(self.name, (T0 + from_s + self.clock_s) * 10**6, FS, samples, "pleth", *who),
        ]

    def steady(self, ticks):
        for _ in range(ticks):
            packets = self.tick()
            self.sent[self.now_s] += packets

    def step(self):
        self.clock_s = self.rng.choice([each for each in CLOCKS_S if each != self.clock_s])
        self.story.append(("clock", self.now_s, self.clock_s))

    def move(self):
        self.child += 1
        self.story.append(("child", self.now_s, self.child))
        if self.rng.random() < 0.7:
            self.step()

    def lossy(self):
        self.is_flat = True
        for _ in range(4):
            for _ in range(self.rng.randint(2, 3)):
                self.tick()
            self.steady(1)

    def outage(self):
        """The child arrests in it. The gateway sends what it stored at any speed, or never."""
        rng, stored, ticks = self.rng, [], self.rng.randint(8, 20)
        change, at = rng.choice([None, self.step, self.move]), rng.choice([0, ticks // 2, ticks])
        for number in range(ticks + 1):
            if change and number == at:
                change()
            stored += [self.tick()] if number < ticks else []
        self.is_flat, speed = True, rng.choice([0, 1, 2, 3, ticks])
        tick = self.now_s + TICK_S * rng.choice([1, 2, 6])
        self.story.append(("stored", tick, speed))
        self.steady(12)
        for number, packets in enumerate(stored if speed else ()):
            self.steady((tick + TICK_S * (number // speed) - self.now_s) // TICK_S)
            self.sent[tick + TICK_S * (number // speed)] += packets

    def live_through(self):
        while self.now_s < LENGTH_S - 200:
            self.is_flat = False
            self.steady(self.rng.randint(8, 12))
            self.story.append((event := self.rng.choice(EVENTS), self.now_s))
            getattr(self, event)()
        self.steady(8)
        return self


def make_bed(name, rng):
    """A first clock that is slow is left out: nothing tells it from a gateway that lags."""
    clock_s = rng.choice([each for each in CLOCKS_S if each >= 0])
    bed = Bed(name, rng, clock_s, rng.choice([None, None, None, 0, 300]))
    bed.story.append(("clocks", clock_s, bed.readings_clock_s))
    return bed.live_through()


class Auditor:
    """Checks all that has been published since it last looked."""

    def __init__(self, ward, beds):
        self.ward, self.beds = ward, {bed.name: bed for bed in beds}
        self.acknowledged, self.found = defaultdict(set), defaultdict(set)
        self.rates_shown = 0

    async def check(self, bed):
        summary = self.ward.worker._shards[0].summaries[bed.name]
        if is_pleth_current(summary, summary.stay, (T0 + self.ward.now_s) * 1000):
            if summary.heart_rate:
                self.rates_shown += 1
                assert any(0 <= self.ward.now_s - at_s <= SHOWN_S for at_s in bed.beating_s)
            assert summary.signal_end_s <= T0 + self.ward.now_s + 1

        stays = {each.id: each for each in await stays_of(self.ward.store.connection, bed.name)}
        in_order = sorted(stays.values(), key=lambda stay: (stay.start_us, stay.end_us))
        assert all(a.end_us <= b.start_us and not a.is_open for a, b in pairwise(in_order))
        assert len({stay.patient for stay in in_order}) == len(in_order)
        for kind in ("pulses", "trends"):
            items = await self.ward.items(bed.name, kind, from_s=T0 + self.ward.now_s - 300)
            if kind == "pulses":
                assert_tiled([item for item, _ in items])
            for item, origin in (
                pair for pair in items if pair[0].reason not in (None, "incomplete")
            ):
                child, sample = divmod(int(item.reason), _A_CHILD)
                assert abs(item.start_s - T0 - sample / FS) < 1.5, item
                assert stays[origin.stay].patient == patient_digest(f"{bed.name} {child}")
                self.found[bed.name].add((kind, sample // (TICK_S * FS)))

    async def check_all(self, names):
        for name in names:
            try:
                await self.check(self.beds[name])
            except AssertionError as error:
                error.add_note(f"at {self.ward.now_s} s, {name}: {self.beds[name].story}")
                raise

    async def check_losses(self, name):
        lost = self.acknowledged[name] - self.found[name]
        fates = await self.ward.fates(name)
        assert len(lost) <= fates.get("late", 0) + fates.get("conflict", 0), self.beds[name].story
        return len(lost)


@pytest.mark.parametrize("seed", range(2))
async def test_no_clock_misdates_signal_and_no_flat_pleth_shows_a_rate(url, monkeypatch, seed):
    rng = random.Random(seed)
    beds = [make_bed(f"bed-{n}", rng) for n in range(BEDS)]
    async with open_store(url, Limits(shards=1, lease_s=600)) as store:
        ward = Clocked(store, monkeypatch, [Heart(), Notebook()])
        auditor = Auditor(ward, beds)
        for tick in range(TICK_S, max(bed.now_s for bed in beds) + 60, TICK_S):
            if rng.random() < 0.05:
                ward.restart()
            packets = [packet for bed in beds for packet in bed.sent[tick]]
            for packet, receipt in zip(packets, await ward.send(packets, tick + 0.1), strict=True):
                if receipt is Receipt.STORED:
                    number = abs(int(packet.samples[0])) % _A_CHILD // (TICK_S * FS)
                    kind = "trends" if packet.is_reading else "pulses"
                    auditor.acknowledged[packet.bed].add((kind, number))
            await auditor.check_all(bed.name for bed in beds if tick < bed.now_s + 60)
        assert await store.dead_letters() == []
        lost = sum([await auditor.check_losses(bed.name) for bed in beds])
        assert lost < 0.1 * sum(map(len, auditor.acknowledged.values()))
        assert auditor.rates_shown > 10 * BEDS
