"""A file's cells, before anything is known of their meaning."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from typing import NamedTuple, TypeAlias

from pulsewarden.recordings.limits import check_filled
from pulsewarden.recordings.signal import RecordingError
from pulsewarden.signals import Floats

HEAD_CELLS = 200_000
HEAD_ROWS = 2000
"""How much of a table decides its layout: 16 s of pleth at one sample a row."""
BATCH_CELLS = 1 << 17
_BATCH_ROWS = 4096
"""Many more lists at once keep Python's garbage collector busy."""
_HEAD_CELL_CHARS = 200
"""No name, number or time is longer, and patterns are slow on long text."""

Line: TypeAlias = tuple[int, list[str]]
"""A row's number in its file, from 1, and its cells."""
Column: TypeAlias = Sequence[str] | Floats
"""Text, or numbers where the format has types. Typed times are in seconds."""


class RowBatch(NamedTuple):
    """Consecutive rows, as their line numbers and their columns."""

    lines: Sequence[int]
    columns: Sequence[Column]
    broken: Sequence[tuple[int, int]] = ()
    """The index and width of each row that had too many cells. Its cells have been emptied."""


class Grid:
    """The base of each table format. Empty rows are left out, but count in line numbers."""

    def __init__(self) -> None:
        self.head: list[Line] = []
        self.names: list[str] | None = None
        """Set by formats that keep column names apart from the rows."""
        self.aliases: Mapping[str, str] = {}
        """Other names that the file gives its columns, each with its entry in `names`."""
        self.units: Sequence[str] = ()
        self.left_out: Sequence[str] = ()
        """What the file names but has no column for."""
        self.has_own_times = False
        """True if the reader made the column of times, so that no flag about times applies."""
        self.fs: float | None = None
        self.start: datetime | None = None
        self.in_utc: set[int] = set()
        """The typed columns of dates that have a zone."""
        self.has_empty_rows = True
        """False where a jump in the line numbers does not stand for empty rows."""
        self.separator: str | None = None
        self.warnings: list[str] = []

    def batches(self, first_line: int, width: int) -> Iterator[RowBatch]:
        raise NotImplementedError


def take_head(lines: Iterable[Line]) -> list[Line]:
    """The first rows of a table, from which its layout is worked out."""
    head, cells = [], 0
    for number, row in islice(lines, HEAD_ROWS):
        head.append((number, [cell.strip()[:_HEAD_CELL_CHARS] for cell in row]))
        if (cells := cells + len(row)) > HEAD_CELLS and len(head) > 2:
            break
    return head


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 0)


def without_comment(row: list[str], width: int) -> list[str]:
    """A row without the remark, such as "#* probe moved", that follows its `width` cells."""
    extra = next((cell for cell in row[width:] if cell.strip()), "#")
    return row[:width] if extra.lstrip().startswith("#") else row


def to_batches(lines: Iterable[Line], width: int) -> Iterator[RowBatch]:
    """Turn rows into columns. A short row is filled with missing cells; a long one is broken."""
    lines = iter(lines)
    added = cells = 0
    while part := list(islice(lines, max(1, min(_BATCH_ROWS, BATCH_CELLS // width)))):
        broken = []
        for place, (_, row) in enumerate(part):
            cells += len(row)
            if len(row) == width:
                continue
            if len(row) > width and len(without_comment(row, width)) > width:
                broken.append((place, filled_width(row)))
                row[:] = [""] * width
            added += max(0, width - len(row))
            row[width:] = [""] * (width - len(row))
        check_filled(added, cells, "cells")
        numbers, rows = zip(*part, strict=True)
        yield RowBatch(numbers, list(zip(*rows, strict=True)), broken)


def too_wide(number: int, cells: int, width: int) -> RecordingError:
    return RecordingError(
        f"line {number} has {cells} cells but the table has {width} columns. If commas both "
        "separate its cells and stand within them, save it with semicolons or tabs"
    )
