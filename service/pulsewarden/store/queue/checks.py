"""Validates a packet or an alarm before it is stored. Every way in uses these checks."""

import re
import unicodedata

import numpy as np

from pulsewarden.alarm_events import ALARM_TYPES
from pulsewarden.channels import find_channel, is_wave, scale_of
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import (
    MAX_WAVEFORM_FS,
    MAX_WAVEFORM_PACKET_S,
    MIN_WAVEFORM_FS,
    BedEvent,
    BedInput,
    Packet,
)

MAX_BED_CHARACTERS = 64
MAX_PATIENT_CHARACTERS = 256
MAX_SAMPLE = 1e30
"""Far beyond any monitor's scale, yet small enough to sum and square without overflow."""
MIN_TREND_FS = 1 / 3600
MAX_TREND_PACKET_S = 86_400.0
MAX_SAMPLES = round(MAX_WAVEFORM_FS * MAX_WAVEFORM_PACKET_S)

_CHANNEL = re.compile(r"[a-z][a-z0-9_]{0,31}")
_A_SAMPLE = f"a number between -{MAX_SAMPLE:g} and {MAX_SAMPLE:g}, or null"
_YEAR_9999_US = 253_370_764_800_000_000


class BadPacket(PulsewardenError):
    """Names the field at fault, its value, and the values that are accepted."""

    def __init__(self, field: str, value: object, accepted: str) -> None:
        super().__init__(f"{field} is {value!r:.80}; accepted: {accepted}")
        self.field, self.value, self.accepted = field, value, accepted


def check_bed(name: str) -> None:
    """Raise `BadPacket` unless this is a valid name for a bed."""
    if not 1 <= len(name) <= MAX_BED_CHARACTERS or "/" in name or not _is_text(name):
        accepted = f"1 to {MAX_BED_CHARACTERS} characters, without / or control characters"
        raise BadPacket("bed", name, accepted)


def check_packet(packet: BedInput) -> None:
    """Raise `BadPacket` unless the samples, the reading or the alarm can be stored."""
    check_bed(packet.bed)
    if packet.bed in (".", ".."):
        raise BadPacket("bed", packet.bed, "a name other than . and .., which no URL can hold")
    if packet.patient is not None:
        _check_id("patient", packet.patient)
    if not 0 <= packet.start_us < _YEAR_9999_US:
        shown = f"{packet.start_us / 1e6:.0f} s from 1970"
        raise BadPacket(time_field(packet), shown, "a time since 1970")
    if isinstance(packet, BedEvent):
        _check_alarm(packet)
        return
    check_channel(packet.channel)
    if packet.is_reading and len(packet.samples) == 1:
        _check_reading(packet)
    else:
        _check_samples(packet)


def time_field(packet: BedInput) -> str:
    """What its sender calls its time: samples have a `start`, a reading or an alarm a `time`."""
    return "start" if isinstance(packet, Packet) and not packet.is_reading else "time"


def check_channel(name: str) -> None:
    """Raise `BadPacket` unless this is a valid name for a channel."""
    if not _CHANNEL.fullmatch(name):
        accepted = "up to 32 lower-case letters, digits and _, starting with a letter"
        if meant := find_channel(name[:100]):
            accepted = f"{meant}, the service's name for it, or {accepted}"
        raise BadPacket("channel", name, accepted)


def _check_id(field: str, text: str) -> None:
    if not (0 < len(text) <= MAX_PATIENT_CHARACTERS and _is_text(text)):
        accepted = f"1 to {MAX_PATIENT_CHARACTERS} characters, without control characters"
        raise BadPacket(field, f"({len(text)} characters)", accepted)  # never the id itself


def _check_alarm(alarm: BedEvent) -> None:
    alarm_type, channel, limit, alarm_id = map(
        alarm.details.get, ("type", "channel", "limit", "id")
    )
    if alarm_type not in ALARM_TYPES:
        raise BadPacket("type", alarm_type, f"one of {', '.join(ALARM_TYPES)}")
    if channel is not None:
        check_channel(str(channel))
    if alarm_id is not None:
        _check_id("id", str(alarm_id))
    if limit is None:
        return
    # A device's mark for "no limit", such as -1, must not be what a true alarm is held against.
    is_of_rate = str(alarm_type).endswith("cardia")
    scale = scale_of("hr" if is_of_rate else str(channel))
    if scale and not scale.allows(float(limit)):
        raise BadPacket("limit", limit, f"{scale.accepted}, or null")
    if not abs(float(limit)) <= MAX_SAMPLE:
        raise BadPacket("limit", limit, _A_SAMPLE)


def _check_reading(packet: Packet) -> None:
    if is_wave(packet.channel):
        raise BadPacket("channel", packet.channel, "the name of a number, not of a waveform")
    if abs(value := float(packet.samples[0])) > MAX_SAMPLE:
        raise BadPacket("value", value, _A_SAMPLE)


def _check_samples(packet: Packet) -> None:
    min_fs = MIN_WAVEFORM_FS if is_wave(packet.channel) else MIN_TREND_FS
    if not min_fs <= packet.fs <= MAX_WAVEFORM_FS:
        accepted = f"{min_fs:.3g} to {MAX_WAVEFORM_FS:g} Hz for channel {packet.channel}"
        raise BadPacket("fs", packet.fs, accepted)

    longest_s = MAX_WAVEFORM_PACKET_S if packet.fs >= MIN_WAVEFORM_FS else MAX_TREND_PACKET_S
    # Round up: at a rate such as 62.4725 Hz, 60 s is not a whole number of samples.
    most = min(int(np.ceil(longest_s * packet.fs)), MAX_SAMPLES)
    if not 1 <= len(packet.samples) <= most:
        accepted = f"1 to {most} samples at {packet.fs:g} Hz"
        raise BadPacket("samples", f"{len(packet.samples)} samples", accepted)
    if np.fmax.reduce(np.abs(packet.samples)) > MAX_SAMPLE:
        at = int(np.argmax(np.abs(packet.samples) > MAX_SAMPLE))
        raise BadPacket(f"samples[{at}]", float(packet.samples[at]), _A_SAMPLE)


def _is_text(text: str) -> bool:
    """No control characters or lone surrogates. Some scripts need joiners, so those may stay."""
    return text.isprintable() or not any(unicodedata.category(c) in ("Cc", "Cs") for c in text)
