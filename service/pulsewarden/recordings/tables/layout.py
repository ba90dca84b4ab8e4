"""Where a table's data begin and what its columns are called, from its first rows."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from pulsewarden.channels import words
from pulsewarden.recordings.channels import is_anonymous, is_known, service_channel
from pulsewarden.recordings.limits import check_filled
from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.tables.cells import is_missing, is_number
from pulsewarden.recordings.tables.clock import spells
from pulsewarden.recordings.tables.grid import Grid, Line, filled_width, too_wide, without_comment

EPOCH_S = (3e8, 5e9)
"""1979 to 2128: a number in this range, in some unit, counts from 1970."""
_RATE_NAME = r"fs|sfreq|srate|sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)"
_STATED_RATE = re.compile(
    rf"\b(?:{_RATE_NAME})(?:[ _]?[(\[]?hz[)\]]?)?[\s:=,;\"]{{0,20}}"
    r"(?P<rate>\d{1,9}(?:[.,]\d+)?)(?![.,]?\d) ?(?P<kilo>khz)?"
    r"|\bsampl(?:e|ing)[ _]?(?:interval|period)[\s:=,;]{1,20}"
    r"(?P<period>\d{1,9}(?:[.,]\d+)?) ?(?P<milli>m)?s(?:ec(?:onds)?)?\b",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[\d.]*\s*([mnuµμ]?s|m?sec\w*|milli\w+|min\w*|h|hours?|[muµμ]?v|nu|a\.?u\.?|adu"
    r"|counts?|mmhg|kpa|cmh2o|bpm|/min|%|hz|(no[ _])?units?|ticks|°?[cf]|-|)|[hms:.dy/ -]{5,}",
    re.IGNORECASE,
)
_TIME_WORD = re.compile(
    r"(date|unix|epoch|rel\w*|system\w*)?(time|timestamp)s?|date|datum|epoch|elapsed|zeit\w*|uhrzeit"
    r"|temps|heure|horodatage|tiempo|hora|fecha|tempo|tijd"
)
_TIME_NAME = re.compile(
    r"(t|ts|tm|tvec|timevec(tor)?)( ?(s|sec|ms|us|ns|min))?"
    r"|[mun]?s|m?secs?|(milli)?seconds|millis|minutes"
)
_ROWS_A_BROKEN_ROW = 25
_SAMPLE_ROWS = 40
_SAMPLE_CELLS = 5000


@dataclass
class Layout:
    """A table's header, and a sample of its data."""

    names: list[str]
    """Each column's name. Empty for a column that has none."""
    units: list[str]
    kinds: list[str]
    """Each is "number", "date", "time", "datetime", "text" or "empty"."""
    first_line: int
    columns: list[list[str]]
    """The first data of each column."""
    fs: float | None
    """A rate that the file states."""


def is_rate_name(name: str) -> bool:
    return bool(re.fullmatch(rf"(?:{_RATE_NAME})( hz)?", " ".join(words(name))))


def is_time_name(name: str) -> bool:
    return _has_time_word(name) or bool(_TIME_NAME.fullmatch(" ".join(words(name))))


def _has_time_word(name: str) -> bool:
    return any(map(_TIME_WORD.fullmatch, words(name)))


