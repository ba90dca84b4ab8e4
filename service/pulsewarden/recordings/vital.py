"""Vital Recorder's .vital files: waves in timed packets, and numerics."""

import contextlib
import gzip
import io
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from pulsewarden.recordings.signal import RecordingError, Run, Signal, Tape
from pulsewarden.recordings.source import Request, import_extra
from pulsewarden.recordings.timing import Stamps, Timing, find_timing

_WAVE, _NUMERIC = 1, 2
_LAST_FLOAT_FORMAT = 2
"""Formats after this one hold whole numbers, to which the track's gain and offset apply."""
_INVALID_ABOVE = 4e9
"""As the format's own library has it."""


class VitalSource:
    def __init__(self, path: Path, request: Request) -> None:
        vitaldb = import_extra("vitaldb", "Vital Recorder files")
        self._warnings = _check_whole(path)
        # The library reports damage by printing, which would end up among the verdicts.
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            file = vitaldb.VitalFile()
            file.load_vital(str(path.absolute()))
        if printed.getvalue() and not self._warnings:
            self._warnings.append("the file is damaged, and was read only up to the damage")
        self._tracks = {
            name: track
            for name, track in file.trks.items()
            if (track.type == _WAVE and track.srate > 0 and track.recs)
            or (track.type == _NUMERIC and len({record["dt"] for record in track.recs}) > 1)
        }
        self.names = list(self._tracks)

    def load(self, indices: Sequence[int]) -> list[Signal]:
        start_s = min(record["dt"] for track in self._tracks.values() for record in track.recs)
        start = datetime.fromtimestamp(start_s, UTC)
        signals = []
        for name in (self.names[index] for index in indices):
            track = self._tracks[name]
            records = sorted({r["dt"]: r["val"] for r in track.recs}.items())
            times_s = np.array([time_s for time_s, _ in records])
            place = _place_wave if track.type == _WAVE else _place_numerics
            tape, timing = place(track, times_s, [values for _, values in records])
            late = round((times_s[0] - start_s) * timing.fs)
            runs = [run._replace(at=run.at + late) for run in timing.runs]
            warnings = [*self._warnings, *timing.warnings]
            signals.append(Signal(name, timing.fs, tape, runs, start, warnings))
        return signals


def _check_whole(path: Path) -> list[str]:
    """The library passes over a wrong signature and a broken end without a word."""
    with gzip.open(path) as file:
        if file.read(4) != b"VITA":
            raise RecordingError("does not begin as a Vital Recorder file does")
        try:
            file.seek(0, io.SEEK_END)
        except EOFError:
            return ["the file is cut short: the recorder did not finish writing it"]
    return []


def _place_wave(track: Any, times_s: np.ndarray, packets: list[Any]) -> tuple[Tape, Timing]:
    tape, stamps = Tape(), Stamps()
    for packet in packets:
        values = np.asarray(packet, dtype=np.float64)
        if track.fmt > _LAST_FLOAT_FORMAT:
            values = values * track.gain + track.offset
        tape.append(np.where(values > _INVALID_ABOVE, np.nan, values))
    stamps.add(times_s, np.array([len(packet) for packet in packets]))
    # The rate is stored in single precision; this is the number that was meant.
    return tape, find_timing(stamps, float(str(np.float32(track.srate))), exact=True)


def _place_numerics(track: Any, times_s: np.ndarray, values: list[Any]) -> tuple[Tape, Timing]:
    """Numerics come unevenly, so each goes to the nearest step of their usual pace."""
    period_s = max(0.001, round(float(np.median(np.diff(times_s))), 3))
    places, kept = np.unique(np.rint((times_s - times_s[0]) / period_s), return_index=True)
    runs = [Run(int(place), index, 1) for index, place in enumerate(places)]
    return Tape(np.array(values)[kept]), Timing(1 / period_s, runs, [])
