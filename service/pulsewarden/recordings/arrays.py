"""Reads files of named arrays: NumPy's, and MATLAB's of every version.

Arrays of the same length and rate are treated as one table.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pulsewarden.channels import words
from pulsewarden.recordings.channels import is_known, other_wave_in, service_channel
from pulsewarden.recordings.limits import MAX_COLUMNS, check_count
from pulsewarden.recordings.matlab import Arrays, load_matlab
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import Request, Source
from pulsewarden.recordings.tables.binary import ColumnsGrid
from pulsewarden.recordings.tables.layout import is_rate_name, is_time_name
from pulsewarden.recordings.tables.source import TableSource

_MAX_ROW_CHANNELS = 32
"""An array with no more rows than this, and more columns, has a channel in each row."""
_MAX_ARRAYS = 2000
_MIN_SHARE_OF_LONGEST = 0.1
"""An array shorter than this share of the longest is taken for annotations, and ignored.

It is kept if it has a channel's name or a column of times.
"""


class ArraysSource(Source):
    """A `Source` over the tables that a file's arrays make."""

    def __init__(self, path: Path, request: Request, arrays: Arrays) -> None:
        check_count(len(arrays), _MAX_ARRAYS, "arrays")
        self._tables = [TableSource(path, request, grid) for grid in _grids(arrays)]
        self.names = [name for table in self._tables for name in table.names]

    def load(self, indices: Sequence[int]) -> list[Signal]:
        signals: dict[int, Signal] = {}
        first = 0
        for table in self._tables:
            if own := [index for index in indices if 0 <= index - first < len(table.names)]:
                signals.update(zip(own, table.load([index - first for index in own]), strict=True))
            first += len(table.names)
        return [signals[index] for index in indices]


def open_matlab(path: Path, request: Request) -> ArraysSource:
    return ArraysSource(path, request, load_matlab(path))


def open_numpy(path: Path, request: Request) -> ArraysSource:
    try:
        loaded = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return ArraysSource(path, request, {"": loaded})
        with loaded:
            check_count(len(loaded), _MAX_ARRAYS, "arrays")
            return ArraysSource(path, request, dict(loaded))
    except ValueError as error:
        if "object" in str(error).lower() or "pickle" in str(error):
            raise RecordingError(
                "holds no plain array. Pickled objects can run code, and are never loaded"
            ) from error
        raise


def _grids(arrays: Arrays) -> list[ColumnsGrid]:
    rates = {
        _rate_key(name): float(array.item())
        for name, array in arrays.items()
        if array.size == 1 and array.dtype.kind in "fiu" and _rate_key(name) is not None
    }
    tables: dict[tuple[int, float | None], Arrays] = defaultdict(dict)
    for name, array in arrays.items():
        if array.size > 1 and not is_rate_name(name):
            fs = _own_rate(name, rates)
            for title, column in _columns(name, array):
                tables[len(column), fs][title] = column
    # A table without times borrows them from another table of the same length.
    for (length, _), table in tables.items():
        for (other_length, _), other in tables.items():
            if other_length == length and not any(map(_is_time, table)):
                table.update({name: times for name, times in other.items() if _is_time(name)})
    longest = max((length for length, _ in tables), default=0)
    kept = {
        (length, fs): table
        for (length, fs), table in tables.items()
        if not all(map(_is_time, table))
        and (
            length >= _MIN_SHARE_OF_LONGEST * longest
            or any(_is_time(name) or is_known(service_channel(_leaf(name))) for name in table)
        )
    }
    # One rate for the whole file says nothing of arrays that differ in length.
    shared_fs = rates.get(frozenset()) if sum(fs is None for _, fs in kept) == 1 else None
    # If one structure holds all arrays, drop its name from theirs, unless it names a wave ("ppg").
    stem, *others = {name.rpartition(".")[0] for table in kept.values() for name in table} or {""}
    stem = "" if others or is_known(service_channel(stem)) or other_wave_in(stem) else stem
    return [
        ColumnsGrid([_title(name, stem) for name in table], list(table.values()), fs or shared_fs)
        for (_, fs), table in kept.items()
    ]


def _rate_key(name: str) -> frozenset[str] | None:
    """For a rate's name, the words that say what it is the rate of: "ppg" in `ppg.fs`."""
    parts = words(name)
    for size in (3, 2, 1):
        for first in range(len(parts) - size + 1):
            # "sr" counts only here. In a table's header, SR is an EEG's suppression ratio.
            if (word := " ".join(parts[first : first + size])) == "sr" or is_rate_name(word):
                rest = {*parts[:first], *parts[first + size :]}
                return frozenset(rest - {"param", "params", "info", "meta", "header", "hdr"})
    return None


def _own_rate(name: str, rates: dict[frozenset[str] | None, float]) -> float | None:
    parts = set(words(name))
    key = max((key for key in rates if key and key <= parts), key=len, default=None)
    return rates.get(key)


def _title(name: str, stem: str) -> str:
    if name.startswith(" "):  # a column of a file's one nameless array
        return ""
    return _leaf(name) if stem or _is_time(name) else name


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _is_time(name: str) -> bool:
    return is_time_name(_leaf(name))


def _columns(name: str, array: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """A vector keeps its name, and a matrix's columns are numbered: "name 2"."""
    array = np.squeeze(array)
    if array.dtype.names:
        return [pair for field in array.dtype.names for pair in _columns(field, array[field])]
    if array.ndim > 2 or array.dtype.kind == "c":
        raise RecordingError(f"an array of {array.dtype} and shape {array.shape} is not a table")
    if array.ndim < 2:
        return [(name, np.atleast_1d(array))]
    rows = array if len(array) <= min(_MAX_ROW_CHANNELS, array.shape[1]) else array.T
    check_count(len(rows), MAX_COLUMNS, "columns")
    return [(f"{name} {number}", row) for number, row in enumerate(rows, start=1)]
