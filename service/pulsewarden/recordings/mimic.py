"""Reads the readings of a MIMIC-IV record, whose times count the ticks of the record's counter."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pulsewarden.recordings.rates import shifted
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import Request, Source
from pulsewarden.recordings.tables.source import TableSource
from pulsewarden.recordings.wfdb_records import Counter, counter_of

_NAME = re.compile(r"(?P<record>.*\d)n\.csv(\.gz)?")
_MIMIC_RECORD = re.compile(r"8\d{7}")


class CountedTable(Source):
    """A table that is timed by the counter of a WFDB record, and starts when that record does."""

    def __init__(self, path: Path, request: Request, counter: Counter) -> None:
        self._table = TableSource(path, replace(request, tick_s=1 / counter.hz))
        self._counter = counter
        self.names, self.left_out = self._table.names, self._table.left_out

    def load(self, indices: Sequence[int]) -> list[Signal]:
        signals, counter = self._table.load(indices), self._counter
        if not self._table.counts_ticks:
            return signals
        moved = (shifted(each, each.clock_s - counter.base / counter.hz) for each in signals)
        return [replace(each, start=counter.start, clock_s=counter.clock_s) for each in moved]


def open_table(path: Path, request: Request) -> Source:
    """Open a text table, with the counter of the WFDB record that its name belongs to, if any."""
    if request.time_unit or not (named := _NAME.fullmatch(path.name)):
        return TableSource(path, request)
    header = path.with_name(f"{named['record']}.hea")
    if header.is_file():
        counter = counter_of(header)
        return CountedTable(path, request, counter) if counter else TableSource(path, request)
    is_mimic = _MIMIC_RECORD.fullmatch(named["record"])
    if is_mimic and TableSource(path, replace(request, tick_s=1.0)).counts_ticks:
        raise RecordingError(
            f"its times count the ticks of a counter that {header.name} describes: put that "
            "header beside it"
        )
    return TableSource(path, request)
