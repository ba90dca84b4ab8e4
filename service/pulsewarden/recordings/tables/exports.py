"""Text files that no general rule reads rightly, each known by its first lines.

To add one, write a function that returns a `DeviceExport` for its files and None for all others,
and put it in `_KNOWN`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import dropwhile, takewhile
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import numpy as np

from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.tables.clock import SPREADSHEET_EPOCH, TimeParser, spells
from pulsewarden.recordings.tables.grid import Line, filled_width
from pulsewarden.recordings.tables.layout import EPOCH_S

Rewrite: TypeAlias = Callable[[Iterable[Line]], Iterator[Line]]

_UNITS_S = {"µs": 1e-6, "us": 1e-6, "ms": 1e-3, "msec": 1e-3, "s": 1, "sec": 1, "min": 60}
_BIOPAC_HEADER = re.compile(
    r"^(?P<interval>[\d., e-]{1,20}?) (?P<unit>m?sec)/sample\n(?P<channels>\d{1,2}) channels?$",
    re.MULTILINE,
)
_BIOPAC_BODY = re.compile(r"(\w+ )?CH\d+( CH\d+)*|[-+\d][-+\d.,eE ]*")
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_PHILIPS_TICK_US = 125
_PHILIPS_TICKS_A_TURN = 1 << 32
"""The monitor's relative time counts eighths of a millisecond in 32 bits, so for six days."""


class DeviceExport(NamedTuple):
    """How to read a recognised file: its columns' names, its first line of data and its rate."""

    names: list[str]
    first_line: int
    fs: float | None = None
    start: datetime | None = None
    rewrite: Rewrite | None = None
    """Turns the lines from `first_line` on into rows with a cell for each name."""
    aliases: Mapping[str, str] = MappingProxyType({})
    """Other names that the file gives its columns, each with its entry in `names`."""
    units: Sequence[str] = ()
    left_out: Sequence[str] = ()
    """What the file names, but gives no number for."""


def recognise(head: list[Line], path: Path) -> DeviceExport | None:
    """How to read a file with these first lines, or None if no known tool wrote it."""
    return next(filter(None, (read(head, path) for read in _KNOWN if len(head) > 2)), None)


def _empatica(head: list[Line], path: Path) -> DeviceExport | None:
    """Empatica E4: each column has its start, then its rate. The file's name gives the channel."""
    if len(body := _below_titles(head)) < 3:
        return None
    (_, starts), (_, rates), (first_line, first) = body[:3]
    width = filled_width(starts)
    if len({*starts[:width]}) != 1 or len({*rates[:width]}) != 1 or filled_width(first) > width:
        return None
    start_s, fs = _number(starts[0]), _number(rates[0])
    is_epoch = EPOCH_S[0] < start_s < EPOCH_S[1] and not _number(first[0]) > EPOCH_S[0]
    is_date = spells(starts[0]) == "datetime" and re.search(r"\.0+$", rates[0])
    if not (is_epoch or (is_date and width in (1, 3))) or not 0 < fs <= 1000:
        return None
    start = datetime.fromtimestamp(start_s, UTC) if is_epoch else _moment(starts[0])
    names = _names_above(head, body, width)
    if path.stem.upper() in ("HR", "TEMP"):
        names = [path.stem.upper()]
    return DeviceExport(names, first_line, fs, start)


