"""PhysioNet's WFDB records: one or many segments, one or many rates."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pulsewarden.recordings.signal import CHUNK_SAMPLES, RecordingError, Run, Signal, Tape
from pulsewarden.recordings.source import Request

_NO_SEGMENT = "~"


class WfdbSource:
    def __init__(self, path: Path, request: Request) -> None:
        if path.suffix != ".hea":
            raise RecordingError("a WFDB header's name must end in .hea, in lower case")
        # An absolute path, so that the library never takes it for a cloud address.
        self._record = path.absolute().with_suffix("")
        self._header = _read_header(self._record)
        self._segments = list(self._read_segment_headers())
        self.names = list(
            dict.fromkeys(name for _, _, header in self._segments for name in _names(header))
        )

    def load(self, indices: Sequence[int]) -> list[Signal]:
        signals = [
            Signal(self.names[index], self._header.fs, Tape(), [], self._header.base_datetime)
            for index in indices
        ]
        for at_frame, record, header in self._segments:
            names = _names(header)
            present = {names.index(s.name): s for s in signals if s.name in names}
            if present and header.sig_len != 0:
                self._load_segment(at_frame, record, header, present)
        return signals

    def _read_segment_headers(self) -> Iterator[tuple[int, Path, Any]]:
        if not hasattr(self._header, "seg_name"):
            yield 0, self._record, self._header
            return
        at_frame = 0
        for name, length in zip(self._header.seg_name, self._header.seg_len, strict=True):
            if name != _NO_SEGMENT and length:
                record = self._record.with_name(name)
                yield at_frame, record, _read_header(record)
            at_frame += int(length)

    def _load_segment(
        self, at_frame: int, record: Path, header: Any, signals: dict[int, Signal]
    ) -> None:
        firsts = {index: len(signal.tape) for index, signal in signals.items()}
        frames = 0
        for chunk in _chunks(record, header, list(signals)):
            frames += chunk.sig_len
            for signal, samples in zip(signals.values(), chunk.e_p_signal, strict=True):
                signal.tape.append(samples)
        for index, signal in signals.items():
            per_frame = header.samps_per_frame[index] or 1
            fs = float(header.fs * per_frame)
            if signal.runs and fs != signal.fs:
                raise RecordingError(
                    f"{signal.name} changes from {signal.fs:g} to {fs:g} Hz in segment "
                    f"{record.name}: read the segments one by one"
                )
            signal.fs = fs
            signal.runs.append(Run(at_frame * per_frame, firsts[index], frames * per_frame))
            if frames < (header.sig_len or 0):
                signal.warnings.append(
                    f"{header.file_name[index]} is cut short or damaged: its header promises "
                    f"{header.sig_len / header.fs:g} s and {frames / header.fs:g} s could be read"
                )


def _read_header(record: Path) -> Any:
    import wfdb  # It brings pandas, which no other format needs.

    # Where a header states no rate, or none that it can read, the library assumes 250 Hz.
    text = Path(f"{record}.hea").read_text("ascii", "ignore")
    first = next((line for line in text.splitlines() if line.strip()[:1] not in ("", "#")), "")
    if not re.match(r"\s*\S+\s+\d+\s+[\d.]+(/\S+)?(\s|$)", first):
        raise RecordingError(
            f"the header {record.name}.hea must be ASCII and begin with a name, a number of "
            f"signals and a sample rate, not {first[:40]!r}"
        )
    return wfdb.rdheader(str(record))


def _names(header: Any) -> list[str]:
    names: list[str] = []
    for number, name in enumerate(header.sig_name or [None] * header.n_sig, start=1):
        name = (name or "").strip() or f"signal {number}"
        names.append(f"{name} ({number})" if name in names else name)
    return names


def _chunks(record: Path, header: Any, channels: list[int]) -> Iterator[Any]:
    """Read as much as the signal files hold, closing in on the place where one breaks off."""
    import wfdb

    def read(first: int, stop: int | None) -> Any:
        return wfdb.rdrecord(str(record), first, stop, channels, smooth_frames=False)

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
