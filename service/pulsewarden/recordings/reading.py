"""Opens a recording of any format and picks its channels."""

import math
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path, PurePath
from tempfile import TemporaryDirectory
from typing import TypeAlias, Unpack

from pulsewarden.recordings.arrays import open_matlab, open_numpy
from pulsewarden.recordings.channels import (
    is_anonymous,
    other_wave_in,
    service_channel,
    service_channels,
)
from pulsewarden.recordings.containers import check_gzip, format_of, is_gzip, read_bytes
from pulsewarden.recordings.diagnostics import diagnose
from pulsewarden.recordings.edf import EdfSource
from pulsewarden.recordings.limits import MAX_BYTES, MAX_CHANNELS, check_count
from pulsewarden.recordings.rates import (
    MAX_FILE_FS,
    MAX_TREND_FS,
    MIN_FILE_FS,
    as_trend,
    at_service_rate,
)
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import ReadOptions, Request, Source, naming
from pulsewarden.recordings.tables.binary import ParquetGrid, WorkbookGrid
from pulsewarden.recordings.tables.source import TableSource
from pulsewarden.recordings.vital import VitalSource
from pulsewarden.recordings.wfdb_records import WfdbSource, files_named, header_bytes
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH

Wants: TypeAlias = Callable[[str, float], bool]
"""Whether a channel is of use, by the service's name for it and its rate."""

_SOURCES: dict[str, Callable[[Path, Request], Source]] = {
    ".hea": WfdbSource,
    ".edf": EdfSource,
    ".bdf": EdfSource,
    ".vital": VitalSource,
    ".xlsx": lambda path, request: TableSource(path, request, WorkbookGrid(path, request)),
    ".parquet": lambda path, request: TableSource(path, request, ParquetGrid(path, request)),
    ".npy": open_numpy,
    ".npz": open_numpy,
    ".mat": open_matlab,
}
_OTHER_SUFFIXES = [".xlsm", ".pq", ".csv", ".csv.gz", ".tsv", ".tsv.gz", ".txt", ".txt.gz", ".log"]
_MAX_LISTED = 40


def read_signal(
    path: str | PathLike[str],
    channel: str | None = None,
    fs: float | None = None,
    **options: Unpack[ReadOptions],
) -> Signal:
    """Read the pleth of a recording in any supported format.

    Args:
        path: The file. A WFDB record may be named without its ending.
        channel: The file's name for the pleth. Without it, the channel with a usual name is taken.
        fs: The sample rate in Hz, for a file that states none or a wrong one.
        options: Answers to what a file leaves open, such as `invert=True`. See `ReadOptions`.

    Returns:
        A `Signal`. Doubts about how the file was read are in its `warnings`.

    Raises:
        RecordingError: The file cannot be read, or could be read in more than one way.

    The command `pulsewarden sample sample.csv` writes the file of this example:

    >>> from pulsewarden.recordings import read_signal
    >>> pleth = read_signal("sample.csv")
    >>> pleth.fs, pleth.samples.shape, pleth.warnings
    (125.0, (22500,), [])
    """
    return read_with_pleth(path, channel, fs, **options)[0]


def read_with_pleth(
    path: str | PathLike[str],
    channel: str | None = None,
    fs: float | None = None,
    *,
    wants: Wants | None = None,
    **options: Unpack[ReadOptions],
) -> list[Signal]:
    """Read a recording's pleth, as `read_signal` does, and other channels with it.

    Args:
        path: The file.
        channel: The file's name for the pleth. Without it, the channel with a usual name is taken.
        fs: The sample rate in Hz, for a file that states none or a wrong one.
        wants: A function of a channel's name in the service and its rate, which says whether to
            return that channel. Without it, only the pleth is returned.
        options: Answers to what a file leaves open. See `ReadOptions`.

    Returns:
        The pleth, and then the other channels.

    >>> from pulsewarden.recordings import read_with_pleth
    >>> signals = read_with_pleth("sample.csv", wants=lambda channel, fs: channel == "ecg")
    >>> [signal.channel for signal in signals]
    ['pleth', 'ecg']
    """
    path, request = header_of(Path(path)), Request(fs, **options)
    with _opened(path, request) as source:
        index = _find(source.names, channel) if channel else _find_pleth(source.names, path)
        others = enumerate(service_channels(source.names) if wants else [])
        channels = {index: PLETH} | {i: to for i, to in others if i != index and to != PLETH}
        pleth, *rest = _load(source, channels, request)
        if pleth.fs < MIN_FILE_FS:
            raise RecordingError(
                f"{pleth.name} has a sample every {1 / pleth.fs:.3g} s, which makes it a trend "
                f"and not a waveform: pulses need about {MIN_WAVEFORM_FS:g} Hz or more. "
                + ("Use --kind trends or, if" if pleth.fs <= MAX_TREND_FS else "If")
                + " that rate is wrong, give --fs or --time-unit"
            )
        if pleth.fs > MAX_FILE_FS:
            raise RecordingError(
                f"{pleth.name} has a rate of {pleth.fs:g} Hz, and the most is "
                f"{round(MAX_FILE_FS, -3):g}. If that rate is wrong, give --fs or --time-unit"
            )
        if service_channel(pleth.name).startswith("ecg"):
            pleth.warnings.append(f"{pleth.name} is named as an ECG lead: see --kind ecg")
        return [at_service_rate(pleth), *(_wanted(rest, wants) if wants else [])]


