"""A toy kind that judges events, through a real store and a worker."""

from typing import ClassVar

import msgspec
import pytest

from pulsewarden.detectors.base import Detector
from pulsewarden.signals import BedEvent, PlacedEvent
from pulsewarden.store import Limits, Receipt, open_store
from pulsewarden.store.queue.state import unpack_state
from pulsewarden.store.redis import layout
from pulsewarden.verdicts import KINDS, Item, Verdict
from tests.engine.toy import moved
from tests.store.making import T0
from tests.worker.clocked import Clocked
from tests.worker.driving import SteadyToy, packets

pytestmark = pytest.mark.anyio


class Ring(Item, gc=False):
    kind: ClassVar[str] = "rings"

    tone: str


class RingState(msgspec.Struct):
    events: list[PlacedEvent] = []
    fed_until_s: float = 0.0


class RingDetector(Detector[RingState]):
    """Like a detector of alarms, it judges a bell once the pleth has passed the bell's time."""

    kind, event_names, state_type, model_name = Ring.kind, ("bell",), RingState, "toy"

    def starts_on(self, channel, fs):
        return False

    def wants(self, channel, fs):
        return channel == "pleth"

    def new_state(self):
        return RingState()

    def feed(self, state, block, *_):
        state.fed_until_s = block.end_s

    def feed_event(self, state, event):
        if event.details["tone"] == "poison":
            raise ArithmeticError("poison")
        state.events.append(event)

    def advance(self, states, *, final=False):
        return [self._judge(state, final) for state in states]

    def _judge(self, state, final):
        ready = [each for each in state.events if final or each.time_s < state.fed_until_s]
        state.events = [each for each in state.events if each not in ready]
        return [
            Ring(e.time_s, e.time_s + 0.001, Verdict.CLEAN, 0.0, None, "toy", e.details["tone"])
            for e in ready
        ]


@pytest.fixture
async def ward(url, monkeypatch):
    monkeypatch.setitem(KINDS, Ring.kind, Ring)
    async with open_store(url, Limits(shards=1, lease_s=600)) as store:
        yield Clocked(store, monkeypatch, [SteadyToy(), RingDetector()])


def bell(at_s, tone="ding", patient=None, name="bell"):
    return BedEvent("a", round((T0 + at_s) * 1e6), name, {"tone": tone}, patient, "bell")


def signal(from_s, to_s, patient=None):
    return packets("a", range(from_s, to_s, 5), patient=patient)


async def rings(ward):
    return [(item.start_s - T0, item.tone) for item, _ in await ward.items(kind=Ring.kind)]


async def test_an_event_is_judged_once_and_is_no_channel(ward):
    await ward.play(signal(0, 30))
    receipts = await ward.send([bell(31), bell(31), bell(31, "dong"), bell(31, name="door")], 31)
    assert receipts == [Receipt.STORED, Receipt.DUPLICATE, Receipt.STORED, Receipt.STORED]
    await ward.play(signal(30, 40))
    assert await rings(ward) == [(31, "ding"), (31, "dong")]
    assert await ward.fates("bell") == {"scored": 2, "unjudged": 1}
    status = await ward.store.bed("a")
    assert (list(status.channels), status.warnings) == (["pleth"], [])


async def test_an_event_in_the_replay_log_outlives_its_worker(ward):
    await ward.play(signal(0, 30))
    await ward.send([bell(31)], 31)
    stored = await ward.store.connection.call("GET", layout.bed_key(0, "a", "state"))
    assert unpack_state("a", stored)[1][-1][0].content.name == "bell"
    ward.restart()
    await ward.play(signal(30, 40))
    ward.restart()
    await ward.play(signal(40, 50))
    assert await rings(ward) == [(31, "ding")]
    assert await ward.fates("bell") == {"scored": 1}


@pytest.mark.parametrize("patient", ["ben", None])
async def test_an_event_waits_for_its_patients_stay(ward, patient):
    await ward.play(signal(0, 30, "ada"))
    await ward.send([bell(29, "for ada")], 30)
    await ward.play(signal(30, 35, "ben"))
    await ward.send([bell(36, "for ben", patient)], 36)
    for packet in signal(35, 70, "ben"):
        ward.restart()
        await ward.play([packet])
    stays = [each.stay for each in (await ward.store.stays(bed="a")).items]
    found = [(item.tone, origin.stay) for item, origin in await ward.items(kind=Ring.kind)]
    assert found == [("for ada", stays[0]), ("for ben", stays[1])]


async def test_an_event_takes_the_offset_of_a_clock_that_stepped_back(ward):
    await ward.play(signal(0, 60))
    for packet in signal(60, 100):
        await ward.send(moved([packet], -3600), (now_s := packet.end_us / 1e6 - T0))
        if now_s in (65, 90):  # while the step is in doubt, and once it is believed
            await ward.send([bell(now_s - 3600)])
    assert await rings(ward) == [(65, "ding"), (90, "ding")]


async def test_an_event_that_comes_before_the_first_signal_waits_for_it(ward):
    await ward.send([bell(2)], 2)
    await ward.play(signal(0, 10))
    await ward.fall_silent()
    assert await rings(ward) == [(2, "ding")]


async def test_an_event_with_no_place_is_counted_and_changes_no_stay(ward):
    await ward.play(signal(0, 30, "ada"))
    await ward.send([bell(-60), bell(9000), bell(20, patient="ben"), bell(21, "poison")], 31)
    await ward.fall_silent()
    assert await rings(ward) == []
    assert await ward.fates("bell") == {"late": 2, "conflict": 1, "dead_letter": 1}
    assert len((await ward.store.stays(bed="a")).items) == 1


async def test_events_do_not_put_off_the_flush_of_a_silent_bed(ward):
    await ward.play(signal(0, 30))
    for at_s in range(35, 70, 5):
        await ward.send([bell(at_s)], at_s)
    assert (await ward.items())[-1][0].end_s == T0 + 30
