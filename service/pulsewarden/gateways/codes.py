"""Finds the channel that a code in HL7 or FHIR stands for. The codes are in `channels`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from pulsewarden.channels import (
    ANY_LINE,
    ARTERIAL,
    CHANNELS,
    ECG,
    LEADS,
    PARTS,
    ChannelSpec,
    is_wave,
    words,
)
from pulsewarden.gateways.hl7 import Hl7Segment
from pulsewarden.signals import MAX_WAVEFORM_FS, PLETH
from pulsewarden.units import from_mdil

OWN_SYSTEM = "99PULSEWARDEN"
"""A local coding system, in which the code is a channel's name."""


class Code(NamedTuple):
    """A coded value. Its system is named as in HL7 v2, such as `MDC` or `LN`."""

    code: str = ""
    name: str = ""
    system: str = ""


class _CodeIndex:
    """Some entries of the table of channels, looked up by their codes."""

    def __init__(self, entries: Iterable[ChannelSpec]) -> None:
        specs = list(entries)
        self.by_name = {name: spec.name for spec in specs for name in spec.mdc}
        self.by_code = {str(n): spec.name for spec in specs for n in spec.mdc.values() if n}
        # Philips begins the standard's names with NOM.
        self.by_code |= {name.replace("MDC_", "NOM_"): to for name, to in self.by_name.items()}


_SAMPLED = {name: spec for name, spec in CHANNELS.items() if spec.is_wave or spec.may_be_sampled}
_ARRAYS = _CodeIndex(_SAMPLED.values())
_NUMBERS = _CodeIndex(spec for spec in CHANNELS.values() if not spec.is_wave)
_VITAL_RECORDER = {spec.vital_recorder: spec for spec in CHANNELS.values() if spec.vital_recorder}
LOINC = {code: spec.name for spec in CHANNELS.values() for code in spec.loinc}
"""The channel of each LOINC code, in the table's order."""

_MDC_NAME = re.compile(r"MDC_\w+", re.ASCII)
_LEAD_NAME = re.compile(r"MDC_ECG_(?:LEAD|ELEC_POTL)_([A-Z0-9]{1,8})")
_CODED_LEADS = "|".join(lead for lead, spec in LEADS.items() if spec.mdc)
_RECORDERS_LEAD = re.compile(rf"/(?:ECG_?)?({_CODED_LEADS})(?:@|$)", re.IGNORECASE)
"""Vital Recorder names a wave `device/track@rate`."""
_ANY_LINE_ENDINGS = {
    code: ending
    for name, number in ANY_LINE.items()
    for n, ending in enumerate(("", *(f"_{part}" for part in PARTS)))
    for code in (name + ending.upper(), str(number + n))
}
"""The ending of the channel's name, for each code of a line whose site is given apart."""
_ARTERY = re.compile(r"art|arter\w+|aort\w+|abp|radial\w*|ulnar\w*|dorsalis|ua[cp]")
_NOT_SYSTEMIC = re.compile(r"pulm\w*|ven|venous|vena|vein|wedge")
_UMBILICAL = re.compile(r"umb\w*|ua[cp]")


def codes_in(segment: Hl7Segment, field: int) -> list[Code]:
    """The code in an HL7 field, and the same in a second system if the field gives that too."""
    texts = segment.texts(field)
    return [Code(*texts[:3]), Code(*texts[3:6])] if any(texts[3:5]) else [Code(*texts[:3])]


def channel_of(
    codes: Sequence[Code], private: Mapping[str, str], *, is_array: bool, site: str = ""
) -> str | None:
    """The channel of a value, or None if the service has no use for it.

    Args:
        codes: The value's code in one or more systems.
        private: A hospital's own codes, each with its channel.
        is_array: Whether the value is an array of samples.
        site: The name of the place on the body. It tells which line a plain pressure is from.

    >>> rate = [Code("8867-4", system="LN"), Code("149546", system="MDC")]
    >>> channel_of(rate, {}, is_array=False), channel_of(rate[:1], {}, is_array=False)
    ('nibp_pulse', 'hr')
    >>> channel_of([Code("150016")], {}, is_array=True, site="Left radial artery")
    'art'
    """
    find = find_wave if is_array else find_numeric
    for code, name, system in codes:
        if system == OWN_SYSTEM:
            return code
        number = "" if system == "LN" and code not in private else code
        if channel := find(number, name, private) or (site and _on_line(number, name, site)):
            return channel
    return None if is_array else _by_loinc(codes)