def find_layout(grid: Grid) -> Layout:
    if not grid.head:
        raise RecordingError("is empty")
    start = 0 if grid.names else _find_first_data(grid.head)
    above, body = [row for _, row in grid.head[:start]], grid.head[start:]
    body = [line for line in body if not line[1][0].startswith("# ")]
    if not body:
        raise RecordingError("holds no rows of numbers")
    names, units = (grid.names, [*grid.units]) if grid.names else _find_header(above, body[0][1])
    if grid.separator == " " and not grid.names:
        names, units = _aligned_with_date(names, units, body[0][1])
    # A header may leave its last cells empty, but a row must not outgrow it.
    most = len(names) or _usual_width([row for _, row in body])
    rows = [without_comment(row, most) for _, row in body]
    whole = [row for row in rows if len(row) <= most]
    if 2 * len(whole) <= len(rows):
        number, row = next(line for line, row in zip(body, rows, strict=True) if len(row) > most)
        raise too_wide(number, filled_width(row), most)
    width = len(grid.names) if grid.names else max(map(filled_width, [names, *whole]))
    check_filled(width * len(whole), sum(map(len, whole)), "cells")
    columns = [[_cell(row, index) for row in whole] for index in range(width)]
    return Layout(
        names=[_tidy(_cell(names, index)) for index in range(width)],
        units=[_tidy(_cell(units, index)) for index in range(width)],
        kinds=[_column_kind(column) for column in columns],
        first_line=body[0][0],
        columns=columns,
        fs=grid.fs or _stated_rate("\n".join(" ".join(row) for row in above)),
    )


def _aligned_with_date(
    names: list[str], units: list[str], first: list[str]
) -> tuple[list[str], list[str]]:
    """Give a date and its time as many names as they have cells, in a table that spaces divide.

    Otherwise every later name would stand over the wrong column, such as SpO2 over the pulse rate.
    """
    kinds = list(map(_kind, first))
    for n, pair in enumerate(pairwise(names)):
        if kinds[n : n + 1] == ["datetime"] and tuple(map(str.lower, pair)) == ("date", "time"):
            spare = len(units) == len(names)
            return names[:n] + names[n + 1 :], units[:n] + units[n + spare :]
        if kinds[n : n + 2] == ["date", "time"] and list(map(is_time_name, pair)) == [True, False]:
            return [*names[:n], "date", *names[n:]], units and [*units[:n], "", *units[n:]]
    return names, units


def _stated_rate(text: str) -> float | None:
    if not (stated := _STATED_RATE.search(text)):
        return None
    number = float((stated["rate"] or stated["period"]).replace(",", "."))
    scale = 1000 if stated["kilo"] or stated["milli"] else 1
    return number and (scale * number if stated["rate"] else scale / number)


