"""Writes and reads one Parquet file of the archive.

A file's rows come in *pieces*. A piece is what one bucket of one key held when it left Redis. The
footer lists the pieces. No piece spans two row groups, so a read decodes little that it does not
need.
"""

import base64
import threading
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from pulsewarden.archive.format import layout, tables
from pulsewarden.archive.format.layout import SeriesKey
from pulsewarden.archive.format.tables import RowGroup
from pulsewarden.archive.format.volume import BadFile, Volume
from pulsewarden.packing import pack, unpack

T = TypeVar("T")

PIECE = np.dtype([(name, "<i8") for name in ("bucket", "written_ms", "end_ms", "rows", "weight")])
"""A piece's entry in the footer. `written_ms` is by Redis's clock. `weight` is about its decoded
size in bytes."""
Pieces: TypeAlias = NDArray[np.void]

# Nine minutes of 128 Hz pleth. Each group costs over 1 kB of headers, and is decoded whole.
_GROUP_WEIGHT = 256 * 1024
_INDEX_KEY = "pulsewarden.pieces"
_PARSED_FOOTER_FACTOR = 8  # a parsed footer's size in memory, over its size on disk
_SEARCHED = ["bed", "stay", "channel", "start"]
"""The columns by whose statistics a query can skip row groups."""
_DELTA = "DELTA_BINARY_PACKED"


class SeriesRows(NamedTuple):
    """A key's pieces in the order of their buckets, and their rows."""

    pieces: Pieces
    rows: pa.Table


class Footer(NamedTuple):
    """A file's parsed footer: Parquet's own metadata, and the index of its pieces."""

    metadata: Any
    pieces: dict[SeriesKey, Pieces]
    first_rows: dict[SeriesKey, NDArray[np.int64]]
    """The number, within the file, of each piece's first row."""
    group_edges: NDArray[np.int64]


def encode(
    table: str, runs: Mapping[SeriesKey, SeriesRows], *, is_lasting: bool = True
) -> memoryview:
    """A Parquet file's bytes. A file that is not lasting is compressed quickly, not well."""
    pieces = np.concatenate([run.pieces for run in runs.values()])
    rows = pa.concat_tables([run.rows for run in runs.values()])
    owner = np.repeat(np.arange(len(runs)), [run.rows.num_rows for run in runs.values()])
    for place, (name, values) in enumerate(_owner_columns(table, list(runs)).items()):
        rows = rows.add_column(place, name, pa.array(values).take(owner))

    edges = _group_edges(pieces)
    leaves = {
        f.name + (".list.element" if pa.types.is_list(f.type) else ""): f for f in rows.schema
    }
    rising = [
        leaf
        for leaf, field in leaves.items()
        if pa.types.is_timestamp(field.type) or field.name in ("samples", "place")
    ]
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        rows.schema,
        compression="zstd",
        compression_level=9 if is_lasting else 1,  # real pleth takes some 5% less at 9
        column_encoding=dict.fromkeys(rising, _DELTA),
        use_dictionary=[leaf for leaf in leaves if leaf not in (*rising, "data", "items")],
        dictionary_pagesize_limit=64 * 1024,  # enough for the values of a 13-bit converter
        write_statistics=_SEARCHED,
        write_page_checksum=True,
        store_schema=False,
    ) as writer:
        for first, last in pairwise(edges):
            writer.write_table(rows.slice(first, last - first).combine_chunks(), last - first)
        counts = [(key, len(run.pieces)) for key, run in runs.items()]
        steps = np.diff(pieces.view("<i8").reshape(len(pieces), -1), axis=0, prepend=0)
        index = zlib.compress(pack((counts, edges, steps.T.tolist())), 1)
        writer.add_key_value_metadata({_INDEX_KEY: base64.b64encode(index)})
    return memoryview(sink.getvalue())


