"""Reads the part of a shard's feed that has moved to the archive."""

from collections.abc import Collection
from typing import Any

from pulsewarden.archive.format.layout import FEED
from pulsewarden.archive.format.search import BucketRange
from pulsewarden.store.archived import catalog
from pulsewarden.store.archived.reader import ArchiveReader
from pulsewarden.store.beds.stays import patients_of
from pulsewarden.store.redis.connection import Connection


async def read_archived(
    connection: Connection,
    archived: ArchiveReader,
    shard: int,
    place: int,
    member: bytes,
    erased: list[bytes],
    beds: Collection[str] | None,
) -> tuple[list[Any], int]:
    """Return the next archived entries after `place`, and the place up to which they reach.

    The entries have the form that Redis's stream gave them. `member` and `erased` come from
    feed.lua.
    """
    extent = catalog.parse_extent("", member)
    _, (piece,) = await archived.find(
        shard, BucketRange(FEED, place + 1, extent.last_bucket, 1), [extent]
    )
    gone = catalog.parse_erased(erased).get(extent.file, ())
    kept = [
        each
        for each in piece.group.published(piece.rows)
        if each.place > place
        and (beds is None or each.bed in beds)
        and not any(one.covers(each.bed, each.stay, each.place) for one in gone)
    ]
    patients = await patients_of(connection, shard, {each.stay for each in kept if each.named})
    entries = []
    for at, bed, stay, series, named, items in kept:
        patient = patients.get(stay, "") if named else ""
        fields = {"bed": bed, "kind": series, "items": items, "stay": stay, "patient": patient}
        flat = (text for pair in fields.items() for text in pair)
        entries.append([b"%d-0" % at, [t.encode() if isinstance(t, str) else t for t in flat]])
    return entries, piece.bucket