def _usual_width(rows: list[list[str]]) -> int:
    """The greatest width, but for the few rows in which two lines have run together."""
    widths = sorted(map(filled_width, rows))
    return widths[-1 - len(widths) // _ROWS_A_BROKEN_ROW]


def _cell(row: list[str], index: int) -> str:
    return row[index] if index < len(row) else ""


def _tidy(name: str) -> str:
    return " ".join(name.lstrip("#").rpartition(":=")[2].strip(" '\"").split())


@lru_cache(maxsize=4096)
def _kind(cell: str) -> str:
    if is_missing(cell):
        return "empty"
    # Fourteen digits are YYYYMMDDhhmmss; no other number can be a date.
    if is_number(cell) and not re.fullmatch(r"\d{14}(\.\d+)?", cell):
        return "number"
    return spells(cell) or ("number" if is_number(cell) else "text")


def _column_kind(cells: list[str]) -> str:
    filled = [cell for cell in cells if cell]
    kinds = [_kind(cell) for cell in filled[:: 1 + len(filled) // _SAMPLE_ROWS]]
    kinds = [kind for kind in kinds if kind != "empty"]
    return max(sorted(set(kinds)), key=kinds.count, default="empty")


def _find_first_data(head: list[Line]) -> int:
    """The index of the first row that is shaped like the last rows, and has no header after it."""
    rows = [row for _, row in head]
    last = rows[len(rows) // 2 :]
    last = last[:: 1 + len(last) * _usual_width(last) // _SAMPLE_CELLS]
    width = _usual_width(rows[len(rows) // 2 :])
    kinds = [_column_kind([_cell(row, i) for row in last]) for i in range(width)]
    valued = [index for index, kind in enumerate(kinds) if kind not in ("text", "empty")]
    valued = valued or [index for index, kind in enumerate(kinds) if kind == "empty"]

    def is_data(row: list[str]) -> bool:
        if row[0].startswith("# ") or row[:3] == ["", "0", "1"] or row == ["", "0"]:
            return False  # a comment, or the header that pandas gives to unnamed columns
        if 2 * len(row) < len(valued) > _SAMPLE_ROWS:
            return False
        found = [(_kind(_cell(row, index)), kinds[index]) for index in valued]
        fits = sum(
            kind == "empty" or (kind != "text" and usual != "empty") for kind, usual in found
        )
        filled = any(kind != "empty" for kind, _ in found)
        whole = len(row) > valued[-1] or len(valued) > _SAMPLE_ROWS
        return fits == len(found) and whole and (filled or all(map(is_missing, row)))

    for index, row in enumerate(rows if valued else []):
        if is_data(row):
            header = next((n for n in range(index)[::-1] if _has_known_name(rows[n])), index)
            follows = any(map(_has_known_name, rows[index + 1 : index + 20]))
            if header < index or not follows or _has_known_name(row):
                # Short or damaged rows right below the header are data too.
                first = index
                while first - 1 > header and _is_damaged_data(rows[first - 1], rows[header]):
                    first -= 1
                return first
    raise RecordingError("holds no rows of numbers")


def _is_damaged_data(row: list[str], header: list[str]) -> bool:
    if filled_width(row) > len(header) or _STATED_RATE.search(" ".join(row)):
        return False
    if len(header) == 1:
        return (
            bool(re.search(r"\d", row[0]))
            and not is_anonymous(row[0])
            and len(words(header[0])) == 1
        )
    return any(_kind(cell) not in ("text", "empty") for cell in row)


def _has_known_name(row: list[str]) -> bool:
    return any(
        _kind(cell) == "text" and (is_time_name(cell) or is_known(service_channel(cell)))
        for cell in row[:_SAMPLE_ROWS]
    )


def _has_channel(row: list[str]) -> bool:
    return any(is_known(service_channel(cell)) for cell in row[:_SAMPLE_ROWS])


def _find_header(above: list[list[str]], first: list[str]) -> tuple[list[str], list[str]]:
    """The rows of names and of units, each empty if there is none."""
    # Rules, a Markdown fence, and the line by which Excel is told the separator.
    above = [row for row in above if not re.fullmatch(r"[-=_*]*|```\w*|sep=.?", "".join(row))]
    if above and above[-1][0] == "#" and len(above[-1]) > len(first):
        above[-1] = above[-1][1:]  # as numpy.savetxt writes it
    if len(above) > 2 and all(cell in ("CAL", "RAW", "UNCAL", "") for cell in above[-2]):
        del above[-2]  # Shimmer says between names and units whether a column is calibrated.
    rows = [
        row
        for row in above[-2:]
        if (2 * len(row) > filled_width(first) or (len(row) > 1 and _has_known_name(row)))
        and not _STATED_RATE.search(" ".join(row))
    ]
    if len(rows) == 2:
        upper, lower = rows
        only_units = all(_UNIT.fullmatch(_tidy(cell)) for cell in lower)
        spans = filled_width(upper) >= filled_width(lower) > 1
        # A unit such as "ms" is also a name for times, so a channel's name counts for more.
        is_timed = any(map(is_time_name, upper)) and not any(map(_has_time_word, lower))
        tells_more = (_has_known_name(upper) and not _has_known_name(lower)) or (
            is_timed and _has_channel(upper) and not _has_channel(lower)
        )
        if only_units or (spans and tells_more):
            return upper, lower
    # A spreadsheet pads a title with empty cells, to the width of the table.
    is_title = (
        rows and filled_width(rows[-1]) == 1 < filled_width(first) and len(words(rows[-1][0])) > 2
    )
    return (rows[-1], []) if rows and not is_title else ([], [])
