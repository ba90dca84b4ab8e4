"""What every format's reader takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import Literal, Protocol, TypeAlias, TypedDict

from pulsewarden.recordings.signal import RecordingError, Signal

TimeUnit: TypeAlias = Literal["ns", "us", "ms", "s", "min", "h", "d"]
DecimalMark: TypeAlias = Literal["point", "comma"]
DateOrder: TypeAlias = Literal["dmy", "mdy"]


class ReadOptions(TypedDict, total=False):
    """What a file may leave open. Each is also a flag of the commands that read files."""

    invert: bool
    """Turn the pleth the other way up."""
    record: str | None
    """Which record of a table with a `record` column, or which sheet of a workbook."""
    time_column: str | None
    """Its name or number, or "none" to ignore the file's times."""
    time_unit: TimeUnit | None
    decimal: DecimalMark | None
    date_order: DateOrder | None


@dataclass(frozen=True)
class Request:
    """The options as a reader sees them."""

    fs: float | None = None
    invert: bool = False
    record: str | None = None
    time_column: str | None = None
    time_unit: TimeUnit | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None


class Source(Protocol):
    """An opened file, whose channels are named before any is decoded."""

    names: list[str]

    def load(self, indices: Sequence[int]) -> list[Signal]:
        """Decode the channels at these places in `names`."""


def import_extra(module: str, format_name: str) -> ModuleType:
    """Import a library that only the `formats` extra installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise RecordingError(
            f"reading {format_name} needs the package {module.partition('.')[0]}: "
            "install it with pip install 'pulsewarden[formats]'"
        ) from error
