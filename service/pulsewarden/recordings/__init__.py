"""Reads recordings from files as `Signal`s. docs/files.md lists the formats and layouts.

`reading.py` is the way in. `opening.py` picks a format's `Source`, and `choosing.py` the channels.
`edf.py`, `vital.py`, `wfdb_records.py`, `mimic.py`, `arrays.py` and `tables/` are the formats.
`timing.py` finds the rate and the gaps. `fitting.py` brings rates and units to the service's.
`grouping.py` and `joining.py` make one recording of several files.
"""

from pulsewarden.recordings.diagnostics import looks_upside_down
from pulsewarden.recordings.file_names import find_recording, stem
from pulsewarden.recordings.grouping import group_files
from pulsewarden.recordings.rates import at_service_rate
from pulsewarden.recordings.reading import read_signal, read_signals, read_with_pleth
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import ReadOptions
from pulsewarden.recordings.tables.rows import Row, csv_text, read_rows

__all__ = [
    "ReadOptions",
    "RecordingError",
    "Row",
    "Signal",
    "at_service_rate",
    "csv_text",
    "find_recording",
    "group_files",
    "looks_upside_down",
    "read_rows",
    "read_signal",
    "read_signals",
    "read_with_pleth",
    "stem",
]