def find_wave(code: str, name: str, private: Mapping[str, str]) -> str | None:
    """The channel of an array of samples, or None if the service has no use for it.

    `private` maps a hospital's own codes to channels, and takes precedence.
    """
    channel, known = private.get(code) or private.get(name), _known_wave(code, name)
    # Some vendors use one code for a wave and for its number. If the hospital has mapped that code
    # to `spo2`, the mapping is not meant for the pleth.
    is_of_number = channel in CHANNELS and not is_wave(str(channel), MAX_WAVEFORM_FS)
    return known if known and is_wave(known) and is_of_number else channel or known


def _known_wave(code: str, name: str) -> str | None:
    # Vendors reuse numbers for other waves, so a standard name takes precedence over a number.
    if standard := mdc_name(name) or mdc_name(code):
        lead = _LEAD_NAME.fullmatch(standard)
        return f"{ECG}_{lead[1].lower()}" if lead else _ARRAYS.by_name.get(standard)
    if "PLETH" in (name.upper(), code.upper()):
        return PLETH
    if (spec := _VITAL_RECORDER.get(code)) and (spec.is_wave or spec.name in ARTERIAL):
        lead = _RECORDERS_LEAD.search(name) if spec.name == ECG else None
        return f"{ECG}_{lead[1].lower()}" if lead else spec.name
    return _ARRAYS.by_code.get(from_mdil(code))


def find_numeric(code: str, name: str, private: Mapping[str, str]) -> str | None:
    """The channel of a single number, or None if the service has no use for it."""
    channel = private.get(code) or private.get(name)
    # Some vendors use one code for a wave and for its number. If the hospital has mapped that code
    # to `pleth` or `pleth_2`, the mapping is not meant for the number.
    if channel and not is_wave(channel.partition("_")[0]):
        return channel
    if standard := mdc_name(name) or mdc_name(code):
        return _NUMBERS.by_name.get(standard)
    if (spec := _VITAL_RECORDER.get(code)) and not spec.is_wave:
        return spec.name
    return _NUMBERS.by_code.get(from_mdil(code))


def _on_line(code: str, name: str, site: str) -> str | None:
    """The channel of a pressure that is coded only as "a line's", if its site is an artery."""
    ending = _ANY_LINE_ENDINGS.get(mdc_name(name) or mdc_name(code) or from_mdil(code))
    if ending is None:
        return None
    parts = words(site[:200].replace("(", " "))
    if not any(map(_ARTERY.fullmatch, parts)) or any(map(_NOT_SYSTEMIC.fullmatch, parts)):
        return None
    return ("uap" if any(map(_UMBILICAL.fullmatch, parts)) else "art") + ending


def _by_loinc(codes: Sequence[Code]) -> str | None:
    """LOINC is tried last, because it says less than IEEE 11073 does."""
    found = {LOINC.get(each.code) for each in codes}
    channel = next((channel for channel in LOINC.values() if channel in found), None)
    # Every pulse rate carries LOINC's code for a heart rate. If an unknown MDC code stands beside
    # it, the rate may come from any sensor.
    is_other_rate = channel == "hr" and any(
        (each.system in ("MDC", "MDIL") or mdc_name(each.name)) and "_ECG_" not in each.name.upper()
        for each in codes
        if each.code not in LOINC
    )
    return None if is_other_rate else channel


def mdc_code(channel: str) -> tuple[str, int | None] | None:
    """The name and number to send a channel under, if `find_wave` would read them back."""
    spec = _SAMPLED.get(channel)
    return next(iter(spec.mdc.items()), None) if spec else None


def mdc_name(text: str) -> str | None:
    """The standard name that a text begins with, as "MDC_PULS_OXIM_PLETH: pleth wave" does."""
    return match[0] if (match := _MDC_NAME.match(text[:100].upper())) else None
