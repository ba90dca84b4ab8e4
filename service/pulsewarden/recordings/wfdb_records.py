"""Reads PhysioNet's WFDB records, with one or many segments and one or many rates."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pulsewarden.recordings.limits import MAX_CELLS, MAX_CHANNELS, MAX_LINE_CHARS, check_count
from pulsewarden.recordings.signal import (
    CHUNK_SAMPLES,
    RecordingError,
    Signal,
    SpooledArray,
    UnbrokenSpan,
)
from pulsewarden.recordings.source import Request

IN_UTC = "# The base time is in UTC."
"""A comment in the headers that we write, since WFDB has no field for a zone."""

_NO_SEGMENT = "~"
_RECORD_LINE = re.compile(
    r"[ \t]*(?P<name>[^#\s]\S*)[ \t]+(?P<signals>\d{1,9})"
    r"(?:[ \t]+(?P<fs>\d+\.?\d*|\.\d+)(?:/\S+)?(?:[ \t].*)?|[ \t]*)"
)


class WfdbSource:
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
        start = self._header.base_datetime
        if start and IN_UTC.removeprefix("# ") in (self._header.comments or ()):
            start = start.replace(tzinfo=UTC)
        signals = [
            Signal(self.names[index], self._header.fs, SpooledArray(), [], start)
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
