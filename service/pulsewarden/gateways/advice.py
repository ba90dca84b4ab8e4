"""Suggests a channel for an unknown code, but only if the code's name and unit bear it out.

Wrong advice is worse than none: inspired oxygen that is mapped to `spo2` reads as an SpO2 of 40.
"""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from pulsewarden.channels import (
    ARTERIAL,
    CHANNELS,
    LEADS,
    channel_of_code,
    find_channel,
    is_ecg,
    words,
)
from pulsewarden.gateways.codes import Code, mdc_name
from pulsewarden.gateways.measurements import Skip, Skipped, coded
from pulsewarden.gateways.units import is_dimensionless

_VOLTS = re.compile(r"[muµ]?v|mdc_dim_(milli_|micro_)?volt|2664(00|18|19)", re.IGNORECASE)
_PERCENT = re.compile(r"%|mdc_dim_percent|262688", re.IGNORECASE)
_PLAIN_WORDS = {"wave", "waveform", "wav", "signal", "lead", "ecg", "ekg", "spo2"}
"""The only words that may stand beside a wave's own name."""
_BRACKETS = re.compile(r"[()\[\]]")
_OF_ARTERIAL_BLOOD = re.compile(r"s[pa] ?[o0]2")
"""On a monitor's feed, "Oxygen level" may be an incubator's, and "Saturation" may be venous."""
_MAPPABLE = re.compile(r"[^,=^]+")


@lru_cache(maxsize=512)
def skip_unknown(code: Code, units: tuple[str, ...], *, is_array: bool) -> Skipped:
    """The skip of a value whose code has no channel, with the channel that it is likely to be.

    Args:
        code: The value's code.
        units: The sender's names and codes for the value's unit.
        is_array: Whether the value is an array of samples.

    >>> skip_unknown(Code("9001", "SpO2", "99X"), ("%",), is_array=False).likely
    'spo2'
    >>> skip_unknown(Code("9002", "SpO2 low limit", "99X"), ("%",), is_array=False).likely is None
    True
    """
    # Brackets may hold more than a unit, as in "Temp (incubator)", so their words count too.
    name = _BRACKETS.sub(" ", code.name)
    channel = find_channel(name) if name and not mdc_name(name) else None
    fits = _fits_wave if is_array else _fits_number
    is_likely = channel and fits(channel, name, units) and _can_be_mapped(code, channel)
    reason = Skip.UNKNOWN_CODE if is_array else Skip.UNUSED_CODE
    return Skipped(reason, coded(*code), channel if is_likely else None)


def advise(skipped: Skipped, private: Mapping[str, str], seen: Iterable[Skipped]) -> str | None:
    """The flag that makes the service read a code as its likely channel, if that is safe.

    Args:
        skipped: The code and its likely channel.
        private: The mappings in force. The flag repeats them, because it replaces them.
        seen: All the skips that are on record. There is no advice if the code also stands for
            something else, because the flag would map that too.

    >>> advise(Skipped(Skip.UNUSED_CODE, "9001^SpO2^99X", "spo2"), {"7": "red"}, [])
    'Its name and unit are those of spo2. To read it so, say: --channel-codes 7=red,9001=spo2'
    """
    key, channel = _key(skipped.code), skipped.likely
    if channel is None or key in private:
        return None
    if any(_key(other.code) == key and _meaning(other) != _meaning(skipped) for other in seen):
        return None
    flag = shlex.quote(",".join(map("=".join, {**private, key: channel}.items())))
    return f"Its name and unit are those of {channel}. To read it so, say: --channel-codes {flag}"


def doubt_mappings(private: Mapping[str, str]) -> list[str]:
    """A sentence for each mapping that gives one channel's standard code to another channel.

    An earlier release advised such mappings. They stay in force, because vendors reuse numbers.

    >>> doubt_mappings({"152196": "spo2", "9001": "spo2", "150456": "spo2_foot"})
    ['--channel-codes maps 152196 to spo2, but it is the standard code of fio2']
    """
    return [
        f"--channel-codes maps {code} to {channel}, but it is the standard code of {usual}"
        for code, channel in private.items()
        if channel in CHANNELS and (usual := channel_of_code(code)) not in (None, channel)
    ]


def _meaning(skipped: Skipped) -> tuple[str, ...]:
    return skipped.reason, *skipped.code.casefold().split("^")[:2]


def _can_be_mapped(code: Code, channel: str) -> bool:
    """Whether the flag can hold the code, and would take over no other channel's code.

    Vendors write the code 0 for anything that they have no number for.
    """
    key = code.code or code.name
    is_whole = _key(coded(*code)) == key and _MAPPABLE.fullmatch(key) is not None
    return is_whole and key != "0" and find_channel(key) in (None, channel)


def _key(code: str) -> str:
    return next(filter(None, code.split("^")[:2]), "")


def _fits_number(channel: str, name: str, units: Sequence[str]) -> bool:
    if channel.startswith("spo2") and not _OF_ARTERIAL_BLOOD.search(" ".join(words(name))):
        return False
    scale = CHANNELS[channel].scale if channel in CHANNELS else None
    return bool(scale and any(units) and scale.conversion(*units))


def _fits_wave(channel: str, name: str, units: Sequence[str]) -> bool:
    if channel in ARTERIAL:
        return _fits_number(channel, name, units)
    # `find_channel` knows a wave by any one word, so it would take "Pleth resp" for the pleth.
    own_words = [word for word in words(name) if word not in _PLAIN_WORDS]
    if len(own_words) > 1 or not (is_ecg(channel) or CHANNELS[channel].is_wave):
        return False
    if not is_ecg(channel):
        is_own = not own_words or find_channel(own_words[0]) == channel
        return is_own and (is_dimensionless(units) or any(map(_PERCENT.fullmatch, units)))
    return set(own_words) <= set(LEADS) and any(map(_VOLTS.fullmatch, units))
