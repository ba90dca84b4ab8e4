"""Translates the names that files give their channels to the service's names.

The spellings of each channel are in the table in `pulsewarden.channels`.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, count

from pulsewarden.channels import (
    ARTERIAL,
    CHANNELS,
    PARTS,
    WAVES,
    Quantity,
    find_channel,
    quantity_of,
    words,
)
from pulsewarden.signals import PLETH

_MAX_NAME_CHARS = 28
"""A packet's channel has at most 32 characters. The rest is left for a number, as in `hr_2`."""
_RELEASED = {"pleth_hr"}
"""Released tables give this name to Vital Recorder's pulse. It is judged as `pulse` is."""
_WAVE = re.compile(rf"{'|'.join((*WAVES, *ARTERIAL))}|ecg_[a-z]*\d*")
_PART = re.compile(rf"[a-z]+_({'|'.join(PARTS)})")
_NEVER_A_WAVE = (Quantity.SATURATION, Quantity.HEART_RATE, Quantity.TEMPERATURE)
_OTHER_NUMBERS = ("pi", "fio2", "etco2")
_OTHER_WAVE = re.compile(
    r"(et|fi)?co2|capno(gra\w+)?|away|aw[fpv]|paw|(air)?flow|resp(iration)?|rsp|o2|n2o"
    r"|(abp|art|ibp|invp|cvp|icp|pap|uap|uvp|e[cekmo]g)\d*|press(ure)?|imped(ance)?|tthor|eda|gsr|acc|gyro|ibi"
)
"""Words by which monitors, VSCapture and Empatica name what is not a pleth."""
_ANONYMOUS = re.compile(
    r"((value|sample|signal)s?|data|sig|vals?|amplitude|wave(form)?|raw|adc|col(umn)?|ch|arr|[xy]|wert|valeur)?\d*"
)


def service_channel(name: str) -> str:
    """The service's name for a channel; for one that it does not know, the name in snake case."""
    plain = "_".join(words(name))
    return plain if plain in _RELEASED else find_channel(name) or plain or "unnamed"


def service_channels(names: Sequence[str]) -> list[str]:
    """Map a file's names to ones that a packet may carry, numbering any that would be the same."""
    channels: dict[str, None] = {}
    numbers: defaultdict[str, Iterator[int]] = defaultdict(lambda: count(2))
    meant = name_lines(names, [service_channel(name) for name in names])
    if "spo2" in meant and "pulse" not in meant:  # An oximeter may call its pulse rate only BPM.
        meant = ["pulse" if name == "bpm" else name for name in meant]
    for name in meant:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().strip("_")
        base = (plain if plain[:1].isalpha() else f"ch{plain}")[:_MAX_NAME_CHARS]
        numbered = (f"{base}_{number}" for number in numbers[base])
        channels[next(c for c in chain([base], numbered) if c not in channels)] = None
    return list(channels)


def name_lines(names: Sequence[str], channels: Sequence[str]) -> list[str]:
    """Give an arterial line's wave and its numbers one name, and two lines different names.

    A file's `ART_MBP` is `abp_mean`, so the wave `ART` beside it becomes `abp`. If the file has a
    line named `ABP` too, `ART_MBP` becomes `art_mean`.

    >>> name_lines(["ART", "ART_MBP"], ["art", "abp_mean"])
    ['abp', 'abp_mean']
    """
    lines = [channel.partition("_")[0] for channel in channels]
    of_art = [
        line in ("abp", "art") and re.match("art(?!er)", "".join(words(name))) is not None
        for name, line in zip(names, lines, strict=True)
    ]
    used = {(line, is_art) for line, is_art in zip(lines, of_art, strict=True)}
    if ("abp", True) not in used:
        return list(channels)
    line = "art" if ("abp", False) in used else "abp"
    return [line + c[3:] if is_art else c for c, is_art in zip(channels, of_art, strict=True)]


def is_known(channel: str) -> bool:
    """Whether a result of `service_channel` is one of the service's own names."""
    is_number = channel in CHANNELS and is_numeric(channel)
    return is_number or bool(_WAVE.fullmatch(channel) or _PART.fullmatch(channel))


def is_numeric(channel: str) -> bool:
    """Whether a result of `service_channel` names a monitor's number, such as a heart rate."""
    is_listed = channel in _OTHER_NUMBERS or bool(_PART.fullmatch(channel))
    return is_listed or quantity_of(channel) in _NEVER_A_WAVE


def other_wave_in(file_name: str) -> str | None:
    """The word by which a file's name says that its one wave is not a pleth.

    Loggers write a file for each wave, and say which only in its name.
    """
    parts = words(re.sub(r"(?i)wave(form)?_?(export)?", " ", file_name))
    if PLETH in map(find_channel, parts):
        return None
    wave = next((part for part in parts[::-1] if _OTHER_WAVE.fullmatch(part)), None)
    channel = service_channel(wave or "")
    return "ecg" if channel.startswith("ecg") else channel if channel in ARTERIAL else wave


def is_anonymous(name: str) -> bool:
    """Whether a name such as "value" says nothing of what was measured."""
    return all(map(_ANONYMOUS.fullmatch, words(name)))
