"""Stores the archive's files in a folder, or under a prefix in an S3-compatible store."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, unquote

from pulsewarden.errors import PulsewardenError

_S3_URL = re.compile(
    r"s3://(?:(?P<access_key>[^:@/?]+):(?P<secret_key>[^@/?]+)@)?"
    r"(?P<root>[\w.-]+(?:/[^@?]*)?)(?:\?(?P<query>.*))?"
)
_S3_OPTIONS = ("endpoint_override", "region", "scheme", "tls_ca_file_path")
_CONNECT_TIMEOUT_S, _REQUEST_TIMEOUT_S, _ATTEMPTS = 2, 5, 2


class ArchiveError(PulsewardenError):
    """The archive cannot be read or written now."""


class BadFile(ArchiveError):
    """One file is missing or damaged."""

    def __init__(self, message: str, path: str) -> None:
        super().__init__(message)
        self.path = path


class Volume(ABC):
    """A place for files, with paths relative to its root.

    Every call blocks, and may raise `ArchiveError`.
    """

    location: str
    """The root's path or URL, without credentials."""

    @abstractmethod
    def create(self) -> None:
        """Make the root. A write never makes it, so no file lands under a mount that has gone."""

    @abstractmethod
    def put(self, path: str, data: bytes | memoryview) -> None:
        """The file appears whole or not at all, and is durable on return."""

    @abstractmethod
    def delete(self, path: str) -> None:
        """Delete a file durably, with any remains of an interrupted `put`. It need not exist."""

    @abstractmethod
    def _open(self, path: str) -> Any: ...

    @contextmanager
    def reading(self, path: str) -> Iterator[Any]:
        """A file that pyarrow can read. Raises `BadFile` if there is none."""
        with self._doing("read"):
            try:
                file = self._open(path)
            except FileNotFoundError:
                raise BadFile(f"the archive at {self.location} lacks {path}", path) from None
            with file:
                yield file

    def get(self, path: str) -> bytes:
        with self.reading(path) as file:
            return bytes(file.read())

    @contextmanager
    def _doing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise ArchiveError(f"cannot {verb} the archive at {self.location}: {cause}") from error


class FolderVolume(Volume):
    def __init__(self, root: Path) -> None:
        self.root = root.expanduser().absolute()
        self.location = str(self.root)

    def create(self) -> None:
        with self._doing("create"):
            self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
            sync_folder(self.root.parent)

    def put(self, path: str, data: bytes | memoryview) -> None:
        target = self.root / path
        with self._doing("write to"):
            for part in reversed(Path(path).parents[:-1]):
                if not (folder := self.root / part).is_dir():
                    folder.mkdir(exist_ok=True)
                    sync_folder(folder.parent)
            try:
                with _unfinished(target).open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                _unfinished(target).replace(target)
            except OSError:
                _unfinished(target).unlink(missing_ok=True)
                raise
            sync_folder(target.parent)

    def delete(self, path: str) -> None:
        target = self.root / path
        with self._doing("delete from"), suppress(FileNotFoundError):
            _unfinished(target).unlink(missing_ok=True)
            target.unlink(missing_ok=True)
            sync_folder(target.parent)

    def _open(self, path: str) -> Any:
        import pyarrow

        return pyarrow.OSFile(str(self.root / path))


class S3Volume(Volume):
    def __init__(self, url: str) -> None:
        match = _S3_URL.fullmatch(url)
        options = dict(parse_qsl(match["query"] or "")) if match else {}
        if match is None or options.keys() - set(_S3_OPTIONS):
            raise PulsewardenError(  # any part of it may be a secret, so none is quoted
                "--archive-url is not s3://BUCKET/PREFIX, with no options but "
                f"{', '.join(_S3_OPTIONS)}. Percent-encode special characters in a key"
            )
        self._root = unquote(match["root"]).rstrip("/")
        self.location = f"s3://{self._root}"
        keys = {name: unquote(match[name]) for name in ("access_key", "secret_key") if match[name]}
        # The standard variables, which pyarrow's constructor overlooks.
        usual = {
            "endpoint_override": os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL"),
            "region": os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION"),
        }
        self._options = usual | options | keys

    def create(self) -> None:
        """Do nothing: a prefix needs no creating, and the bucket is its owner's to set up."""

    def put(self, path: str, data: bytes | memoryview) -> None:
        with (
            self._doing("write to"),
            self._files.open_output_stream(f"{self._root}/{path}", compression=None) as file,
        ):
            file.write(data)

    def delete(self, path: str) -> None:
        with self._doing("delete from"), suppress(FileNotFoundError):
            self._files.delete_file(f"{self._root}/{path}")

    def _open(self, path: str) -> Any:
        return self._files.open_input_file(f"{self._root}/{path}")

    @cached_property
    def _files(self) -> Any:
        from pyarrow import fs

        try:
            return fs.S3FileSystem(
                **self._options,
                connect_timeout=_CONNECT_TIMEOUT_S,
                request_timeout=_REQUEST_TIMEOUT_S,
                retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=_ATTEMPTS),
                allow_delayed_open=True,  # a small file is then one request, not three
                background_writes=False,
            )
        except ValueError as error:
            raise ArchiveError(f"cannot use the archive at {self.location}: {error}") from error


def open_volume(url: str) -> Volume:
    """The volume for a folder or an s3:// URL. It checks the URL's form, and does no I/O."""
    if url.startswith("s3://"):
        return S3Volume(url)
    if url.startswith("file:///"):
        return FolderVolume(Path(unquote(url.removeprefix("file://"))))
    if "://" in url:
        raise PulsewardenError("--archive-url is neither a folder nor s3://BUCKET/PREFIX")
    return FolderVolume(Path(url))


def sync_folder(folder: Path) -> None:
    """A new or deleted name is durable only once its folder is."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _unfinished(target: Path) -> Path:
    """The name of a file while it is written. pandas and `*.parquet` both skip it."""
    return target.with_name(f".{target.name}.part")
