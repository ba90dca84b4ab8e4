"""Which of a table's columns hold the time, which the samples, and which neither."""

import re
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from pulsewarden.channels import is_wave, words
from pulsewarden.recordings.channels import is_known, is_numeric, service_channel
from pulsewarden.recordings.rates import MIN_FILE_FS
from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import Request, TimeUnit
from pulsewarden.recordings.tables.cells import Numbers
from pulsewarden.recordings.tables.clock import SPREADSHEET_EPOCH, UNIX_EPOCH, TimeParser
from pulsewarden.recordings.tables.grid import Column
from pulsewarden.recordings.tables.layout import EPOCH_S, Layout, is_rate_name, is_time_name
from pulsewarden.signals import MAX_WAVEFORM_FS, Floats

_UNIT_S: dict[TimeUnit, float] = {
    "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86_400,
}  # fmt: skip
_UNIT_WORDS: dict[TimeUnit, str] = {
    "ns": "ns|nanos(econds)?",
    "us": "[uμ]s|usecs?|micros(econds)?",
    "ms": "ms|msecs?|millis(econds?)?",
    "s": "s|ss|secs?|seconds?|sek(unden)?",
    "min": "mins?|minutes?",
    "h": "h|hrs|hours?",
    "d": "days?",
}
_SPREADSHEET_DAYS = (29_000, 84_000)
_RECORD_NAMES = [
    rf"({names})( ?(id|name|no))?"
    for names in ("record|recording", "case", "bed", "patient", "subject", "channel|parameter")
]
_COUNTER_NAME = (
    r"index( level \d)?|idx|unnamed \d|counter|n|no|nr|row|(device )?id|ticks"
    r"|sample (no|number|index)|nseq|serial (no|number)"
)
_FASTEST_READINGS_S = 0.25
_UNEVEN_STEP, _UNEVEN_SHARE = 0.3, 0.1
"""Times are uneven if this share of their steps are so far from a multiple of the usual step."""
_MAX_CLOCKS = 10
_COARSEST_CLOCK_S = 60.0
_MAX_LEADING_COLUMNS = 4
_MIN_PACKED_COLUMNS = 60
"""Rows at least this wide, whose columns have no names but numbers, hold consecutive samples."""


@dataclass
class Times:
    """Reads the column of times, or a column of dates and one of times of day."""

    indices: list[int]
    reader: TimeParser | Numbers
    unit_s: float = 1.0
    dated: bool = False
    """Whether the cells hold dates, and not times of day or durations."""
    typed: bool = False
    """Whether the cells came as numbers. A typed date is then seconds since 1970."""

    def parse(self, columns: Sequence[Column]) -> tuple[Floats, list[int]]:
        cells = columns[self.indices[-1]]
        if isinstance(cells, np.ndarray):
            self.typed = True
            return cells * self.unit_s, []
        if len(self.indices) > 1:
            days = columns[self.indices[0]]
            cells = [f"{day} {time}" for day, time in zip(days, cells, strict=True)]
        values, unreadable = self.reader.parse(cells)
        with np.errstate(over="ignore"):
            return values * self.unit_s, unreadable

    def moment(self, seconds: float) -> datetime | None:
        if isinstance(self.reader, TimeParser) and not self.typed:
            return self.reader.moment(seconds)
        if isinstance(self.reader, TimeParser):
            return UNIX_EPOCH + timedelta(0, seconds) if self.dated else None
        if self.unit_s == _UNIT_S["d"]:
            is_date = _SPREADSHEET_DAYS[0] < seconds / self.unit_s < _SPREADSHEET_DAYS[1]
            return SPREADSHEET_EPOCH + timedelta(0, round(seconds, 3)) if is_date else None
        return datetime.fromtimestamp(seconds, UTC) if _is_epoch(seconds) else None

    def clock_s(self, seconds: float) -> float:
        """A result of `parse` on a scale that other files share, even if its date is in doubt."""
        return seconds + (self.reader.likely_origin_s if isinstance(self.reader, TimeParser) else 0)


