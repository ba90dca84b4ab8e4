"""Cells from a text file in any usual encoding and with any usual separator, gzipped or not."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path

from pulsewarden.recordings.containers import BLOCK_BYTES, read_bytes
from pulsewarden.recordings.limits import MAX_COLUMNS, MAX_LINE_CHARS, check_filled
from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.source import Request
from pulsewarden.recordings.tables.cells import is_number
from pulsewarden.recordings.tables.exports import recognise
from pulsewarden.recordings.tables.grid import (
    Grid,
    Line,
    RowBatch,
    filled_width,
    take_head,
    to_batches,
)
from pulsewarden.recordings.tables.opensignals import recognise_opensignals
from pulsewarden.recordings.tables.serial import recognise_log

SEPARATORS = ("\t", ";", "|", ",")
"""In order of precedence: a comma is also a decimal mark, which the others never are."""
_SPACES = " "
_BLANKS = '\n\t ,;|"#'
_MAX_QUOTED_LINES = 50
"""A quoted cell with more lines than this comes from a stray quote, which would swallow samples."""
_MAX_ONE_LINE_CELLS = 1 << 20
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
        "MATLAB, xlsx). If it is a WFDB signal file, name the record's .hea file"
    ),
}
_SPACED_CELL = re.compile(
    r""""[^"]{0,999}"|\[[^\]]{0,99}\]|"""
    r"""(?:\d+[-/.]\d+[-/.]\d+ )?\d+:[\d:.,]+(?: [AP]M)?|\S+(?: \(\S{0,99}\))?"""
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits, signs and separators are the same in every Windows code page, so the choice of one can
# change how a name looks but never a sample or a time.
codecs.register_error("pulsewarden.cp1252", _as_windows_1252)


def read_blocks(path: Path, warnings: list[str]) -> Iterator[str]:
    """Yield a file's text in whole lines, and add to the empty `warnings` if it is cut short."""
    chunks = read_bytes(path, warnings)
    first = next(chunks, b"")
    decoder = io.IncrementalNewlineDecoder(_decoder(first), translate=True)
    held = ""
    for chunk in chain([first], chunks):
        held += decoder.decode(chunk).replace("\ufeff", "")
        end = held.rfind("\n") + 1
        # An odd number of quotes means that the block would end within a cell.
        if end and (held.count('"', 0, end) % 2 == 0 or end > 2 * BLOCK_BYTES):
            yield held[:end]
            held = held[end:]
        elif len(held) > MAX_LINE_CHARS:
            raise RecordingError(f"a line is longer than {MAX_LINE_CHARS:,} characters")
    # 0x1A ends a DOS file; NULs are what a crash leaves.
    held = (held + decoder.decode(b"", final=True)).rstrip("\x1a\0")
    if warnings:  # It broke off, perhaps within a number.
        held = held[: held.rfind("\n") + 1]
    if held:
        yield held


def split_lines(block: str, separator: str | None, first_line: int = 1) -> Iterator[Line]:
    """Yield the rows that hold anything."""
    lines = block.split("\n")
    if separator and len(longest := max(lines, key=len)) > MAX_COLUMNS:
        _check_width(longest, separator, first_line + lines.index(longest))
    if separator in SEPARATORS:
        for place, row in _split_delimited(lines, separator):
            if "".join(row).strip():
                yield first_line + place, row
        return
    for number, line in enumerate(lines, first_line):
        if line := line.strip():
            cells = _SPACED_CELL.findall(line) if separator else [line]
            yield number, [cell.strip('"') for cell in cells]


def _check_width(line: str, separator: str, number: int) -> None:
    line = line.strip()
    if separator == _SPACES:
        cells = len(line.split(maxsplit=MAX_COLUMNS))
    else:
        cells = line.removesuffix(separator).count(separator) + 1
    if cells > MAX_COLUMNS:
        raise RecordingError(
            f"line {number} has more than {MAX_COLUMNS:,} cells, which is the most. Save the "
            "samples one below the other"
        )


