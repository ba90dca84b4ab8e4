"""What the name of a slow channel says about it.

A rule that can cast doubt on a value applies only to names that are listed here. A vital sign under
an unforeseen name is therefore never called an artifact.
"""

import re
from enum import Enum, auto
from functools import lru_cache

MAX_TREND_FS = 1.0
"""A channel is slow up to this rate. Readings, whose rate is 0, are slow too."""
PARTS = ("sys", "dia", "mean")

_ARTERIAL = "abp|art|arterial|ibp|ao|aorta|bap|fap|fem|uap|uac"
_PULMONARY = "pap|pa"
_VENOUS = "cvp|lap|rap|uvp|uvc"
_NOT_A_LINE = "nibp|nbp|cuff|icp"
"""A cuff and an intracranial sensor are never flushed, so a brief change in either may be real."""
_PRESSURE = re.compile(
    rf"((?P<arterial>{_ARTERIAL})|(?P<pulmonary>{_PULMONARY})|(?P<venous>{_VENOUS})|{_NOT_A_LINE})"
    r"_?\d*(_(left|right|radial|femoral|brachial))?(_(sys|dia|mean))?(_\d+)?"
)
_HEART_RATE = re.compile(r"(\w+_)?(hr|pr|pulse|heart_?rate|pulse_?rate)(_(\d+|bpm|mean|ecg|spo2))?")
_SATURATION = re.compile(r"(\w+_)?(s[pa]o2|sats?|(o2|oxygen)_?sat(uration)?)(_\w+)?")
_TEMPERATURE = re.compile(r"temp(_\w+)?")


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


# A second sensor's numbers, such as `spo2_2`, do not come from the waveform named `pleth`.
DERIVED = {
    **dict.fromkeys(("spo2", "spo2_pct"), Derived.SATURATION),
    **dict.fromkeys(("pulse", "pr", "pulse_rate", "spo2_pulse", "pleth_hr"), Derived.PULSE_RATE),
    **dict.fromkeys(("hr", "heart_rate", "ecg_hr", "hr_ecg"), Derived.HEART_RATE),
}


@lru_cache(maxsize=1024)
def line_kind(channel: str) -> Line | None:
    """Which kind of line a pressure comes from, or None. Only a line's values are ever repaired."""
    match = _PRESSURE.fullmatch(channel)
    return next((kind for kind in Line if match and match[kind.name.lower()]), None)


def is_pressure(channel: str) -> bool:
    return bool(_PRESSURE.fullmatch(channel)) or channel.endswith(("_sys", "_dia"))


def is_heart_rate(channel: str) -> bool:
    return bool(_HEART_RATE.fullmatch(channel))


def is_saturation(channel: str) -> bool:
    return bool(_SATURATION.fullmatch(channel)) and not is_heart_rate(channel)


@lru_cache(maxsize=1024)
def zero_is_no_value(channel: str) -> bool:
    """Whether a monitor sends 0 when it has no value. For breathing or CO2, 0 is a real apnoea."""
    tests = (is_pressure, is_heart_rate, is_saturation, _TEMPERATURE.fullmatch)
    return any(test(channel) for test in tests)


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
