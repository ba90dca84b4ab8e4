"""A backup of both parts, taken while the archiver works."""

import asyncio

import pytest

from pulsewarden import backup
from pulsewarden.archive.archiver import shard_archiver
from pulsewarden.backup import back_up, restore
from pulsewarden.embedded import embedded_server
from pulsewarden.errors import PulsewardenError
from pulsewarden.store import open_store
from tests.archive.ward import BEDS, open_ward

pytestmark = pytest.mark.anyio


async def test_it_holds_one_moment_though_the_archiver_and_an_erasure_go_on(
    ward, tmp_path, monkeypatch
):
    await ward.play(0, 100)
    await ward.archive()
    await ward.play(100, 150)
    expected, loop, save = await ward.everything(spans=0), asyncio.get_running_loop(), backup._save

    async def meanwhile():
        await ward.store.discharge("a")
        await ward.play(150, 200, BEDS[1:])
        await ward.archiver.round()
        assert not await ward.store.purged("a", 0)

    def save_late(*arguments):
        monkeypatch.setattr(backup, "_save", save)
        asyncio.run_coroutine_threadsafe(meanwhile(), loop).result()
        return save(*arguments)

    monkeypatch.setattr(backup, "_save", save_late)
    monkeypatch.setattr(shard_archiver, "_CYCLES_SHARED", 0)
    await back_up(ward.store, tmp_path / "backup")
    await ward.archive()
    assert await ward.store.purged("a", 0)

    restore(tmp_path / "backup", str(tmp_path / "new/archive"), tmp_path / "new")
    with embedded_server(tmp_path / "new") as url:
        async with open_ward(url, tmp_path / "new/archive") as restored:
            assert await restored.everything(spans=0) == expected
            for shard in range(2):  # rather than wait for what the backup held to lapse
                await restored.call("HDEL", f"pw:{{{shard}}}:archive", "expires_ms", "frozen_ms")
            await restored.compact()
            assert await restored.everything(spans=0) == expected
            assert len(restored.rows("pulses")) == len(BEDS) * 120


@pytest.mark.parametrize(("kind", "primaries"), [("sentinel", 1), ("cluster", 3)])
async def test_each_primary_gives_its_snapshot(servers, tmp_path, brisk, kind, primaries):
    async with open_ward(servers(kind), tmp_path / "archive") as ward:
        await ward.play(0, 50)
        await back_up(ward.store, tmp_path / "backup")
    snapshots = [file.read_bytes() for file in (tmp_path / "backup").glob("*.rdb")]
    assert [(each[:5], each[-9]) for each in snapshots] == [(b"REDIS", 0xFF)] * primaries


async def test_nothing_is_overwritten_and_no_damaged_backup_restored(ward, url, tmp_path):
    await ward.play(0, 50)
    await ward.archive()
    folder, new = tmp_path / "backup", tmp_path / "new"
    async with open_store(url) as store:
        with pytest.raises(PulsewardenError, match="give the service's --archive-url"):
            await back_up(store, folder)
    with pytest.raises(PulsewardenError, match="no whole backup"):
        restore(folder, str(new / "archive"), new)
    await back_up(ward.store, folder)
    with pytest.raises(PulsewardenError, match="not empty"):
        await back_up(ward.store, folder)
    with pytest.raises(PulsewardenError, match="holds an archive"):
        restore(folder, str(ward.folder), new)
    (tmp_path / "used/appendonlydir").mkdir(parents=True)
    with pytest.raises(PulsewardenError, match="holds a store"):
        restore(folder, str(new / "archive"), tmp_path / "used")
    damaged = next(folder.rglob("*.parquet"))
    damaged.write_bytes(damaged.read_bytes()[:-1])
    with pytest.raises(PulsewardenError, match="is damaged"):
        restore(folder, str(new / "archive"), new)
    assert not new.exists()
