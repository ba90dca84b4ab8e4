"""Nothing is lost or doubled, whatever happens to the archiver or the archive."""

import asyncio
import errno
import itertools
import os

import pytest

from pulsewarden import disk
from pulsewarden.archive.archiver import shard_archiver
from pulsewarden.archive.archiver.loop import Archiver
from pulsewarden.archive.format import volume
from pulsewarden.store import open_store
from pulsewarden.store.archived.catalog import ArchiveLease
from tests.archive.ward import BEDS, CHANGE_S, open_ward, stay_of
from tests.store.making import T0
from tests.support.redis_fixtures import eventually
from tests.support.redis_servers import client_of

pytestmark = pytest.mark.anyio

TWO = ("a", BEDS[2])  # of one shard


class Killed(BaseException):
    pass


class Fuse:
    """After some steps, lets nothing more reach the disk or Redis, as if the process had died."""

    def __init__(self, monkeypatch, connection):
        self.steps_left = None
        for owner, name in ((os, "fsync"), (os, "replace"), (os, "unlink"), (connection, "run")):
            monkeypatch.setattr(owner, name, self._guarded(getattr(owner, name)))

    def _guarded(self, step):
        def guarded(*arguments, **options):
            is_read = "no-writes" in getattr(arguments[0], "source", "")[:30]
            if self.steps_left is not None and not is_read:
                if self.steps_left == 0:
                    raise Killed
                self.steps_left -= 1
            return step(*arguments, **options)

        return guarded


async def history(ward):
    return [(await ward.pages(bed), await ward.samples(bed)) for bed in TWO]


async def assert_files_have(ward, expected):
    """Each row once, and no file but those listed."""
    pulses = sum(len(page.items) for pages, _ in expected for page in pages)
    stretches = 2 * sum(len(samples) for _, samples in expected)
    assert len(set(rows := ward.rows("pulses"))) == len(rows) == pulses
    assert len(set(rows := ward.rows("samples"))) == len(rows) == stretches
    on_disk = [path for path in (ward.folder / "v1").rglob("*") if path.is_file()]
    assert len(on_disk) == (await ward.store.archive_status()).files


@pytest.mark.slow
async def test_killed_at_every_step_of_moving_compacting_and_erasing(
    servers, tmp_path, brisk, monkeypatch
):
    monkeypatch.setattr(shard_archiver, "_CYCLES_IDLE", 0)
    monkeypatch.setattr(os, "fsync", lambda _: None)  # it stays a step, and no power is lost here
    for steps in itertools.count():
        async with open_ward(servers("redis"), tmp_path / str(steps), shards=1) as ward:
            await ward.play(CHANGE_S - 50, CHANGE_S + 50, TWO, kinds=["pulses"])
            await ward.archiver.round([])
            with monkeypatch.context() as patched:
                fuse = Fuse(patched, ward.store.connection)

                async def is_killed(fuse=fuse, ward=ward, steps=steps):
                    """Each of its two rounds is cut short after as many steps."""
                    await asyncio.sleep(0.003)
                    expected, fuse.steps_left = await history(ward), steps
                    try:
                        await ward.archiver.round()
                    except Killed:
                        fuse.steps_left = None
                        await ward.call("HSET", "pw:{0}:archive", "expires_ms", 0)
                        ward.archiver = Archiver(ward.store)
                        assert await history(ward) == expected
                        await ward.archive()
                        return True
                    finally:
                        fuse.steps_left = None
                        assert await history(ward) == expected
                        await assert_files_have(ward, expected)
                    return False

                was_killed = await is_killed()
                await ward.store.erase_stay(stay_of("a", 0).id)
                was_killed |= await is_killed()
            assert await ward.store.purged("a", 0)
        if not was_killed:
            break
    assert steps > 40


async def test_what_is_appended_while_its_bucket_moves_stays(ward, monkeypatch):
    await ward.play(0, 50, TWO)
    commit = ArchiveLease.commit

    async def late_commit(lease, change):
        monkeypatch.undo()
        await ward.play(50, 100, TWO)
        late_commit.expected = await history(ward)
        await commit(lease, change)

    await asyncio.sleep(0.003)
    monkeypatch.setattr(ArchiveLease, "commit", late_commit)
    await ward.archiver.round([1])
    assert len(ward.rows("pulses")) == 80
    assert await history(ward) == late_commit.expected
    await ward.archive()
    assert await history(ward) == late_commit.expected
    await assert_files_have(ward, late_commit.expected)


async def test_an_archiver_that_wakes_after_another_took_over_changes_nothing(ward, monkeypatch):
    await ward.play(0, 100, TWO)
    expected, announce = await history(ward), ArchiveLease.announce

    async def fall_asleep(lease, files):
        await announce(lease, files)
        monkeypatch.setattr(ArchiveLease, "announce", announce)
        await ward.call("HSET", "pw:{1}:archive", "expires_ms", 0)
        assert await Archiver(ward.store).round([1])

    await asyncio.sleep(0.003)
    monkeypatch.setattr(ArchiveLease, "announce", fall_asleep)
    assert not await ward.archiver.round([1])
    assert await history(ward) == expected
    await assert_files_have(ward, expected)


