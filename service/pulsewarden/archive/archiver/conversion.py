"""Converts the buckets and feed entries that are due in Redis into the archive's tables."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pulsewarden.archive.format import tables
from pulsewarden.archive.format.files import PIECE, SeriesRows
from pulsewarden.archive.format.layout import FEED, INTERNAL, SAMPLES, SeriesKey
from pulsewarden.archive.format.tables import FeedRow
from pulsewarden.store.archived.catalog import DueBucket, DueHistory
from pulsewarden.store.history.minutes import fold_minutes
from pulsewarden.store.redis import codec, layout
from pulsewarden.verdicts import KINDS

log = logging.getLogger(__name__)

_ROW_WEIGHT, _SAMPLE_WEIGHT = 64, 4
_UPDATES_A_PIECE = 1000
_FOR_EVER_MS = 2**53


class _DecodedPiece(NamedTuple):
    key: SeriesKey
    bucket: int
    written_ms: int
    end_ms: int
    rows: Sequence[Any]
    data_weight: int = 0

    def figures(self) -> tuple[int, ...]:
        weight = _ROW_WEIGHT * len(self.rows) + self.data_weight
        return self.bucket, self.written_ms, self.end_ms, len(self.rows), weight


def convert(due: DueHistory) -> dict[str, dict[SeriesKey, SeriesRows]]:
    """The rows to write, by table and then by key."""
    by_table: dict[str, list[_DecodedPiece]] = defaultdict(list)
    for bucket in sorted(due.buckets):
        table, piece = _decode(bucket)
        by_table[table].append(piece)
    for first in range(0, len(due.updates), _UPDATES_A_PIECE):
        rows = [_published(*entry) for entry in due.updates[first : first + _UPDATES_A_PIECE]]
        place, weight = rows[-1].place, sum(len(row.items) for row in rows)
        by_table[FEED].append(
            _DecodedPiece(SeriesKey("", FEED, ""), place, place // 1000, 0, rows, weight)
        )
    return {table: _runs(pieces, _table(table, pieces)) for table, pieces in by_table.items()}


def _decode(due: DueBucket) -> tuple[str, _DecodedPiece]:
    series, head = layout.live_series(due.key.series), (due.key, due.bucket, due.written_ms)
    end_ms = 0
    try:
        if series in KINDS:
            end_ms = _FOR_EVER_MS
            rows = list(codec.unpack_rows(series, due.data))
            return series, _DecodedPiece(*head, max(row.end_ms for row, _ in rows), rows)
        if series.startswith(layout.waveform_series("")):
            end_ms = _FOR_EVER_MS
            segments = list(codec.unpack_segments(due.data, -math.inf, math.inf))
            last_ms = math.ceil(round(max(each.end_s for each in segments) * 1e6) / 1000)
            weight = _SAMPLE_WEIGHT * sum(len(each.samples) for each in segments)
            return SAMPLES, _DecodedPiece(*head, last_ms, segments, weight)
    except (ValueError, TypeError):  # a damaged bucket must not be lost or block the rest
        log.error("archiving a damaged bucket as it is", extra={"bed": due.key.bed, "of": series})
    data = fold_minutes(due.data) if layout.is_minutes_series(series) else due.data
    return INTERNAL, _DecodedPiece(*head, end_ms, [(data,)], len(data))


def _published(entry_id: bytes, fields: list[bytes]) -> FeedRow:
    bed, series, items, *whose = fields[1::2]
    stay, patient = whose or (b"", b"")  # an entry of layout 1 has neither
    names = bed.decode(), stay.decode(), series.decode()
    return FeedRow(int(entry_id[:-2]), *names, bool(patient), items)


def _table(name: str, pieces: Sequence[_DecodedPiece]) -> pa.Table:
    if name == SAMPLES:
        return tables.of_samples([piece.rows for piece in pieces])
    rows = [row for piece in pieces for row in piece.rows]
    return tables.of_verdicts(name, rows) if name in KINDS else tables.of_tuples(name, rows)


def _runs(pieces: Sequence[_DecodedPiece], rows: pa.Table) -> dict[SeriesKey, SeriesRows]:
    runs, first = {}, 0
    for key, own in groupby(pieces, lambda piece: piece.key):
        figures = np.array([piece.figures() for piece in own], PIECE)
        count = int(figures["rows"].sum())
        runs[key], first = SeriesRows(figures, rows.slice(first, count)), first + count
    return runs
