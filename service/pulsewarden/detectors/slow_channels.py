"""How the detectors treat a slow channel, by what the table of channels says of its name."""

import re
from enum import Enum, auto

from pulsewarden.channels import PARTS, Quantity, known_as, quantity_of

MAX_TREND_FS = 1.0
"""A channel is slow up to this rate. Readings, whose rate is 0, are slow too."""


class Line(Enum):
    """Where a fluid-filled line measures."""

    ARTERIAL = auto()
    PULMONARY = auto()
    VENOUS = auto()


class Derived(Enum):
    """A number that the monitor works out from a waveform that the bed may also send."""

    SATURATION = auto()
    PULSE_RATE = auto()
    HEART_RATE = auto()


_DERIVED = {"spo2": Derived.SATURATION, "pulse": Derived.PULSE_RATE, "hr": Derived.HEART_RATE}
_LINES = {
    Quantity.ARTERIAL_PRESSURE: Line.ARTERIAL,
    Quantity.PULMONARY_PRESSURE: Line.PULMONARY,
    Quantity.VENOUS_PRESSURE: Line.VENOUS,
}


def derived(channel: str) -> Derived | None:
    """Which number of the bed's pleth or ECG a channel is, under any of its names.

    A second sensor's numbers, such as `spo2_2`, do not come from the waveform named `pleth`.
    """
    return _DERIVED.get(known_as(channel))


def line_kind(channel: str) -> Line | None:
    """Which kind of line a pressure comes from, or None. Only a line's values are ever repaired."""
    quantity = quantity_of(channel)
    return _LINES.get(quantity) if quantity else None


def is_heart_rate(channel: str) -> bool:
    return quantity_of(channel) is Quantity.HEART_RATE


def is_saturation(channel: str) -> bool:
    return quantity_of(channel) is Quantity.SATURATION


def zero_is_no_value(channel: str) -> bool:
    """Whether a monitor sends 0 when it has no value. For breathing or CO2, 0 is a real apnoea."""
    return quantity_of(channel) is not None


def family(channel: str) -> tuple[str, ...]:
    """The channels that come from the same line as this one, in the order of `PARTS`."""
    line, _, part = channel.rpartition("_")
    return tuple(f"{line}_{name}" for name in PARTS) if line and part in PARTS else (channel,)


def is_independent(channel: str, of: str) -> bool:
    """Whether a channel would be unmoved by a fault in the line whose pressure is `of`."""
    line = of.rpartition("_")[0] if len(family(of)) > 1 else of
    # Cerebral perfusion pressure is the mean arterial pressure less the intracranial.
    if channel.partition("_")[0] == "cpp":
        return line_kind(of) is not Line.ARTERIAL
    return not re.fullmatch(rf"{re.escape(line)}(_[a-z]+)?", channel)
