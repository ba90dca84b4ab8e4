"""What the table says of a channel that a packet names: its kind, its unit and its range."""

import re
from functools import lru_cache

from pulsewarden.channels.names import SETTING, find_channel
from pulsewarden.channels.table import ARTERIAL, CHANNELS, ECG, PARTS, Quantity
from pulsewarden.signals import MIN_WAVEFORM_FS, READING_FS
from pulsewarden.units import Scale
from pulsewarden.verdicts import ArterialBeat, TrendSample

_SENSOR_NUMBER = re.compile(rf"_\d+(?=(_({'|'.join(PARTS)}))?$)")
_NOT_A_MEASUREMENT = re.compile(
    rf"(^|_)({SETTING}|alerts?|reminder|flags?|status|state|quality|sqi|valid|invalid|confidence"
    r"|events?|delta|diff|change|raw)(_|$)"
)
"""Words that make a name such as `spo2_reminder` a remark about a vital sign."""


def is_ecg(channel: str) -> bool:
    """Whether a channel is the ECG or any of its leads, such as `ecg_ii` or `ecg_v1`."""
    return channel == ECG or channel.startswith("ecg_")


def kind_of(channel: str, fs: float = READING_FS) -> str:
    """The kind whose verdicts say whether this channel's samples can be trusted.

    Args:
        channel: The channel's name in a packet.
        fs: Its sample rate. The rate matters only for an arterial line.

    >>> kind_of("pleth"), kind_of("abp", 125), kind_of("abp", 1), kind_of("abp")
    ('pulses', 'arterial', 'trends', 'trends')
    """
    if channel in ARTERIAL and fs >= MIN_WAVEFORM_FS:
        return ArterialBeat.kind
    spec = CHANNELS.get(ECG if is_ecg(channel) else channel)
    return spec.kind if spec else TrendSample.kind


def is_wave(channel: str, fs: float = READING_FS) -> bool:
    """Whether a channel is a waveform that the service judges. A second sensor's is not judged.

    Without `fs`, the answer is whether the channel can be nothing but a waveform.

    >>> is_wave("ecg_ii"), is_wave("pleth_2"), is_wave("abp"), is_wave("abp", 125)
    (True, False, False, True)
    """
    return kind_of(channel, fs) != TrendSample.kind


@lru_cache(maxsize=4096)
def known_as(channel: str) -> str:
    """The table's name for a number that a sender spells otherwise. Any other name is kept.

    >>> known_as("sao2"), known_as("heart_rate"), known_as("spo2_2"), known_as("pleth_2")
    ('spo2', 'hr', 'spo2_2', 'pleth_2')
    """
    found = find_channel(channel)
    return found if found and not is_wave(found) else channel


@lru_cache(maxsize=4096)
def scale_of(channel: str) -> Scale | None:
    """A channel's unit and range, or None if its values are stored as they come.

    A second sensor has the scale of the first: `spo2_2` that of `spo2`, `abp_2_sys` that of `abp`.

    >>> scale_of("sao2").accepted
    'a number from 0 to 100 %'
    """
    spec = CHANNELS.get(known_as(_SENSOR_NUMBER.sub("", channel)))
    return spec.scale if spec else None


@lru_cache(maxsize=4096)
def quantity_of(channel: str) -> Quantity | None:
    """The vital sign that a slow channel measures, also under a name of the sender's own.

    >>> quantity_of("spo2_left_foot").name, quantity_of("spo2_reminder")
    ('SATURATION', None)
    """
    if _NOT_A_MEASUREMENT.search(channel):
        return None
    return next((each for each in Quantity if each.names.fullmatch(known_as(channel))), None)


def is_possible(channel: str, value: float) -> bool:
    """Whether a patient can have this value. Devices write values such as -1 or 255 for "none".

    >>> is_possible("spo2", 255), is_possible("spo2_left_foot", -1), is_possible("my_own", -1)
    (False, False, True)
    """
    quantity = quantity_of(channel)
    scales = scale_of(channel), quantity.scale if quantity else None
    return all(scale.allows(value) for scale in scales if scale)
