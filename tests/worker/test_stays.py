"""Stays, conflicts and what is said of them, through the store and a worker."""

import logging

import pytest
from msgspec.structs import replace

from pulsewarden.patients import NOBODY
from pulsewarden.signals import reading
from pulsewarden.store import BadCursor, Limits, Receipt, Whose, open_store
from pulsewarden.store.beds.bed_status import look_elsewhere
from pulsewarden.store.labels.label_store import LabelDraft, LabelStore
from tests.engine.toy import assert_tiled
from tests.store.making import T0, packet
from tests.store.test_beds import traces_of
from tests.worker.clocked import Clocked
from tests.worker.driving import SteadyToy, packets, toy_worker, work

pytestmark = pytest.mark.anyio


def signal(from_s, to_s, patient=None, first=0.5, bed="a", **fields):
    return packets(bed, range(from_s, to_s, 5), first, patient=patient, **fields)


@pytest.fixture
async def ward(url, monkeypatch):
    async with open_store(url, Limits(shards=1, lease_s=600)) as store:
        yield Clocked(store, monkeypatch, [SteadyToy()])


async def spans(store, **query):
    stays = (await store.stays(**query)).items
    return [(each.bed, each.start_s - T0, each.end_s and each.end_s - T0) for each in stays]


async def firsts(ward, whose=None):
    """The first sample of each stored packet."""
    return [each.samples[0] for each in await ward.store.waveform("a", "pleth", 0, 2 * T0, whose)]


async def test_a_patient_is_followed_from_bed_to_bed_and_shown_nothing_of_anothers(any_store):
    store = any_store
    async with store.subscribe(whose=Whose(patient="ada")) as updates:
        await store.ingest(signal(0, 30, "ben", 0.25) + signal(40, 70, "ada"))
        await store.ingest(signal(70, 100, "cy", 0.75) + signal(75, 105, "ada", bed="b"))
        await work(toy_worker(store))
        heard = [(await anext(updates))[0] for _ in range(2)]
    assert {item.p_artifact for update in heard for item in update.items} == {0.5}
    assert await spans(store, bed="a") == [("a", 0, 30), ("a", 40, 70), ("a", 70, None)]
    assert await spans(store, patient="ada") == [("a", 40, 70), ("b", 75, None)]
    assert_tiled((await store.items("a", "pulses")).items)
    page = await store.items("a", "pulses", whose=Whose(patient="ada"))
    assert [item.start_s - T0 for item in page.items] == list(range(40, 70, 5))
    assert (await store.items("a", "pulses", whose=Whose(stay=page.origins[0].stay))) == page
    assert (await store.items("a", "pulses", whose=Whose(patient="nobody"))).items == []
    assert await store.waveform_span("a", "pleth", Whose(patient="ben")) == (T0, T0 + 30)
    assert await store.waveform_span("a", "pleth", from_s=T0 + 32) == (T0 + 40, T0 + 100)

    first = await store.stays(limit=3)
    rest = await store.stays(cursor=first.next)
    assert (first.items + rest.items, rest.next) == ((await store.stays()).items, None)
    assert await store.stay(rest.items[0].stay) == rest.items[0]
    assert await store.stay("0" * 24) is await store.end_stay("x") is None
    with pytest.raises(BadCursor):
        await store.stays(cursor="x")


async def test_an_ended_stay_keeps_what_came_before_and_the_next_packet_begins_another(ward):
    store = ward.store
    await ward.play(signal(0, 30))
    stay = (await store.bed("a")).stay
    await store.ingest(signal(30, 40))
    assert (await store.end_stay(stay)).end_s is not None
    assert (await store.bed("a")).stay is None
    await ward.play(signal(40, 70, first=0.25))
    await ward.fall_silent()
    assert await spans(store) == [("a", 0, 40), ("a", 40, None)]
    assert await firsts(ward, Whose(stay=stay)) == [0.5] * 8
    assert await store.end_stay(stay) == await store.stay(stay)
    assert (await store.bed("a")).stay not in (stay, None)


