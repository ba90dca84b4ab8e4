"""The paths of the archive's files, and the records that describe their contents."""

import secrets
from typing import Any, NamedTuple

import msgspec

VERSION = 1
MARKER = "pulsewarden-archive.json"
"""The file that names the layout's version, and the store that owns the archive."""

SAMPLES, INTERNAL, FEED = "samples", "internal", "feed"
"""The tables other than those of verdicts, which are named after their kinds.

`INTERNAL` holds digests, sums by the minute and damaged buckets, as undecoded bytes.
"""


class SeriesKey(NamedTuple):
    """One stay's part of one of a bed's series. The feed has no bed, and digests have no stay."""

    bed: str
    series: str
    stay: str


class Extent(NamedTuple):
    """The range of buckets that one file holds of one key."""

    file: str
    key: SeriesKey
    first_bucket: int
    last_bucket: int
    end_ms: int
    """The latest end of any signal in those buckets."""


class FileListing(msgspec.Struct, array_like=True, frozen=True):
    """What is known of a file without opening it. Times are by Redis's clock."""

    weights: dict[str, int]
    """For each bed, about how many bytes its rows take when decoded."""
    is_shared: bool
    """Whether the file is one that all of a shard's beds share."""
    since_ms: int
    """When the earliest of its contents was first archived."""
    oldest_ms: int
    newest_ms: int
    """When its oldest and its newest piece were written to Redis."""
    last_bucket: int
    size_bytes: int
    owners: int
    """How many pairs of bed and stay it has."""

    @property
    def order(self) -> tuple[int, int]:
        """The sort key for merging. Only neighbours are merged, so feed files never overlap."""
        return self.newest_ms, self.last_bucket


class ErasedRows(NamedTuple):
    """Rows that readers no longer see, and that a file still holds until it is rewritten."""

    bed: str
    stay: str
    place: int
    """In a feed file, the last place that is erased. There, an empty `stay` means every stay."""

    def covers(self, bed: Any, stay: Any, place: Any) -> Any:
        """Whether a feed entry is erased. The arguments may be arrays.

        An entry that names no stay could be anybody's, so it is erased with any of its bed's stays.
        """
        is_theirs = (stay == self.stay) | (stay == "") | (not self.stay)
        return (bed == self.bed) & is_theirs & (place <= self.place)


def new_file(table: str) -> str:
    """A new, unique file name. It holds no text from a user, so it is safe in a path."""
    return f"{table}-{secrets.token_hex(8)}"


def table_of_file(file: str) -> str:
    return file.partition("-")[0]


def path_of(shard: int, file: str) -> str:
    return f"v{VERSION}/{table_of_file(file)}/{shard:03d}/{file}.parquet"
