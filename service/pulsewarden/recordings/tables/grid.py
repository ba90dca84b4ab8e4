"""A file's cells, before anything is known of their meaning."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

from pulsewarden.recordings.signal import RecordingError
from pulsewarden.signals import Floats

HEAD_CELLS = 200_000
HEAD_ROWS = 2000
"""How much of a table decides its layout: 16 s of pleth at one sample a row."""
BATCH_CELLS = 1 << 17

Line: TypeAlias = tuple[int, list[str]]
"""A row's number in its file, from 1, and its cells."""
Column: TypeAlias = Sequence[str] | Floats
"""Text, or numbers where the format has types. Typed times are in seconds."""


class Batch(NamedTuple):
    lines: Sequence[int]
    columns: Sequence[Column]


class Grid:
    """The base of each table format. Empty rows are left out, but count in line numbers."""

    def __init__(self) -> None:
        self.head: list[Line] = []
        self.names: list[str] | None = None
        """Set by formats that keep column names apart from the rows."""
        self.fs: float | None = None
        self.separator: str | None = None
        self.warnings: list[str] = []

    def batches(self, first_line: int, width: int) -> Iterator[Batch]:
        raise NotImplementedError


def take_head(lines: Iterable[Line]) -> list[Line]:
    head, cells = [], 0
    for number, row in islice(lines, HEAD_ROWS):
        head.append((number, [cell.strip() for cell in row]))
        if (cells := cells + len(row)) > HEAD_CELLS and len(head) > 2:
            break
    return head


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return next((n for n in range(len(row), 0, -1) if row[n - 1].strip()), 0)


def to_batches(lines: Iterable[Line], width: int) -> Iterator[Batch]:
    """Turn rows into columns. A short row is filled with missing cells; a long one is refused."""
    lines = iter(lines)
    while part := list(islice(lines, max(1, BATCH_CELLS // width))):
        for number, row in part:
            if len(row) > width and filled_width(row) > width:
                raise too_wide(number, row, width)
            row[width:] = [""] * (width - len(row))
        numbers, rows = zip(*part, strict=True)
        yield Batch(numbers, list(zip(*rows, strict=True)))


def too_wide(number: int, row: Sequence[str], width: int) -> RecordingError:
    return RecordingError(
        f"line {number} has {filled_width(row)} cells but the table has {width} columns. If "
        "commas both separate its cells and stand within them, save it with semicolons or tabs"
    )
