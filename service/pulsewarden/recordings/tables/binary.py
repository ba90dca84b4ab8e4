"""Cells from Excel workbooks, Parquet files and NumPy arrays."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import Request, import_extra
from pulsewarden.recordings.tables.cells import is_number
from pulsewarden.recordings.tables.grid import (
    BATCH_CELLS,
    HEAD_ROWS,
    Batch,
    Column,
    Grid,
    Line,
    take_head,
    to_batches,
)
from pulsewarden.recordings.tables.layout import is_rate_name

_MAX_CHANNELS = 32
"""An array with no more rows than this, and more columns, has a channel in each row."""


class WorkbookGrid(Grid):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__()
        self._path = path
        with closing(self._open()) as book:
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

    def batches(self, first_line: int, width: int) -> Iterator[Batch]:
        with closing(self._open()) as book:
            lines = _sheet_lines(book[self.sheet])
            yield from to_batches((line for line in lines if line[0] >= first_line), width)

    def _open(self) -> Any:
        openpyxl = import_extra("openpyxl", "Excel workbooks")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            return openpyxl.load_workbook(self._path, read_only=True, data_only=True)


class ArrayGrid(Grid):
    """Typed columns, which come as tables of equally long arrays."""

    def _tables(self) -> Iterator[list[np.ndarray]]:
        raise NotImplementedError

    def _take_head(self) -> None:
        columns = [_head_texts(column[:HEAD_ROWS]) for column in next(self._tables(), [])]
        self.head = take_head(enumerate(map(list, zip(*columns, strict=True)), start=1))

    def batches(self, first_line: int, width: int) -> Iterator[Batch]:
        number = 1
        for table in self._tables():
            count = len(table[0])
            yield Batch(range(number, number + count), [_to_column(array) for array in table])
            number += count


class ParquetGrid(ArrayGrid):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__()
        self._path = path
        self._parquet = import_extra("pyarrow.parquet", "Parquet")
        schema = self._parquet.read_schema(path)
        self.names = schema.names
        stated = {key.decode(): value for key, value in (schema.metadata or {}).items()}
        self.fs = next((float(v) for key, v in stated.items() if is_rate_name(key)), None)
        self._take_head()

    def _tables(self) -> Iterator[list[np.ndarray]]:
        with self._parquet.ParquetFile(self._path) as file:
            for batch in file.iter_batches(
                max(HEAD_ROWS, BATCH_CELLS // file.metadata.num_columns)
            ):
                yield [column.to_numpy(zero_copy_only=False) for column in batch.columns]


class NumpyGrid(ArrayGrid):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__()
        arrays = _load_arrays(path)
        self.fs = next(
            (float(a.item()) for name, a in arrays.items() if is_rate_name(name) and a.size == 1),
            None,
        )
        named = [pair for item in arrays.items() if item[1].size > 1 for pair in _columns(*item)]
        if len(lengths := {len(column) for _, column in named}) > 1:
            raise RecordingError(
                f"its arrays differ in length ({sorted(lengths)}), so they share no one rate"
            )
        self._columns = [column for _, column in named]
        self.names = [name for name, _ in named]
        self._take_head()

    def _tables(self) -> Iterator[list[np.ndarray]]:
        size = max(HEAD_ROWS, BATCH_CELLS // max(1, len(self._columns)))
        for first in range(0, len(self._columns[0]) if self._columns else 0, size):
            yield [column[first : first + size] for column in self._columns]


def _load_arrays(path: Path) -> dict[str, np.ndarray]:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        with loaded:
            return dict(loaded)
    except ValueError as error:
        if "object" in str(error).lower() or "pickle" in str(error):
            raise RecordingError(
                "holds no plain array. Pickled objects can run code, and are never loaded"
            ) from error
        raise


def _columns(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    array = np.squeeze(array)
    if array.dtype.names:
        return [pair for field in array.dtype.names for pair in _columns(field, array[field])]
    if array.ndim > 2 or array.dtype.kind == "c":
        raise RecordingError(f"an array of {array.dtype} and shape {array.shape} is not a table")
    if array.ndim < 2:
        return [(name, np.atleast_1d(array))]
    rows = array if len(array) <= min(_MAX_CHANNELS, array.shape[1]) else array.T
    return [(name and f"{name} {number}", row) for number, row in enumerate(rows, start=1)]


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
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if any(cells := [_text(value) for value in row]):
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()
