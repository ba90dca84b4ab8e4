"""Defines each table's columns, and converts between them and the store's values.

A kind's columns follow from its item class, through `item_fields`.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from msgspec.structs import astuple
from numpy.typing import NDArray

from pulsewarden.archive.format.layout import FEED, INTERNAL, SAMPLES
from pulsewarden.archive.format.rows import (
    VERDICTS,
    Row,
    is_measurement,
    row_type,
    unpack_measurement,
)
from pulsewarden.item_fields import Field, fields_of, own_fields
from pulsewarden.signals import Floats, WaveSegment
from pulsewarden.verdicts import KINDS

_MS, _US = pa.timestamp("ms", "UTC"), pa.timestamp("us", "UTC")
ARROW_TYPES = {bool: pa.bool_(), int: pa.int64(), float: pa.float64(), str: pa.string()}
"""By the `plain_type` of an item's field."""
_MOST_DECIMALS = 15
_MOST_UNITS = 2**30  # so that the difference of two fits in 32 bits as well
_FIRST_CHECK = 32

_COLUMNS = {
    SAMPLES: [
        ("start", _US),
        ("end", _US),
        ("fs", pa.float64()),
        ("samples", pa.list_(pa.int32())),
        ("decimals", pa.int8()),
        ("floats", pa.list_(pa.float64())),
        ("named", pa.bool_()),
    ],
    INTERNAL: [("data", pa.binary())],
    FEED: [
        ("place", pa.int64()),
        ("update_bed", pa.string()),
        ("update_stay", pa.string()),
        ("update_series", pa.string()),
        ("named", pa.bool_()),
        ("items", pa.binary()),
    ],
}


class FeedRow(NamedTuple):
    """An entry of the feed."""

    place: int
    bed: str
    stay: str
    series: str
    named: bool
    items: bytes


@cache
def schema(table: str) -> pa.Schema:
    """A table's columns, without those that say whose a row is. `files` adds those."""
    if table in _COLUMNS:
        return pa.schema(_COLUMNS[table])
    return pa.schema(map(_column, fields_of(KINDS[table])))


def of_tuples(table: str, rows: Sequence[tuple[Any, ...]]) -> pa.Table:
    return pa.table(list(zip(*rows, strict=True)), schema=schema(table))


def of_verdicts(kind: str, entries: Sequence[tuple[Row, str]]) -> pa.Table:
    """A kind's table, from the store's rows and the model of each."""
    own = own_fields(KINDS[kind])
    rows = (astuple(row) for row, _ in entries)
    starts, durations, codes, scores, reasons, *added = zip(*rows, strict=True)
    start_ms = np.array(starts)
    columns = [
        start_ms,
        start_ms + np.array(durations),
        pa.array([verdict.value for verdict in VERDICTS]).take(np.array(codes)),
        pa.array(np.array(scores, float) / 1000, from_pandas=True),
        reasons,
        [model for _, model in entries],
    ]
    for field, values in zip(own, added, strict=True):
        if field.about.is_time:
            after_ms = np.array(values, float)
            is_null = np.isnan(after_ms)
            columns.append(pa.array(start_ms + np.nan_to_num(after_ms).astype(int), mask=is_null))
        elif is_measurement(field):
            columns.append(list(map(unpack_measurement, values)))
        else:
            columns.append(values)
    fields = zip(columns, schema(kind), strict=True)
    return pa.table([_typed(values, field.type) for values, field in fields], schema=schema(kind))


def of_samples(runs: Sequence[Sequence[WaveSegment]]) -> pa.Table:
    """The table of samples. The rows of one run share a number of decimals.

    Samples are stored as scaled integers if that is exact, since these take a fifth of the space of
    floats.
    """
    wholes, floats = [np.empty(0, np.int32)], [np.empty(0)]
    missing = [np.empty(0, bool)]
    decimals: list[int | None] = []
    for run in runs:
        samples = np.concatenate([stretch.samples for stretch in run])
        is_missing = np.isnan(samples)
        places, units = _in_units(np.where(is_missing, 0, samples) if is_missing.any() else samples)
        decimals += [places] * len(run)
        if places is None:
            floats.append(samples)
        else:
            wholes.append(units)
            missing.append(is_missing)
    # A row says whether its packet named a patient. The patient's id is never archived.
    rows = (
        (round(s.start_s * 1e6), round(s.end_s * 1e6), s.fs, s.samples, s.patient is not None)
        for run in runs
        for s in run
    )
    start_us, end_us, fs, arrays, named = zip(*rows, strict=True)
    counts, is_float = np.array(list(map(len, arrays))), np.array([d is None for d in decimals])
    columns = [
        start_us,
        end_us,
        fs,
        _lists(pa.array(np.concatenate(wholes), mask=np.concatenate(missing)), counts, is_float),
        decimals,
        _lists(pa.array(np.concatenate(floats), from_pandas=True), counts, ~is_float),
        named,
    ]
    return pa.table(columns, schema=schema(SAMPLES))


