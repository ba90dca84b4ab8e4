"""One channel of a recording, stored so that neither its length nor its gaps fill the memory."""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from tempfile import SpooledTemporaryFile
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import PLETH, Floats

CHUNK_SAMPLES = 1 << 19
"""How many samples readers handle at a time: 4 MiB, or about an hour of pleth."""
_SAMPLE_BYTES = 8
_MAX_FILLED_SAMPLES = 20_000_000
"""Gaps of more than this in all (160 MB; two days at 125 Hz) are never filled in memory."""


class RecordingError(PulsewardenError):
    """A file cannot be read, or cannot be read in only one way."""


class SpooledArray:
    """A growing row of numbers, which moves from memory to a nameless private file when long."""

    def __init__(self, values: ArrayLike = ()) -> None:
        self._file = SpooledTemporaryFile(2 * CHUNK_SAMPLES * _SAMPLE_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._length = 0
        self.append(values)

    def __len__(self) -> int:
        return self._length

    def append(self, values: ArrayLike) -> None:
        """Add values at the end. An infinite one counts as missing."""
        array = np.asarray(values, dtype=np.float64)
        self._file.seek(self._length * _SAMPLE_BYTES)
        self._file.write(np.where(np.isinf(array), np.nan, array).tobytes())
        self._length += array.size

    def read(self, first: int, stop: int) -> Floats:
        count = max(0, min(stop, self._length) - first)
        self._file.seek(first * _SAMPLE_BYTES)
        return np.frombuffer(bytearray(self._file.read(count * _SAMPLE_BYTES)))


class UnbrokenSpan(NamedTuple):
    """Samples without a gap.

    They are the `length` samples from index `first` of a signal's `spool`. They begin `at` sample
    periods after the start of the file.
    """

    at: int
    first: int
    length: int


def runs_at(places: np.ndarray) -> list[UnbrokenSpan]:
    """The unbroken spans of samples that lie at these rising positions, in sample periods."""
    firsts = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(), len(places)]
    return [
        UnbrokenSpan(int(places[first]), first, stop - first) for first, stop in pairwise(firsts)
    ]


@dataclass(eq=False)
class Signal:
    """Evenly spaced samples, counted from the start of their file. NaN is a missing sample."""

    name: str
    """The channel's name as the file spells it."""
    fs: float
    spool: SpooledArray = field(repr=False)
    runs: list[UnbrokenSpan] = field(repr=False)
    start: datetime | None = None
    """When the file starts, by the recorder's clock, which seldom states its zone."""
    warnings: list[str] = field(default_factory=list)
    channel: str = PLETH
    """The service's name for the channel."""
    inverted: bool = False
    unit: str = ""
    """The unit of the samples, if the file states one apart from the name."""
    clock_s: float = 0.0
    """What the file's own times read at its start. It matters if `start` is None."""
    subject: str | None = field(default=None, repr=False)
    """The patient or the record that the file names. Files of two subjects are never joined."""

    @classmethod
    def from_samples(cls, samples: ArrayLike, fs: float, channel: str = PLETH) -> Self:
        spool = SpooledArray(samples)
        return cls(channel, fs, spool, [UnbrokenSpan(0, 0, len(spool))], channel=channel)

    @property
    def duration_s(self) -> float:
        """From the recording's start to its end, missing time included."""
        return self._periods / self.fs

    def extend_to(self, end_s: float) -> None:
        """Count the time up to `end_s` as missing: the recording goes on without this channel."""
        if (periods := round(end_s * self.fs)) > self._periods:
            self.runs = [*self.runs, UnbrokenSpan(periods, len(self.spool), 0)]

    @cached_property
    def samples(self) -> Floats:
        """All samples, with NaN in the gaps; shape (n,). For long recordings use `pieces`."""
        if self._periods - len(self.spool) > _MAX_FILLED_SAMPLES:
            missing_h = (self._periods - len(self.spool)) / self.fs / 3600
            raise RecordingError(
                f"the times of {self.name} jump by {missing_h:,.0f} h in all, too much to hold as "
                "one array: split the file at the jump"
            )
        samples = np.full(self._periods, np.nan)
        for at, piece in self._slices(CHUNK_SAMPLES):
            samples[at : at + len(piece)] = piece
        return samples

    def pieces(self, max_s: float = 60.0) -> Iterator[tuple[float, Floats]]:
        """Yield (start_s, samples) in order, each at most `max_s` long or else a single sample.

        A gap shorter than `max_s` is filled with NaN, since a receiver could take a small jump in
        start times for jitter. A longer one is skipped.
        """
        size = max(1, int(max_s * self.fs))
        at, held = 0, np.empty(0)
        for next_at, piece in self._slices(size):
            gap = next_at - at - len(held)
            if gap >= size:
                if len(held):
                    yield at / self.fs, held
                at, held, gap = next_at, np.empty(0), 0
            held = np.concatenate([held, np.full(gap, np.nan), piece])
            while len(held) >= size:
                yield at / self.fs, held[:size]
                at, held = at + size, held[size:]
        if len(held):
            yield at / self.fs, held

    @property
    def _periods(self) -> int:
        return self.runs[-1].at + self.runs[-1].length if self.runs else 0

    def _slices(self, size: int) -> Iterator[tuple[int, Floats]]:
        for at, first, length in self.runs:
            for offset in range(0, length, size):
                piece = self.spool.read(first + offset, first + min(offset + size, length))
                yield at + offset, -piece if self.inverted else piece
