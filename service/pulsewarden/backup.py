"""Backs up Redis and the archive as of one moment while the service runs, and restores them."""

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
"""How long compaction and erasure stay paused after a backup is killed."""
_LEASE_POLL_S = 0.1


class BackupManifest(msgspec.Struct):
    """Lists a backup's files. It is written last, so a backup that has one is complete."""

    version: int
    snapshots: dict[str, str]
    archive: dict[str, str]
    """The SHA-256 of each file, by its path."""


async def back_up(store: Store, folder: Path) -> BackupManifest:
    """Write a backup to a new or empty folder."""
    target, manifest = FolderVolume(folder), BackupManifest(_VERSION, {}, {})
    with _explained(f"cannot write to {folder}"):
        await asyncio.to_thread(_make_empty, target)
        async with _frozen(store):
            async with AsyncExitStack() as stack:
                # While these leases are held nothing moves, so the snapshot lists exactly these
                # files.
                shards = range(await store.connection.shards())
                leases = [await _await_lease(stack, store, shard) for shard in shards]
                paths = [path_of(lease.shard, file) for lease in leases for file in lease.files]
                location = await _location(store) if paths else None
                for number, primary in enumerate(await store.connection.open_primaries()):
                    name = f"redis-{number}.rdb"
                    manifest.snapshots[name] = await _save_snapshot(primary, folder / name)
                for lease in leases:
                    await lease.check()
            if location:
                for path in (*paths, MARKER):
                    manifest.archive[path] = await asyncio.to_thread(_save, location, target, path)
    await asyncio.to_thread(target.put, _MANIFEST, msgspec.json.encode(manifest))
    return manifest


def restore(folder: Path, archive_url: str | None, data_dir: Path | None) -> BackupManifest:
    """Restore a backup, without overwriting anything. With no `data_dir`, only its archive."""
    manifest = _read_manifest(folder)
    if data_dir and (data_dir / "appendonlydir").exists():
        raise PulsewardenError(
            f"{data_dir} holds a store: move it away, or choose a new --data-dir"
        )
    if data_dir and len(manifest.snapshots) > 1:
        raise PulsewardenError("this is a Cluster's backup: give the --redis-url that it is for")
    if manifest.archive and not archive_url:
        raise PulsewardenError("the backup has an archive: give an --archive-url to restore it to")
    location = ArchiveLocation(open_volume(archive_url)) if archive_url else None
    if location and location.owner():
        raise PulsewardenError(
            f"{location.volume.location} holds an archive: move it away, or choose a new "
            "--archive-url"
        )
    archived = {f"{_ARCHIVE}/{path}": digest for path, digest in manifest.archive.items()}
    with _explained("cannot restore"):
        for path, digest in (manifest.snapshots | archived).items():
            with (folder / path).open("rb") as file:
                if hashlib.file_digest(file, "sha256").hexdigest() != digest:
                    raise PulsewardenError(f"{folder / path} is damaged. Nothing was changed")
        if data_dir:
            FolderVolume(data_dir).create()
        if location and manifest.archive:
            location.volume.create()
            for path in manifest.archive:  # the marker is last, so a broken-off run can be repeated
                location.volume.put(path, (folder / _ARCHIVE / path).read_bytes())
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
    """Install a snapshot as the base of the append-only file. The server ignores dump.rdb."""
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
    """Keep archivers from replacing or deleting files while the body runs."""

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


async def _await_lease(stack: AsyncExitStack, store: Store, shard: int) -> catalog.ArchiveLease:
    while True:
        taking = catalog.take_lease(store.connection, shard, store.limits, sets_retention=False)
        if lease := await stack.enter_async_context(taking):
            return lease
        await asyncio.sleep(_LEASE_POLL_S)


async def _location(store: Store) -> ArchiveLocation:
    if not store.limits.archive_url:
        raise PulsewardenError("the store has an archive: give the service's --archive-url")
    location = ArchiveLocation(open_volume(store.limits.archive_url))
    store_id = await store.connection.call("HGET", layout.ARCHIVE, "id")
    await asyncio.to_thread(location.verify, store_id.decode())
    return location


async def _save_snapshot(primary: Any, path: Path) -> str:
    digest = hashlib.sha256()
    with await asyncio.to_thread(path.open, "wb") as file:
        async for chunk in stream_snapshot(primary):
            digest.update(chunk)
            await asyncio.to_thread(file.write, chunk)
        file.flush()
        await asyncio.to_thread(os.fsync, file.fileno())
    return digest.hexdigest()


def _save(location: ArchiveLocation, target: FolderVolume, path: str) -> str:
    target.put(f"{_ARCHIVE}/{path}", data := location.volume.get(path))
    return hashlib.sha256(data).hexdigest()


@contextmanager
def _explained(what: str) -> Iterator[None]:
    try:
        yield
    except catalog.LeaseLost:
        raise PulsewardenError("the backup stalled, and the archive moved on: try again") from None
    except OSError as error:
        raise PulsewardenError(f"{what}: {error}") from error
