"""Joins a stay's samples into WFDB records. Only a few packets are in memory at a time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.channels import scale_of
from pulsewarden.recordings.writing import RecordChannel, write_record
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Block, Floats

LONGEST_RECORD_S = 24 * 3600.0
"""Training and the wfdb package hold a record in memory whole."""
LONGEST_GAP_S = 3600.0
"""A longer gap ends the record, so that it is not stored as missing samples."""
EXACT_FOLDER = "exact"

_ROUNDING_S = 0.0015
"""The service gives times to the millisecond, so two of them may differ by less than this."""
_MOST_SKEW_S = 0.1
"""How far channels with different sample clocks may drift apart: half a beat at 300 bpm."""
_SHORTEST_FOR_SKEW_S = 600.0
_SLOWEST_FRAME_HZ = 1
_PADDING_SAMPLES = 2**18
_WFDB_UNITS = {"mm[Hg]": "mmHg", "/min": "bpm", "Cel": "degC"}
"""For the stored units that WFDB does not spell as UCUM does."""


@dataclass
class ExportedRecord:
    """A WFDB record that has been written."""

    name: str
    start_s: float
    fs: dict[str, float]
    """The rate of each channel. The first channel leads: its samples define the record's time."""
    end_s: float = 0.0
    lead_end_s: float = 0.0
    """The end of the leading channel."""
    rounded: set[str] = field(default_factory=set)
    lags: list[tuple[float, float]] = field(default_factory=list)
    """Pairs of a time, and how far it lags the time that the count of samples gives.

    The lag is linear between the pairs.
    """

    def offsets_s(self, times_s: ArrayLike) -> Floats:
        """Convert times to seconds from the record's start, as its samples count them.

        A sample clock drifts, so subtracting the start is not enough.
        """
        times = np.asarray(times_s, float)
        knots_s, lags_s = np.transpose(self.lags)
        return np.asarray(times - self.start_s - np.interp(times, knots_s, lags_s))


class _ChannelFile:
    """One channel's samples so far, in a file."""

    def __init__(self, path: Path, fs: float) -> None:
        self.path, self.fs, self.count, self.end_s = path, fs, 0, -math.inf

    def follows_on(self, stretch: Block) -> bool:
        return stretch.start_s - self.end_s < max(0.5 / self.fs, _ROUNDING_S)

    def add(self, samples: Floats, at: int) -> None:
        with self.path.open("ab") as file:
            for first in range(self.count, at, _PADDING_SAMPLES):
                file.write(np.full(min(at - first, _PADDING_SAMPLES), np.nan, "<f8").tobytes())
            file.write(samples.astype("<f8").tobytes())
        self.count = max(at, self.count) + len(samples)

    def read(self, first: int, last: int) -> Floats:
        first, last = min(first, self.count), min(last, self.count)
        return np.fromfile(self.path, "<f8", last - first, offset=8 * first)


