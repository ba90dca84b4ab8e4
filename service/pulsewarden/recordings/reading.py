"""Opens a recording of any format and picks its channels."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Unpack

from pulsewarden.recordings.channels import service_channel, service_channels
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import ReadOptions, Request, Source
from pulsewarden.signals import PLETH

_SOURCES = {
    ".hea": "wfdb_records.WfdbSource",
}
_TEXT_SOURCE = "tables.TableSource"
SUFFIXES = (*_SOURCES, ".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
"""The endings by which a recording is found when only its name is known."""


def read_signal(
    path: str | PathLike[str],
    channel: str | None = None,
    fs: float | None = None,
    **options: Unpack[ReadOptions],
) -> Signal:
    """Read a recording's pleth: the channel named, or else the one with a usual name for it."""
    request = Request(fs, **options)
    with _opened(Path(path), request) as source:
        index = _find(source.names, channel) if channel else _find_pleth(source.names)
        (signal,) = source.load([index])
        return _finish(signal, PLETH, request)


def read_signals(
    path: str | PathLike[str],
    channel: str | Sequence[str] | None = None,
    fs: float | None = None,
    *,
    wants: Callable[[str, float], bool] | None = None,
    **options: Unpack[ReadOptions],
) -> list[Signal]:
    """Read the channels named (`NAME` or `NAME=service_channel`), or else all of them.

    Only those are returned whose service channel and rate `wants` accepts.
    """
    request = Request(fs, **options)
    with _opened(Path(path), request) as source:
        channels = dict(enumerate(service_channels(source.names)))
        if channel:
            choices = [channel] if isinstance(channel, str) else channel
            named = [choice.partition("=") for choice in choices]
            found = [(_find(source.names, name), to) for name, _, to in named]
            channels = {index: to.strip() or channels[index] for index, to in found}
        loaded = zip(source.load(list(channels)), channels.values(), strict=True)
        signals = [_finish(signal, to, request) for signal, to in loaded]
        wanted = [s for s in signals if wants is None or wants(s.channel, s.fs)]
        if not wanted:
            held = ", ".join(f"{s.name} ({s.channel}, {s.fs:g} Hz)" for s in signals)
            raise RecordingError(
                f"no channel suits this kind of verdict: {held}. If one goes by another name, "
                "say what it is, as in --channel NAME=ecg"
            )
        return wanted


def stem(path: str | PathLike[str]) -> str:
    """A recording's name, without its folder and the ending of its format."""
    path = Path(path)
    if _header_of(path).name == f"{path.name}.hea":
        return path.name
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem


def _header_of(path: Path) -> Path:
    """The WFDB header that `path` stands for, or else `path`."""
    if not path.is_file() and (header := Path(f"{path}.hea")).is_file():
        return header
    if path.suffix in {".dat", ".mat"} and (header := path.with_suffix(".hea")).is_file():
        return header
    return path


@contextmanager
def _opened(path: Path, request: Request) -> Iterator[Source]:
    """Open a file, and put its name before whatever goes wrong with it."""
    try:
        if request.fs is not None and not (0 < request.fs < math.inf):
            raise RecordingError(f"--fs must be a positive number of Hz, not {request.fs}")
        path = _header_of(path)
        module, _, name = _SOURCES.get(path.suffix.lower(), _TEXT_SOURCE).partition(".")
        yield getattr(import_module(f"{__package__}.{module}"), name)(path, request)
    except RecordingError as error:
        raise RecordingError(f"{path}: {error}") from error
    except OSError as error:
        raise RecordingError(f"{error.filename or path}: {error.strerror or error}") from error


def _find(names: list[str], wanted: str) -> int:
    wanted = wanted.strip()
    for matches in (
        lambda index: names[index] == wanted,
        lambda index: names[index].casefold() == wanted.casefold(),
        lambda index: service_channel(names[index]) == service_channel(wanted),
    ):
        if len(found := list(filter(matches, range(len(names))))) == 1:
            return found[0]
    raise RecordingError(f"no single channel is named {wanted!r}. {_listing(names)}")


def _find_pleth(names: list[str]) -> int:
    found = [index for index, name in enumerate(names) if service_channel(name) == PLETH]
    if len(found) == 1:
        return found[0]
    raise RecordingError(f"no channel has a usual name for the pleth. {_listing(names)}")


def _listing(names: list[str]) -> str:
    return f"Choose one with --channel: {', '.join(map(repr, names))}"


def _finish(signal: Signal, channel: str, request: Request) -> Signal:
    signal.channel = channel
    signal.inverted = request.invert and channel == PLETH
    return signal
