"""Whatever has moved, every read gives what it gave from Redis."""

import asyncio

import numpy as np
import pytest

from pulsewarden.store import ArchiveUnavailable, Limits, Receipt, Whose, open_store
from pulsewarden.store.labels.label_store import LabelDraft, LabelStore
from tests.archive.ward import BEDS, CHANGE_S, END_S, PATIENTS, open_ward, stay_of
from tests.store.making import T0, packet

pytestmark = pytest.mark.anyio


async def test_reads_are_the_same_after_moving_and_after_compaction(any_url, tmp_path, brisk):
    async with open_ward(any_url, tmp_path / "archive") as ward:
        cursor = await ward.cursor()
        await ward.fill()
        expected, updates = await ward.everything(), await ward.updates(cursor)
        assert len(updates) > 400
        for step in (ward.archive, ward.compact):
            await step()
            assert await ward.everything() == expected
            assert await ward.updates(cursor) == updates


@pytest.mark.slow
async def test_history_that_is_partly_moved_and_backfilled_later_reads_the_same(ward, servers):
    async with open_ward(servers("redis"), "", archive_url=None) as plain:
        steps = [(0, 150, False), (150, 1050, False), (550, 600, True), (1050, END_S, False)]
        for number, (from_s, to_s, backfilled) in enumerate([*steps, (300, 400, True)]):
            await (ward.compact() if number == 3 else ward.archive())
            for each in (ward, plain):
                await each.play(from_s, to_s, BEDS[:1], backfilled=backfilled)
            assert await ward.everything(BEDS[:1]) == await plain.everything(BEDS[:1])
        await ward.compact()
        assert await ward.everything(BEDS[:1], 20) == await plain.everything(BEDS[:1], 20)


async def test_a_page_s_cursor_survives_the_move(ward):
    await ward.fill()
    first, *rest = await ward.pages("a", "trends", limit=7)
    await ward.archive()
    assert await ward.pages("a", "trends", limit=7, cursor=first.next) == rest


@pytest.mark.slow
async def test_reads_during_moves_and_compactions_never_differ(ward):
    await ward.play(0, CHANGE_S)
    span = T0, T0 + CHANGE_S
    expected = await ward.pages("a", "pulses", *span), await ward.samples("a", span=span)

    async def churn():
        for at_s in range(CHANGE_S, CHANGE_S + 300, 50):
            await ward.compact()
            await ward.play(at_s, at_s + 50)

    churning = asyncio.create_task(churn())
    while not churning.done():
        assert await ward.pages("a", "pulses", *span) == expected[0]
        assert await ward.samples("a", span=span) == expected[1]
    await churning


async def test_a_resumed_stream_keeps_to_its_patient(ward):
    cursor = await ward.cursor()
    await ward.play(CHANGE_S - 50, CHANGE_S + 50)
    await ward.archive()
    whose = Whose(patient=PATIENTS[1])
    async with ward.store.subscribe(["a"], ["pulses"], cursor, whose=whose) as subscription:
        update, _ = await anext(subscription)
    assert (update.stay, update.items[0].start_s) == (stay_of("a", 1).id, T0 + CHANGE_S)


async def test_a_live_subscriber_that_was_held_up_misses_nothing(ward, monkeypatch):
    connection, goes_on = ward.store.connection, asyncio.Event()
    read_streams = connection.read_streams

    async def held_up(*arguments):
        await goes_on.wait()
        return await read_streams(*arguments)

    monkeypatch.setattr(connection, "read_streams", held_up)
    async with ward.store.subscribe(["a"], ["pulses"]) as subscription:
        waiting = asyncio.create_task(anext(subscription))
        while subscription._behind:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        await ward.play(0, 50)
        await ward.archive()
        await ward.play(50, 100)
        goes_on.set()
        starts_s = [u.items[0].start_s - T0 for u, _ in (await waiting, await anext(subscription))]
    assert starts_s == [0, 50]


async def test_archived_signal_can_be_labelled(ward):
    await ward.play(0, 250, ["a"])
    labels, draft = LabelStore(ward.store), LabelDraft(T0 + 100, T0 + 110, "clean")
    (before,) = await labels.edit("a", "first", add=[draft])
    await ward.archive()
    (after,) = await labels.edit("a", "second", add=[draft])
    assert (after.signal, after.subject) == (before.signal, before.subject)


async def test_a_copy_of_an_archived_packet_is_still_a_copy(ward):
    old = [packet("a", at_s) for at_s in range(0, 3000, 100)]
    await ward.store.ingest(old)
    await ward.play(0, 50)
    await ward.archive()
    assert len(await ward.call("KEYS", "*seen:*")) == 2
    receipts = await ward.store.ingest([*old, packet("a", 5), packet("a", -700)])
    assert receipts == [Receipt.DUPLICATE] * len(old) + [Receipt.STORED] * 2
    await ward.play(50, 100)
    await ward.archive()
    assert await ward.store.ingest([old[0], packet("a", 5)]) == [Receipt.DUPLICATE] * 2


@pytest.mark.parametrize("trouble", ["away", "not named", "damaged"])
async def test_an_archive_that_cannot_be_read_is_an_error_and_the_present_still_reads(
    ward, url, trouble
):
    cursor = await ward.cursor()
    await ward.store.ingest([packet("a", at_s) for at_s in range(0, 3000, 600)])
    await ward.play(0, 1200)
    await ward.play(300, 400, backfilled=True)
    await ward.archive()
    await ward.play(1200, 1400)
    now = T0 + 1300, T0 + 1400
    present = await ward.pages("a", "pulses", *now), await ward.samples("a", span=now)

    if trouble == "away":
        ward.folder.rename(ward.folder.with_name("elsewhere"))
    for file in ward.files() if trouble == "damaged" else ():
        data = np.fromfile(file, np.uint8)
        data[60 : len(data) // 2] ^= 1
        data.tofile(file)
    cause = {"away": "lacks v1/", "not named": "without --archive-url", "damaged": "is damaged"}
    limits = Limits(shards=2) if trouble == "not named" else ward.store.limits
    async with open_store(url, limits) as store:
        ward.store = store

        async def resume():
            async with store.subscribe(cursor=cursor) as subscription:
                await anext(subscription)

        reads = ward.pages("a"), ward.samples("a"), store.minutes("a", T0, T0 + 600), resume()
        for read in reads:
            with pytest.raises(ArchiveUnavailable, match=cause[trouble]):
                await read
        assert (await ward.pages("a", "pulses", *now), await ward.samples("a", span=now)) == present
        assert await store.waveform_end("a", "pleth") == now[1]
        assert await store.ingest([packet("a", 7), packet("a", 3000)]) == [Receipt.STORED] * 2
