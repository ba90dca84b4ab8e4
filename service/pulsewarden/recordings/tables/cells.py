"""Parses numbers, and marks for a missing number, as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import DecimalMark
from pulsewarden.signals import Floats

_MISSING = re.compile(
    r"\+?-[-.]+|[-\u2013\u2014\u2212.?]*|[-+]?(nan|inf|infinity)|n/?a|n\.a\.|<na>|nat|null|none|nil"
    r"|missing|\\n|#(n/a|nv|null!|value!|div/0!|num!|ref!|name\?)",
    re.IGNORECASE,
)
_NUMBER = re.compile(
    r"[-+]?(\d{1,3}([.,]\d{3})+|\d*)([.,]\d*)?(?<![-+])(e[-+]?\d+)?", re.IGNORECASE
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_GROUP_SPACE = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_OWN_UNITS = ("%", "bpm", "BPM", "mmHg")
"""Units that an oximeter's app may write in each cell. The service stores values in these."""
_MARKS: dict[DecimalMark | None, str] = {"point": ".", "comma": ","}
_OTHER = {".": ",", ",": "."}


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_plain(cell)))


def is_number(cell: str) -> bool:
    plain = _plain(cell)
    return bool(_NUMBER.fullmatch(plain) and re.match(r"[-+]?[.,]?\d", plain))


class Numbers:
    """Reads one table's numbers, all with the decimal mark that the table itself shows."""

    def __init__(self, separator: str | None, decimal: DecimalMark | None = None) -> None:
        self._separator = separator
        self._mark = _MARKS.get(decimal)

    def learn(self, numbers: Iterable[str]) -> None:
        """Take the decimal mark from the first of these numbers that leaves no doubt of it."""
        marked = (_plain(cell) for cell in numbers if "." in cell or "," in cell)
        self._mark = self._mark or next(filter(None, map(_evident_mark, marked)), None)

    def settle(self, columns: Iterable[Sequence[str]]) -> None:
        """Find the decimal mark, unless it is known or these cells have none."""
        doubtful = None
        for column in [] if self._mark else columns:
            if not re.search("[.,]", "".join(column)):
                continue
            self.learn(filter(is_number, column))
            if self._mark:
                return
            numbers = [_plain(cell) for cell in column if is_number(cell)]
            if marked := [cell for cell in numbers if "." in cell or "," in cell]:
                usual = "," if self._separator == ";" else "."
                # Among whole numbers below 1,000, "1.234" may mean 1234.
                mixed = len(marked) < len(numbers) and self._separator != ","
                if ("," in marked[0] and usual != ",") or (mixed and usual not in marked[0]):
                    doubtful = marked[0]
        if doubtful:
            raise RecordingError(
                f"the mark in {doubtful!r} could set off decimals or thousands: "
                "give --decimal comma or --decimal point"
            )

    def parse(self, cells: Sequence[str]) -> tuple[Floats, list[int]]:
        """Return the values, NaN if missing or unreadable, and the indices of unreadable cells."""
        self.settle([cells])
        mark = self._mark or ("," if self._separator == ";" and "," in "".join(cells) else ".")
        try:
            if mark == ".":
                return np.fromiter(map(float, cells), np.float64, len(cells)), []
            if "." not in "".join(cells):
                return np.array([float(cell.replace(",", ".")) for cell in cells]), []
        except ValueError:
            pass
        known = {cell: _value(cell, mark) for cell in set(cells)}
        values = np.array([known[cell] for cell in cells], dtype=np.float64)
        return values, [place for place, cell in enumerate(cells) if known[cell] is None]


def _plain(cell: str) -> str:
    cell = cell.strip().strip("'").strip()
    if cell.endswith(_OWN_UNITS):
        cell = re.sub(rf"(?<=[-\d]) ?({'|'.join(_OWN_UNITS)})$", "", cell)
    if cell.isascii() and " " not in cell and "'" not in cell:
        return cell
    return _GROUP_SPACE.sub("", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-")


def _evident_mark(number: str) -> str | None:
    last = "." if number.rfind(".") > number.rfind(",") else ","
    if number.count(last) > 1:
        return _OTHER[last]
    return None if _GROUPED[last].fullmatch(number) else last


def _value(cell: str, mark: str) -> float | None:
    whole, _, decimals = _plain(cell).partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    try:
        if _OTHER[mark] not in whole:
            return float(f"{whole}.{decimals}" if decimals else whole)
    except ValueError:
        pass
    return np.nan if is_missing(cell) else None