def _biopac(head: list[Line], path: Path) -> DeviceExport | None:
    """AcqKnowledge: the interval, a name and a unit for each channel, and a row of counts."""
    texts = [" ".join(filter(None, row)) for _, row in head[:300]]
    if not (stated := _BIOPAC_HEADER.search(opening := "\n".join(texts[:4]))):
        return None
    place = opening.count("\n", 0, stated.start())
    count = int(stated["channels"])
    period_s = _number(stated["interval"].replace(" ", ".")) * _UNITS_S[stated["unit"]]
    described = list(takewhile(lambda t: not _BIOPAC_BODY.fullmatch(t), texts[place + 2 :]))
    body = head[place + 2 + len(described) :]
    if len(body) < 4 or not period_s > 0:
        return None
    if len(described) != 2 * count:  # A unit's line is empty, so go by the lines' numbers.
        by_number = {number: text for (number, _), text in zip(head, texts, strict=False)}
        described = [by_number.get(head[place][0] + 2 + n, "") for n in range(2 * count)]
    names, units, aliases = described[::2], described[1::2], {}
    # Two amplifiers of one type have the same name.
    names = [f"{name} ({n + 1})" if name in names[:n] else name for n, name in enumerate(names)]
    if "CH" in "".join(body[0][1]):
        aliases = dict(zip(re.findall(r"CH\d+", " ".join(body[0][1])), names, strict=False))
        del body[0]
    timed = filled_width(body[1][1]) > count
    counts = [cell for cell in body[0][1] if cell]
    if len(counts) == count and all(cell.isdecimal() and cell != "0" for cell in counts):
        del body[0]
        if len(set(counts)) > 1 and not timed:
            raise RecordingError("its channels differ in rate: export it with the time values")

    def retime(lines: Iterable[Line]) -> Iterator[Line]:
        # The file's times have six digits. In minutes, those soon fail to tell samples apart.
        for place, (line, row) in enumerate(lines):
            yield line, [str(round(place * period_ns)), *row[1:]]

    period_ns = period_s * 1e9
    export = DeviceExport(names, body[0][0], 1e9 / period_ns, aliases=aliases, units=units)
    if not timed:
        return export
    return export._replace(names=["time_ns", *names], rewrite=retime, units=["", *units])


