"""The one table of channels, which JSON, HL7, FHIR, files and Python all read.

table.py       each channel's unit, range, codes and names
names.py       from any name or code to its channel
properties.py  from a channel to its kind, its unit and its range
"""

from pulsewarden.channels.names import channel_of_code, find_channel, words
from pulsewarden.channels.properties import (
    is_ecg,
    is_possible,
    is_wave,
    kind_of,
    known_as,
    quantity_of,
    scale_of,
)
from pulsewarden.channels.table import (
    ANY_LINE,
    ARTERIAL,
    CHANNELS,
    ECG,
    INFRA_RED,
    LEADS,
    PARTS,
    RED,
    WAVES,
    ChannelSpec,
    Quantity,
)

__all__ = [
    "ANY_LINE",
    "ARTERIAL",
    "CHANNELS",
    "ECG",
    "INFRA_RED",
    "LEADS",
    "PARTS",
    "RED",
    "WAVES",
    "ChannelSpec",
    "Quantity",
    "channel_of_code",
    "find_channel",
    "is_ecg",
    "is_possible",
    "is_wave",
    "kind_of",
    "known_as",
    "quantity_of",
    "scale_of",
    "words",
]