def read_signals(
    path: str | PathLike[str],
    channel: str | Sequence[str] | None = None,
    fs: float | None = None,
    *,
    wants: Wants | None = None,
    **options: Unpack[ReadOptions],
) -> list[Signal]:
    """Read several channels of a recording, which need not have a pleth.

    Args:
        path: The file.
        channel: One or more of the file's names. `NAME=ecg` also says which channel of the service
            that is. Without it, all channels are read.
        fs: The sample rate in Hz, for a file that states none or a wrong one.
        wants: A function of a channel's name in the service and its rate, which says whether to
            return that channel. If it refuses a channel, it is asked again after a wave has been
            resampled or a number thinned to a rate that the service takes.
        options: Answers to what a file leaves open. See `ReadOptions`.

    >>> from pulsewarden.recordings import read_signals
    >>> [signal.channel for signal in read_signals("sample.csv", ["red", "ecg=ecg_ii"])]
    ['red', 'ecg_ii']
    """
    path, request = header_of(Path(path)), Request(fs, **options)
    with _opened(path, request) as source:
        channels = dict(enumerate(service_channels(source.names)))
        if channel:
            choices = [channel] if isinstance(channel, str) else channel
            named = [(c, "", "") if c in source.names else c.partition("=") for c in choices]
            found = [(_find(source.names, name), to) for name, _, to in named]
            channels = {index: to.strip() or channels[index] for index, to in found}
            if len(set(channels.values())) < len(channels):
                raise RecordingError("--channel gives two channels the same name")
        signals = _load(source, channels, request)
        if wants is None:
            return signals
        if len(signals) == 1 and is_anonymous((only := signals[0]).channel):
            waves = {None: [PLETH, "ecg"], "ecg": ["ecg"]}.get(other_wave_in(path.name), [])
            rate = at_service_rate(only).fs
            only.channel = next((c for c in [only.channel, *waves] if wants(c, rate)), only.channel)
        if wanted := _wanted(signals, wants):
            return wanted
        held = ", ".join(f"{s.name!r} ({s.fs:.4g} Hz)" for s in signals[:_MAX_LISTED])
        raise RecordingError(
            f"no channel suits this kind of verdict: {held}. If one goes by an unusual name, "
            "say what it is, as in --channel NAME=ecg"
        )


def stem(path: str | PathLike[str]) -> str:
    """A recording's name, without its folder and the ending of its format."""
    return stem_of_name(header_of(Path(path)))


def stem_of_name(path: PurePath) -> str:
    """Like `stem`, without a look at the disk."""
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem


def is_recording_name(name: str) -> bool:
    """Whether a file's name ends as those of recordings do."""
    return name.lower().removesuffix(".gz").endswith((*_SOURCES, *_OTHER_SUFFIXES, ".dat", ".h5"))


def find_recording(folder: Path, name: str) -> Path | None:
    """The recording of this name in a folder, whatever its format."""
    suffixes = ["", *_SOURCES, *_OTHER_SUFFIXES]
    paths = (folder / f"{name}{s}" for suffix in suffixes for s in (suffix, suffix.upper()))
    return next((path for path in paths if path.is_file()), None)


def header_of(path: Path) -> Path:
    """The WFDB header that `path` stands for, or else `path`."""
    if not path.is_file() and (header := Path(f"{path}.hea")).is_file():
        return header
    if path.suffix in {".dat", ".mat"} and (header := path.with_suffix(".hea")).is_file():
        # A MATLAB file may be a record's signal file, or a recording of its own.
        is_part = path.suffix == ".dat" or path.name in files_named(header_bytes(header))
        return header if is_part else path
    return path


