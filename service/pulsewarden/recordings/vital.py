"""Reads Vital Recorder's .vital files, which hold waves in timed packets, and numerics."""

import contextlib
import io
import struct
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from pulsewarden.recordings.containers import check_gzip, is_gzip, read_bytes
from pulsewarden.recordings.limits import check_packets
from pulsewarden.recordings.signal import RecordingError, Signal, SpooledArray
from pulsewarden.recordings.source import Request, Source, import_extra
from pulsewarden.recordings.timing import Stamps, Timing, find_timing, place_readings
from pulsewarden.signals import Floats

_WAVE, _NUMERIC = 1, 2
_CUT_SHORT = "the file is cut short: the recorder did not finish writing it"
_INVALID_ABOVE = 4e9
"""The vitaldb library treats larger values as invalid too."""
_GAP_MARKS = {3: -(2**7), 4: 2**8 - 1, 5: -(2**15), 6: 2**16 - 1, 7: -(2**31), 8: 2**32 - 1}
"""A packed file joins a track's packets, and fills its gaps with this value of its format."""
_FOUR_BYTE_FORMATS = {7: ("i", 4), 8: ("I", 4)}
"""The library reads these as C's long, which has eight bytes except on Windows."""
_HEADER_LENGTH = slice(8, 10)
"""Where the header's length is stated. The header follows, and then the packets."""
_PACKET_HEAD = struct.Struct("<xI")
"""A packet's type, and the length of the rest of the packet."""
_PACKETS_AT_ONCE = 4096
_RAGGED_END_S = 3.0
"""Tracks come in packets, so they end up to this far apart with nothing missing."""


class VitalSource(Source):
    def __init__(self, path: Path, request: Request) -> None:
        # The library silently ignores a truncated file and a wrong signature, so check both here.
        self._warnings = [_CUT_SHORT] if check_gzip(path) else []
        vitaldb = import_extra("vitaldb", "Vital Recorder files")
        if not is_gzip(path) or not next(read_bytes(path, [])).startswith(b"VITA"):
            raise RecordingError("does not begin as a Vital Recorder file does")
        _count_packets(path)
        vitaldb.utils.FMT_TYPE_LEN.update(_FOUR_BYTE_FORMATS)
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
        self._packed = bool(getattr(file, "packed", False))

    def load(self, indices: Sequence[int]) -> list[Signal]:
        start_s = min(record["dt"] for track in self._tracks.values() for record in track.recs)
        start = datetime.fromtimestamp(start_s, UTC)
        end_s = max(_end_s(track) for track in self._tracks.values()) - start_s
        signals = []
        for name in (self.names[index] for index in indices):
            track = self._tracks[name]
            records = sorted({r["dt"]: r["val"] for r in track.recs}.items())
            times_s = np.array([time_s for time_s, _ in records])
            if track.type == _WAVE:
                spool, timing = self._place_wave(track, times_s, [packet for _, packet in records])
            else:
                values = np.array([value for _, value in records])
                spool, timing = place_readings(times_s - times_s[0], values)
            late = round((times_s[0] - start_s) * timing.fs)
            runs = [run._replace(at=run.at + late) for run in timing.runs]
            warnings = [*self._warnings, *timing.warnings]
            signals.append(Signal(name, timing.fs, spool, runs, start, warnings, unit=track.unit))
            if track.type == _WAVE and signals[-1].duration_s < end_s - _RAGGED_END_S:
                signals[-1].extend_to(end_s)
        return signals

    def _place_wave(
        self, track: Any, times_s: np.ndarray, packets: list[np.ndarray]
    ) -> tuple[SpooledArray, Timing]:
        spool, stamps = SpooledArray(), Stamps()
        for first in range(0, len(packets), _PACKETS_AT_ONCE):
            joined = np.concatenate(packets[first : first + _PACKETS_AT_ONCE])
            spool.append(self._physical(track, joined))
        stamps.add(times_s, np.array([len(packet) for packet in packets]))
        # The rate is stored in single precision; this is the number that was meant.
        return spool, find_timing(stamps, float(str(np.float32(track.srate))), exact=True)

    def _physical(self, track: Any, packet: np.ndarray) -> Floats:
        values = packet.astype(np.float64)
        if track.fmt in _GAP_MARKS:
            # In a one-byte format, the mark is also a valid sample at the end of the range. It
            # means a gap only in a packed file.
            if self._packed or packet.itemsize > 1:
                values[values == _GAP_MARKS[track.fmt]] = np.nan
            values = values * track.gain + track.offset
        return np.where(values > _INVALID_ABOVE, np.nan, values)


def _end_s(track: Any) -> float:
    last = max(track.recs, key=lambda record: record["dt"])
    return float(last["dt"] + (len(last["val"]) / track.srate if track.type == _WAVE else 0))


def _count_packets(path: Path) -> None:
    """Refuse a file with too many packets. Counting them is far quicker than reading them."""
    size, count, at, held = path.stat().st_size, 0, None, b""
    for block in read_bytes(path, []):
        held += block
        if at is None:
            at = _HEADER_LENGTH.stop + int.from_bytes(held[_HEADER_LENGTH], "little")
        while at + _PACKET_HEAD.size <= len(held):
            at += _PACKET_HEAD.size + _PACKET_HEAD.unpack_from(held, at)[0]
            count += 1
        check_packets(count, size)
        at, held = max(at - len(held), 0), held[at:]
