"""Cells from a text file in any usual encoding and with any usual separator, gzipped or not."""

import codecs
import csv
import gzip
import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import Request
from pulsewarden.recordings.tables.grid import (
    Batch,
    Grid,
    Line,
    filled_width,
    take_head,
    to_batches,
)

SEPARATORS = ("\t", ";", "|", ",")
"""In order of precedence: a comma is also a decimal mark, which the others never are."""
_SPACES = " "
_BLOCK_BYTES = 1 << 20
_MAX_LINE_CHARS = 1 << 24
_MARKS = (  # UTF-32's begins as UTF-16's does, so it goes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TABLES = {
    r'\s*\{.*"resourceType"': "is a FHIR resource, not a recording: POST it to /v1/fhir",
    r'\s*(\{\s*"|\[\s*[\[{])': "is JSON, not a table: POST packets to the service, or save as CSV",
    r"\x0b?MSH\W": "is an HL7 message, not a recording: send it to the service's --mllp-port",
    r"(?:[^\0-\x08\x0e-\x19]*[\0-\x08\x0e-\x19]){3}": (
        "is binary, but in no format that can be read (WFDB, EDF, Vital Recorder, Parquet, NumPy, "
        "xlsx). If it is a WFDB signal file, name the record's .hea file"
    ),
}
_SPACED_CELL = re.compile(
    r""""[^"]*"|\[[^\]]*\]|(?:\d+[-/.]\d+[-/.]\d+ )?\d+:[\d:.,]+(?: [AP]M)?|\S+(?: \(\S*\))?"""
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits, signs and separators are the same in every Windows code page, so the choice of one can
# change how a name looks but never a sample or a time.
codecs.register_error("pulsewarden.cp1252", _as_windows_1252)


def read_blocks(path: Path, warnings: list[str]) -> Iterator[str]:
    """Yield a file's text in whole lines, and add to the empty `warnings` if it is cut short."""
    chunks = _read_bytes(path, warnings)
    first = next(chunks, b"")
    decoder = io.IncrementalNewlineDecoder(_decoder(first), translate=True)
    held = ""
    for chunk in chain([first], chunks):
        held += decoder.decode(chunk).replace("\ufeff", "")
        end = held.rfind("\n") + 1
        # An odd number of quotes means that the block would end within a cell.
        if end and (held.count('"', 0, end) % 2 == 0 or end > 2 * _BLOCK_BYTES):
            yield held[:end]
            held = held[end:]
        elif len(held) > _MAX_LINE_CHARS:
            raise RecordingError(f"a line is longer than {_MAX_LINE_CHARS:,} characters")
    # 0x1A ends a DOS file; NULs are what a crash leaves.
    held = (held + decoder.decode(b"", final=True)).rstrip("\x1a\0")
    if warnings:  # It broke off, perhaps within a number.
        held = held[: held.rfind("\n") + 1]
    if held:
        yield held


def split_lines(block: str, separator: str | None, first_line: int = 1) -> Iterator[Line]:
    """Yield the rows that hold anything."""
    if separator in SEPARATORS:
        reader = csv.reader(io.StringIO(block), delimiter=separator, skipinitialspace=True)
        number = first_line
        try:
            for row in reader:
                if any(map(str.strip, row)):
                    yield number, row
                number = first_line + reader.line_num
        except csv.Error as error:
            raise RecordingError(f"line {number} opens a quote that is never closed") from error
        return
    for number, line in enumerate(block.split("\n"), first_line):
        if line := line.strip():
            cells = _SPACED_CELL.findall(line) if separator else [line]
            yield number, [cell.strip('"') for cell in cells]


class TextGrid(Grid):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__()
        self._path = path
        blocks = read_blocks(path, [])
        text = next(blocks, "") + next(blocks, "")
        for pattern, reason in _NOT_TABLES.items():
            if re.match(pattern, text[:1000], re.DOTALL):
                raise RecordingError(reason)
        self.separator = _find_separator(text, comma_is_decimal=request.decimal == "comma")
        self.head = take_head(split_lines(text, self.separator))

    def batches(self, first_line: int, width: int) -> Iterator[Batch]:
        number, before = 1, ""
        for block in read_blocks(self._path, self.warnings):
            if not block.endswith("\n") and self._breaks_off(before, block, width):
                self.warnings.append(f"the file is cut short within line {number}, now left out")
                return
            batch = self._split_plain(block, number, width) if number >= first_line else None
            if batch:
                yield batch
            else:
                lines = split_lines(block, self.separator, number)
                yield from to_batches((ln for ln in lines if _is_data(ln, first_line)), width)
            number, before = number + block.count("\n"), block

    def _split_plain(self, block: str, number: int, width: int) -> Batch | None:
        """Split a block of regular rows all at once, which is much faster than row by row."""
        if self.separator == _SPACES or '"' in block or "#" in block:
            return None
        separator = self.separator or "\0"
        lines = block.removesuffix("\n").split("\n")
        count = lines[0].count(separator) + 1
        if count < width or {line.count(separator) for line in lines} != {count - 1}:
            return None
        cells = separator.join(lines).split(separator)
        columns = [cells[index::count] for index in range(count)]
        if not all(map(str.strip, columns[0])) or any(map(any, columns[width:])):
            return None
        return Batch(range(number, number + len(lines)), columns[:width])

    def _breaks_off(self, before: str, last: str, width: int) -> bool:
        """Whether a last line lacks cells, or digits that all the lines before it have."""
        tail = "\n".join([*before.split("\n")[-21:-1], last])
        rows = [row for _, row in split_lines(tail, self.separator)]
        if len(rows) < 3 or "\n" in last or not last.strip():
            return False
        if filled_width(rows[-1]) < width <= min(map(filled_width, rows[:-1])):
            return True
        *usual, final = (len(re.sub(r"^[^.,]*", "", row[-1])) for row in rows)
        return len(usual) > 10 and final < min(usual) == max(usual)


def _is_data(line: Line, first_line: int) -> bool:
    number, (first, *_) = line
    # Spreadsheets write errors such as #N/A, which are cells and not comments.
    return number >= first_line and not re.match(r"\s*#(?![A-Z/0]+[!?]?$)", first)


def _read_bytes(path: Path, warnings: list[str]) -> Iterator[bytes]:
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield from iter(lambda: file.read(_BLOCK_BYTES), b"")
            return
        # `read` would throw away what it had unpacked on meeting the break; `read1` does not.
        unzipped, held = gzip.GzipFile(fileobj=file), bytearray()
        try:
            while part := unzipped.read1(_BLOCK_BYTES):
                held += part
                if len(held) >= _BLOCK_BYTES:
                    yield bytes(held)
                    held.clear()
        except EOFError:
            warnings.append("the file is cut short: its gzip stream breaks off")
        yield bytes(held)


def _decoder(first: bytes) -> codecs.IncrementalDecoder:
    encoding = next((name for mark, name in _MARKS if first.startswith(mark)), None)
    even, odd = first[:1000:2], first[1:1000:2]
    if not encoding and 0 not in even and odd.count(0) > len(odd) / 2:
        encoding = "utf-16-le"
    if not encoding and 0 not in odd and even.count(0) > len(even) / 2:
        encoding = "utf-16-be"
    errors = "replace" if encoding else "pulsewarden.cp1252"
    return codecs.getincrementaldecoder(encoding or "utf-8")(errors)


def _find_separator(text: str, comma_is_decimal: bool) -> str | None:
    """The separator that most of the rows have, or None for a single column."""
    lines = [line for line in text.split("\n", 500)[:500] if line.strip()]
    bare = [re.sub(r'"[^"]*"', "0", line) for line in lines if not line.startswith("#")]
    # One name above rows such as 0,436 makes them one column with decimal commas.
    top = next((n for n, line in enumerate(bare) if re.fullmatch(r"[-+]?\d+,\d+\s*", line)), 0)
    one_column = top > 0 and not any("," in line for line in bare[max(0, top - 2) : top])
    one_column = one_column and any(re.search(r"[^\W\d]{3}", line) for line in bare[:top])
    comma_is_decimal = comma_is_decimal and '"' not in "".join(lines[-10:])
    for separator in SEPARATORS[:-1] if one_column or comma_is_decimal else SEPARATORS:
        if 2 * sum(separator in line for line in bare) > len(bare):
            spaced = separator == "," and all(
                re.fullmatch(r"\s*[-\d,]*\d( +[-\d,]+)+\s*", line) for line in bare[-10:]
            )
            return _SPACES if spaced else separator
    several = sum(len(_SPACED_CELL.findall(line)) > 1 for line in bare)
    return _SPACES if 2 * several > len(bare) else None