class Roles:
    """Assigns a table's columns: `times`, `samples`, and the `record` that each row belongs to."""

    def __init__(self, layout: Layout, numbers: Numbers, request: Request, path: Path) -> None:
        self._layout, self._numbers, self._request = layout, numbers, request
        places = range(len(layout.names))
        self._words = [" ".join(words(name)) for name in layout.names]
        self._first_places = {name: i for i, name in reversed(list(enumerate(layout.names)))}
        self.record = next((i for name in _RECORD_NAMES for i in places if self._is(i, name)), None)
        numeric = [i for i in places if layout.kinds[i] == "number"]
        numbers.settle(layout.columns[i] for i in numeric)
        self._values = {i: numbers.parse(layout.columns[i])[0] for i in numeric}
        rates = [self._values[i][0] for i in numeric if is_rate_name(layout.names[i])]
        self.fs = layout.fs or next((float(fs) for fs in rates if fs > 0), None)

        clocks = [i for i in places if self._is_clock(i)]
        self.times = self._choose_times(clocks)
        timed = {*clocks, *(self.times.indices if self.times else [])}
        self._has_names = any(layout.names)
        self.samples = [i for i in places if i not in timed and self._holds_samples(i)]
        if not self.samples:
            texts = ", ".join(repr(layout.columns[i][0][:20]) for i in places[:5])
            raise RecordingError(
                f"holds no column of samples: line {layout.first_line} has {texts}"
            )
        worded = (i for i in places if layout.kinds[i] == "text" and i not in self.samples)
        self.texts = [layout.names[i] for i in worded if layout.names[i] and not self._is_id(i)]
        """The names of the columns that are left out because they hold no numbers."""
        self.packed = self._find_packed()
        """The columns of a table that holds many consecutive samples in a row."""
        self.names = [self._title(i) for i in self.samples]
        if self.packed or (len(self.samples) == 1 and not layout.names[self.samples[0]]):
            # Loggers write one file for each wave, and say which only in its name.
            hint = service_channel(path.name)
            self.names = ["ecg" if hint.startswith("ecg") else "samples"]

    def is_sparse(self, index: int) -> bool:
        """Whether a column fills only every so many rows, as a table's slower channels do."""
        steps = np.diff(np.flatnonzero(np.isfinite(self._values.get(index, []))))
        if len(steps) <= 5:
            return False
        # A few rows may be lost or repeated, and the channel may have dropouts.
        low, high = np.quantile(steps, [0.1, 0.9], method="nearest")
        return bool(low > 1 and high <= 2 * low + 1)

    @property
    def counts_ticks(self) -> bool:
        """Whether the times are in the unit that the request gives for a counter's ticks."""
        return self.times is not None and self.times.unit_s == self._request.tick_s

    def has_uneven_readings(self) -> bool:
        """Whether the table holds readings that each have a time of their own, and no wave."""
        channels = [service_channel(name) for name in self.names]
        if not self.times or self.packed or any(map(is_wave, channels)):
            return False
        if self.counts_ticks:
            return True
        # A parser learns from the cells that it sees, so the real one must not see these twice.
        steps_s = np.diff(deepcopy(self.times).parse(self._layout.columns)[0])
        if not any(map(is_numeric, channels)) or not (steps_s > 0).any() or (steps_s < 0).any():
            return False
        steps_s = steps_s[steps_s > 0]
        usual_s = np.median(steps_s)
        steps = steps_s / usual_s
        is_uneven = np.abs(steps - np.maximum(np.rint(steps), 1)) > _UNEVEN_STEP
        return bool(usual_s >= _FASTEST_READINGS_S and is_uneven.mean() > _UNEVEN_SHARE)

    def _is(self, index: int, pattern: str) -> bool:
        return bool(re.fullmatch(pattern, self._words[index]))

    def _is_id(self, index: int) -> bool:
        return self._is(index, "|".join([_COUNTER_NAME, *_RECORD_NAMES]))

    def _title(self, index: int) -> str:
        name = self._layout.names[index]
        if name and self._first_places[name] < index:
            return f"{name} ({index + 1})"
        return name or f"column {index + 1}"

    def _is_clock(self, index: int) -> bool:
        kind, name = self._layout.kinds[index], self._layout.names[index]
        if kind != "number":
            return kind not in ("text", "empty")
        if is_time_name(name) and not is_known(service_channel(name)):
            return True
        unnamed = not name or self._is(index, r"samples?( interval)?|x|(data|arr \d|values?) 1")
        # One of many packed samples may rise for a few rows by chance.
        is_packed = len(self._values) >= _MIN_PACKED_COLUMNS and index >= _MAX_LEADING_COLUMNS
        if not unnamed or len(self._values) == 1 or is_packed:
            return False
        steps = np.diff(self._values[index])
        rises = np.count_nonzero(steps > 0)
        last = index == next(reversed(self._values)) and not _epoch_unit(self._values[index])
        return bool(rises > 1 and rises >= 20 * np.count_nonzero(steps < 0) and not last)

    def _holds_samples(self, index: int) -> bool:
        kind, name = self._layout.kinds[index], self._layout.names[index]
        if is_rate_name(name) or self._is_id(index):
            return False
        if name:
            return kind in ("number", "empty") or is_known(service_channel(name))
        return kind == "number" or (
            kind == "empty" and not self._has_names and any(self._layout.columns[index])
        )

    def _find_packed(self) -> list[int]:
        names = self._layout.names
        stems = {i: re.sub(r"\d+", "", names[i]) for i in self.samples}
        last = self.samples[-1]
        alike = [i for i in self.samples if stems[i] == stems[last]]
        if len(alike) < _MIN_PACKED_COLUMNS:
            return []
        # Without a header, whatever comes before the time is an identifier.
        after = max((i for i in (self.times.indices if self.times else []) if i < last), default=-1)
        return list(
            range(max(after + 1, alike[0]) if names[last] or after < 0 else after + 1, last + 1)
        )

    def _choose_times(self, clocks: list[int]) -> Times | None:
        request, kinds = self._request, self._layout.kinds
        if request.time_column:
            if request.time_column.casefold() == "none":
                return None
            clocks = [self._find_column(request.time_column)]
        spelled = [i for i in clocks if kinds[i] != "number"]
        dates = [i for i, kind in enumerate(kinds) if kind == "date"]
        choices = [
            [*dates[:1], i] if kinds[i] == "time" else [i]
            for i in spelled
            if kinds[i] != "date" or (len(clocks) == 1 and not self._spans_days(i))
        ]
        scales = {i: self._stated_unit_s(i) for i in clocks if kinds[i] == "number"}
        choices += [[i] for i, unit_s in scales.items() if unit_s]
        if not choices:
            named = [i for i in scales if is_time_name(self._layout.names[i])]
            for index in named or [i for i in scales if not self._counts_rows(i)]:
                return Times([index], self._numbers, self._infer_unit_s(index))
            self._refuse_unread_times()
            return None

        def make(indices: list[int]) -> Times:
            if unit_s := scales.get(indices[0]):
                return Times(indices, self._numbers, unit_s)
            clock = TimeParser(request.date_order, self._named_unit(indices[-1]))
            return Times(indices, clock, dated=kinds[indices[-1]].startswith("date"))

        def merit(indices: list[int]) -> tuple[bool, int]:
            """Prefer a clock that never steps back, and then the one that ticks most often."""
            steps = np.diff(make(indices).parse(self._layout.columns)[0])
            return not (steps < 0).any(), int(np.count_nonzero(steps > 0))

        def span_s(indices: list[int]) -> float:
            seconds = make(indices).parse(self._layout.columns)[0]
            seconds = seconds[np.isfinite(seconds)]
            return float(seconds[-1] - seconds[0]) if len(seconds) else 0.0

        choices = choices[:_MAX_CLOCKS]
        # A monitor's ticks can be as large as seconds since 1970. Read as seconds, they run much
        # faster than the clock beside them, so such a column is dropped.
        if kinds[choices[0][-1]] != "number":
            most_s = 2 * abs(span_s(choices[0])) + _COARSEST_CLOCK_S
            choices = [c for c in choices if kinds[c[-1]] != "number" or span_s(c) <= most_s]
        return make(max(choices, key=merit))

    def _spans_days(self, index: int) -> bool:
        """Whether several dates each stand in several rows, whose times of day are unknown."""
        return 1 < len(set(dates := self._layout.columns[index])) <= len(dates) / 2

    def _refuse_unread_times(self) -> None:
        """Refuse a column of times that cannot be parsed. Ignoring it would hide every gap."""
        layout = self._layout
        for name, kind, cells in zip(layout.names, layout.kinds, layout.columns, strict=True):
            if kind == "text" and is_time_name(name):
                raise RecordingError(
                    f"cannot read the times in {name!r}, such as {max(cells)[:40]!r}: write them "
                    "as numbers or as 2026-01-31 08:00:00.000, or give --time-column none and --fs"
                )

    def _find_column(self, wanted: str) -> int:
        titles = [self._title(i) for i in range(len(self._layout.names))]
        for index, title in enumerate(titles):
            if wanted.strip().casefold() in (title.casefold(), str(index + 1)):
                if self._layout.kinds[index] in ("text", "empty"):
                    raise RecordingError(f"the column {title!r} holds no times")
                return index
        raise RecordingError(f"--time-column {wanted!r} is none of {', '.join(titles[:40])}")

    def _named_unit(self, index: int) -> TimeUnit | None:
        label = f"{self._layout.names[index]} {self._layout.units[index]}"
        parts = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label).casefold())
        found = (u for part in parts[::-1] for u, w in _UNIT_WORDS.items() if re.fullmatch(w, part))
        return self._request.time_unit or next(found, None)

    def _stated_unit_s(self, index: int) -> float | None:
        # A counter's ticks can be as large as seconds since 1970.
        epoch_unit = None if self._request.tick_s else _epoch_unit(self._values[index])
        unit = self._named_unit(index) or epoch_unit
        # PhysioNet heads a column of sample numbers with their interval: "0.008 sec".
        factor = re.match(r"\d*\.?\d+(?= ?[a-z])", self._layout.units[index])
        if not unit and is_time_name(self._layout.names[index]):
            return self._request.tick_s
        return unit and _UNIT_S[unit] * (float(factor[0]) if factor else 1)

    def _counts_rows(self, index: int) -> bool:
        steps = np.diff(self._values[index])
        return bool(np.count_nonzero(steps == 1) > len(steps) / 2)

    def _infer_unit_s(self, index: int) -> float:
        """The unit of a column that states none, where only one makes sense."""
        values = self._values[index][np.isfinite(self._values[index])]
        lag = max(1, len(values) // 4)
        step = float(np.median(values[lag:] - values[:-lag])) / lag if len(values) > 1 else 0
        if step <= 0:
            return 1.0
        if fs := self._request.fs or self.fs:
            fitting = (s for s in [*_UNIT_S.values(), 1 / fs] if abs(step * s * fs - 1) < 0.1)
            if unit_s := next(fitting, None):
                return unit_s
        # A spreadsheet's dates look like seconds since midnight, but for the size of their step.
        if _SPREADSHEET_DAYS[0] < values[0] < _SPREADSHEET_DAYS[1] and step < 1:
            minutes = step * _UNIT_S["d"] / 60
            if step < 1 / MAX_WAVEFORM_FS or abs(minutes - round(minutes)) < 1e-3:
                return _UNIT_S["d"]
        slowest_wave_ms = 1000 / MIN_FILE_FS
        if step < 1000 / MAX_WAVEFORM_FS or slowest_wave_ms < step < 500:
            return 1.0
        raise RecordingError(
            f"the times in {self._title(index)!r} rise by {step:.4g} a row, but in what unit? "
            "Give --time-unit (s, ms, us, min) or --fs"
        )


def _is_epoch(seconds: float) -> bool:
    return EPOCH_S[0] < seconds < EPOCH_S[1]


def _epoch_unit(values: Floats) -> TimeUnit | None:
    first = next(iter(values[np.isfinite(values)]), 0.0)
    return next((u for u, s in _UNIT_S.items() if s <= 1 and _is_epoch(float(first) * s)), None)
