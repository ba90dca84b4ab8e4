"""Reads PhysioNet's WFDB records, with one or many segments and one or many rates."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from pulsewarden.channels import scale_of
from pulsewarden.recordings.channels import service_channel
from pulsewarden.recordings.limits import MAX_CELLS, MAX_CHANNELS, MAX_LINE_CHARS, check_count
from pulsewarden.recordings.signal import (
    CHUNK_SAMPLES,
    RecordingError,
    Signal,
    SpooledArray,
    UnbrokenSpan,
)
from pulsewarden.recordings.source import Request, Source

IN_UTC = "# The base time is in UTC."
"""A comment in the headers that we write, since WFDB has no field for a zone."""

_NO_SEGMENT = "~"
_RECORD_LINE = re.compile(
    r"[ \t]*(?P<name>[^#\s]\S*)[ \t]+(?P<signals>\d{1,9})"
    r"(?:[ \t]+(?P<fs>\d+\.?\d*|\.\d+)(?:/\S+)?(?:[ \t].*)?|[ \t]*)"
)


class WfdbSource(Source):
    def __init__(self, path: Path, request: Request) -> None:
        if path.suffix != ".hea":
            raise RecordingError("a WFDB header's name must end in .hea, in lower case")
        # An absolute path, so that the library never takes it for a cloud address.
        self._record = path.absolute().with_suffix("")
        self._header = _read_header(self._record, request.fs)
        self._segments = list(self._read_segment_headers())
        self.names = list(
            dict.fromkeys(name for _, _, header in self._segments for name in _names(header))
        )

    def load(self, indices: Sequence[int]) -> list[Signal]:
        start, clock_s = _start(self._header)
        signals = [
            Signal(self.names[index], self._header.fs, SpooledArray(), [], start, clock_s=clock_s)
            for index in indices
        ]
        for at_frame, record, header in self._segments:
            names = _names(header)
            present = {names.index(s.name): s for s in signals if s.name in names}
            if present:
                self._load_segment(at_frame, record, header, present)
        if hasattr(self._header, "seg_name"):
            for signal in signals:
                signal.extend_to(sum(map(int, self._header.seg_len)) / self._header.fs)
        return signals

    def _read_segment_headers(self) -> Iterator[tuple[int, Path, Any]]:
        if not hasattr(self._header, "seg_name"):
            yield 0, self._record, self._header
            return
        at_frame = 0
        for name, length in zip(self._header.seg_name, self._header.seg_len, strict=True):
            if name != _NO_SEGMENT and length:
                record = self._record.with_name(name)
                yield at_frame, record, _read_header(record, self._header.fs)
            at_frame += int(length)

    def _load_segment(
        self, at_frame: int, record: Path, header: Any, signals: dict[int, Signal]
    ) -> None:
        firsts = {index: len(signal.spool) for index, signal in signals.items()}
        for name in set(header.file_name):
            _check_regular(record.with_name(Path(name).name))
        units = _stated_units(record)
        for index, signal in signals.items():
            unit, scale = units[index], scale_of(service_channel(signal.name))
            if signal.runs and scale and scale.conversion(unit) != scale.conversion(signal.unit):
                raise RecordingError(
                    f"{signal.name} changes its unit in segment {record.name}: read the segments "
                    "one by one"
                )
            signal.unit = unit
        frames = 0
        for chunk in _chunks(record, header, list(signals)):
            frames += chunk.sig_len
            for signal, samples in zip(signals.values(), chunk.e_p_signal, strict=True):
                signal.spool.append(samples)
        for index, signal in signals.items():
            per_frame = header.samps_per_frame[index] or 1
            fs = float(header.fs * per_frame)
            if signal.runs and fs != signal.fs:
                raise RecordingError(
                    f"{signal.name} changes from {signal.fs:g} to {fs:g} Hz in segment "
                    f"{record.name}: read the segments one by one"
                )
            signal.fs = fs
            signal.runs.append(
                UnbrokenSpan(at_frame * per_frame, firsts[index], frames * per_frame)
            )
            if frames < (header.sig_len or 0):
                signal.warnings.append(
                    f"{header.file_name[index]} is cut short or damaged: its header promises "
                    f"{header.sig_len / header.fs:g} s and {frames / header.fs:g} s could be read"
                )


class Counter(NamedTuple):
    """A record's second clock, which counts `hz` ticks a second and reads `base` at its start."""

    hz: float
    base: float
    start: datetime | None
    clock_s: float


def counter_of(path: Path) -> Counter | None:
    """The counter that a header states, if any."""
    header = _read_header(path.absolute().with_suffix(""), None)
    if not header.counter_freq:
        return None
    return Counter(float(header.counter_freq), float(header.base_counter or 0), *_start(header))


