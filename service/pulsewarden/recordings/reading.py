"""Reads the channels of a recording that a caller asks for."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias, Unpack

from pulsewarden.channels import ARTERIAL, ECG
from pulsewarden.recordings.channels import (
    is_anonymous,
    other_wave_in,
    service_channel,
    service_channels,
)
from pulsewarden.recordings.choosing import choose, find, find_pleth, none_suits
from pulsewarden.recordings.file_names import header_of
from pulsewarden.recordings.fitting import Wants as Wants
from pulsewarden.recordings.fitting import fit, name_left_out, name_unchecked
from pulsewarden.recordings.grouping import part_of
from pulsewarden.recordings.joining import read_partners
from pulsewarden.recordings.opening import load, opened
from pulsewarden.recordings.rates import (
    MAX_FILE_FS,
    MAX_TREND_FS,
    MIN_FILE_FS,
    as_trend,
    at_service_rate,
)
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import ReadOptions, Request
from pulsewarden.recordings.tables.binary import ColumnsGrid
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH

Recording: TypeAlias = str | PathLike[str] | ColumnsGrid
"""A file's path, or the columns of a table that is in memory."""


def read_signal(
    path: Recording,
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
    path: Recording,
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
            return that channel. The recording's other files are searched too. Without it, only
            the pleth is returned.
        options: Answers to what a file leaves open. See `ReadOptions`.

    Returns:
        The pleth, and then the other channels.

    >>> from pulsewarden.recordings import read_with_pleth
    >>> signals = read_with_pleth("sample.csv", wants=lambda channel, fs: channel == "ecg")
    >>> [signal.channel for signal in signals]
    ['pleth', 'ecg']
    """
    recording, request = _located(path), Request(fs, **options)
    with opened(recording, request) as source:
        index = find(source, channel) if channel else find_pleth(source, _file_name(recording))
        others = enumerate(service_channels(source.names) if wants else [])
        channels = {index: PLETH} | {i: to for i, to in others if i != index and to != PLETH}
        pleth, *rest = load(source, channels, request)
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
    if wants is None:
        return [at_service_rate(pleth)]
    partners, notes = read_partners(recording, request, [pleth, *rest], wants)
    kept, left_out = fit([*rest, *partners], wants)
    pleth.warnings += [*notes, *name_left_out(left_out, [], wants)]
    return [at_service_rate(pleth), *kept]


def read_signals(
    path: Recording,
    channel: str | Sequence[str] | None = None,
    fs: float | None = None,
    *,
    wants: Wants | None = None,
    unnamed: str | None = None,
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
            resampled or a number thinned to a rate that the service takes. Unless `channel` is
            given, the recording's other files are searched too.
        unnamed: The channel to take a file's only wave for, if nothing says what that wave is.
        options: Answers to what a file leaves open. See `ReadOptions`.

    Returns:
        The channels, in the service's units. Their `warnings` name what was left out.

    >>> from pulsewarden.recordings import read_signals
    >>> [signal.channel for signal in read_signals("sample.csv", ["red", "ecg=ecg_ii"])]
    ['red', 'ecg_ii']
    """
    recording, request = _located(path), Request(fs, **options)
    with opened(recording, request) as source:
        signals = load(source, choose(source, channel), request)
        notes: list[str] = []
        if wants and len(signals) == 1 and is_anonymous(signals[0].channel):
            _name_only_channel(signals[0], _file_name(recording), wants, unnamed)
        if wants and not channel:
            partners, notes = read_partners(recording, request, signals, wants)
            signals += partners
        kept, left_out = fit(signals, wants)
        if not kept or (channel and any(left_out.values())):
            reasons = [*filter(None, left_out.values()), *notes]
            raise RecordingError(". ".join(reasons) or none_suits(signals, wants))
    notes += name_left_out(left_out, [] if channel else source.left_out, wants, every=bool(channel))
    if wants and not channel:
        notes += name_unchecked(kept)
    for signal in kept:
        signal.warnings = [*signal.warnings, *notes]
    return kept


def _located(recording: Recording) -> Path | ColumnsGrid:
    return recording if isinstance(recording, ColumnsGrid) else header_of(Path(recording))


def _file_name(recording: Path | ColumnsGrid) -> str:
    return recording.name if isinstance(recording, Path) else ""


def _name_only_channel(only: Signal, file_name: str, wants: Wants, unnamed: str | None) -> None:
    """Name a file's one nameless channel: after the file if that tells, or else as is wanted."""
    part, wave = part_of(Path(file_name)), other_wave_in(file_name)
    if part and part.content.is_readings and part.channel and as_trend(only).fs <= MAX_TREND_FS:
        names = [part.channel]
    elif wave is None:
        names = [only.channel, *([unnamed] if unnamed else [PLETH, ECG])]
    else:
        names = [only.channel, *([wave] if wave in (ECG, *ARTERIAL) else [])]
    rate = at_service_rate(only).fs
    only.channel = next((name for name in names if wants(name, rate)), only.channel)
