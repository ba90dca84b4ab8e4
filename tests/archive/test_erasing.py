"""Retention, discharge and erasing a stay reach the files."""

import asyncio

import pytest

from pulsewarden.archive.archiver import shard_archiver
from pulsewarden.store import CursorExpired, Limits, Whose, open_store
from pulsewarden.store.archived.catalog import ArchiveLease
from tests.archive.ward import BEDS, CHANGE_S, PATIENTS, open_ward, stay_of
from tests.store.making import T0, Holder, pulses
from tests.support.redis_fixtures import eventually

pytestmark = pytest.mark.anyio

GONE, KEPT = stay_of("a", 0).id, stay_of("a", 1).id
SPAN_S = CHANGE_S - 100, CHANGE_S + 100


def has(ward, text):
    return any(text in row for row in ward.rows("*"))


async def erase(ward, what):
    await (ward.store.erase_stay(GONE) if what == "stay" else ward.store.discharge("a"))


@pytest.mark.parametrize("what", ["stay", "bed"])
@pytest.mark.parametrize("files", ["shared", "compacted"])
async def test_erasing_hides_at_once_and_then_leaves_the_files(ward, what, files):
    cursor = await ward.cursor()
    await ward.play(*SPAN_S)
    others, own = await ward.everything(BEDS[1:], 0), await ward.pages("a", whose=Whose(KEPT))
    updates = [
        update
        for update in await ward.updates(cursor)
        if update[0] != "a" or (what == "stay" and update[2] == KEPT)
    ]
    await (ward.archive() if files == "shared" else ward.compact())

    await erase(ward, what)
    assert has(ward, GONE)
    assert not await ward.store.purged("a", 0)
    for _ in range(2):
        (page,) = await ward.pages("a")
        assert page.items == (own[0].items if what == "stay" else [])
        assert {each[5] for each in await ward.samples("a")} <= {KEPT}
        assert await ward.everything(BEDS[1:], 0) == others
        assert await ward.updates(cursor) == updates
        await ward.archiver.round(only_erase=True)
    assert await ward.store.purged("a", 0)
    assert not has(ward, GONE)
    assert has(ward, KEPT) == (what == "stay")


@pytest.mark.parametrize("what", ["stay", "bed"])
@pytest.mark.parametrize("work", ["move", "compaction"])
async def test_what_is_erased_while_the_archiver_writes_it_does_not_come_back(
    ward, monkeypatch, what, work
):
    await ward.play(*SPAN_S)
    if work == "compaction":
        await ward.archive()
        monkeypatch.setattr(shard_archiver, "_CYCLES_IDLE", 0)
    others, commit = await ward.everything(BEDS[1:], 0), ArchiveLease.commit

    async def overtaken(lease, change):
        monkeypatch.setattr(ArchiveLease, "commit", commit)
        await erase(ward, what)
        assert not await ward.store.purged("a", 0)
        await commit(lease, change)

    await asyncio.sleep(0.003)
    monkeypatch.setattr(ArchiveLease, "commit", overtaken)
    assert not await ward.archiver.round([1])
    await ward.archive()
    assert await ward.store.purged("a", 0)
    assert not has(ward, GONE)
    assert not (await ward.store.items("a", "pulses", to_s=T0 + CHANGE_S)).items
    assert await ward.everything(BEDS[1:], 0) == others


async def test_a_discharge_while_the_archive_is_away_spares_the_bed_s_next_signal(ward):
    await ward.play(*SPAN_S)
    await ward.archive()
    away = ward.folder.rename(ward.folder.with_name("away"))
    assert await ward.store.discharge("a")
    await ward.play(CHANGE_S, CHANGE_S + 50, ["a"])  # the same stay's id again
    expected = await ward.everything(["a"], 0)
    assert not await ward.archiver.round()
    assert (await ward.store.archive_status()).pending_erasures == 1

    away.rename(ward.folder)
    await ward.compact()
    assert await ward.store.purged("a", 0)
    assert not has(ward, GONE)
    assert await ward.everything(["a"], 0) == expected


async def test_no_file_has_a_patient_s_id_or_its_digest_and_no_path_a_bed_s_name(ward):
    await ward.play(*SPAN_S)
    for step in (ward.archive, ward.compact):
        await step()
        stored = " ".join([*ward.rows("*"), *(repr(file.read_bytes()) for file in ward.files())])
        for secret in (*PATIENTS, stay_of("a", 0).patient, stay_of("a", 1).patient):
            assert secret not in stored
        assert [each.name for each in ward.folder.parent.iterdir()] == ["archive"]
        assert all(file.name.replace("-", "").replace(".", "").isalnum() for file in ward.files())


async def age(ward, hours):
    """Makes what Redis has look as if it had been written that long ago."""
    for key in await ward.call("KEYS", "*:written:*"):
        for member in await ward.call("ZRANGE", key, 0, -1):
            await ward.call("ZINCRBY", key, -hours * 3_600_000, member)


async def test_a_shorter_retention_acts_on_what_is_archived(url, tmp_path, brisk):
    for_ever = {"verdict_retention_s": 3.6e9, "waveform_retention_s": 3.6e9}
    async with open_ward(url, tmp_path / "archive", **for_ever) as ward:
        cursor = await ward.cursor()
        for at_s, hours in ((0, 50_000), (950, 10), (1200, 0)):
            await ward.play(at_s, at_s + 50, ["a"])
            await age(ward, hours)
            await ward.compact()
        assert len(await ward.samples("a")) == 6
        assert len(ward.files("samples")) == 1

    shorter = {
        "verdict_retention_s": 86_400,
        "waveform_retention_s": 3600,
        "feed_retention_s": 1e-3,
    }
    async with open_ward(url, tmp_path / "archive", **shorter) as ward:
        await ward.archive()
        assert [each[0] - T0 for each in await ward.samples("a")] == [1200, 1225]
        assert len((await ward.pages("a"))[0].items) == len(ward.rows("pulses")) == 80
        assert len(ward.rows("samples")) == 4
        with pytest.raises(CursorExpired):
            await ward.updates(cursor)


async def test_a_bed_lasts_as_long_as_its_archive_and_then_nothing_is_left(url, tmp_path, brisk):
    async with open_ward(url, tmp_path / "archive") as ward:
        await ward.play(0, 50, ["a"])
        await ward.archive()
        await ward.call("ZADD", "pw:{1}:arrivals", 0, "a")
        assert await ward.holder.queue.sweep() == {0: [], 1: []}
        assert await ward.store.stay(GONE)

    brief = {f"{what}_retention_s": 0.001 for what in ("verdict", "waveform", "feed")}
    async with open_ward(url, tmp_path / "archive", **brief) as ward:
        await ward.archive()
        assert await ward.holder.queue.sweep() == {0: [], 1: ["a"]}
        assert not ward.files()
        assert not await ward.call("KEYS", "*bed:*")


async def test_a_new_retention_acts_on_what_is_in_redis(url):
    async def sweep(retention_s):
        async with open_store(url, Limits(verdict_retention_s=retention_s)) as store:
            holder = await Holder(store).beat()
            if not await store.connection.call("KEYS", "*:written:*") and retention_s == 600:
                await holder.publish("a", pulses(0, 5))
            await holder.queue.sweep()
            keys = await store.connection.call("KEYS", "*bed:a/pulses/*")
            return [await store.connection.call("TTL", key) for key in keys]

    assert await sweep(600) == [pytest.approx(600, abs=300)]
    assert await sweep(3.6e9) == [pytest.approx(3.6e9, abs=300)]

    async def is_gone():
        return not await sweep(0.001)

    await eventually(is_gone)
