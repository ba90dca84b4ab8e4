"""A copy of Redis and the archive that match, taken while the service runs, and the way back."""

import asyncio
import hashlib
import os
import shutil
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec

from pulsewarden.archive.archiver.location import ArchiveLocation
from pulsewarden.archive.format.layout import MARKER, path_of
from pulsewarden.archive.format.volume import FolderVolume, open_volume, sync_folder
from pulsewarden.errors import PulsewardenError
from pulsewarden.store import Store, Unavailable
from pulsewarden.store.archived import catalog
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.snapshot import stream_snapshot

_VERSION = 1
_MANIFEST, _ARCHIVE = "backup.json", "archive"
_FROZEN_S = 30.0
"""How long a backup that was killed holds up compaction and erasure."""
_TURN_POLL_S = 0.1


class BackupManifest(msgspec.Struct):
    """Written last, so that a backup which has one is whole."""

    version: int
    snapshots: dict[str, str]
    archive: dict[str, str]
    """The SHA-256 of each file, by its path."""


async def back_up(store: Store, folder: Path) -> BackupManifest:
    target, manifest = FolderVolume(folder), BackupManifest(_VERSION, {}, {})
    with _explained(f"cannot write to {folder}"):
        await asyncio.to_thread(_make_empty, target)
        async with _frozen(store):
            async with AsyncExitStack() as stack:
                # Nothing moves meanwhile, so the snapshot lists exactly these files.
                shards = range(await store.connection.shards())
                turns = [await _await_turn(stack, store, shard) for shard in shards]
                paths = [path_of(turn.shard, file) for turn in turns for file in turn.files]
                site = await _site(store) if paths else None
                for number, primary in enumerate(await store.connection.open_primaries()):
                    name = f"redis-{number}.rdb"
                    manifest.snapshots[name] = await _save_snapshot(primary, folder / name)
                for turn in turns:
                    await turn.check()
            if site:
                for path in (*paths, MARKER):
                    manifest.archive[path] = await asyncio.to_thread(_save, site, target, path)
    await asyncio.to_thread(target.put, _MANIFEST, msgspec.json.encode(manifest))
    return manifest


def restore(folder: Path, archive_url: str | None, data_dir: Path | None) -> BackupManifest:
    """Overwrites nothing. With no `data_dir`, only the archive is restored."""
    manifest = _read_manifest(folder)
    if data_dir and (data_dir / "appendonlydir").exists():
        raise PulsewardenError(
            f"{data_dir} holds a store: move it away, or choose a new --data-dir"
        )
    if data_dir and len(manifest.snapshots) > 1:
        raise PulsewardenError("this is a Cluster's backup: give the --redis-url that it is for")
    if manifest.archive and not archive_url:
        raise PulsewardenError("the backup has an archive: give an --archive-url to restore it to")
    site = ArchiveLocation(open_volume(archive_url)) if archive_url else None
    if site and site.owner():
        raise PulsewardenError(
            f"{site.volume.location} holds an archive: move it away, or choose a new --archive-url"
        )
    archived = {f"{_ARCHIVE}/{path}": digest for path, digest in manifest.archive.items()}
    with _explained("cannot restore"):
        for path, digest in (manifest.snapshots | archived).items():
            with (folder / path).open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != digest:
                    raise PulsewardenError(f"{folder / path} is damaged. Nothing was changed")
        if data_dir:
            FolderVolume(data_dir).create()
        if site and manifest.archive:
            site.volume.create()
            for path in manifest.archive:  # the marker is last, so a broken-off run can be repeated
                site.volume.put(path, (folder / _ARCHIVE / path).read_bytes())
        if data_dir:
            _install_snapshot(folder / next(iter(manifest.snapshots)), data_dir)
    return manifest


def _read_manifest(folder: Path) -> BackupManifest:
    try:
        manifest = msgspec.json.decode((folder / _MANIFEST).read_bytes(), type=BackupManifest)
    except (OSError, ValueError):
        raise PulsewardenError(f"{folder} is no whole backup: it has no good {_MANIFEST}") from None
    if manifest.version > _VERSION:
        raise PulsewardenError("the backup is of a newer Pulsewarden: upgrade")
    paths = map(Path, [*manifest.snapshots, *manifest.archive])
    if not manifest.snapshots or any(path.is_absolute() or ".." in path.parts for path in paths):
        raise PulsewardenError(f"{folder / _MANIFEST} is damaged")
    return manifest


def _install_snapshot(snapshot: Path, data_dir: Path) -> None:
    """With the append-only file on, the server ignores dump.rdb: it becomes that file's base."""
    base = "appendonly.aof.1.base.rdb"
    with tempfile.TemporaryDirectory(prefix="restoring.", dir=data_dir) as scratch:
        (new := FolderVolume(Path(scratch, "appendonlydir"))).create()
        with snapshot.open("rb") as source, (new.root / base).open("wb") as copy:
            shutil.copyfileobj(source, copy)
            copy.flush()
            os.fsync(copy.fileno())
        new.put("appendonly.aof.manifest", f"file {base} seq 1 type b\n".encode())
        new.root.rename(data_dir / "appendonlydir")
    sync_folder(data_dir)


def _make_empty(target: FolderVolume) -> None:
    target.create()
    if any(target.root.iterdir()):
        raise PulsewardenError(f"{target.location} is not empty: name a new folder")


@asynccontextmanager
async def _frozen(store: Store) -> AsyncIterator[None]:
    async def renew() -> None:
        while True:
            await asyncio.sleep(_FROZEN_S / 4)
            with suppress(Unavailable):
                await catalog.freeze(store.connection, _FROZEN_S)

    await catalog.freeze(store.connection, _FROZEN_S)
    renewing = asyncio.create_task(renew())
    try:
        yield
    finally:
        renewing.cancel()
        with suppress(Unavailable):
            await catalog.freeze(store.connection, 0)


async def _await_turn(stack: AsyncExitStack, store: Store, shard: int) -> catalog.ArchiveLease:
    while True:
        taking = catalog.take_lease(store.connection, shard, store.limits, sets_retention=False)
        if turn := await stack.enter_async_context(taking):
            return turn
        await asyncio.sleep(_TURN_POLL_S)


async def _site(store: Store) -> ArchiveLocation:
    if not store.limits.archive_url:
        raise PulsewardenError("the store has an archive: give the service's --archive-url")
    site = ArchiveLocation(open_volume(store.limits.archive_url))
    store_id = await store.connection.call("HGET", layout.ARCHIVE, "id")
    await asyncio.to_thread(site.verify, store_id.decode())
    return site


async def _save_snapshot(primary: Any, path: Path) -> str:
    digest = hashlib.sha256()
    with await asyncio.to_thread(path.open, "wb") as file:
        async for chunk in stream_snapshot(primary):
            digest.update(chunk)
            await asyncio.to_thread(file.write, chunk)
        file.flush()
        await asyncio.to_thread(os.fsync, file.fileno())
    return digest.hexdigest()


def _save(site: ArchiveLocation, target: FolderVolume, path: str) -> str:
    target.put(f"{_ARCHIVE}/{path}", data := site.volume.get(path))
    return hashlib.sha256(data).hexdigest()


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except catalog.LeaseLost:
        raise PulsewardenError("the backup stalled, and the archive moved on: try again") from None
    except OSError as error:
        raise PulsewardenError(f"{what}: {error}") from error