def _start(header: Any) -> tuple[datetime | None, float]:
    """A record's date and time, and its time of day in seconds, which may come without a date."""
    start, time = header.base_datetime, header.base_time
    if start and IN_UTC.removeprefix("# ") in (header.comments or ()):
        start = start.replace(tzinfo=UTC)
    if not time:
        return start, 0.0
    return start, time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6


def _stated_units(record: Path) -> list[str]:
    """Each signal's unit, or an empty text. The library would give mV where none is stated."""
    gains = ("".join(line.split()[2:3]) for line in _header_lines(record)[1:])
    return [gain.partition("/")[2] for gain in gains]


def _check_regular(path: Path) -> None:
    """Reading a named pipe or a device could wait for ever."""
    if path.exists() and not path.is_file():
        raise RecordingError(f"{path.name} is not a regular file")


def _read_header(record: Path, default_fs: float | None) -> Any:
    import wfdb  # It brings pandas, which no other format needs.

    first = next(iter(_header_lines(record)), "")
    if not (stated := _RECORD_LINE.fullmatch(first)):
        raise RecordingError(
            f"the header {record.name}.hea must be ASCII and begin with a name, a number of "
            f"signals and a sample rate, not {first[:40]!r}"
        )
    check_count(int(stated["signals"]), MAX_CHANNELS, "signals")
    header = wfdb.rdheader(str(record))
    # The library would assume 250 Hz.
    header.fs = float(stated["fs"] or 0) or default_fs
    if not header.fs:
        raise RecordingError(f"the header {record.name}.hea states no sample rate: give --fs")
    check_count((header.sig_len or 0) * header.n_sig, MAX_CELLS, "samples")
    return header


def _header_lines(record: Path) -> list[str]:
    path = Path(f"{record}.hea")
    _check_regular(path)
    check_count(path.stat().st_size, MAX_LINE_CHARS, "bytes", f"the header {path.name} ")
    return _lines(path.read_bytes())


def header_bytes(path: Path) -> bytes:
    """A header's content. Empty if it cannot be read: `WfdbSource` reports the cause later."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(MAX_LINE_CHARS)
    return b""


def files_named(header: bytes) -> list[str]:
    """The names of the files that a header refers to: signal files, or its segments' headers."""
    first, *others = [line.split()[0] for line in _lines(header)] or [""]
    ending = ".hea" if "/" in first else ""
    names = (name for name in dict.fromkeys(others) if name != _NO_SEGMENT)
    return [name + ending for name in names if re.fullmatch(r"[-~\w][-.\w]*", name)]


def _lines(header: bytes) -> list[str]:
    lines = header.decode("ascii", "ignore").splitlines()
    return [line for line in lines if line.strip()[:1] not in ("", "#")]


@contextmanager
def _without_length(record: Path, header: Any) -> Iterator[Path]:
    """A length of 0 means "not stated", but the library reads no samples unless it is left out."""
    first, *signals = _header_lines(record)
    with TemporaryDirectory() as folder:
        for name in {Path(name).name for name in header.file_name}:
            Path(folder, name).symlink_to(record.with_name(name).resolve(strict=True))
        lines = [" ".join(first.split()[:3]), *signals]
        Path(folder, f"{record.name}.hea").write_text("\n".join([*lines, ""]))
        yield Path(folder, record.name)


def _names(header: Any) -> list[str]:
    names: list[str] = []
    for number, name in enumerate(header.sig_name or [None] * header.n_sig, start=1):
        name = (name or "").strip() or f"signal {number}"
        names.append(f"{name} ({number})" if name in names else name)
    return names


def _chunks(record: Path, header: Any, channels: list[int]) -> Iterator[Any]:
    """Read as much as the signal files hold. After an error, halve the chunk to find the break."""
    import wfdb

    def read(first: int, stop: int | None) -> Any:
        return wfdb.rdrecord(str(record), first, stop, channels, smooth_frames=False)

    if header.sig_len == 0:
        with _without_length(record, header) as copy:
            yield wfdb.rdrecord(str(copy), channels=channels, smooth_frames=False)
        return
    # Without a stated length the library reads all or nothing, and format 8 holds differences,
    # which can only be summed from the start.
    if header.sig_len is None or "8" in header.fmt:
        yield read(0, None)
        return
    first, size = 0, max(1, 4 * CHUNK_SAMPLES // sum(n or 1 for n in header.samps_per_frame))
    while size and first < header.sig_len:
        stop = min(first + size, header.sig_len)
        try:
            chunk = read(first, stop)
        except (ValueError, RuntimeError, IndexError):
            size = (stop - first) // 2
            if not size and not first:
                raise
        else:
            yield chunk
            first = stop
