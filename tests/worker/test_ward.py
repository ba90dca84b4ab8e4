"""A ward, played against a plain model of the truth.

Every sample says whose it is and when it was taken, and the detector copies that into its items.
"""

import random
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
import pytest

from pulsewarden.signals import Packet
from pulsewarden.store import Limits, Receipt, Whose, open_store
from pulsewarden.verdicts import Pulse, Verdict
from tests.engine.toy import Toy, ToyState, assert_tiled
from tests.store.making import T0
from tests.worker.clocked import Clocked

pytestmark = pytest.mark.anyio

FS, TICK_S, BEDS, LENGTH_S = 25, 5, 30, 900
_A_CHILD = 10**6
HARMLESS = ("resend", "swap", "outage", "move", "move_in_outage", "step")
RIVALS = ("named_rival", "other_sender", "same_sender", "same_stamps")


class Witness(Toy):
    """An item for each run of samples, whose reason is the first of them and the last."""

    def feed(self, state: ToyState, block, evidence):
        known = np.flatnonzero(~np.isnan(block.samples))
        step_s = (block.end_s - block.start_s) / len(block.samples)
        if len(known):
            first, last = block.samples[known[[0, -1]]]
            assert last - first == len(known) - 1 or block.samples.max() < 9, "two signals as one"
            state.spans.append((block.start_s + known[0] * step_s, block.end_s, float(first)))

    def _publish(self, state, final):
        cut = len(state.spans) if final else -1
        ready, state.spans = state.spans[:cut], state.spans[cut:]
        return [Pulse(a, b, Verdict.CLEAN, 0.0, f"{first:.0f}", "", a) for a, b, first in ready]


