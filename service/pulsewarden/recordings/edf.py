"""Reads the European Data Format: EDF, EDF+ with or without interruptions, and 24-bit BDF."""

import warnings
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pulsewarden.recordings.signal import (
    CHUNK_SAMPLES,
    RecordingError,
    Signal,
    SpooledArray,
    UnbrokenSpan,
)
from pulsewarden.recordings.source import Request, Source, import_extra

_RECORD_COUNT = slice(236, 244)
"""Where the header states the number of data records; -1 if the recorder never finished."""


class EdfSource(Source):
    def __init__(self, path: Path, request: Request) -> None:
        edfio = import_extra("edfio", "EDF")
        with path.open("rb") as file:
            header = file.read(_RECORD_COUNT.stop)
        read = edfio.read_bdf if header.startswith(b"\xff") else edfio.read_edf
        with warnings.catch_warnings(action="ignore"):  # `load` reports a short file itself.
            self._edf = read(path, header_encoding="latin-1")
        self._promised = int(header[_RECORD_COUNT])
        self.names: list[str] = [signal.label.strip() for signal in self._edf.signals]

    def load(self, indices: Sequence[int]) -> list[Signal]:
        records, record_s = self._edf.num_data_records, self._edf.data_record_duration
        notes = []
        if records < self._promised:
            notes.append(
                f"the file is cut short: its header promises {self._promised * record_s:g} s "
                f"and it holds {records * record_s:g} s"
            )
        onsets_s = self._onsets_s()
        signals = []
        for index in indices:
            wave, spool = self._edf.signals[index], SpooledArray()
            fs, size = float(wave.sampling_frequency), wave.samples_per_data_record
            step = max(1, CHUNK_SAMPLES // size)
            for first in range(0, records, step):
                stop = min(first + step, records)
                spool.append(wave.get_data_slice(first * record_s, stop * record_s))
            runs = (
                _runs(np.rint(onsets_s * fs), size)
                if len(onsets_s)
                else [UnbrokenSpan(0, 0, len(spool))]
            )
            signal = Signal(self.names[index], fs, spool, runs, self._start(), notes.copy())
            signal.unit, signal.subject = wave.physical_dimension.strip(), self._patient()
            signals.append(signal)
        return signals

    def _onsets_s(self) -> np.ndarray:
        """When each data record of an interrupted recording begins; empty for any other."""
        if not self._edf.reserved.endswith("+D") or not self._edf.num_data_records:
            return np.empty(0)
        # edfio joins the records regardless of their times, and has no public access to those
        # times.
        notes: Any = self._edf._timekeeping_signal.digital.reshape(self._edf.num_data_records, -1)
        onsets_s = np.array([float(note.tobytes().partition(b"\x14")[0]) for note in notes])
        return np.asarray(onsets_s - onsets_s[0])

    def _patient(self) -> str | None:
        """The patient's code, for which EDF+ writes X if it is unknown."""
        code, _, _ = self._edf.local_patient_identification.strip().partition(" ")
        return None if code in ("", "X") else str(code)

    def _start(self) -> datetime | None:
        try:
            with warnings.catch_warnings(action="ignore"):
                return datetime.combine(self._edf.startdate, self._edf.starttime)
        except ValueError:  # anonymised
            return None


def _runs(places: np.ndarray, size: int) -> list[UnbrokenSpan]:
    steps = np.diff(places)
    if (steps < size - 1).any():
        raise RecordingError("its data records overlap in time")
    firsts = [0, *(np.flatnonzero(steps > size + 1) + 1).tolist()]
    return [
        UnbrokenSpan(int(places[first]), first * size, (stop - first) * size)
        for first, stop in zip(firsts, [*firsts[1:], len(places)], strict=True)
    ]
