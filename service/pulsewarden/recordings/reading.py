"""Opens a recording of any format and picks its channels."""

import math
from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path
from typing import Unpack

from pulsewarden.recordings.channels import is_anonymous, service_channel, service_channels
from pulsewarden.recordings.diagnostics import diagnose
from pulsewarden.recordings.edf import EdfSource
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import ReadOptions, Request, Source, naming
from pulsewarden.recordings.tables.source import GRIDS, TableSource
from pulsewarden.recordings.vital import VitalSource
from pulsewarden.recordings.wfdb_records import WfdbSource
from pulsewarden.signals import MAX_WAVEFORM_FS, MIN_WAVEFORM_FS, PLETH

_SOURCES: dict[str, Callable[[Path, Request], Source]] = {
    ".hea": WfdbSource,
    ".edf": EdfSource,
    ".bdf": EdfSource,
    ".vital": VitalSource,
}
_TEXT_SUFFIXES = [f"{kind}{zipped}" for kind in (".csv", ".tsv", ".txt") for zipped in ("", ".gz")]
_MAX_LISTED = 40


def read_signal(
    path: str | PathLike[str],
    channel: str | None = None,
    fs: float | None = None,
    **options: Unpack[ReadOptions],
) -> Signal:
    """Read a recording's pleth: the channel named, or else the one with a usual name for it.

    `fs` overrules the file's own rate. Doubts about the result are in its `warnings`.
    """
    path, request = _header_of(Path(path)), Request(fs, **options)
    with naming(path):
        source = _open(path, request)
        index = _find(source.names, channel) if channel else _find_pleth(source.names)
        (signal,) = _load(source, {index: PLETH}, request)
        if signal.fs < MIN_WAVEFORM_FS:
            raise RecordingError(
                f"{signal.name} has a sample every {1 / signal.fs:.3g} s, which makes it a trend "
                f"and not a waveform: pulses need {MIN_WAVEFORM_FS:g} Hz or more. Use --kind "
                "trends or, if that rate is wrong, --fs or --time-unit"
            )
        if signal.fs > MAX_WAVEFORM_FS:
            raise RecordingError(
                f"{signal.name} has a rate of {signal.fs:g} Hz, and the most is "
                f"{MAX_WAVEFORM_FS:g}. If that rate is wrong, give --fs or --time-unit"
            )
        if service_channel(signal.name).startswith("ecg"):
            signal.warnings.append(f"{signal.name} is named as an ECG lead: see --kind ecg")
        return signal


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
    path, request = _header_of(Path(path)), Request(fs, **options)
    with naming(path):
        source = _open(path, request)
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
            fitting = (to for to in (only.channel, PLETH, "ecg") if wants(to, only.fs))
            only.channel = next(fitting, only.channel)
        if wanted := [signal for signal in signals if wants(signal.channel, signal.fs)]:
            return wanted
        held = ", ".join(f"{s.name!r} ({s.fs:.4g} Hz)" for s in signals[:_MAX_LISTED])
        raise RecordingError(
            f"no channel suits this kind of verdict: {held}. If one goes by an unusual name, "
            "say what it is, as in --channel NAME=ecg"
        )


def stem(path: str | PathLike[str]) -> str:
    """A recording's name, without its folder and the ending of its format."""
    path = _header_of(Path(path))
    return (path.with_suffix("") if path.suffix.lower() == ".gz" else path).stem


def find_recording(folder: Path, name: str) -> Path | None:
    """The recording of this name in a folder, whatever its format."""
    suffixes = ["", *_SOURCES, *GRIDS, *_TEXT_SUFFIXES]
    paths = (folder / f"{name}{s}" for suffix in suffixes for s in (suffix, suffix.upper()))
    return next((path for path in paths if path.is_file()), None)


def _header_of(path: Path) -> Path:
    """The WFDB header that `path` stands for, or else `path`."""
    if not path.is_file() and (header := Path(f"{path}.hea")).is_file():
        return header
    if path.suffix in {".dat", ".mat"} and (header := path.with_suffix(".hea")).is_file():
        return header
    return path


def _open(path: Path, request: Request) -> Source:
    if request.fs is not None and not (0 < request.fs < math.inf):
        raise RecordingError(f"--fs must be a positive number of Hz, not {request.fs}")
    if path.is_dir():
        raise RecordingError("is a folder: name the recordings in it")
    if not path.stat().st_size:
        raise RecordingError("is empty" if path.is_file() else "is not a regular file")
    source = _SOURCES.get(path.suffix.lower(), TableSource)(path, request)
    if not source.names:
        raise RecordingError("holds no signal")
    return source


def _load(source: Source, channels: dict[int, str], request: Request) -> list[Signal]:
    signals = source.load(list(channels))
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
        if channel == PLETH and MIN_WAVEFORM_FS <= signal.fs <= MAX_WAVEFORM_FS:
            signal.warnings += diagnose(signal)
    return signals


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


def _find_pleth(names: list[str]) -> int:
    channels = [service_channel(name) for name in names]
    found = [index for index, channel in enumerate(channels) if channel == PLETH]
    if len(found) == 1:
        return found[0]
    if found:
        raise RecordingError(f"several channels could be the pleth. {_listing(names)}")
    if len(names) == 1 and is_anonymous(names[0]):
        return 0
    advice = ""
    if {"red", "ir"} & set(channels):
        advice = ". Raw red or infra-red light also needs --invert"
    elif any(channel.startswith("ecg") for channel in channels):
        advice = ". For the ECG, use --kind ecg"
    elif {"hr", "pulse", "spo2"} & set(channels):
        advice = ". Numbers such as a heart rate are trends, not waveforms: use --kind trends"
    elif names == ["column 1", "column 2"]:
        advice = ". If the two are one column with decimal commas, give --decimal comma"
    raise RecordingError(f"no channel has a usual name for the pleth. {_listing(names)}{advice}")


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return f"Choose one with --channel: {', '.join(map(repr, names[:_MAX_LISTED]))}{more}"