@dataclass
class Bed:
    """What truly happens in one bed, and what its gateways send of it."""

    name: str
    rng: random.Random
    names_patients: bool
    child: int
    now_s: int = 0
    clock_s: int = 0
    """How wrong the monitor's clock is."""
    sent: dict[int, list[Packet]] = field(default_factory=lambda: defaultdict(list))
    """By the tick at which they arrive."""
    events: list[str] = field(default_factory=list)

    def packet(self, from_s, to_s, child=None, sender="monitor", named=None):
        child = child or self.child
        samples = child * _A_CHILD + np.arange(round(from_s * FS), round(to_s * FS), dtype=float)
        patient = f"child {child}" if (self.names_patients if named is None else named) else None
        start_us = round((T0 + from_s + self.clock_s) * 1e6)
        return Packet(self.name, start_us, FS, samples, "pleth", patient, f"{self.name} {sender}")

    def steady(self, ticks):
        for _ in range(ticks):
            self.now_s += TICK_S
            self.sent[self.now_s].append(self.packet(self.now_s - TICK_S, self.now_s))

    def resend(self):
        self.steady(1)
        for tick in range(self.now_s - TICK_S * self.rng.randint(0, 5), self.now_s, TICK_S):
            self.sent[self.now_s] += self.sent[tick][:1]

    def swap(self):
        self.steady(2)
        self.sent[self.now_s] += self.sent.pop(self.now_s - TICK_S)

    def move(self):
        """The child goes to another bed, and one comes from elsewhere."""
        if self.names_patients:
            self.now_s += TICK_S * self.rng.choice([0, 0, 1, 12])
            self.child = self.rng.choice([n for n in range(1, 9) if n != self.child])

    def outage(self, moves=False):
        if self.clock_s:  # nothing could say by which clock the stored signal is dated
            return
        rng, stored = self.rng, []
        from_s = self.now_s - rng.choice([0, 8, 20]) * bool(self.now_s)
        for part in range(1 + moves):
            if part:
                self.move()
                from_s = self.now_s
            self.now_s += TICK_S * rng.randint(5, 30)
            to_s = self.now_s + rng.choice([0, 3]) * (part == moves)
            while from_s < to_s:
                cut_s = min(round(from_s + rng.choice([1, 5, 5, 7.4, 60]), 1), to_s)
                stored.append(self.packet(from_s, cut_s))
                from_s = cut_s
        rng.choice([rng.shuffle, list.reverse, len])(stored)
        resumed_s = self.now_s + TICK_S * rng.choice([1, 2, 6])
        self.steady(12)
        a_tick = rng.choice([3, 10, len(stored)])
        for number, packet in enumerate(stored):
            tick = resumed_s + TICK_S * (number // a_tick)
            self.steady((tick - self.now_s) // TICK_S)
            self.sent[tick].append(packet)

    def move_in_outage(self):
        self.outage(moves=self.names_patients)

    def step(self):
        self.clock_s = 0 if self.clock_s else -self.rng.choice([30, 47, 3600, 10**7])

    def rival(self, off_s=None, **fields):
        """A second monitor, on another child, joins for a while. The first is heard first once."""
        off_s = self.rng.choice([0, 0.4, 2, 5, 7]) if off_s is None else off_s
        for number in range(self.rng.randint(8, 16)):
            self.steady(1)
            to_s = self.now_s - off_s
            packet = self.packet(to_s - TICK_S, to_s, child=9, **fields)
            self.sent[self.now_s].insert(self.rng.randint(number == 0, 1), packet)
        self.steady(16)

    def named_rival(self):
        self.rival(named=True, sender=self.rng.choice(["monitor", "other"]))

    def other_sender(self):
        self.rival(named=False, sender="other")

    def same_sender(self):
        self.rival(self.rng.choice([2, 3.4, 7]), named=False)

    def same_stamps(self):
        self.rival(0, named=False)

    def live_through(self, events):
        if self.rng.random() < 0.3:  # first heard after an outage
            self.outage()
        while self.now_s < LENGTH_S - 300:
            self.steady(self.rng.randint(7, 12))
            self.events.append(event := self.rng.choice(events))
            getattr(self, event)()
        self.steady(8)
        return self


async def play(ward, beds, rng):
    """Gives the samples that were acknowledged, and the beds that showed a conflict."""
    acknowledged, conflicts = defaultdict(set), set()
    for tick in range(0, max(bed.now_s for bed in beds) + 1, TICK_S):
        if rng.random() < 0.05:
            ward.restart()
        packets = [packet for bed in beds for packet in bed.sent[tick]]
        for packet, receipt in zip(packets, await ward.send(packets, tick + 0.1), strict=True):
            if receipt is Receipt.STORED:
                acknowledged[packet.bed].update(packet.samples.tolist())
    await ward.fall_silent()
    for term in ward.worker._shards.values():
        conflicts |= {bed for bed, summary in term.summaries.items() if summary.conflict_ms}
    return acknowledged, conflicts


async def check_items(ward, bed):
    """No clean item holds another patient's signal or another time's."""
    items = await ward.items(bed.name)
    assert_tiled([item for item, _ in items])
    children = defaultdict(set)
    for item, origin in items:
        if item.verdict is Verdict.CLEAN:
            child, sample = divmod(int(item.reason), _A_CHILD)
            assert item.start_s - T0 == pytest.approx(sample / FS, abs=0.05), item
            children[origin.stay].add(child)
    assert all(len(of_stay) == 1 for of_stay in children.values()), children
    if bed.names_patients:
        for child in range(1, 10):
            own = {stay for stay in children if children[stay] == {child}}
            found = await ward.items(bed.name, whose=Whose(patient=f"child {child}"))
            assert {origin.stay for item, origin in found if item.verdict == "clean"} == own


async def check_samples(ward, bed, acknowledged):
    """Each is stored once and judged, or else its packet is counted, and for a reason."""
    segments = await ward.store.waveform(bed.name, "pleth", 0, T0 + 10**6)
    stored = [sample for segment in segments for sample in segment.samples.tolist()]
    blanked = np.isnan(stored).sum()  # to show a seam
    stored = [sample for sample in stored if not np.isnan(sample)]
    assert len(stored) == len(set(stored))
    clean_s = sum(
        i.end_s - i.start_s for i, _ in await ward.items(bed.name) if i.verdict == "clean"
    )
    assert clean_s == pytest.approx(len(stored) / FS, abs=0.1)
    lost = acknowledged - set(stored)
    if set(bed.events) <= set(HARMLESS):
        assert not lost, sorted(sample % _A_CHILD / FS for sample in lost)[::FS]
    elif "same_stamps" not in bed.events:
        assert sum(sample // _A_CHILD != 9 for sample in lost) <= blanked
    fates = [await ward.fates(f"{bed.name} {sender}") for sender in ("monitor", "other")]
    counted = sum(each.get(fate, 0) for each in fates for fate in ("late", "conflict"))
    assert len(lost) <= counted * TICK_S * FS


@pytest.mark.parametrize("seed", range(2))
async def test_a_ward_keeps_each_patients_signal_apart_and_loses_none_unseen(
    url, monkeypatch, seed
):
    rng = random.Random(seed)
    beds = [
        Bed(f"bed-{n}", rng, n % 3 > 0, 1 + n % 8).live_through(HARMLESS + RIVALS * (n % 2))
        for n in range(BEDS)
    ]
    async with open_store(url, Limits(shards=2, lease_s=600)) as store:
        ward = Clocked(store, monkeypatch, [Witness()])
        acknowledged, conflicts = await play(ward, beds, rng)
        assert await store.dead_letters() == []
        for bed in beds:
            try:
                await check_items(ward, bed)
                await check_samples(ward, bed, acknowledged[bed.name])
                assert (bed.name in conflicts) == bool(set(bed.events) & set(RIVALS))
            except AssertionError as error:
                error.add_note(f"{bed.name} ({bed.names_patients}) lived through {bed.events}")
                raise
