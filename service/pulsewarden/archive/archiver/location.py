"""Checks that a volume is this store's archive, and that writing to it leaves enough disk."""

import json
from collections.abc import Iterable

from pulsewarden import disk
from pulsewarden.archive.format import layout
from pulsewarden.archive.format.volume import ArchiveError, BadFile, FolderVolume, Volume


class ArchiveLocation:
    """A volume, with the marker that says which store owns it. Every call blocks."""

    def __init__(self, volume: Volume) -> None:
        self.volume = volume

    def owner(self) -> str | None:
        """The id of the store whose archive is here, if any is."""
        try:
            marker = json.loads(self.volume.get(layout.MARKER))
            version, owner = int(marker["layout"]), str(marker["store"])
        except BadFile:
            return None
        except (ValueError, KeyError, TypeError):
            raise ArchiveError(f"{layout.MARKER} at {self.volume.location} is damaged") from None
        if version > layout.VERSION:
            raise ArchiveError(
                f"the archive at {self.volume.location} has layout version {version}, and this "
                f"Pulsewarden knows up to {layout.VERSION}: upgrade Pulsewarden"
            )
        return owner

    def begin(self, store_id: str) -> None:
        """Create a new archive here for a store."""
        self.volume.create()
        marker = {"layout": layout.VERSION, "store": store_id}
        self.volume.put(layout.MARKER, json.dumps(marker).encode() + b"\n")

    def verify(self, store_id: str) -> None:
        """Raise `ArchiveError` unless this store's archive is here.

        Without this check, an unmounted disk's empty folder would accept new files, and erased
        files would seem to be gone.
        """
        if (owner := self.owner()) is None:
            raise ArchiveError(
                f"the store's archive is not at {self.volume.location}, which lacks "
                f"{layout.MARKER}: mount it, and give every process the same --archive-url"
            )
        if owner != store_id:
            raise ArchiveError(
                f"the archive at {self.volume.location} is another store's: restore that store, "
                "or give this one an --archive-url of its own"
            )

    def space(self) -> disk.DiskSpace | None:
        return disk.space(self.volume.root) if isinstance(self.volume, FolderVolume) else None

    def check_free_space(self, size_bytes: int = 0) -> None:
        """Raise `ArchiveError` if the disk is nearly full. The embedded server may share it."""
        volume = self.volume
        if isinstance(volume, FolderVolume) and not disk.has_space_for_history(
            volume.root, size_bytes
        ):
            raise ArchiveError(
                f"the disk of the archive at {volume.location} is nearly full: make room, or "
                "shorten retention"
            )

    def delete(self, shard: int, files: Iterable[str]) -> None:
        for file in files:
            self.volume.delete(layout.path_of(shard, file))
