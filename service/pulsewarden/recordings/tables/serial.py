"""Reads what a device prints to a serial port, such as `ir=130988`, `IR[130988]` or `SPO2=096%`."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial

from pulsewarden.channels import find_channel
from pulsewarden.recordings.tables.exports import DeviceExport
from pulsewarden.recordings.tables.grid import Line

_STAMP = re.compile(
    r"\[? *((?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T ] ?)?\d\d?:\d\d:\d\d(?:[.:]\d{1,9})?(?: ?[AP]M)?"
    r"|\d{1,16}(?:\.\d{1,9})?)(?:\]|(?=[\s:>,;]))\s*(?:->|[>:,;])?\s*"
)
"""The time that a terminal, or the sketch, puts before each line."""
_PAIR = re.compile(
    r"(?<!\w)([A-Za-z]\w{0,31}(?: [A-Za-z]\w{0,31}){0,2}) {0,3}[=:\[]\s{0,9}"
    r"([-+]?\d{1,20}(?:\.\d{1,20})?(?:e[-+]?\d{1,3})?|nan|inf|\+?--[-.]{0,9})(?!\.?\d|\w{0,32}[=\[])"
)
_LOOSE_NUMBER = re.compile(r"(?<![\w(])\d")
"""A number outside any pair. The number in a tag such as "I (1234) MAX30102:" does not count."""
_GARBLED_SAMPLE = re.compile(r"\d{3}")
_MAX_LINE_CHARS = 2000
_NOT_A_VALUE = re.compile(r"(?<!\w)(SN|ALARM\d?|EXC\d?|ACSALARM)=\w{0,32}")
"""Masimo's serial number, and its flags in hexadecimal."""
_STAMP_NAME = "logged time"


def recognise_log(head: list[Line], warnings: list[str]) -> DeviceExport | None:
    """How to read a serial log, or None for any other file.

    `head` has one cell for each line. Lines that are later skipped are reported in `warnings`.
    """
    parsed = [(number, *_parse(row[0])) for number, row in head]
    # In a table, the numbers stand outside any such pairs.
    logged = [line for line in parsed if line[2] and not _LOOSE_NUMBER.search(line[3])]
    if len(logged) < 3 or 2 * len(logged) < len(head):
        return None
    counts = Counter(name for _, _, pairs, _ in logged for name in pairs)
    most = max(counts.values())
    # Take the order of the names from a line in the middle. The first line may be cut short.
    usual = [name for _, _, pairs, _ in logged[len(logged) // 2 :] + logged for name in pairs]
    names = [name for name in dict.fromkeys(usual) if 2 * counts[name] > most]
    if not any(len(pairs) > 1 for _, _, pairs, _ in logged):
        names = [name for name in counts if name in names]
    # A device prints dashes for all that it has no sensor for.
    valued = {name for _, _, pairs, _ in logged for name, x in pairs.items() if "--" not in x}
    unused = [name for name in names if name not in valued and not find_channel(name)]
    names = [name for name in names if name not in unused]
    if most < 3 or not names:
        return None
    unused += dict.fromkeys(_NOT_A_VALUE.findall(head[len(head) // 2][1][0]))
    stamped = 2 * sum(bool(stamp) for _, stamp, _, _ in logged) > len(logged)
    first_line = next(number for number, _, pairs, _ in logged if names[0] in pairs)
    rewrite = partial(_rows, names, stamped, warnings)
    columns = [_STAMP_NAME] * stamped + names
    return DeviceExport(columns, first_line, rewrite=rewrite, left_out=unused)


def _parse(text: str) -> tuple[str, dict[str, str], str]:
    """A line's time, its values by their names, and the rest of it."""
    stamp = _STAMP.match(text)
    parts = _PAIR.split(_NOT_A_VALUE.sub("", text[stamp.end() if stamp else 0 : _MAX_LINE_CHARS]))
    pairs = dict(zip(parts[1::3], parts[2::3], strict=True))
    return stamp[1] if stamp else "", pairs, "".join(parts[::3])


def _rows(
    names: list[str], stamped: bool, warnings: list[str], lines: Iterable[Line]
) -> Iterator[Line]:
    """A row may be printed on one line or several. It ends where the names start over."""
    places = {name: place for place, name in enumerate(names, start=stamped)}
    row: list[str] = []
    first = last_place = skipped = 0
    example = ""
    for number, (text,) in lines:
        stamp, pairs, rest = _parse(text)
        values = [(places[name], value) for name, value in pairs.items() if name in places]
        if not pairs and _GARBLED_SAMPLE.search(rest):
            values = [(place, rest) for place in places.values()]  # counted as unreadable
        elif not values:
            skipped += 1
            example = example or f"{text[:40]!r} on line {number}"
        for place, value in values:
            if not row or place <= last_place:
                if row:
                    yield first, row
                first, row = number, [stamp] * stamped + [""] * len(names)
            row[place], last_place = value, place
    if row:
        yield first, row
    if skipped:
        warnings.append(f"lines without a sample ({skipped:,}) were skipped, first {example}")