def _labchart(head: list[Line], path: Path) -> DeviceExport | None:
    """Rows such as "Interval=" above each block of samples. Recording pauses between blocks."""
    first = next((line for line in head if not line[1][0].endswith("=")), None)
    fields = {row[0]: row[1:] for number, row in head if first and number < first[0]}
    if not first or "Interval=" not in fields:
        return None
    titles = fields.get("ChannelTitle=", [])
    titles = titles[: filled_width(titles)] or [""] * filled_width(fields.get("Range=", []))
    interval = " ".join(fields["Interval="]).split()
    period_s = _number(interval[0]) * _UNITS_S.get(interval[-1], 1) if interval else 0
    if not (titles and period_s > 0):
        return None
    days = _number("".join(fields.get("ExcelDateTime=", [])[:1]))
    # The time and the date may each have a column, and a comment follows the samples.
    widths = sorted(filled_width(row) for _, row in head if not row[0].endswith("="))
    skipped = max(0, widths[len(widths) // 4] - len(titles))
    stop = skipped + len(titles)

    def join_blocks(lines: Iterable[Line]) -> Iterator[Line]:
        place = 0
        for number, row in lines:
            key = row[0].strip()
            if not key.endswith("="):
                is_remark = len(row) > stop and np.isnan(_number(row[stop]))
                cells = row[skipped : stop if is_remark else None]
                yield number, [str(round(place * period_s * 1e9)), *cells]
                place += 1
            elif key == "ExcelDateTime=":
                begins = (_number("".join(row[1:2])) - days) * 86_400 / period_s
                place = round(begins) if place < begins < 1e15 else place
            elif key in ("Interval=", "ChannelTitle=") and _filled(row[1:]) != _filled(
                fields.get(key, [])
            ):
                raise RecordingError(
                    f"the block at line {number} has another rate or other channels than the "
                    "first: export each block by itself"
                )

    start = SPREADSHEET_EPOCH + timedelta(days) if 0 < days < 1e6 else None
    units = ["", *(unit.strip("*") for unit in fields.get("UnitName=", []))]
    names = ["time_ns", *titles]
    return DeviceExport(names, first[0], 1 / period_s, start, join_blocks, units=units)


def _vscapture_philips(head: list[Line], path: Path) -> DeviceExport | None:
    """VSCapture on a Philips monitor, which writes no header.

    A row has the computer's time, the monitor's ticks, perhaps another time, and a sample. All
    samples of a packet share its times. The computer's time says only when the packet arrived.
    """
    rows = [row[: filled_width(row)] for _, row in head]
    usual = rows[len(rows) // 2]
    width = len(usual)
    if width not in (3, 4) or any(spells(cell) != "datetime" for cell in usual[:-1:2]):
        return None
    ticks = [_ticks(row[1]) for row in rows if len(row) == width]
    steps = np.diff([tick for tick in ticks if tick is not None])
    packets = steps[steps != 0]
    # A packet lasts 256 ms.
    if not 0 < len(packets) < len(steps) / 4 or np.median(packets) % 2048:
        return None
    first_line, first = (body := _below_titles(head) or head)[0]
    names = ["time_us", _names_above(head, body, width)[-1]]
    return DeviceExport(names, first_line, None, _moment(first[0]), partial(_timed_by_ticks, width))


def _timed_by_ticks(width: int, lines: Iterable[Line]) -> Iterator[Line]:
    last_cell, last, total, time_us = None, None, 0, ""
    for number, row in lines:
        cell = row[1].strip() if len(row) >= width else ""
        if cell != last_cell and (ticks := _ticks(cell)) is not None:
            half = _PHILIPS_TICKS_A_TURN // 2
            step = 0 if last is None else (ticks - last + half) % _PHILIPS_TICKS_A_TURN - half
            last_cell, last, total = cell, ticks, total + step
            time_us = str(total * _PHILIPS_TICK_US)
        if cell == last_cell:
            yield number, [time_us, *row[width - 1 : None if row[-1] else max(width, len(row) - 1)]]
        else:
            yield number, [",".join(row), ""]


def _split_dates(head: list[Line], path: Path) -> DeviceExport | None:
    """A column for each of the year, month, day, hour, minute and second, as Nonin writes."""
    count = len(_DATE_PARTS)
    is_header = [
        tuple(cell.strip().lower() for cell in row[:count]) == _DATE_PARTS for _, row in head
    ]
    if True not in is_header:
        return None
    number, names = head[is_header.index(True)]

    def join_dates(lines: Iterable[Line]) -> Iterator[Line]:
        for line, row in lines:
            parts = [cell.strip().zfill(2) for cell in row[:count]]
            yield line, [f"{'-'.join(parts[:3])} {':'.join(parts[3:])}", *row[count:]]

    return DeviceExport(
        ["time", *names[count : filled_width(names)]], number + 1, rewrite=join_dates
    )


def _ticks(cell: str) -> int | None:
    """Parse a count of ticks, also if a spreadsheet has saved it as 1,234 or 1234.0."""
    digits = re.sub(r"[.,]0$|\W(?=\d{3}\b)", "", cell[:20])
    return int(digits) if digits.isdecimal() and len(digits) <= 10 else None


def _below_titles(head: list[Line]) -> list[Line]:
    """Drop any lines of text that someone has added above a file that has no header."""
    return list(dropwhile(lambda line: not line[1][0][:1].isdecimal(), head))


def _names_above(head: list[Line], body: list[Line], width: int) -> list[str]:
    above = head[-len(body) - 1][1] if len(body) < len(head) else []
    is_header = filled_width(above) == width and (width > 1 or len(above[0].split()) == 1)
    return (
        above[:width]
        if is_header and above[0][:1].isalpha() and "=" not in above[0]
        else [""] * width
    )


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _filled(row: list[str]) -> list[str]:
    return list(filter(None, map(str.strip, row)))


def _moment(cell: str) -> datetime | None:
    """VSCapture writes its waves' dates with dashes and the day first."""
    clock = TimeParser("dmy" if "-" in cell else None)
    try:
        (seconds,), _ = clock.parse([cell])
    except RecordingError:
        return None
    return clock.moment(seconds)


_KNOWN = (_empatica, _biopac, _labchart, _vscapture_philips, _split_dates)
