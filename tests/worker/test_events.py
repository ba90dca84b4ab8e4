"""A toy kind that judges events, through a real store and a worker."""

from typing import ClassVar

import pytest

from pulsewarden.detectors.event_detector import EventDetector
from pulsewarden.signals import BedEvent, reading
from pulsewarden.store import Limits, Receipt, Whose, open_store
from pulsewarden.verdicts import KINDS, Item, Verdict
from tests.engine.toy import moved
from tests.store.making import T0
from tests.worker.clocked import Clocked
from tests.worker.driving import SteadyToy, packets

pytestmark = pytest.mark.anyio


class Ring(Item, gc=False):
    kind: ClassVar[str] = "rings"

    tone: str


class RingDetector(EventDetector):
    """Its reason says how many seconds of each channel it was shown."""

    kind, event_name, looks_back_s, model_name = Ring.kind, "bell", 12, "toy"

    def judge(self, event, excerpt):
        if (tone := event.details["tone"]) == "poison":
            raise ArithmeticError("poison")
        seen = {name: sum(b.end_s - b.start_s for b in of) for name, of in excerpt.blocks.items()}
        reason = " ".join(f"{name} {seconds:.3g}" for name, seconds in sorted(seen.items()))
        at_s = event.start_us / 1e6
        return Ring(at_s, at_s + 0.001, Verdict.CLEAN, 0.0, reason, "toy", tone)


@pytest.fixture
async def ward(url, monkeypatch):
    monkeypatch.setitem(KINDS, Ring.kind, Ring)
    async with open_store(url, Limits(shards=1, lease_s=600)) as store:
        yield Clocked(store, monkeypatch, [SteadyToy(), RingDetector()])


def bell(at_s, tone="ding", patient=None, name="bell", **details):
    details = {"tone": tone, "type": tone} | details
    return BedEvent("a", round((T0 + at_s) * 1e6), name, details, patient, "bell")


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


async def seen(ward):
    return [item.reason for item, _ in await ward.items(kind=Ring.kind)]


async def test_an_event_waits_for_the_signal_up_to_its_time_and_outlives_its_worker(ward):
    await ward.play(signal(0, 30))
    await ward.send([reading("a", (T0 + 30) * 10**6, "spo2", 97), bell(31)], 31)
    assert await seen(ward) == []
    ward.restart()
    await ward.play(signal(30, 35))
    assert await seen(ward) == ["pleth 12 spo2 0.001"]
    ward.restart()
    await ward.play(signal(35, 50))
    assert await rings(ward) == [(31, "ding")]
    assert await ward.fates("bell") == {"scored": 1}


async def test_an_event_is_judged_from_what_has_come_if_the_signal_stops(ward):
    await ward.play(signal(0, 20) + signal(25, 30))  # the last packet is held
    await ward.send([bell(31)], 31)
    await ward.send([], 37)
    assert await seen(ward) == ["pleth 6"]


async def test_an_update_is_no_second_event_unless_it_changes_the_type(ward):
    await ward.play(signal(0, 60))
    await ward.send(
        [bell(50, id="7"), bell(55, id="7"), bell(57, "dong", id="7"), bell(58, id="8")]
    )
    assert await rings(ward) == [(50, "ding"), (57, "dong"), (58, "ding")]
    assert await ward.fates("bell") == {"scored": 3, "duplicate": 1}


async def test_a_late_event_is_judged_from_its_own_stay_and_listed_in_order(ward):
    await ward.play(signal(0, 30, "ada") + signal(30, 90, "ben"))
    await ward.send([bell(35, "for ben"), bell(25, "for ada"), bell(-60, "before")])
    assert await rings(ward) == [(-60, "before"), (25, "for ada"), (35, "for ben")]
    assert await seen(ward) == ["", "pleth 12", "pleth 5"]


@pytest.mark.parametrize("before", [[], signal(0, 30, "ada")])
async def test_the_next_patients_event_begins_a_stay_if_the_bed_sends_nothing_else(ward, before):
    await ward.play(before)
    for at_s, patient in [(31, "ada"), (100, "ada"), (200, "ben"), (300, "ben")]:
        await ward.send([bell(at_s, patient, patient)], at_s)
        await ward.send([], at_s + 30)
    for patient, times_s in [("ada", [31, 100]), ("ben", [200, 300])]:
        found = await ward.items(kind=Ring.kind, whose=Whose(patient=patient))
        assert [(item.start_s - T0, item.tone) for item, _ in found] == [
            (s, patient) for s in times_s
        ]


async def test_an_event_of_a_bed_without_signal_gets_a_stay(ward):
    await ward.send([bell(2, patient="ada")], 2)
    await ward.send([], 8)
    assert await rings(ward) == [(2, "ding")]
    assert len((await ward.store.stays(patient="ada")).items) == 1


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
    await ward.send([bell(61 - 3600)], 61)  # before any packet has shown the step
    for packet in signal(60, 100):
        await ward.send(moved([packet], -3600), (now_s := packet.end_us / 1e6 - T0))
        if now_s in (65, 90):  # while the step is in doubt, and once it is believed
            await ward.send([bell(now_s - 3600)])
    assert await rings(ward) == [(61, "ding"), (65, "ding"), (90, "ding")]


async def test_an_event_that_comes_before_the_first_signal_waits_for_it(ward):
    await ward.send([bell(2)], 2)
    await ward.play(signal(0, 10))
    await ward.fall_silent()
    assert await rings(ward) == [(2, "ding")]


async def test_an_event_with_no_place_is_counted_and_changes_no_stay(ward):
    await ward.play(signal(0, 30, "ada"))
    await ward.send([bell(9000), bell(20, patient="ben"), bell(21, "poison")], 31)
    await ward.fall_silent()
    assert await rings(ward) == []
    assert await ward.fates("bell") == {"late": 1, "conflict": 1, "dead_letter": 1}
    assert len((await ward.store.stays(bed="a")).items) == 1


async def test_events_do_not_put_off_the_flush_of_a_silent_bed(ward):
    await ward.play(signal(0, 30))
    for at_s in range(35, 70, 5):
        await ward.send([bell(at_s)], at_s)
    assert (await ward.items())[-1][0].end_s == T0 + 30
