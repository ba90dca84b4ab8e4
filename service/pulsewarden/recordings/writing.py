"""Writes a data set's files: WFDB records of any length, tables, and the folder that holds them."""

import csv
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings.tables.rows import csv_text
from pulsewarden.recordings.wfdb_records import IN_UTC
from pulsewarden.signals import Floats

_CHUNK_SAMPLES = 2**18
# WFDB's formats 16 and 32 are little-endian whole numbers, and the lowest is a missing sample.
_LARGEST = {16: 2**15 - 1, 32: 2**31 - 1}
_MOST_DECIMALS = 15


class RecordChannel(NamedTuple):
    """One channel of a WFDB record to write, whose samples are read piece by piece."""

    name: str
    per_frame: int
    """Samples to each frame of the record."""
    length: int
    read: Callable[[int, int], Floats]
    """Gives samples [first, last), or as many of them as there are. NaN is missing."""
    unit: str = "NU"
    """As WFDB spells it. NU is no unit."""

    @classmethod
    def of(cls, name: str, per_frame: int, samples: Floats) -> "RecordChannel":
        return cls(name, per_frame, len(samples), lambda first, last: samples[first:last])

    def chunks(self) -> Iterator[Floats]:
        """Yield the samples that are not missing, in chunks."""
        for first in range(0, self.length, _CHUNK_SAMPLES):
            samples = self.read(first, first + _CHUNK_SAMPLES)
            if len(present := samples[~np.isnan(samples)]):
                yield present


class _Scale(NamedTuple):
    gain: float
    largest: float
    """The largest magnitude that a sample has after it is multiplied by `gain`."""
    is_exact: bool


def write_record(
    folder: Path,
    name: str,
    frame_hz: float,
    channels: Sequence[RecordChannel],
    start: datetime | None = None,
) -> set[str]:
    """Write a WFDB record. Return the channels whose samples had to be rounded to nine digits.

    The wfdb package is not used, because it needs several copies of the whole record in memory.
    """
    scales = [_scale(channel) for channel in channels]
    bits = 16 if max(scale.largest for scale in scales) <= _LARGEST[16] else 32
    frames = max(math.ceil(channel.length / channel.per_frame) for channel in channels)
    step = max(_CHUNK_SAMPLES // sum(channel.per_frame for channel in channels), 1)
    firsts: list[int] = []
    sums = [0] * len(channels)
    with (folder / f"{name}.dat").open("wb") as file:
        for frame in range(0, frames, step):
            columns = [
                _digital(channel, scale.gain, bits, frame, min(frame + step, frames))
                for channel, scale in zip(channels, scales, strict=True)
            ]
            firsts = firsts or [int(column[0, 0]) for column in columns]
            sums = [total + int(column.sum()) for total, column in zip(sums, columns, strict=True)]
            file.write(np.hstack(columns).astype(f"<i{bits // 8}").tobytes())

    lines = [f"{name} {len(channels)} {_plain(frame_hz)} {frames}"]
    for channel, scale, first, total in zip(channels, scales, firsts, sums, strict=True):
        layout = f"{bits}x{channel.per_frame}" if channel.per_frame > 1 else bits
        units = f"{_plain(scale.gain)}(0)/{channel.unit}"
        checksum = (total + 2**15) % 2**16 - 2**15
        lines.append(
            f"{name}.dat {layout} {units} {bits} 0 {first} {checksum} 0 {channel.name.upper()}"
        )
    if start:
        lines[0] += f" {start.astimezone(UTC):%H:%M:%S.%f %d/%m/%Y}"
        lines.append(IN_UTC)
    (folder / f"{name}.hea").write_text("\n".join([*lines, ""]), encoding="ascii")
    return {c.name for c, scale in zip(channels, scales, strict=True) if not scale.is_exact}


def _digital(
    channel: RecordChannel, gain: float, bits: int, first: int, last: int
) -> NDArray[np.int64]:
    """Frames [first, last), in shape (frames, samples to a frame)."""
    samples = channel.read(first * channel.per_frame, last * channel.per_frame)
    whole = np.full((last - first) * channel.per_frame, -_LARGEST[bits] - 1, np.int64)
    present = ~np.isnan(samples)
    whole[: len(samples)][present] = np.round(samples[present] * gain)
    return whole.reshape(-1, channel.per_frame)


def _scale(channel: RecordChannel) -> _Scale:
    """The gain by which every sample comes back exactly, or else the one that keeps most digits."""
    size, step = 0.0, math.inf
    for chunk in channel.chunks():
        size = max(size, float(np.abs(chunk).max()))
        step = float(np.diff(np.unique(chunk)).min(initial=step))
    gains = [10.0**decimals for decimals in range(_MOST_DECIMALS + 1)]
    if 1e-30 < step < math.inf:  # a converter's counts that were divided by its gain
        gains += dict.fromkeys(float(f"{1 / step:.{digits}g}") for digits in range(1, 17))
    for gain in gains:
        if size * gain <= _LARGEST[32] and all(
            np.array_equal(np.round(chunk * gain) / gain, chunk) for chunk in channel.chunks()
        ):
            return _Scale(gain, size * gain, is_exact=True)
    gain = 10.0 ** math.floor(math.log10(_LARGEST[32] / size)) if size > 1e-200 else 1.0
    return _Scale(gain, _LARGEST[32], is_exact=False)


def _plain(number: float) -> str:
    return np.format_float_positional(number, trim="-")


@contextmanager
def table(path: Path, columns: Iterable[str]) -> Iterator[Callable[[Iterable[object]], None]]:
    """Open a CSV file, and give a function that adds a row.

    Text is escaped so that no spreadsheet runs it. Pass numbers as numbers, or "-1" is escaped too.
    """
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        yield lambda row: writer.writerow(csv_text(c) if isinstance(c, str) else c for c in row)


def write_table(path: Path, columns: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    with table(path, columns) as add:
        for row in rows:
            add(row)


@contextmanager
def whole_or_not_at_all(folder: Path) -> Iterator[Path]:
    """A private folder that becomes `folder` if all goes well."""
    folder = folder.resolve()
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise PulsewardenError(f"{folder} is in use: export to a new or empty folder")
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=f".{folder.name}.", dir=folder.parent))
        try:
            yield draft
            draft.replace(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise PulsewardenError(f"cannot write {folder}: {error.strerror}") from error
