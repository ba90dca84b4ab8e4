"""Zip and tar archives, from which one recording at a time is unpacked."""

import bz2
import gzip
import lzma
import re
import shutil
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from threading import Lock
from typing import IO, Any

from pulsewarden.recordings import RecordingError
from pulsewarden.recordings.containers import BLOCK_BYTES, format_of_members
from pulsewarden.recordings.limits import MAX_LINE_CHARS, check_packing, check_unpacked

_ENDING = re.compile(r"\.(zip|tar(\.(gz|bz2|xz))?|tgz|tbz2?|txz)$", re.IGNORECASE)
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TAR_MARK_AT = 257


class Archive:
    """An archive's members. The file is open only from the first `unpack` until `close`.

    A member is unpacked under its file name alone, so it cannot be written outside its folder.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.members: dict[PurePosixPath, Any] = {}
        self.headers: dict[PurePosixPath, bytes] = {}
        """The content of each WFDB header, which says what other members belong to it."""
        self.damage: str | None = None
        """Why some members may be missing, if the archive is damaged."""
        self._lock, self._stack = Lock(), ExitStack()
        self._opened: Any = None
        self._list()

    def unpack(self, member: PurePosixPath, folder: Path) -> None:
        with self._lock:
            self._opened = self._opened or self._stack.enter_context(self._open())
            copy = folder / member.name
            with self._read(self.members[member]) as packed, copy.open("wb") as file:
                shutil.copyfileobj(packed, file, BLOCK_BYTES)

    def close(self) -> None:
        with self._lock:
            self._stack.close()
            self._opened = None

    def _note(self, name: str, entry: object, read: Callable[[Any], IO[bytes] | None]) -> None:
        member = PurePosixPath(name.replace("\\", "/").lstrip("/"))
        self.members[member] = entry  # Of members with one name, the last counts.
        if member.suffix == ".hea":
            with suppress(Exception):  # The error is reported when the member is unpacked.
                if file := read(entry):
                    self.headers[member] = file.read(MAX_LINE_CHARS)

    def _list(self) -> None:
        raise NotImplementedError

    def _open(self) -> Any:
        raise NotImplementedError

    def _read(self, entry: Any) -> IO[bytes]:
        raise NotImplementedError


class _Zip(Archive):
    def _list(self) -> None:
        with self._open() as archive:
            for entry in archive.infolist():
                if not entry.filename.endswith(("/", "\\")):
                    self._note(entry.filename, entry, archive.open)

    def _open(self) -> zipfile.ZipFile:
        return zipfile.ZipFile(self.path)

    def _read(self, entry: zipfile.ZipInfo) -> IO[bytes]:
        if entry.flag_bits & 1:
            raise RecordingError("is encrypted: unpack the archive first")
        check_unpacked(entry.file_size, entry.compress_size)
        file: IO[bytes] = self._opened.open(entry)
        return file


class _Tar(Archive):
    _listed_bytes = 0
    """The uncompressed size up to the end of the last member."""

    def _list(self) -> None:
        with _decompressed(self.path) as stream, tarfile.open(fileobj=stream, mode="r:") as tar:
            try:
                for entry in tar:
                    check_packing(entry.offset_data + entry.size, self.path.stat().st_size)
                    if entry.isfile() or entry.islnk() or entry.issym():
                        self._note(entry.name, entry, tar.extractfile)
                    self._listed_bytes = tar.offset
                # Only zeros may follow the last member. `tarfile` mistakes a damaged member for the
                # end, so check that. Reading on also makes a decompressor verify its checksum.
                stream.seek(self._listed_bytes)
                if set(stream.read(BLOCK_BYTES)) != {0}:
                    raise EOFError
            except (EOFError, tarfile.ReadError):
                self.damage = f"is cut short or damaged after {len(self.members):,} files"

    def _open(self) -> tarfile.TarFile:
        stream = self._stack.enter_context(_decompressed(self.path))
        if _decompressor(self.path):
            # Decompress once to a file. Seeking back in a compressed stream reads it from the
            # start.
            plain = self._stack.enter_context(TemporaryFile())  # noqa: SIM115
            with suppress(EOFError):
                while plain.tell() < self._listed_bytes and (block := stream.read1(BLOCK_BYTES)):
                    plain.write(block)
            plain.seek(0)
            stream = plain
        return tarfile.open(fileobj=stream, mode="r:")

    def _read(self, entry: tarfile.TarInfo) -> IO[bytes]:
        with suppress(KeyError):
            tar: tarfile.TarFile = self._opened
            if file := tar.extractfile(entry):
                return file
        raise RecordingError(f"is a link to {entry.linkname}, which the archive does not hold")


def is_archive_name(name: str) -> bool:
    return bool(_ENDING.search(name))


def without_ending(name: str) -> str:
    return _ENDING.sub("", name) or name


def open_archive(path: Path) -> Archive | None:
    """Open an archive, recognised by its content.

    Returns None for any other file, and for a recording that is stored as a zip, such as a
    workbook.
    """
    try:
        with _decompressed(path) as stream:
            first = stream.read(tarfile.BLOCKSIZE)
    except (OSError, EOFError, lzma.LZMAError, zlib.error):
        first = b""
    if first.startswith(b"ustar", _TAR_MARK_AT):
        return _Tar(path)
    if first.startswith((b"PK\3\4", b"PK\5\6")) and not _decompressor(path):
        with suppress(zipfile.BadZipFile):
            archive = _Zip(path)
            is_recording = format_of_members(list(map(str, archive.members)))
            return None if is_recording and not is_archive_name(path.name) else archive
    return None


def _decompressor(path: Path) -> Callable[..., Any] | None:
    with path.open("rb") as file:
        first = file.read(8)
    return next((each for mark, each in _DECOMPRESSORS.items() if first.startswith(mark)), None)


def _decompressed(path: Path) -> Any:
    return (_decompressor(path) or open)(path, "rb")
