"""Recognises a file's format by its first bytes, and unwraps gzip and zip."""

import gzip
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from pulsewarden.recordings.limits import check_unpacked
from pulsewarden.recordings.signal import RecordingError

BLOCK_BYTES = 1 << 20
TEXT = ".txt"
_SIGNATURES = {
    rb"VITA[\0-\x08]": ".vital",
    rb"0 {7}[^\n]{160}(..[.:/-]){2}..(..[.:]){2}..": ".edf",
    rb"\xffBIOSEMI": ".bdf",
    rb"PAR1[\0-\x08\x15]": ".parquet",
    rb"\x93NUMPY": ".npy",
    rb"MATLAB \d\.\d MAT-file|\x89HDF\r\n": ".mat",
}
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_LINES_OF_TEXT = re.compile(rb"([^\0-\x08\r\n]*+[\r\n]++){3}[^\0-\x08]*+")


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def format_of(path: Path) -> str:
    """The usual ending of a file's format. The file's own ending counts only as a last resort."""
    with gzip.open(path) if is_gzip(path) else path.open("rb") as file:
        try:
            first = file.read(512)
        except EOFError:
            first = b""
    for signature, suffix in _SIGNATURES.items():
        if re.match(signature, first):
            return suffix
    if first.startswith(_ZIP):
        return _format_of_zip(path)
    if first.startswith(_OLD_OFFICE):
        raise RecordingError("is an old (.xls) or encrypted workbook: save it as xlsx or CSV")
    if path.suffix.lower() != ".hea" and _LINES_OF_TEXT.fullmatch(first):
        return TEXT
    return path.suffix.lower()


def read_bytes(path: Path, warnings: list[str]) -> Iterator[bytes]:
    """Yield a file's content, gunzipped if need be, and add to `warnings` if it is cut short."""
    zipped = is_gzip(path)
    with path.open("rb") as file:
        if not zipped:
            yield from iter(lambda: file.read(BLOCK_BYTES), b"")
            return
        # At a break in the stream, `read` would discard what it had unpacked. `read1` keeps it.
        unzipped, held = gzip.GzipFile(fileobj=file), bytearray()
        try:
            while part := unzipped.read1(BLOCK_BYTES):
                held += part
                if len(held) >= BLOCK_BYTES:
                    check_unpacked(unzipped.tell(), file.tell())
                    yield bytes(held)
                    held.clear()
        except EOFError:
            warnings.append("the file is cut short: its gzip stream breaks off")
        yield bytes(held)


def check_gzip(path: Path) -> list[str]:
    """Unpack a file and discard the result, to check its size quickly. Returns any warnings."""
    warnings: list[str] = []
    for _ in read_bytes(path, warnings):
        pass
    return warnings


def format_of_members(names: list[str]) -> str | None:
    """The format of a zip file with these members, if it is that of one recording."""
    if "[Content_Types].xml" in names:
        return ".xlsx"
    return ".npz" if all(name.endswith(".npy") for name in names) else None


def _format_of_zip(path: Path) -> str:
    if is_gzip(path):
        raise RecordingError("is a zip archive within gzip: unpack it first")
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    # A member cannot lie about its size: zipfile reads no further than it states.
    check_unpacked(sum(member.file_size for member in members), path.stat().st_size)
    names = [member.filename for member in members]
    if suffix := format_of_members(names):
        return suffix
    raise RecordingError(
        f"is a zip archive ({', '.join(map(repr, names[:5]))}) and not an xlsx workbook: unpack "
        "it and name the recording, or save it as CSV"
    )
