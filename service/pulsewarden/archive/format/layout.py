"""Where things are in the archive, and how a file's contents are named."""

import secrets
from typing import Any, NamedTuple

import msgspec

VERSION = 1
MARKER = "pulsewarden-archive.json"
"""Names the layout's version, and the store whose archive this is."""

SAMPLES, INTERNAL, FEED = "samples", "internal", "feed"
"""The tables besides one for each kind of verdict."""


class SeriesKey(NamedTuple):
    """One stay's part of one of a bed's series. The feed has no bed, and digests no stay."""

    bed: str
    series: str
    stay: str


class Extent(NamedTuple):
    """All that one file has of one key."""

    file: str
    key: SeriesKey
    first_bucket: int
    last_bucket: int
    end_ms: int
    """Of the signal that reaches furthest."""


class FileListing(msgspec.Struct, array_like=True, frozen=True):
    """What is known of a file without opening it. Times are by Redis's clock."""

    weights: dict[str, int]
    """Of each bed's rows: about the bytes that they take when decoded."""
    is_shared: bool
    since_ms: int
    """When the first of it was archived."""
    oldest_ms: int
    newest_ms: int
    """When its pieces were written to Redis."""
    last_bucket: int
    size_bytes: int
    owners: int
    """How many pairs of bed and stay it has."""

    @property
    def order(self) -> tuple[int, int]:
        """Only neighbours in it are merged, so the files of the feed never overlap."""
        return self.newest_ms, self.last_bucket


class ErasedRows(NamedTuple):
    """Rows that nobody reads any more, and that are yet to be taken out of a file."""

    bed: str
    stay: str
    place: int
    """In a file of the feed: the last that it applies to. There, no stay means every stay."""

    def covers(self, bed: Any, stay: Any, place: Any) -> Any:
        """Of an update, or arrays of them. One without a stay may be anybody's."""
        is_theirs = (stay == self.stay) | (stay == "") | (not self.stay)
        return (bed == self.bed) & is_theirs & (place <= self.place)


def new_file(table: str) -> str:
    """A name that is never used again. It holds nobody's text, so it is safe as a path."""
    return f"{table}-{secrets.token_hex(8)}"


def table_of_file(file: str) -> str:
    return file.partition("-")[0]


def path_of(shard: int, file: str) -> str:
    return f"v{VERSION}/{table_of_file(file)}/{shard:03d}/{file}.parquet"
