"""Translates the names that files give their channels to the service's names.

The spellings of each channel are in the table in `pulsewarden.channels`.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, count

from pulsewarden.channels import CHANNELS, ECG, LEADS, PARTS, WAVES, is_wave
from pulsewarden.signals import PLETH

_MAX_NAME_CHARS = 28
"""A packet's channel has at most 32 characters. The rest is left for a number, as in `hr_2`."""
_UNIT = re.compile(r"\(.{0,99}?\)|\[.{0,99}?\]")
_IN_FILES = {name: re.compile(spec.in_files) for name, spec in CHANNELS.items() if spec.in_files}
_NUMERICS = [name for name in _IN_FILES if not is_wave(name)]
_NUMERIC = re.compile(rf"{'|'.join(_NUMERICS)}|[a-z]+_({'|'.join(PARTS)})")
_KNOWN = re.compile(rf"{'|'.join(WAVES)}|ecg_[a-z]*\d*|{_NUMERIC.pattern}")
_OTHER_WAVE = re.compile(
    r"(et|fi)?co2|capno(gra\w+)?|away|aw[fpv]|paw|(air)?flow|resp(iration)?|rsp|o2|n2o"
    r"|(abp|art|ibp|invp|cvp|icp|pap|uap|uvp|e[cekmo]g)\d*|press(ure)?|imped(ance)?|tthor|eda|gsr|acc|gyro|ibi"
)
"""Words by which monitors, VSCapture and Empatica name what is not a pleth."""
_ANONYMOUS = re.compile(
    r"((value|sample|signal)s?|data|sig|vals?|amplitude|wave(form)?|raw|adc|col(umn)?|ch|arr|[xy]|wert|valeur)?\d*"
)
_NUMERIC_WORDS = {"hr", "bpm", "rate", "perf", "pi", "status", "quality", "sqi", "label", "time"}
_NUMERIC_WORDS |= {"pvi", "ibi", "peaks", "ambient"}


def words(name: str) -> list[str]:
    """Split a name into lower-case words, without its unit."""
    plain = re.sub(
        r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", unicodedata.normalize("NFKC", name)
    ).casefold()
    return re.findall(r"[^\W_]+", _UNIT.sub(" ", plain)) or re.findall(r"[^\W_]+", plain)


def service_channel(name: str) -> str:
    """The service's name for a channel; for one that it does not know, the name in snake case."""
    # Vital Recorder writes Device/TRACK.
    parts = words(re.sub(r"^\w+/(?=[A-Z][A-Z_\d]+$)", "", name))
    # PLETH_HR, ECG_HR and PLETH_SAT_O2 are numbers derived from a wave, not the wave.
    if len(parts) > 1 and parts[0] == "ecg" and parts[-1] == "hr":
        return "hr"
    if parts in ([PLETH, "spo2"], [PLETH, "sat", "o2"]):
        return "spo2"
    wave = None if _NUMERIC_WORDS.intersection(parts) else _wave(parts)
    return wave or _numeric(parts) or "_".join(parts) or "unnamed"


def service_channels(names: Sequence[str]) -> list[str]:
    """Map a file's names to ones that a packet may carry, numbering any that would be the same."""
    channels: dict[str, None] = {}
    numbers: defaultdict[str, Iterator[int]] = defaultdict(lambda: count(2))
    for name in map(service_channel, names):
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().strip("_")
        base = (plain if plain[:1].isalpha() else f"ch{plain}")[:_MAX_NAME_CHARS]
        numbered = (f"{base}_{number}" for number in numbers[base])
        channels[next(c for c in chain([base], numbered) if c not in channels)] = None
    return list(channels)


def is_known(channel: str) -> bool:
    """Whether a result of `service_channel` is one of the service's own names."""
    return bool(_KNOWN.fullmatch(channel))


def is_numeric(channel: str) -> bool:
    """Whether a result of `service_channel` names a monitor's number, such as a heart rate."""
    return bool(_NUMERIC.fullmatch(channel))


def other_wave_in(file_name: str) -> str | None:
    """The word by which a file's name says that its one wave is not a pleth.

    Loggers write a file for each wave, and say which only in its name.
    """
    parts = words(re.sub(r"(?i)wave(form)?_?(export)?", " ", file_name))
    if any(map(_IN_FILES[PLETH].fullmatch, parts)):
        return None
    wave = next((part for part in parts[::-1] if _OTHER_WAVE.fullmatch(part)), None)
    return "ecg" if wave and service_channel(wave).startswith("ecg") else wave


def is_anonymous(name: str) -> bool:
    """Whether a name such as "value" says nothing of what was measured."""
    return all(map(_ANONYMOUS.fullmatch, words(name)))


def _wave(parts: list[str]) -> str | None:
    """A wave is known by any one word of its name, or by all its words together."""
    texts = [*parts, " ".join(parts)]
    for wave in WAVES:
        if wave != ECG and wave in _IN_FILES and any(map(_IN_FILES[wave].fullmatch, texts)):
            return wave
    lead = "".join(re.sub(r"^e[ck]g(100[a-z]?)?", "", part) for part in parts if part != "lead")
    for spec in LEADS.values():
        if _IN_FILES[spec.name].fullmatch(lead):
            return spec.name
    if any(map(_IN_FILES[ECG].fullmatch, parts)):
        return f"{ECG}_{lead}" if lead.isdigit() else ECG
    return None


def _numeric(parts: list[str]) -> str | None:
    """A number is known by its whole name, less the words for its unit."""
    bare = " ".join(part for part in parts if part not in {"bpm", "pct", "mmhg"})
    return next((name for name in _NUMERICS if _IN_FILES[name].fullmatch(bare)), None)
