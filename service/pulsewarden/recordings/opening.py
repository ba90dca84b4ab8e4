"""Opens a file of any format as a `Source`, and decodes channels from it."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from pulsewarden.recordings.arrays import open_matlab, open_numpy
from pulsewarden.recordings.choosing import listing
from pulsewarden.recordings.containers import check_gzip, format_of, is_gzip, read_bytes
from pulsewarden.recordings.diagnostics import diagnose
from pulsewarden.recordings.edf import EdfSource
from pulsewarden.recordings.limits import MAX_BYTES, MAX_CHANNELS, check_count
from pulsewarden.recordings.mimic import open_table
from pulsewarden.recordings.rates import MAX_FILE_FS, MIN_FILE_FS
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import Request, Source, naming
from pulsewarden.recordings.tables.binary import ColumnsGrid, ParquetGrid, WorkbookGrid
from pulsewarden.recordings.tables.source import TableSource
from pulsewarden.recordings.vital import VitalSource
from pulsewarden.recordings.wfdb_records import WfdbSource
from pulsewarden.signals import PLETH

_SOURCES: dict[str, Callable[[Path, Request], Source]] = {
    ".hea": WfdbSource,
    ".edf": EdfSource,
    ".bdf": EdfSource,
    ".vital": VitalSource,
    ".xlsx": lambda path, request: TableSource(path, request, WorkbookGrid(path, request)),
    ".parquet": lambda path, request: TableSource(path, request, ParquetGrid(path, request)),
    ".npy": open_numpy,
    ".npz": open_numpy,
    ".mat": open_matlab,
}
_IN_MEMORY = Path("DataFrame")
"""What errors call a table that is not in a file."""


@contextmanager
def opened(recording: Path | ColumnsGrid, request: Request) -> Iterator[Source]:
    """Open a recording. Any error inside the block is reported under the recording's name."""
    with naming(recording if isinstance(recording, Path) else _IN_MEMORY), ExitStack() as stack:
        if request.fs is not None and not (0 < request.fs < math.inf):
            raise RecordingError(f"--fs must be a positive number of Hz, not {request.fs}")
        if isinstance(recording, Path):
            source = _open_file(recording, request, stack)
        else:
            source = TableSource(_IN_MEMORY, request, recording)
        if not source.names:
            raise RecordingError("holds no signal")
        yield source


def load(source: Source, channels: dict[int, str], request: Request) -> list[Signal]:
    """Decode the channels at these places in the source's names, under the service's names."""
    if len(channels) > MAX_CHANNELS:
        raise RecordingError(
            f"has {len(channels):,} channels, and the most that are read at once is "
            f"{MAX_CHANNELS:,}. {listing(source)}"
        )
    signals = source.load(list(channels))
    if not any(len(signal.spool) for signal in signals):
        raise RecordingError("holds no samples")
    if request.fs and len({signal.fs for signal in signals}) > 1:
        raise RecordingError("its channels differ in rate: with --fs, choose some with --channel")
    for signal, channel in zip(signals, channels.values(), strict=True):
        if request.fs and not math.isclose(request.fs, signal.fs, rel_tol=0.01):
            signal.warnings.append(f"--fs {request.fs:g} overrules the file's {signal.fs:g} Hz")
        signal.fs = request.fs or signal.fs
        if not 0 < signal.fs < math.inf:
            raise RecordingError(f"states a sample rate of {signal.fs:g} Hz: give --fs")
        signal.channel = channel
        signal.inverted = request.invert and channel == PLETH
        if channel == PLETH and MIN_FILE_FS <= signal.fs <= MAX_FILE_FS:
            signal.warnings += diagnose(signal)
    return signals


def _open_file(path: Path, request: Request, stack: ExitStack) -> Source:
    _check_file(path)
    open_source = _SOURCES.get(format_of(path), open_table)
    if is_gzip(path) and open_source is not VitalSource:
        check_gzip(path)
        if open_source is not open_table:  # The libraries for binary formats need to seek.
            path = _gunzip(path, Path(stack.enter_context(TemporaryDirectory())))
    return open_source(path, request)


def _gunzip(path: Path, folder: Path) -> Path:
    with (copy := folder / path.name).open("wb") as file:
        file.writelines(read_bytes(path, []))
    return copy


def _check_file(path: Path) -> None:
    if path.is_dir():
        raise RecordingError("is a folder: name the recordings in it")
    if not path.stat().st_size:
        raise RecordingError("is empty" if path.is_file() else "is not a regular file")
    check_count(path.stat().st_size, MAX_BYTES, "bytes")