@pytest.mark.parametrize("is_open", [False, True])
async def test_an_erased_stay_leaves_nothing_and_cannot_be_written_back(ward, url, is_open):
    store = ward.store
    names = ["stays", "goes-away"] if is_open else ["goes-away", "stays"]
    first_s = 100 * is_open
    for from_s, name in zip((0, 100), names, strict=True):
        await ward.play(signal(from_s, from_s + 30, name) + signal(from_s + 60, from_s + 90, name))
    await LabelStore(store).edit(
        "a", "me", [LabelDraft(T0 + s, T0 + s + 2, "clean") for s in (5, 105)]
    )
    await ward.send(signal(first_s + 30, first_s + 40, "goes-away"))
    await store.ingest(signal(first_s + 90, first_s + 95, "goes-away"))
    (stay,) = (await store.stays(patient="goes-away")).items

    erased = await store.erase_stay(stay.stay)
    assert await LabelStore(store).erase_span("a", erased.start_s, erased.end_s) == 1
    assert len(await firsts(ward)) == 12
    await ward.send(signal(first_s + 40, first_s + 45))
    await ward.fall_silent()
    assert len(await firsts(ward)) == 12
    assert {origin.stay for _, origin in await ward.items()} == {
        (await store.stays()).items[0].stay
    }
    assert await store.erase_stay(stay.stay) is None
    # A stream's deleted entries linger in its memory, out of any reader's reach.
    assert all(key.endswith(b":packets") for key in traces_of("goes-away", url))
    assert not await store.connection.call("KEYS", f"*{stay.stay}*")
    assert await store.connection.call("XLEN", "pw:{0}:feed") <= 12
    (label,) = await LabelStore(store).read("a")
    assert len(await LabelStore(store).segments("a", label.signal["pleth"])) == 6


async def test_a_misfiled_stay_is_stored_anew_once_it_is_erased_and_resent(ward):
    await ward.play(signal(0, 60, "wrong"))
    await ward.fall_silent()
    sent = await firsts(ward)
    await ward.store.erase_stay((await ward.store.stays()).items[0].stay)
    await ward.send(signal(0, 60, "ada"))
    await ward.fall_silent()
    (stay,) = (await ward.store.stays(patient="ada")).items
    assert await firsts(ward) == sent
    assert {origin.stay for _, origin in await ward.items()} == {stay.stay}


async def test_backfill_of_a_patient_who_was_never_seen_live_gets_a_stay(ward):
    await ward.play(signal(0, 30, "ada") + signal(300, 330, "cy"))
    await ward.send(signal(100, 150, "ben")[::-1] + signal(200, 210) + signal(-50, -20, "al"))
    await ward.fall_silent()
    assert [span[1:] for span in await spans(ward.store)] == [
        (-50, -20),
        (0, 30),
        (100, 150),
        (300, None),
    ]
    assert_tiled([item for item, _ in await ward.items()])
    assert await ward.fates() == {"scored": 12, "backfilled": 16, "late": 2}


@pytest.mark.parametrize("a_turn", [1, 6])
@pytest.mark.parametrize("rival", [{"patient": "ben"}, {"sender": "other"}, {}])
async def test_two_monitors_by_turns_are_a_conflict_that_is_said_aloud(ward, caplog, rival, a_turn):
    own = signal(0, 120, "ada" if "patient" in rival else None)
    other = [replace(each, **rival) for each in signal(0, 120, first=0.25)]
    with caplog.at_level(logging.WARNING):
        for first in range(0, len(own), a_turn):
            turns = own[first : first + a_turn], other[first : first + a_turn]
            for turn in turns[:: -1 if first == 12 and a_turn == 1 else 1]:
                await ward.send(turn, 2e8)
        await ward.fall_silent()
    assert 0.25 not in await firsts(ward)
    assert len(await firsts(ward)) == 24 or not rival
    assert len(await spans(ward.store)) == 1
    status = await ward.store.bed("a")
    assert status.warnings[0].startswith("Conflict")
    assert (await ward.store.figures()).beds_in_conflict == 1
    assert "conflict" in caplog.text
    await ward.fates()


