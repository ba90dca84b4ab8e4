"""Finds the channel that a name or a code stands for, however a file or a sender spells it."""

import re
import unicodedata
from functools import lru_cache

from pulsewarden.channels.table import CHANNELS, ECG, LEADS, WAVES
from pulsewarden.units import from_mdil

SETTING = r"alarms?|limits?|threshold|target|goal|set|setting|setpoint"
"""Words that make a vital sign's name that of a setting."""
_UNIT = re.compile(r"\(.{0,99}?\)|\[.{0,99}?\]")
_NO_UNIT = re.compile(rf"\b({SETTING}|venous|cerebral|regional)\b")
"""Brackets with one of these words change what is measured, so they are part of the name."""
_PER_MINUTE = re.compile(r"(\b(1|b|beats|breaths) ?)?/ ?min\b", re.IGNORECASE)
_DEVICE = re.compile(r"^\w+/(?=[A-Z][A-Z_\d]+$)")
"""Vital Recorder writes Device/TRACK."""
_SPELLINGS = {name: re.compile(spec.spellings) for name, spec in CHANNELS.items() if spec.spellings}
_NUMBERS = [name for name in _SPELLINGS if not CHANNELS[name].is_wave]
_BY_CODE = {
    str(code): spec.name
    for spec in CHANNELS.values()
    for code in (*spec.mdc, *spec.mdc.values(), *spec.loinc, spec.vital_recorder)
    if code
}
_FILLER = re.compile(r"bpm|pct|percent|mmhg|kpa|cmh2o|deg[cf]|values?|\d+(s|hz)")
"""Words that give a number's unit or period, as in ResMed's `SpO2.1s`."""
_NOT_OF_A_WAVE = {"hr", "bpm", "rate", "perf", "pi", "status", "quality", "sqi", "label", "time"}
_NOT_OF_A_WAVE |= {"pvi", "ibi", "peaks", "ambient", "ppgtohr", "ecgtohr"}


def words(name: str) -> list[str]:
    """Split a name into lower-case words, without its unit or its device.

    >>> words("PulseRate (bpm)"), words("Solar8000/ART_MBP")
    (['pulse', 'rate'], ['art', 'mbp'])
    """
    plain = unicodedata.normalize("NFKC", _DEVICE.sub("", name))
    plain = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", plain).casefold()
    bare = _UNIT.sub(lambda unit: unit[0] if _NO_UNIT.search(unit[0]) else " ", plain)
    return re.findall(r"[^\W_]+", bare) or re.findall(r"[^\W_]+", plain)


@lru_cache(maxsize=4096)
def find_channel(name: str) -> str | None:
    """The channel that a name or a code stands for, or None if the table has no such channel.

    Args:
        name: A name as a file or a person gives it, or a code. A code is an IEEE 11073 name or
            number, Philips's hexadecimal term, a LOINC code or a code of Vital Recorder.

    >>> [find_channel(name) for name in ("PLETH", "II", "SaO2", "ABP (mmHg)", "SpO2 Reminder")]
    ['pleth', 'ecg_ii', 'spo2', 'abp', None]
    >>> [find_channel(code) for code in ("150456", "0002-4822", "MDC_PRESS_BLD_ART_UMB", "8867-4")]
    ['spo2', 'pulse', 'uap', 'hr']
    """
    if name in CHANNELS:
        return name
    name = _PER_MINUTE.sub(" ", name)
    parts = words(name)
    # Brackets may hold more than a unit, as in "Pulse (NBP)".
    in_full = words(re.sub(r"[()]", " ", name))
    return channel_of_code(name) or _number(in_full) or _number(parts) or _wave(parts)


def channel_of_code(code: str) -> str | None:
    """Like `find_channel`, but for a code only.

    >>> channel_of_code("152196"), channel_of_code("NOM_PLETH_PULS_RATE"), channel_of_code("PR")
    ('fio2', 'pulse', None)
    """
    # Philips begins the standard's names with NOM.
    standard = re.sub("^NOM_", "MDC_", "_".join(words(code)).upper())
    return _BY_CODE.get(from_mdil(code.strip())) or _BY_CODE.get(standard)


def _number(parts: list[str]) -> str | None:
    """A number or a pressure is known by its whole name."""
    bare = [part for part in parts if not _FILLER.fullmatch(part)]
    spelt = (name for name in _NUMBERS if _SPELLINGS[name].fullmatch(" ".join(bare)))
    plain = "_".join(bare)
    return next(spelt, plain if plain in CHANNELS else None)


def _wave(parts: list[str]) -> str | None:
    """A wave is known by any one word of its name, or by all its words together."""
    if _NOT_OF_A_WAVE.intersection(parts):
        return None
    texts = [*parts, " ".join(parts)]
    for wave in WAVES:
        if wave != ECG and any(map(_SPELLINGS[wave].fullmatch, texts)):
            return wave
    lead = "".join(re.sub(r"^e[ck]g(100[a-z]?)?", "", part) for part in parts if part != "lead")
    for spec in LEADS.values():
        if _SPELLINGS[spec.name].fullmatch(lead):
            return spec.name
    if any(map(_SPELLINGS[ECG].fullmatch, parts)):
        return f"{ECG}_{lead}" if lead.isdigit() else ECG
    return None
