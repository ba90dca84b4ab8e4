"""Parses dates and times of day, in their usual spellings, to seconds."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import DateOrder, TimeUnit
from pulsewarden.recordings.tables.cells import is_missing
from pulsewarden.signals import Floats

UNIX_EPOCH = datetime.fromisoformat("1970-01-01")
SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")

_DAY_S = 86_400
_MAX_CHARS = 64
_EPOCH_DAY = UNIX_EPOCH.toordinal()
_TIME = re.compile(
    r"T?(?<![\d:])(?P<first>\d{1,4}):(?P<second>[0-5]\d)(?::(?P<third>[0-6]\d))?"
    r"(?:[.,:](?P<fraction>\d+))?\s*(?:(?P<half>[ap])\.?m\.?)?\s*"
    r"(?P<zone>(?:Z|UTC|GMT)?(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_min>\d\d)?|Z|UTC|GMT)?",
    re.IGNORECASE,
)
_SECONDS = re.compile(r"(.*?\d:\d\d:)([0-5]\d(?:\.\d+)?)([^\d,:].*|)")
_COMPACT = re.compile(r"((?:19|2[01])\d\d)([01]\d)([0-3]\d)[T _]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
_WEEKDAY = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*", re.IGNORECASE)
# How month names begin in English, French, German and Spanish.
_MONTHS = (
    "jan|ene", "feb|f[ée]v", "m[aä]r|mrz", "apr|avr|abr", "ma[yi]", "jun|juin",
    "jul|juil", "aug|ao[uû]|ago", "sep", "o[ck]t", "nov", "d[eéi][cz]",
)  # fmt: skip


class _Moment(NamedTuple):
    days: dict[DateOrder, int] | None
    """Days since 1970, for each order of day and month that gives a real date."""
    clock: re.Match[str] | None


def spells(cell: str) -> str | None:
    """ "date", "time" or "datetime" if a cell holds one, or else None."""
    moment = _read(cell)
    return moment and ("date" if moment.days else "") + ("time" if moment.clock else "")


class TimeParser:
    """Reads one column of times in order. It learns from them whether day or month comes first."""

    def __init__(self, order: DateOrder | None = None, unit: TimeUnit | None = None) -> None:
        self._orders: list[DateOrder] = [order] if order else ["dmy", "mdy"]
        self._unit = unit
        self._first_days: dict[DateOrder, int] = {}
        self._known: dict[str, float] = {}
        self._last_time_of_day_s = 0.0
        self._turn_s: int | None = None
        self._carried_s = 0.0
        self._last_s = math.nan
        self._zoned = False

    @property
    def origin_s(self) -> int | None:
        """Seconds from 1970 to the zero of `parse`; None if the date is absent or in doubt."""
        days = {self._first_days[order] for order in self._orders if order in self._first_days}
        return days.pop() * _DAY_S if len(days) == 1 else None

    @property
    def likely_origin_s(self) -> int:
        """Like `origin_s`, but with the day first if that is in doubt, and 0 without a date."""
        days = (self._first_days[order] for order in self._orders if order in self._first_days)
        return next(days, 0) * _DAY_S

    def moment(self, seconds: float) -> datetime | None:
        """The date and time of a result of `parse`, in UTC if the cells state a zone."""
        if self.origin_s is None or math.isnan(seconds):
            return None
        moment = UNIX_EPOCH + timedelta(0, self.origin_s) + timedelta(0, seconds)
        return moment.replace(tzinfo=UTC) if self._zoned else moment

    def parse(self, cells: Sequence[str]) -> tuple[Floats, list[int]]:
        """Return seconds from the first day's midnight, and the places of unreadable cells."""
        self._known.clear()
        seconds = np.array([self._look_up(cell) for cell in cells], dtype=np.float64)
        absent = np.isnan(seconds)
        if self._turn_s and not absent.all():
            # Times without a date start again at midnight, and minutes alone on the hour.
            stated = seconds[~absent]
            turns = np.cumsum(np.diff(stated, prepend=self._last_s) < -0.85 * self._turn_s)
            seconds[~absent] += self._carried_s + turns * self._turn_s
            self._carried_s += turns[-1] * self._turn_s
            self._last_s = stated[-1]
        return seconds, [i for i in np.flatnonzero(absent).tolist() if not is_missing(cells[i])]

    def _look_up(self, cell: str) -> float:
        # Thousands of rows share a minute, so only their seconds are read anew.
        match = _SECONDS.fullmatch(cell) if len(cell) <= _MAX_CHARS else None
        minute, seconds = (f"{match[1]}00{match[3]}", float(match[2])) if match else (cell, 0.0)
        if (known := self._known.get(minute)) is None:
            known = self._known[minute] = self._seconds(minute)
        return known + seconds

    def _seconds(self, cell: str) -> float:
        if not (moment := _read(cell)):
            return math.nan
        time_of_day_s = self._time_of_day_s(moment) if moment.clock else 0.0
        days = self._days_since_first(moment.days, time_of_day_s, cell) if moment.days else 0
        self._last_time_of_day_s = time_of_day_s
        return days * _DAY_S + time_of_day_s

    def _time_of_day_s(self, moment: _Moment) -> float:
        assert moment.clock
        part = moment.clock.groupdict()
        first, second = int(part["first"]), int(part["second"])
        fraction = float(f"0.{part['fraction'] or 0}")
        if not (part["third"] or part["half"] or moment.days):
            if not part["fraction"] and self._unit not in ("s", "min"):
                raise RecordingError(
                    f"the time {moment.clock[0]!r} could end in seconds or in minutes: "
                    "give --time-unit s or --time-unit min"
                )
            if self._unit != "min":
                self._turn_s = self._turn_s or 3600
                return first * 60 + second + fraction
        if not moment.days:
            self._turn_s = _DAY_S
        if part["half"]:
            first = first % 12 + 12 * (part["half"].lower() == "p")
        self._zoned |= bool(part["zone"])
        zone_min = int(part["zone_h"] or 0) * 60 + int(part["zone_min"] or 0)
        minutes = first * 60 + second + (zone_min if part["sign"] == "-" else -zone_min)
        return minutes * 60 + int(part["third"] or 0) + fraction

    def _days_since_first(self, days: dict[DateOrder, int], time_s: float, cell: str) -> int:
        self._first_days = self._first_days or days
        since = {o: days[o] - self._first_days[o] for o in self._orders if o in days}
        if not since:
            raise RecordingError(
                f"the date in {cell!r} does not fit the order {self._orders[0]}, which the "
                "dates before it or --date-order set"
            )
        if len(set(since.values())) > 1:
            passed_midnight = time_s < self._last_time_of_day_s
            since = {order: n for order, n in since.items() if n == 1 and passed_midnight}
            if not since:
                raise RecordingError(
                    f"the date in {cell!r} could have its day or its month first: "
                    "give --date-order dmy or --date-order mdy"
                )
        self._orders = list(since)
        return since[self._orders[0]]