@pytest.mark.parametrize("rival", [{"patient": "ben"}, {"sender": "other"}])
async def test_a_rival_that_outlasts_the_first_monitor_gets_a_stay_of_its_own(ward, rival):
    other = [replace(each, **rival) for each in signal(30, 150, first=0.25)]
    await ward.play(signal(0, 70) + other)
    await ward.fall_silent()
    before, after = (await ward.store.stays()).items
    assert await firsts(ward, Whose(stay=before.stay)) == [0.5] * 14
    assert set(await firsts(ward, Whose(stay=after.stay))) == {0.25}
    assert after.start_s <= T0 + 95


async def test_a_monitor_whose_packets_come_by_two_gateways_is_no_conflict(ward):
    await ward.play([replace(p, sender=f"g{n % 2}") for n, p in enumerate(signal(0, 100))])
    assert len(await firsts(ward)) == 20
    assert await ward.send(signal(95, 100, sender="g0")) == [Receipt.DUPLICATE]
    assert await ward.fates("g0") == await ward.fates("g1") == {"scored": 10}


async def test_a_patient_who_is_live_in_two_beds_gives_a_warning_on_both(any_store):
    patients = {"a": "ada", "b": "ada", "c": "ben", "d": NOBODY, "e": NOBODY, "f": None, "g": None}
    for bed, patient in patients.items():
        await any_store.ingest(signal(0, 30, patient, bed=bed))
    await work(toy_worker(any_store))
    for status in await any_store.beds():
        alone = await any_store.bed(status.bed)
        alone = await look_elsewhere(any_store.connection, any_store.limits, alone)
        assert alone.warnings == status.warnings
        assert any("another bed" in each for each in status.warnings) == (status.bed in "ab")


async def test_stored_signal_of_an_erased_stay_is_refused_and_live_signal_is_not(ward):
    await ward.play(signal(0, 60, "ada"))
    await ward.store.erase_stay((await ward.store.stays()).items[0].stay)
    await ward.send(signal(-50, -20, "ada") + signal(60, 120, "ada"), 200)
    await ward.send([], 230)
    assert await spans(ward.store) == []
    await ward.play(signal(230, 260, "ada"))
    await ward.send(signal(120, 200, "ada"))
    await ward.fall_silent()
    assert await spans(ward.store) == [("a", 230, None)]
    assert await ward.fates() == {"scored": 18, "late": 34}


async def test_a_channel_that_nothing_judges_is_counted_and_shown(ward):
    await ward.play([packet(at_s=at_s, channel="ppg", sender="s") for at_s in range(0, 25, 5)])
    assert await ward.fates("s") == {"unjudged:ppg": 5}
    assert "ppg" in (await ward.store.bed("a")).warnings[0]


async def test_readings_of_two_senders_by_turns_are_a_conflict(ward):
    await ward.play(
        [reading("a", (T0 + at_s) * 10**6, "hr", 90, sender=f"g{at_s % 2}") for at_s in range(20)]
    )
    assert (await ward.fates("g0"), await ward.fates("g1")) == (
        {"unjudged:hr": 10},
        {"unjudged:hr": 1, "conflict": 9},
    )


async def test_a_closed_stay_goes_with_retention(url):
    async with open_store(url, Limits(verdict_retention_s=0.001)) as store:
        worker = toy_worker(store)
        await store.ingest(signal(0, 30, "ada") + signal(30, 60, "ben"))
        while len(stays := await spans(store)) != 1:
            await work(worker)
        assert stays == [("a", 30, None)]