class ParquetFiles:
    """Reads a volume's files, from any thread. Files never change, so reads are cached."""

    def __init__(self, volume: Volume, cache_bytes: int = 64 * 2**20) -> None:
        self._volume = volume
        self._footers, self._groups = _Cache(cache_bytes), _Cache(cache_bytes // 2)

    def footer(self, shard: int, file: str) -> Footer:
        def read() -> tuple[Footer, int]:
            with self._parsing(shard, file) as source:
                metadata = pq.read_metadata(source)
                return _footer(metadata), _PARSED_FOOTER_FACTOR * metadata.serialized_size

        return self._footers.get(file, read)

    def piece(self, shard: int, file: str, key: SeriesKey, number: int) -> tuple[RowGroup, slice]:
        """The row group that holds the key's `number`th piece, and the piece's rows in it."""
        footer = self.footer(shard, file)
        first_row = footer.first_rows[key][number]
        group = int(footer.group_edges.searchsorted(first_row, "right")) - 1
        first = int(first_row - footer.group_edges[group])
        rows = slice(first, first + int(footer.pieces[key]["rows"][number]))
        return self._group(shard, file, footer, group), rows

    def run(self, shard: int, file: str, key: SeriesKey) -> SeriesRows:
        """All that a file holds of one key."""
        footer = self.footer(shard, file)
        pieces, edges = footer.pieces[key], footer.group_edges
        first, count = int(footer.first_rows[key][0]), int(pieces["rows"].sum())
        groups = range(edges.searchsorted(first, "right") - 1, edges.searchsorted(first + count))
        rows = pa.concat_tables([self._group(shard, file, footer, g).table for g in groups])
        return SeriesRows(pieces, rows.slice(first - edges[groups[0]], count))

    def _group(self, shard: int, file: str, footer: Footer, number: int) -> RowGroup:
        def read() -> tuple[RowGroup, int]:
            schema = tables.schema(table := layout.table_of_file(file))
            with self._parsing(shard, file) as source:
                parquet = pq.ParquetFile(
                    source, metadata=footer.metadata, page_checksum_verification=True
                )
                rows = parquet.read_row_group(number, schema.names, use_threads=False)
            for field in list(schema)[rows.num_columns :]:  # fields added since it was written
                rows = rows.append_column(field, pa.nulls(len(rows), field.type))
            return RowGroup(table, rows), 2 * rows.get_total_buffer_size()

        return self._groups.get((file, number), read)

    @contextmanager
    def _parsing(self, shard: int, file: str) -> Iterator[Any]:
        with self._volume.reading(path := layout.path_of(shard, file)) as source:
            try:
                yield source
            except (OSError, ValueError, KeyError, TypeError, zlib.error) as error:
                # pyarrow has one class for a bad page and for a failure to fetch it.
                if isinstance(error, OSError) and (error.errno or "AWS Error" in str(error)):
                    raise
                message = f"{path} in the archive at {self._volume.location} is damaged: {error}"
                raise BadFile(message, path) from error


def _owner_columns(table: str, keys: list[SeriesKey]) -> dict[str, list[Any]]:
    """The columns that say whose a row is, with one value for each key."""
    columns: dict[str, list[Any]] = {}
    if table != layout.FEED:
        columns |= {"bed": [key.bed for key in keys], "stay": [key.stay for key in keys]}
    if table in (layout.FEED, layout.INTERNAL):
        return columns | {"series": [key.series for key in keys]}
    if table == layout.SAMPLES:
        columns["channel"] = [key.series.rpartition(":")[2] for key in keys]
    return columns | {"backfilled": [key.series.startswith("backfill:") for key in keys]}


def _group_edges(pieces: Pieces) -> list[int]:
    edges, row, weight = [0], 0, 0
    for rows, more in zip(pieces["rows"].tolist(), pieces["weight"].tolist(), strict=True):
        if weight >= _GROUP_WEIGHT:
            edges.append(row)
            weight = 0
        row, weight = row + rows, weight + more
    return [*edges, row]


def _footer(metadata: Any) -> Footer:
    index = zlib.decompress(base64.b64decode(metadata.metadata[_INDEX_KEY.encode()]))
    counts, edges, steps = unpack(
        index, tuple[list[tuple[SeriesKey, int]], list[int], list[list[int]]]
    )
    pieces = np.ascontiguousarray(np.cumsum(steps, axis=1).T, "<i8").view(PIECE).ravel()
    first_rows = np.cumsum(pieces["rows"]) - pieces["rows"]
    footer, at = Footer(metadata, {}, {}, np.array(edges)), 0
    for key, count in counts:
        footer.pieces[key] = pieces[at : at + count]
        footer.first_rows[key] = first_rows[at : at + count]
        at += count
    return footer


class _Cache:
    """A cache that drops the least recently used values once it exceeds a number of bytes."""

    def __init__(self, most_bytes: int) -> None:
        self._free_bytes, self._lock = most_bytes, threading.Lock()
        self._kept: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], tuple[T, int]]) -> T:
        value: T
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
                value = self._kept[key][0]
                return value
        value, size = make()
        with self._lock:
            if key not in self._kept:
                self._kept[key] = value, size
                self._free_bytes -= size
            while self._free_bytes < 0 and len(self._kept) > 1:
                self._free_bytes += self._kept.popitem(last=False)[1][1]
        return value
