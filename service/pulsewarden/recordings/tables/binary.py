"""Cells from Excel workbooks, Parquet files and NumPy arrays."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pulsewarden.recordings.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_SHEET_ROWS,
    check_count,
    check_filled,
    check_unpacked,
)
from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import Request, import_extra
from pulsewarden.recordings.tables.cells import is_number
from pulsewarden.recordings.tables.grid import (
    HEAD_CELLS,
    HEAD_ROWS,
    Column,
    Grid,
    Line,
    RowBatch,
    take_head,
    to_batches,
)
from pulsewarden.recordings.tables.layout import is_rate_name

_MIN_BATCH_ROWS = 64
_MAX_FORMATTED_COLUMNS = 256


class WorkbookGrid(Grid):
    """The sheet of an Excel workbook that holds the recording."""

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__()
        self._path = path
        with self._open() as book:
            heads = {sheet.title: take_head(_sheet_lines(sheet)) for sheet in book.worksheets}
        sizes = {
            title: sum(any(map(is_number, row)) for _, row in head) for title, head in heads.items()
        }
        # A cover sheet has a few numbers too, but far fewer than a recording.
        titles = [title for title, size in sizes.items() if 10 * size >= max(sizes.values())]
        if request.record in heads:
            titles = [request.record]
        if len(titles) > 1 and any(sizes.values()):
            raise RecordingError(
                f"several sheets hold numbers. Choose one with --record: {', '.join(titles)}"
            )
        self.sheet: str = titles[0]
        self.head = heads[self.sheet]

    def batches(self, first_line: int, width: int) -> Iterator[RowBatch]:
        with self._open() as book:
            # Cells cannot run together here, so whatever stands beside the table is a note.
            lines = ((n, row[:width]) for n, row in _sheet_lines(book[self.sheet]))
            yield from to_batches((line for line in lines if line[0] >= first_line), width)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        openpyxl = import_extra("openpyxl", "Excel workbooks")
        with self._path.open("rb") as file:  # Given a path, the library goes by its ending.
            with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            with closing(book):
                yield book


class ArrayGrid(Grid):
    """Typed columns, which come as tables of equally long arrays."""

    def _tables(self) -> Iterator[list[np.ndarray]]:
        raise NotImplementedError

    def _take_head(self) -> None:
        table = next(self._tables(), [])
        rows = min(HEAD_ROWS, 3 + HEAD_CELLS // max(1, len(table)))
        columns = [_head_texts(column[:rows]) for column in table]
        self.head = take_head(enumerate(map(list, zip(*columns, strict=True)), start=1))

    def batches(self, first_line: int, width: int) -> Iterator[RowBatch]:
        number = 1
        for table in self._tables():
            count = len(table[0])
            yield RowBatch(range(number, number + count), [_to_column(array) for array in table])
            number += count


class ParquetGrid(ArrayGrid):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__()
        self._path = path
        self._parquet = import_extra("pyarrow.parquet", "Parquet")
        stored = self._parquet.read_metadata(path)
        cells = stored.num_rows * stored.num_columns
        check_count(stored.num_columns, MAX_COLUMNS, "columns")
        check_count(cells, MAX_CELLS, "cells")
        encoded = sum(stored.row_group(n).total_byte_size for n in range(stored.num_row_groups))
        # A column of samples takes eight bytes a row, and a constant one next to nothing.
        check_unpacked(max(encoded, cells, 8 * stored.num_rows), path.stat().st_size)
        schema = self._parquet.read_schema(path)
        self.names = schema.names
        self.in_utc = {i for i, each in enumerate(schema.types) if getattr(each, "tz", None)}
        stated = {key.decode(): value for key, value in (schema.metadata or {}).items()}
        self.fs = next((float(v) for key, v in stated.items() if is_rate_name(key)), None)
        self._take_head()

    def _tables(self) -> Iterator[list[np.ndarray]]:
        with self._parquet.ParquetFile(self._path) as file:
            for batch in file.iter_batches(_rows_a_batch(file.metadata.num_columns)):
                yield [column.to_numpy(zero_copy_only=False) for column in batch.columns]


class ColumnsGrid(ArrayGrid):
    """Equally long arrays that are already loaded."""

    def __init__(self, names: list[str], columns: list[np.ndarray], fs: float | None) -> None:
        super().__init__()
        check_count(len(columns), MAX_COLUMNS, "columns")
        self.names, self._columns, self.fs = names, columns, fs
        self._take_head()

    def _tables(self) -> Iterator[list[np.ndarray]]:
        size = _rows_a_batch(len(self._columns))
        for first in range(0, len(self._columns[0]), size):
            yield [column[first : first + size] for column in self._columns]


def _rows_a_batch(width: int) -> int:
    return max(_MIN_BATCH_ROWS, HEAD_CELLS // width)


def _to_column(array: np.ndarray) -> Column:
    if array.dtype.kind in "mM":
        origin = np.datetime64(0, "s") if array.dtype.kind == "M" else np.timedelta64(0, "s")
        array = (array - origin) / np.timedelta64(1, "s")
    if array.dtype.kind in "fiub":
        return array.astype(np.float64)
    return [_text(value) for value in array.tolist()]


def _head_texts(array: np.ndarray) -> list[str]:
    if array.dtype.kind in "mM":
        array = array.astype(f"{array.dtype.kind}8[us]")
    return [_text(value) for value in array.tolist()]


def _sheet_lines(sheet: Any) -> Iterator[Line]:
    sheet.reset_dimensions()  # Some writers state too small a range.
    empty = filled = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > MAX_SHEET_ROWS:
            raise RecordingError(
                f"a sheet has more than {MAX_SHEET_ROWS:,} rows, which is the most"
            )
        blanks = row.count(None)
        # Whole rows of formatted cells are usual, but not hundreds of columns wide.
        if blanks < len(row) or len(row) > _MAX_FORMATTED_COLUMNS:
            empty, filled = empty + blanks, filled + len(row) - blanks
            check_filled(empty, filled, "cells")
        if blanks < len(row) and any(cells := ["" if v is None else _text(v) for v in row]):
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()