def _read(cell: str) -> _Moment | None:
    text = cell.strip().strip("'\"[] ")
    if len(text) > _MAX_CHARS:
        return None
    if compact := _COMPACT.match(text):
        text = compact.expand(r"\1-\2-\3 \4:\5:\6") + text[compact.end() :]
    if clock := _TIME.search(text):
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    if not text.strip():
        return clock and _Moment(None, clock)
    # A bare 1.234.567 is a number.
    days = _read_date(text) if clock or not re.fullmatch(r"[\d.,]*[.,]\d{3}", text) else None
    return _Moment(days, clock) if days else None


def _read_date(text: str) -> dict[DateOrder, int]:
    parts = re.findall(r"\d+|[^\W\d]+", _WEEKDAY.sub("", text).lower())
    numbers = [part for part in parts if part.isdecimal()]
    named = [n for n, name in enumerate(_MONTHS, 1) for part in parts if re.match(name, part)]
    if len(parts) != 3 or len(numbers) + len(named) != 3 or len(named) > 1:
        return {}
    year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
    if len(year) not in (2, 4) or max(map(len, numbers)) > 2:
        return {}
    first, second = [*map(int, numbers), *named]
    readings: dict[DateOrder, tuple[int, int]] = {"dmy": (second, first), "mdy": (first, second)}
    if named or (len(parts[0]) == 4 and parts[0] == year):
        readings = dict.fromkeys(readings, readings["dmy" if named else "mdy"])
    days = {}
    for order, (month, day) in readings.items():
        try:
            full_year = int(year) + 2000 * (len(year) == 2)
            days[order] = date(full_year, month, day).toordinal() - _EPOCH_DAY
        except ValueError:
            continue
    return days