class _RecordBuilder:
    """A record that is being put together."""

    def __init__(self, folder: Path, name: str, first: Block) -> None:
        self._folder = folder
        self._record = ExportedRecord(name, first.start_s, {}, first.end_s)
        self._tracks: dict[str, _ChannelFile] = {}
        self._lead = first.channel
        self._lag_s = 0.0

    def has(self, channel: str) -> bool:
        return channel in self._tracks

    def has_place_for(self, stretch: Block) -> bool:
        """Whether the stretch's rate shares a WFDB frame rate with the other channels."""
        rates = [track.fs for name, track in self._tracks.items() if name != stretch.channel]
        return not rates or _frame_hz([*rates, stretch.fs]) is not None

    def ends_before(self, stretch: Block) -> bool:
        """Whether this stretch must begin a new record."""
        record, track = self._record, self._tracks.get(stretch.channel)
        age_s = stretch.start_s - record.start_s
        if age_s >= LONGEST_RECORD_S or stretch.start_s - record.end_s > LONGEST_GAP_S:
            return True
        if track is None:
            return False
        if track.fs != stretch.fs:
            return True
        # Samples are never dropped or invented to keep channels in step. A new record realigns
        # them.
        skew_s = abs(age_s - track.count / track.fs - self._lag_s)
        is_skewed = stretch.channel != self._lead and skew_s > _MOST_SKEW_S + 1 / track.fs
        return is_skewed and track.follows_on(stretch) and age_s >= _SHORTEST_FOR_SKEW_S

    def add(self, stretch: Block) -> None:
        record, name = self._record, stretch.channel
        if name not in self._tracks:
            self._tracks[name] = _ChannelFile(
                self._folder / f"{record.name}.{name}.f64", stretch.fs
            )
        track = self._tracks[name]
        if name == PLETH:
            self._lead = name
        at = track.count
        if not track.follows_on(stretch):
            at = round((stretch.start_s - record.start_s - self._lag_s) * track.fs)
            at = max(at, track.count + bool(track.count))  # a gap is at least a sample
        track.add(stretch.samples, at)
        track.end_s = stretch.end_s
        record.end_s = max(record.end_s, stretch.end_s)
        if name == self._lead:
            self._note_lag(stretch.start_s, at / track.fs)
            self._note_lag(stretch.end_s, track.count / track.fs)
            record.lead_end_s = stretch.end_s

    def _note_lag(self, time_s: float, offset_s: float) -> None:
        lags, self._lag_s = self._record.lags, time_s - self._record.start_s - offset_s
        if lags and time_s <= lags[-1][0]:
            return
        if len(lags) > 1 and all(abs(self._lag_s - lag) < _ROUNDING_S / 2 for _, lag in lags[-2:]):
            lags[-1] = time_s, lags[-1][1]
        else:
            lags.append((time_s, self._lag_s))

    def write(self) -> ExportedRecord:
        record = self._record
        names = sorted(self._tracks, key=lambda name: (name != self._lead, name))
        record.fs = {name: self._tracks[name].fs for name in names}
        frame_hz = _frame_hz(list(record.fs.values()))
        assert frame_hz is not None
        channels = [
            RecordChannel(name, round(track.fs / frame_hz), track.count, track.read, _unit(name))
            for name, track in ((name, self._tracks[name]) for name in names)
        ]
        start = datetime.fromtimestamp(record.start_s, UTC)
        record.rounded = write_record(self._folder, record.name, frame_hz, channels, start)
        for name, track in self._tracks.items():
            if name in record.rounded:
                (self._folder / EXACT_FOLDER).mkdir(exist_ok=True)
                track.path.rename(self._folder / EXACT_FOLDER / track.path.name)
            else:
                track.path.unlink()
        return record


def write_records(folder: Path, stem: str, stretches: Iterable[Block]) -> list[ExportedRecord]:
    """Write one stay's records. `stretches` are of all channels, sorted by their starts."""
    records: list[ExportedRecord] = []
    drafts: list[_RecordBuilder] = []
    for stretch in stretches:
        draft = next((each for each in drafts if each.has(stretch.channel)), None)
        draft = draft or next((each for each in drafts if each.has_place_for(stretch)), None)
        if draft and draft.ends_before(stretch):
            records.append(draft.write())
            drafts.remove(draft)
            draft = None
        if draft is None:
            draft = _RecordBuilder(folder, f"{stem}-{len(records) + len(drafts) + 1}", stretch)
            drafts.append(draft)
        draft.add(stretch)
    records += (draft.write() for draft in drafts)
    return sorted(records, key=lambda record: record.start_s)


def _unit(channel: str) -> str:
    """The unit of a channel's stored samples. A pleth or an ECG may come in any scale."""
    scale = scale_of(channel)
    return _WFDB_UNITS.get(scale.unit, scale.unit) if scale else "NU"


def _frame_hz(rates: list[float]) -> float | None:
    """The highest rate that all are whole multiples of. None if it is too low to be of use."""
    if len(set(rates)) == 1:
        return rates[0]
    if (slowest := min(rates)) < MIN_WAVEFORM_FS:
        return None
    ratios = [Fraction(rate / slowest).limit_denominator(1000) for rate in rates]
    if not all(math.isclose(r * slowest, rate) for r, rate in zip(ratios, rates, strict=True)):
        return None
    frame_hz = slowest / math.lcm(*(ratio.denominator for ratio in ratios))
    return frame_hz if frame_hz >= _SLOWEST_FRAME_HZ else None