@contextmanager
def _opened(path: Path, request: Request) -> Iterator[Source]:
    with naming(path), ExitStack() as stack:
        _check_file(path, request)
        open_source = _SOURCES.get(format_of(path), TableSource)
        if is_gzip(path) and open_source is not VitalSource:
            check_gzip(path)
            if open_source is not TableSource:  # The libraries for binary formats need to seek.
                path = _gunzip(path, Path(stack.enter_context(TemporaryDirectory())))
        source = open_source(path, request)
        if not source.names:
            raise RecordingError("holds no signal")
        yield source


def _gunzip(path: Path, folder: Path) -> Path:
    with (copy := folder / path.name).open("wb") as file:
        file.writelines(read_bytes(path, []))
    return copy


def _check_file(path: Path, request: Request) -> None:
    if request.fs is not None and not (0 < request.fs < math.inf):
        raise RecordingError(f"--fs must be a positive number of Hz, not {request.fs}")
    if path.is_dir():
        raise RecordingError("is a folder: name the recordings in it")
    if not path.stat().st_size:
        raise RecordingError("is empty" if path.is_file() else "is not a regular file")
    check_count(path.stat().st_size, MAX_BYTES, "bytes")


def _load(source: Source, channels: dict[int, str], request: Request) -> list[Signal]:
    if len(channels) > MAX_CHANNELS:
        raise RecordingError(
            f"has {len(channels):,} channels, and the most that are read at once is "
            f"{MAX_CHANNELS:,}. {_listing(source.names)}"
        )
    signals = source.load(list(channels))
    if not any(len(signal.spool) for signal in signals):
        raise RecordingError("holds no samples")
    if request.fs and len({signal.fs for signal in signals}) > 1:
        raise RecordingError("its channels differ in rate: with --fs, choose some with --channel")
    for signal, channel in zip(signals, channels.values(), strict=True):
        if request.fs and not math.isclose(request.fs, signal.fs, rel_tol=0.01):
            signal.warnings.append(f"--fs {request.fs:g} overrules the file's {signal.fs:g} Hz")
        signal.fs = request.fs or signal.fs
        if not 0 < signal.fs < math.inf:
            raise RecordingError(f"states a sample rate of {signal.fs:g} Hz: give --fs")
        signal.channel = channel
        signal.inverted = request.invert and channel == PLETH
        if channel == PLETH and MIN_FILE_FS <= signal.fs <= MAX_FILE_FS:
            signal.warnings += diagnose(signal)
    return signals


def _wanted(signals: list[Signal], wants: Wants) -> list[Signal]:
    fitted = (s if wants(s.channel, s.fs) else at_service_rate(as_trend(s)) for s in signals)
    return [signal for signal in fitted if wants(signal.channel, signal.fs)]


def _find(names: list[str], wanted: str) -> int:
    wanted = wanted.strip()
    spellings: list[Callable[[str], str]] = [
        str,
        str.casefold,
        lambda name: name.casefold().rpartition("/")[2],
        service_channel,
    ]
    for spell in spellings:
        if len(found := [i for i, name in enumerate(names) if spell(name) == spell(wanted)]) == 1:
            return found[0]
    if f"column {wanted}" in names:
        return names.index(f"column {wanted}")
    raise RecordingError(f"no single channel is named {wanted!r}. {_listing(names)}")


def _find_pleth(names: list[str], path: Path) -> int:
    channels = [service_channel(name) for name in names]
    found = [index for index, channel in enumerate(channels) if channel == PLETH]
    if len(found) == 1:
        return found[0]
    if found:
        raise RecordingError(f"several channels could be the pleth. {_listing(names)}")
    if len(names) == 1 and is_anonymous(names[0]):
        if wave := other_wave_in(path.name):
            raise RecordingError(
                f"its name says that it holds {wave.upper()}, not a pleth. If it is a pleth all "
                f"the same, give --channel {shlex.quote(names[0])}"
                + ". For the ECG, use --kind ecg"
                * (wave == "ecg")
            )
        return 0
    advice = ""
    if {"red", "ir"} & set(channels):
        advice = ". Raw red or infra-red light also needs --invert"
    elif any(channel.startswith("ecg") for channel in channels):
        advice = ". For the ECG, use --kind ecg"
    elif {"hr", "pulse", "spo2"} & set(channels):
        advice = ". For numbers such as a heart rate, which are no waveforms, use --kind trends"
    elif names == ["column 1", "column 2"]:
        advice = ". If the two are one column with decimal commas, give --decimal comma"
    raise RecordingError(f"no channel has a usual name for the pleth. {_listing(names)}{advice}")


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return f"Choose one with --channel: {', '.join(map(repr, names[:_MAX_LISTED]))}{more}"
