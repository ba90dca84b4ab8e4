"""Finds the channel that a code in HL7 or FHIR stands for. The codes are in `channels.py`."""

import re
from collections.abc import Iterable, Mapping

from pulsewarden.channels import CHANNELS, ECG, LEADS, ChannelSpec, is_wave
from pulsewarden.signals import PLETH
from pulsewarden.units import from_mdil


class _CodeIndex:
    """Some entries of the table of channels, looked up by their codes."""

    def __init__(self, entries: Iterable[ChannelSpec]) -> None:
        specs = list(entries)
        self.by_name = {name: spec.name for spec in specs for name in spec.mdc}
        self.by_number = {str(n): spec.name for spec in specs for n in spec.mdc.values() if n}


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


def find_wave(code: str, name: str, private: Mapping[str, str]) -> str | None:
    """The channel of an array of samples, or None if the service has no use for it.

    `private` maps a hospital's own codes to channels, and takes precedence.
    """
    if channel := private.get(code) or private.get(name):
        return channel
    # Vendors reuse numbers for other waves, so a standard name takes precedence over a number.
    if standard := mdc_name(name) or mdc_name(code):
        lead = _LEAD_NAME.fullmatch(standard)
        return f"{ECG}_{lead[1].lower()}" if lead else _ARRAYS.by_name.get(standard)
    if "PLETH" in (name.upper(), code.upper()):
        return PLETH
    if (spec := _VITAL_RECORDER.get(code)) and spec.is_wave:
        lead = _RECORDERS_LEAD.search(name) if spec.name == ECG else None
        return f"{ECG}_{lead[1].lower()}" if lead else spec.name
    return _ARRAYS.by_number.get(code)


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
    return _NUMBERS.by_number.get(from_mdil(code))


def mdc_code(channel: str) -> tuple[str, int | None] | None:
    """The name and number to send a channel under, if `find_wave` would read them back."""
    spec = _SAMPLED.get(channel)
    return next(iter(spec.mdc.items()), None) if spec else None


def mdc_name(text: str) -> str | None:
    """The standard name that a text begins with, as "MDC_PULS_OXIM_PLETH: pleth wave" does."""
    return match[0] if (match := _MDC_NAME.match(text[:100].upper())) else None
