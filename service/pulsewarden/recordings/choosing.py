"""Finds the channels that a user names, and lists the names that would work if there is none."""

import re
import shlex
from collections.abc import Callable, Sequence

from pulsewarden.channels import ARTERIAL, WAVES, find_channel
from pulsewarden.recordings.channels import (
    is_anonymous,
    is_numeric,
    other_wave_in,
    service_channel,
    service_channels,
)
from pulsewarden.recordings.rates import MAX_TREND_FS, service_fs
from pulsewarden.recordings.signal import RecordingError, Signal
from pulsewarden.recordings.source import Source
from pulsewarden.signals import PLETH

_MAX_LISTED = 40
_PACKET_NAME = re.compile(r"[a-z][a-z0-9_]*")


def choose(source: Source, choices: str | Sequence[str] | None) -> dict[int, str]:
    """The places of the chosen channels, or else of all, each with the service's name for it.

    A choice is a name in the file, or `NAME=ecg` to say which channel of the service that is.
    """
    channels = dict(enumerate(service_channels(source.names)))
    if not choices:
        return channels
    chosen = {}
    for choice in [choices] if isinstance(choices, str) else choices:
        name, _, meant = (choice, "", "") if choice in source.names else choice.partition("=")
        index, meant = find(source, name), meant.strip()
        is_as_wanted = not meant or _PACKET_NAME.fullmatch(meant)
        chosen[index] = (meant if is_as_wanted else find_channel(meant) or meant) or channels[index]
    if len(set(chosen.values())) < len(chosen):
        raise RecordingError("--channel gives two channels the same name")
    return chosen


def find(source: Source, wanted: str) -> int:
    """The place of the one channel that has this name, in the file's spelling or in any other."""
    names, wanted = source.names, wanted.strip()
    aliases = {alias.casefold(): name for alias, name in source.aliases.items()}
    if wanted not in names:
        wanted = aliases.get(wanted.casefold(), wanted)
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
    raise RecordingError(f"no single channel is named {wanted!r}. {listing(source)}")


def find_pleth(source: Source, file_name: str) -> int:
    """The place of the one channel that has a usual name for a pleth, or of the only channel."""
    names = source.names
    channels = [service_channel(name) for name in names]
    found = [index for index, channel in enumerate(channels) if channel == PLETH]
    if len(found) == 1:
        return found[0]
    if found:
        raise RecordingError(f"several channels could be the pleth. {listing(source)}")
    if len(names) == 1 and is_anonymous(names[0]):
        if wave := other_wave_in(file_name):
            raise RecordingError(
                f"its name says that it holds {wave.upper()}, not a pleth. If it is a pleth all "
                f"the same, give --channel {shlex.quote(names[0])}"
                + ". For the ECG, use --kind ecg" * (wave == "ecg")
                + ". For an arterial line, use --kind arterial" * (wave in ARTERIAL)
            )
        return 0
    advice = ""
    if {"red", "ir"} & set(channels):
        advice = ". Raw red or infra-red light also needs --invert"
    elif any(channel.startswith("ecg") for channel in channels):
        advice = ". For the ECG, use --kind ecg"
    elif set(ARTERIAL) & set(channels):
        advice = ". For an arterial line's wave, use --kind arterial"
    elif any(map(is_numeric, channels)):
        advice = ". For numbers such as a heart rate, which are no waveforms, use --kind trends"
    elif names == ["column 1", "column 2"]:
        advice = ". If the two are one column with decimal commas, give --decimal comma"
    raise RecordingError(f"no channel has a usual name for the pleth. {listing(source)}{advice}")


def listing(source: Source) -> str:
    """A sentence that lists the names which `--channel` takes."""
    aliases = {name: alias for alias, name in source.aliases.items()}
    names = [
        repr(name) + (f" or {aliases[name]!r}" if name in aliases else "")
        for name in source.names[:_MAX_LISTED]
    ]
    more = f" and {len(source.names) - _MAX_LISTED} more" * (len(source.names) > _MAX_LISTED)
    return f"Choose one with --channel: {', '.join(names)}{more}"


def none_suits(signals: list[Signal], wants: Callable[[str, float], bool] | None) -> str:
    """Say that no signal is wanted, and under which names one would be.

    The message never suggests that a channel with a known name is something else.
    """
    held = ", ".join(f"{each.name!r} ({each.fs:.4g} Hz)" for each in signals[:_MAX_LISTED])
    message = f"no channel suits this kind of verdict: {held}"
    if wants is None:
        return message
    if wants("spo2", MAX_TREND_FS):
        return f"{message}. It takes numbers that are named as vital signs, or come at 1 Hz or less"
    fs = max(service_fs(each.fs) for each in signals)
    if not (taken := ", ".join(name for name in (*WAVES, *ARTERIAL) if wants(name, fs))):
        return f"{message}. It takes a faster wave"
    if all(find_channel(each.name) for each in signals):
        return f"{message}. It takes: {taken}"
    return (
        f"{message}. If one goes by an unusual name, say what it is with --channel NAME=CHANNEL, "
        f"where CHANNEL is one of: {taken}"
    )