class RowGroup:
    """A row group. Each reading method takes a slice of its rows."""

    def __init__(self, name: str, table: pa.Table) -> None:
        self.name, self.table = name, table

    def prepare(self) -> None:
        """Decode the columns now, so that the event loop does not have to do it later."""
        if self.name not in (INTERNAL, FEED):
            _ = self._arrays

    def verdicts(
        self, rows: slice, from_ms: float, codes: Collection[int] | None
    ) -> Iterator[tuple[Row, str]]:
        """The store's rows with their models, without those that end before `from_ms`."""
        arrays = self._arrays
        is_wanted = arrays["end"][rows] >= from_ms
        if codes is not None and len(codes) < len(VERDICTS):
            is_wanted &= np.isin(arrays["verdict"][rows], list(codes))
        chosen = rows.start + np.flatnonzero(is_wanted)
        start_ms, end_ms, code, score, reason, model, *added = (a[chosen] for a in arrays.values())
        columns = [start_ms, end_ms - start_ms, code, _whole_or_none(score * 1000), reason]
        for field, values in zip(own_fields(KINDS[self.name]), added, strict=True):
            columns.append(_whole_or_none(values - start_ms) if field.about.is_time else values)
        as_rows = map(row_type(self.name), *(column.tolist() for column in columns))
        return zip(as_rows, model.tolist(), strict=True)

    def numbers(self, rows: slice, channel: str, names: Sequence[str]) -> Floats:
        """One channel's starts, ends and named fields, in shape (2 + names, rows). Null is NaN."""
        arrays = self._arrays | {"verdict_code": self._arrays["verdict"]}
        chosen = rows.start + np.flatnonzero(arrays["channel"][rows] == channel)
        return np.array([arrays[name][chosen] for name in ("start", "end", *names)], np.float64)

    def stretches(self, rows: slice) -> Iterator[tuple[int, int, float, Floats, bool]]:
        """Each row's start and end in microseconds, its rate, a copy of its samples, and `named`.

        All the rows must have the same number of decimals.
        """
        arrays = self._arrays
        decimals = arrays["decimals"][rows.start]
        column = "floats" if math.isnan(decimals) else "samples"
        edges = arrays[f"{column} edges"][rows.start : rows.stop + 1]
        samples = arrays[column][edges[0] : edges[-1]].astype(np.float64)
        if decimals > 0:
            samples /= 10.0 ** int(decimals)
        parts = [samples[a:b] for a, b in pairwise((edges - edges[0]).tolist())]
        start_us, end_us, fs, named = (
            arrays[name][rows].tolist() for name in ("start", "end", "fs", "named")
        )
        return zip(start_us, end_us, fs, parts, named, strict=True)

    def data(self, rows: slice) -> bytes:
        return b"".join(self.table["data"][rows].to_pylist())

    def published(self, rows: slice) -> Iterator[FeedRow]:
        return map(FeedRow, *(column[rows].to_pylist() for column in self.table.columns))

    @cached_property
    def _arrays(self) -> dict[str, NDArray[Any]]:
        """The columns as arrays. Null is NaN in a column of times or scores, and else None."""
        arrays = {}
        for name, chunks in zip(self.table.column_names, self.table.columns, strict=True):
            column = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
            if pa.types.is_list(column.type):
                arrays[f"{name} edges"] = _numbers(column.offsets)
                arrays[name] = _numbers(column.values)
            elif pa.types.is_timestamp(column.type):
                arrays[name] = _numbers(column.view(pa.int64()))
            elif name in ("p_artifact", "decimals", "fs"):
                arrays[name] = _numbers(column)
            elif self.name == SAMPLES:
                arrays[name] = np.array(column.to_pylist())
            else:  # few values recur, so each is made a Python object once
                coded = column.dictionary_encode(null_encoding="encode")
                values = coded.dictionary.to_pylist()
                if name == "verdict":
                    known = np.array([VERDICTS.index(value) for value in values])
                else:
                    known = np.array(values, object)
                arrays[name] = known[_numbers(coded.indices)]
        return arrays


def _numbers(column: pa.Array) -> NDArray[Any]:
    """As `to_numpy`, which would load pandas into every process that reads history."""
    validity, data = column.buffers()
    dtype = f"{'f' if pa.types.is_floating(column.type) else 'i'}{column.type.byte_width}"
    own = slice(column.offset, column.offset + len(column))
    values = np.frombuffer(data or b"", dtype, own.stop)[own]
    if not column.null_count:
        return values
    is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[own]
    return np.where(is_valid, values, np.nan)


def _in_units(samples: Floats) -> tuple[int | None, NDArray[Any]]:
    """The fewest decimals that keep every sample exact, and the samples scaled by them.

    Returns None and the samples themselves if no number of decimals will do.
    """
    size = np.abs(samples).max()
    for decimals in range(_MOST_DECIMALS + 1):
        if size * (scale := 10.0**decimals) >= _MOST_UNITS:
            break
        for part in (samples[:_FIRST_CHECK], samples):
            if not ((units := np.rint(part * scale)) / scale == part).all():
                break
        else:
            return decimals, units.astype(np.int32)
    return None, samples


def _lists(values: pa.Array, counts: NDArray[Any], is_null: NDArray[np.bool_]) -> pa.Array:
    edges = np.concatenate([[0], np.cumsum(np.where(is_null, 0, counts))]).astype(np.int32)
    return pa.ListArray.from_arrays(edges, values, mask=pa.array(is_null))


def _typed(values: Any, kind: pa.DataType) -> pa.Array:
    return values.cast(kind) if isinstance(values, pa.Array) else pa.array(values, kind)


def _whole_or_none(values: NDArray[Any]) -> NDArray[Any]:
    is_null = np.isnan(values)
    whole: NDArray[Any] = np.rint(np.where(is_null, 0, values)).astype(np.int64)
    if is_null.any():
        whole = whole.astype(object)
        whole[is_null] = None
    return whole


def _column(field: Field) -> tuple[str, pa.DataType]:
    return field.api_name, _MS if field.about.is_time else ARROW_TYPES[field.plain_type]