def _split_delimited(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    after = 0
    for place, line in enumerate(lines):
        if place < after or not line:
            continue
        row = line.split(separator)
        if '"' in line:
            stop = min(place + _MAX_QUOTED_LINES, len(lines))
            # The reader asks for the final empty piece only if a quote is never closed.
            pieces = chain((f"{lines[n]}\n" for n in range(place, stop)), [""])
            reader = csv.reader(pieces, delimiter=separator, skipinitialspace=True)
            with suppress(csv.Error):
                quoted = next(reader)
                if reader.line_num <= stop - place:
                    row, after = quoted, place + reader.line_num
        yield place, row


class TextGrid(Grid):
    """The cells of a text file. Finds the encoding, the separator and any known export format."""

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__()
        self._path = path
        self._log_warnings: list[str] = []
        self._filled = 0
        blocks = read_blocks(path, [])
        text = next(blocks, "") + next(blocks, "")
        for pattern, reason in _NOT_TABLES.items():
            if re.match(pattern, text[:1000], re.DOTALL):
                raise RecordingError(reason)
        self._one_line = _one_line_of_samples(text)
        if self._one_line and next(blocks, None) is not None:
            self._one_line = None
        text = self._one_line or text
        self._export = recognise_log(take_head(split_lines(text, None)), self._log_warnings)
        if self._export:
            self.has_empty_rows = False
        else:
            self.separator = _find_separator(text, comma_is_decimal=request.decimal == "comma")
            self.head = take_head(split_lines(text, self.separator))
            self._export = recognise_opensignals(text) or recognise(self.head, path)
        if export := self._export:
            self.names, self.fs, self.start = export.names, export.fs, export.start
            self.aliases, self.units, self.left_out = export.aliases, export.units, export.left_out
            self.has_own_times = export.names[0] in ("time_ns", "time_us") and bool(export.rewrite)
            self.head = take_head(self._rows(split_lines(text, self.separator), export.first_line))

    def batches(self, first_line: int, width: int) -> Iterator[RowBatch]:
        self._log_warnings.clear()
        if self._export and self._export.rewrite:
            blocks = self._blocks(0)
            whole = (ln for n, block in blocks for ln in split_lines(block, self.separator, n))
            yield from to_batches(self._rows(whole, self._export.first_line), width)
            self.warnings += self._log_warnings
            return
        for number, block in self._blocks(width):
            if number >= first_line and (batch := self._split_plain(block, number, width)):
                self._filled += len(batch.lines)
                yield batch
            else:
                lines = split_lines(block, self.separator, number)
                yield from to_batches(self._rows(lines, first_line), width)

    def _blocks(self, width: int) -> Iterator[tuple[int, str]]:
        """Each block with the number of its first line."""
        number, before, self._filled = 1, "", 0
        for block in [self._one_line] if self._one_line else read_blocks(self._path, self.warnings):
            if not block.endswith("\n") and self._breaks_off(before, block, width):
                self.warnings.append(f"the file is cut short within line {number}, now left out")
                return
            if block.strip(_BLANKS):
                yield number, block
            number, before = number + block.count("\n"), block
            check_filled(number - 1 - self._filled, self._filled, "lines")

    def _rows(self, lines: Iterable[Line], first_line: int) -> Iterator[Line]:
        def data() -> Iterator[Line]:
            for number, row in lines:
                if number >= first_line and not _is_comment(row[0]):
                    self._filled += 1
                    yield number, row

        return self._export.rewrite(data()) if self._export and self._export.rewrite else data()

    def _split_plain(self, block: str, number: int, width: int) -> RowBatch | None:
        """Split a block of regular rows all at once, which is much faster than row by row."""
        if self.separator == _SPACES or '"' in block or "#" in block:
            return None
        separator = self.separator or "\0"
        lines = block.removesuffix("\n").split("\n")
        count = lines[0].count(separator) + 1
        if not width <= count <= MAX_COLUMNS + 1 or {line.count(separator) for line in lines} != {
            count - 1
        }:
            return None
        cells = separator.join(lines).split(separator)
        columns = [cells[index::count] for index in range(count)]
        if not all(map(str.strip, columns[0])) or any(map(any, columns[width:])):
            return None
        return RowBatch(range(number, number + len(lines)), columns[:width])

    def _breaks_off(self, before: str, last: str, width: int) -> bool:
        """Whether a last line lacks cells, or digits that all the lines before it have."""
        tail = "\n".join([*before.rsplit("\n", 21)[-21:-1], last])
        rows = [row for _, row in split_lines(tail, self.separator)]
        if len(rows) < 3 or "\n" in last or not last.strip():
            return False
        if filled_width(rows[-1]) < width <= min(map(filled_width, rows[:-1])):
            return True
        *usual, final = (len(re.sub(r"^[^.,]*", "", row[-1])) for row in rows)
        return len(usual) > 10 and final < min(usual) == max(usual)


def _one_line_of_samples(text: str) -> str | None:
    """If a file is one very long row of numbers, return them as a column of text."""
    line = text.strip()
    separator = next((mark for mark in (*SEPARATORS, _SPACES) if mark in line), "\n")
    if "\n" in line or not MAX_COLUMNS // 8 < line.count(separator) < _MAX_ONE_LINE_CELLS:
        return None
    cells = line.split(None if separator == _SPACES else separator)
    return (
        "\n".join([*(cell or "-" for cell in cells[:-1]), cells[-1], ""])
        if is_number(cells[0][:99])
        else None
    )


def _is_comment(cell: str) -> bool:
    # Spreadsheets write errors such as #N/A, which are cells and not comments.
    return cell.lstrip().startswith("#") and not re.match(r"\s*#[A-Z/0]+[!?]?$", cell)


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
    lines = [line[:2000] for line in text.lstrip().split("\n", 500)[:500] if line.strip()]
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
