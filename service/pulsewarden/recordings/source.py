"""What every format's reader takes and gives."""

import errno
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from tempfile import gettempdir
from types import MappingProxyType, ModuleType
from typing import Literal, TypeAlias, TypedDict

from pulsewarden.recordings.signal import RecordingError, Signal

TimeUnit: TypeAlias = Literal["ns", "us", "ms", "s", "min", "h", "d"]
DecimalMark: TypeAlias = Literal["point", "comma"]
DateOrder: TypeAlias = Literal["dmy", "mdy"]
EmptyRows: TypeAlias = Literal["skip", "missing"]


class ReadOptions(TypedDict, total=False):
    """Answers to what a file may leave open. Each is also a flag of the commands."""

    invert: bool
    """Turn the pleth the other way up."""
    record: str | None
    """Which record of a table with a `record` column, or which sheet of a workbook."""
    time_column: str | None
    """The name or number of the column of times, or "none" to ignore the file's times."""
    time_unit: TimeUnit | None
    decimal: DecimalMark | None
    date_order: DateOrder | None
    empty_rows: EmptyRows | None
    """What an empty row is in a table without times."""


@dataclass(frozen=True)
class Request:
    """`ReadOptions` and the sample rate, with a default for each."""

    fs: float | None = None
    invert: bool = False
    record: str | None = None
    time_column: str | None = None
    time_unit: TimeUnit | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    empty_rows: EmptyRows | None = None
    tick_s: float | None = None
    """The unit of a column of times that states none, if another file gives that unit."""


class Source(ABC):
    """An opened file, whose channels are named before any is decoded."""

    names: list[str]
    aliases: Mapping[str, str] = MappingProxyType({})
    """The file's other names for its channels, such as `CH1`, each with its entry in `names`."""
    left_out: Sequence[str] = ()
    """The named columns that hold no numbers."""

    @abstractmethod
    def load(self, indices: Sequence[int]) -> list[Signal]:
        """Decode the channels at these places in `names`."""


def import_extra(module: str, format_name: str) -> ModuleType:
    """Import a library that only the `formats` extra installs."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise RecordingError(
            f"reading {format_name} needs the package {module.partition('.')[0]}: "
            "install it with pip install 'pulsewarden[formats]'"
        ) from error
    except ImportError as error:  # as when memory is too short to map its libraries
        raise RecordingError(f"cannot load {module}, which reads {format_name}: {error}") from error


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into an error that begins with its name."""
    try:
        yield
    except RecordingError as error:
        raise RecordingError(f"{path}: {error}") from error
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise RecordingError(f"{error.filename or path}: {error.strerror or error}") from error
    except MemoryError as error:
        raise RecordingError(
            f"{path}: does not fit in memory. Text, WFDB, EDF and Parquet are read in pieces"
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise RecordingError(
                f"{path}: its samples do not fit in {gettempdir()}: set TMPDIR to a folder with "
                "more room"
            ) from error
        # The formats' libraries raise errors of every class on a damaged file.
        raise RecordingError(
            f"{path}: is damaged, cut short or not in the format that its name says "
            f"({type(error).__name__}: {error})"
        ) from error
