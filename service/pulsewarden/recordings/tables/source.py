"""A table's columns as signals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from pulsewarden.recordings.signal import RecordingError, Signal, SpooledArray, UnbrokenSpan
from pulsewarden.recordings.source import Request, Source
from pulsewarden.recordings.tables.binary import WorkbookGrid
from pulsewarden.recordings.tables.cells import Numbers, is_missing
from pulsewarden.recordings.tables.grid import Column, Grid, RowBatch, too_wide
from pulsewarden.recordings.tables.layout import find_layout
from pulsewarden.recordings.tables.roles import Roles
from pulsewarden.recordings.tables.text import TextGrid
from pulsewarden.recordings.timing import Stamps, Timing, find_timing, place_readings
from pulsewarden.signals import Floats

_MIN_EMPTY_ROWS_MISSING = 3
"""One or two empty rows are how people space a table; more in a row are a dropout."""
_MAX_UNREADABLE = 10, 0.01
"""If bad cells or lines exceed both this count and this share, the table is refused as misread."""
_HOPELESS_ROWS = 100_000
"""Reading stops early once the bad rows exceed both this number and the good rows."""


class TableSource(Source):
    """A `Source` that reads a table in any format, batch by batch."""

    def __init__(self, path: Path, request: Request, grid: Grid | None = None) -> None:
        self._grid = grid or TextGrid(path, request)
        if self._grid.has_own_times and (request.time_column or "").casefold() != "none":
            request = replace(request, time_column=None, time_unit=None)
        self._request = request
        self._layout = find_layout(self._grid)
        self._numbers = Numbers(self._grid.separator, request.decimal)
        self._roles = Roles(self._layout, self._numbers, request, path)
        self.names, self.counts_ticks = self._roles.names, self._roles.counts_ticks
        self.aliases = {a: name for a, name in self._grid.aliases.items() if name in self.names}
        self.left_out = [*self._roles.texts, *self._grid.left_out]

        on_sheet = isinstance(self._grid, WorkbookGrid) and self._grid.sheet == request.record
        self._record = None if on_sheet else request.record
        if self._record and self._roles.record is None:
            raise RecordingError(f"has no record column or sheet to find {self._record!r} in")
        self._records: dict[str, None] = {}
        self._unreadable: Counter[int] = Counter()
        self._first_unreadable: dict[int, str] = {}
        self._empty_rows: Counter[str] = Counter()
        self._rows = self._last_line = self._broken = 0
        self._first_broken = (0, 0)

    def load(self, indices: Sequence[int]) -> list[Signal]:
        roles = self._roles
        groups = [roles.packed or [roles.samples[index]] for index in indices]
        spools = [SpooledArray() for _ in groups]
        shared = Stamps()
        # A slower wave fills only every so many rows, and so has times of its own.
        uneven, may_be_sparse = roles.has_uneven_readings(), roles.times and not roles.packed
        sparse = [uneven or (may_be_sparse and roles.is_sparse(group[0])) for group in groups]
        clocks = [Stamps() if own else shared for own in sparse]

        for whole in self._grid.batches(self._layout.first_line, len(self._layout.names)):
            batch, times = self._read_times(self._keep_record(self._note_broken(whole)))
            self._rows += len(batch.lines)
            missing = self._count_missing_rows(batch.lines) if times is None else None
            if times is not None:
                shared.add(times, len(groups[0]))
            for group, spool, clock in zip(groups, spools, clocks, strict=True):
                values = np.column_stack([self._read_numbers(batch, index) for index in group])
                if times is not None and clock is not shared:
                    present = np.isfinite(values[:, 0])
                    clock.add(times[present], 1)
                    values = values[present]
                if missing is not None and missing.any():
                    values = np.insert(
                        values, np.repeat(np.arange(len(values)), missing), np.nan, 0
                    )
                spool.append(values.ravel())
            if max([self._broken, *self._unreadable.values()]) > max(
                _HOPELESS_ROWS, self._rows / 2
            ):
                break  # `_notes` refuses it.

        notes = [*self._grid.warnings, *self._notes()]
        self._check_records()
        start, clock_s = self._start(shared)
        subject = self._record or next(iter(self._records), None)
        lengths = {} if uneven else dict(zip(clocks, map(len, spools), strict=True))
        timings = {c: self._find_timing(c, length, c is shared) for c, length in lengths.items()}
        signals = []
        for index, group, spool, clock in zip(indices, groups, spools, clocks, strict=True):
            late_s = clock.first_s - shared.first_s if len(clock) else 0.0
            samples, timing = _placed(spool, clock, late_s) if uneven else (spool, timings[clock])
            late = 0 if uneven else round(late_s * timing.fs)
            runs = [run._replace(at=run.at + late) for run in timing.runs]
            signal = Signal(self.names[index], timing.fs, samples, runs, start, clock_s=clock_s)
            signal.warnings = [*notes, *timing.warnings]
            signal.unit, signal.subject = self._layout.units[group[0]].strip("()[]-"), subject
            if clock is not shared and signal.duration_s < shared.span_s - 1 / timing.fs:
                signal.extend_to(shared.span_s)
            signals.append(signal)
        return signals

    def _start(self, stamps: Stamps) -> tuple[datetime | None, float]:
        """The date and time of the first row, if it has any, and what the table's clock reads."""
        if not ((times := self._roles.times) and len(stamps)):
            return self._grid.start, 0.0
        start = times.moment(stamps.first_s)
        if start and times.indices[-1] in self._grid.in_utc:
            start = start.replace(tzinfo=UTC)
        return self._grid.start or start, times.clock_s(stamps.first_s)

    def _note_broken(self, batch: RowBatch) -> RowBatch:
        """Count rows that have too many cells.

        In a table with times, such a row is left out, and the times show the gap. In a table
        without times, the row is a missing sample.
        """
        if not batch.broken:
            return batch
        if not self._broken:
            place, cells = batch.broken[0]
            self._first_broken = batch.lines[place], cells
        self._broken += len(batch.broken)
        if not self._roles.times:
            return batch
        places = [place for place, _ in batch.broken]
        return _take(batch, np.delete(np.arange(len(batch.lines)), places).tolist())

    def _keep_record(self, batch: RowBatch) -> RowBatch:
        if self._roles.record is None:
            return batch
        cells = batch.columns[self._roles.record]
        names = [f"{c:.15g}" if isinstance(c, float) else c.strip() for c in cells]
        self._records.update(dict.fromkeys(name for name in names if name))
        if self._record is None:
            return batch
        return _take(batch, [row for row, name in enumerate(names) if name == self._record])

    def _check_records(self) -> None:
        listing = ", ".join(list(self._records)[:5]) + ", ..." * (len(self._records) > 5)
        if self._record is None and len(self._records) > 1:
            raise RecordingError(
                f"holds {len(self._records)} records. Choose one with --record: {listing}"
            )
        if self._record is not None and self._record not in self._records:
            raise RecordingError(f"has no record {self._record!r}, only {listing}")

    def _read_times(self, batch: RowBatch) -> tuple[RowBatch, Floats | None]:
        """Leave out the rows whose time is unreadable, such as totals and repeated headers."""
        if not (times := self._roles.times):
            return batch, None
        seconds, unreadable = times.parse(batch.columns)
        if unreadable:
            self._note_unreadable(batch, times.indices[-1], unreadable)
        # Drop a row of only dashes, which is a ruled line or a row of units. If it was a missing
        # sample, the times show the gap.
        rules = [
            row
            for row in np.flatnonzero(np.isnan(seconds)).tolist()
            if (str(batch.columns[times.indices[-1]][row]).strip() or not self._rows + row)
            and all(is_missing(str(column[row])) for column in batch.columns)
        ]
        if not (unreadable or rules):
            return batch, seconds
        rows = np.delete(np.arange(len(seconds)), [*unreadable, *rules])
        return _take(batch, rows.tolist()), seconds[rows]

    def _read_numbers(self, batch: RowBatch, index: int) -> Floats:
        cells = batch.columns[index]
        if isinstance(cells, np.ndarray):
            return cells
        values, unreadable = self._numbers.parse(cells)
        if unreadable:
            self._note_unreadable(batch, index, unreadable)
        return values

    def _note_unreadable(self, batch: RowBatch, index: int, rows: list[int]) -> None:
        self._unreadable[index] += len(rows)
        cell = str(batch.columns[index][rows[0]])[:40]
        self._first_unreadable.setdefault(index, f"{cell!r} on line {batch.lines[rows[0]]}")

    def _count_missing_rows(self, lines: Sequence[int]) -> np.ndarray | None:
        """How many empty rows before each row stand for samples, in a table without times."""
        if not lines or self._record is not None or not self._grid.has_empty_rows:
            return None
        empty = np.diff(lines, prepend=self._last_line or lines[0] - 1) - 1
        self._last_line = lines[-1]
        if choice := self._request.empty_rows:
            return empty * (choice == "missing")
        missing: np.ndarray = empty * (empty >= _MIN_EMPTY_ROWS_MISSING)
        self._empty_rows["taken as missing samples"] += int(missing.sum())
        self._empty_rows["skipped"] += int((empty - missing).sum())
        return missing

    def _notes(self) -> list[str]:
        notes = [
            f"empty rows ({count:,}) were {fate}, and no time column confirms it: "
            "give --empty-rows skip or --empty-rows missing"
            for fate, count in self._empty_rows.items()
            if count
        ]
        if self._broken:
            if self._is_much(self._broken):
                raise too_wide(*self._first_broken, len(self._layout.names))
            notes.append(
                f"lines with too many cells ({self._broken:,}), as when two run together, are "
                f"{'left out' if self._roles.times else 'taken as missing'}: first line "
                f"{self._first_broken[0]}"
            )
        for index, count in self._unreadable.items():
            is_time = self._roles.times is not None and index in self._roles.times.indices
            note = (
                f"column {self._layout.names[index] or index + 1} has cells that are not "
                f"{'times' if is_time else 'numbers'} ({count:,}), "
                f"first {self._first_unreadable[index]}"
            )
            if self._is_much(count):
                flag = "--time-column" if is_time else "--decimal or --channel"
                raise RecordingError(f"{note}. Put them right, or see {flag}")
            notes.append(f"{note}: {'their rows are left out' if is_time else 'taken as missing'}")
        return notes

    def _is_much(self, damaged: int) -> bool:
        most, share = _MAX_UNREADABLE
        return damaged > max(min(most, self._rows // 2), share * self._rows)

    def _find_timing(self, stamps: Stamps, length: int, in_every_row: bool) -> Timing:
        if len(stamps) > 1:
            return find_timing(stamps, self._roles.fs if in_every_row else None)
        if fs := self._roles.fs or self._request.fs:
            return Timing(fs, [UnbrokenSpan(0, 0, length)], [])
        if self._roles.times:
            raise RecordingError("its times never change, so they give no sample rate: give --fs")
        raise RecordingError(
            "states no sample rate and has no column of times: give --fs, or --time-column"
        )


def _placed(values: SpooledArray, stamps: Stamps, late_s: float) -> tuple[SpooledArray, Timing]:
    """Readings by their own times. Of several with the same time, the first is taken."""
    places, times_s = stamps.read(0, len(stamps))
    if (times_s + late_s < 0).any():
        raise RecordingError("its rows are not in order of time: sort them")
    return place_readings(times_s + late_s, values.read(0, len(values))[places.astype(int)])


def _take(batch: RowBatch, rows: list[int]) -> RowBatch:
    def take(column: Column) -> Column:
        return column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]

    return RowBatch([batch.lines[row] for row in rows], [take(column) for column in batch.columns])