async def test_archivers_that_run_together_double_nothing(ward, monkeypatch):
    monkeypatch.setattr(shard_archiver, "_CYCLES_SHARED", 0)
    archivers = [Archiver(ward.store) for _ in range(3)]
    for at_s in range(0, 200, 50):
        await asyncio.gather(ward.play(at_s, at_s + 50, TWO), *(a.round() for a in archivers))
    ward.archiver = archivers[0]
    await ward.compact()
    expected = await history(ward)
    assert [len(pages[0].items) for pages, _ in expected] == [160, 160]
    await assert_files_have(ward, expected)


@pytest.mark.parametrize("trouble", ["unmounted", "nearly full", "full"])
async def test_history_waits_in_redis_while_the_archive_takes_nothing(ward, monkeypatch, trouble):
    await ward.play(0, 50, TWO)
    await ward.archive()
    await ward.play(50, 100, TWO)
    expected, elsewhere = await history(ward), ward.folder.with_name("elsewhere")

    def no_space(_):
        raise OSError(errno.ENOSPC, "")

    with monkeypatch.context() as patched:
        if trouble == "unmounted":
            ward.folder.rename(elsewhere)
            ward.folder.mkdir()
        elif trouble == "nearly full":
            patched.setattr(disk, "space", lambda _: disk.DiskSpace(2**20, 2**40))
        else:
            patched.setattr(volume.os, "fsync", no_space)
        await asyncio.sleep(0.003)
        assert not await ward.archiver.round()
        await ward.archiver.report()
    status = await ward.store.archive_status()
    cause = {"unmounted": "mount it", "nearly full": "nearly full", "full": "No space left"}
    assert cause[trouble] in status.error
    assert status.failures > 0
    assert status.lag_s > 0
    if trouble == "unmounted":
        ward.folder.rmdir()  # nothing was written there
        elsewhere.rename(ward.folder)

    await ward.archive()
    await ward.archiver.report()
    assert (await ward.store.archive_status()).error is None
    assert await history(ward) == expected
    await assert_files_have(ward, expected)


async def test_a_full_redis_is_emptied(ward, url):
    await ward.play(0, 100, TWO)
    expected = await history(ward)
    with client_of(url) as client:
        (limit,) = client.config_get("maxmemory").values()
        client.config_set("maxmemory", 1)
        try:
            await ward.compact()
            assert await history(ward) == expected
        finally:
            client.config_set("maxmemory", limit)
    assert not await ward.call("KEYS", "*/pulses/*")


async def test_another_store_s_archive_is_left_alone(ward, servers):
    await ward.play(0, 50, TWO)
    await ward.archive()
    files = ward.files()
    async with open_ward(servers("redis"), ward.folder, verdict_retention_s=600) as other:
        await other.play(0, 50, TWO)
        assert not await other.archiver.round()
        await other.archiver.report()
        assert "another store's" in (await other.store.archive_status()).error
    assert ward.files() == files


async def test_a_second_archiver_with_another_folder_begins_no_second_archive(ward, url, tmp_path):
    assert await ward.archiver.round()
    async with open_ward(url, tmp_path / "local") as other:
        assert not await other.archiver.round()
    assert not (tmp_path / "local").exists()


async def test_a_lost_file_is_reported_and_holds_up_nothing_else(ward):
    await ward.play(0, 50, TWO)
    await ward.archive()
    (lost,) = ward.files("samples")
    lost.unlink()
    await ward.play(100, 150, TWO)
    await ward.compact()
    await ward.archiver.report()
    assert lost.name in (await ward.store.archive_status()).error
    assert len(ward.files("pulses")) == 2
    assert len(await ward.samples("a", span=(T0 + 130, T0 + 150))) == 1


async def test_a_damaged_bucket_is_kept_as_it_is_and_holds_up_nothing(ward):
    await ward.play(0, 50, TWO)
    (key,) = await ward.call("KEYS", "*bed:a/windows/*")
    await ward.call("SET", key, b"\0\0\0\1\xc1")
    expected = await history(ward)
    await ward.archive()
    assert await history(ward) == expected
    assert any(r"\xc1" in row for row in ward.rows("internal"))


async def test_a_shard_that_cannot_be_archived_holds_up_no_other(ward):
    await ward.call("XADD", "pw:{0}:feed", "1-0", "not", "an update")
    await ward.play(0, 50, ["a"])
    await asyncio.sleep(0.003)
    assert not await ward.archiver.round()
    await ward.archiver.report()
    assert (await ward.store.archive_status()).error == "the archiver failed: ValueError"
    assert len(ward.rows("pulses")) == 40


async def test_a_process_without_the_archive_s_url_says_so_in_its_status(ward, url):
    async with open_store(url) as store:
        assert await store.archive_status() is None
        await ward.play(0, 50, TWO)
        await ward.archive()
        assert "without --archive-url" in (await eventually(store.archive_status)).error
