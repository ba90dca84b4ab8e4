"""The units in which monitors send numbers, and their conversion to the units that are stored.

The table in `channels` gives each channel one of these scales.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

_MDIL = re.compile(r"([0-9a-fA-F]{4})-([0-9a-fA-F]{4})")
_NOT_SPELLING = re.compile(r"^mdc_dim_|\{[^{}]{0,20}\}(?=.)|[\s_\[\]()]")
_SAME = (1.0, 0.0)


class Scale(NamedTuple):
    """The unit that a channel is stored in, and the values that the channel can take.

    The range is wide enough for any patient. A value outside it is a device's mark for "no value",
    such as -999.
    """

    unit: str
    """In UCUM."""
    lowest: float
    highest: float
    conversions: Mapping[str, tuple[float, float]]
    """A factor and an offset for each unit that is accepted, spelt as `_spelling` gives it."""

    def convert(self, value: float, *names: str) -> float | None:
        """Convert a value to `unit`. `names` are the sender's names for the value's own unit.

        Returns None if none of the names is known. A value that has no unit is left as it is.

        >>> TEMPERATURE.convert(98.6, "[degF]")
        37.0
        """
        if (conversion := self.conversion(*names)) is None:
            return None
        factor, offset = conversion
        return value if conversion == _SAME else round(value * factor + offset, 4)

    def conversion(self, *names: str) -> tuple[float, float] | None:
        """The factor and the offset that turn samples into `unit`, or None for an unknown unit.

        `names` are the sender's names and codes for one unit. Samples without a unit are taken to
        be in `unit` already.

        >>> PRESSURE.conversion("kPa"), PRESSURE.conversion(""), PRESSURE.conversion("mV")
        ((7.50062, 0), (1.0, 0.0), None)
        """
        if not any(names):
            return _SAME
        known = (self.conversions.get(_spelling(name)) for name in names if name)
        return next(filter(None, known), None)

    def allows(self, value: float) -> bool:
        """Whether a patient can have this value, in `unit`."""
        return self.lowest <= value <= self.highest

    @property
    def accepted(self) -> str:
        """The range in words, for an error message."""
        return f"a number from {self.lowest:g} to {self.highest:g} {self.unit}".rstrip()


def _units(conversion: tuple[float, float], names: str) -> dict[str, tuple[float, float]]:
    return dict.fromkeys(names.split(), conversion)


# A number such as 264672 is the unit's code in IEEE 11073-10101.
_PER_MINUTE = _units(
    _SAME,
    "/min 1/min min-1 bpm rpm brpm beats/min beat/min beats/minute breaths/min breaths/minute "
    "count/min b/min permin beatpermin pulspermin resppermin 264672 264864 264896 264928",
) | _units((60, 0), "/s 1/s hz persec 264608 264640")
_MMHG = (
    _units(_SAME, "mmhg torr 266016")
    | _units((7.50062, 0), "kpa kilopascal 265987")
    | _units((0.73556, 0), "cmh2o 266048")
    | _units((0.750062, 0), "hpa mbar millibar 265986 266098")
)
_PERCENT = _units(_SAME, "% percent pct 262688") | _units((100, 0), "1")
_CELSIUS = _units(_SAME, "cel c °c ℃ degc 268192") | _units(
    (5 / 9, -160 / 9), "degf f °f ℉ fahr 266560"
)

PERCENTAGE = Scale("%", 0, 100, _PERCENT)
PERFUSION = Scale("%", 0, 100, _units(_SAME, "% percent 262688 1 nu dimless 262656"))
"""Some makers give the same index as a percentage, and others as a plain number."""
RATE = Scale("/min", 0, 600, _PER_MINUTE)
HEARTBEATS = RATE._replace(highest=500)
"""Oximeters send 511 when they have no pulse rate."""
TEMPERATURE = Scale("Cel", 0, 50, _CELSIUS)
ANY_DEGREES = Scale("", 0, 122, {})
"""A temperature under a sender's own name, which may be in Celsius or in Fahrenheit."""
PRESSURE = Scale("mm[Hg]", 0, 500, _MMHG)
LINE_PRESSURE = PRESSURE._replace(lowest=-90)
"""A flush bag is pumped to 300 mmHg, and a transducer hung too high reads some tens below 0."""


def from_mdil(code: str) -> str:
    """An IEEE 11073 code as a decimal number, if it is in Philips's form: `0002-4bb8` is `150456`.

    Philips writes the code's partition and its term in hexadecimal. Other text is left as it is.
    """
    return str(int(match[1] + match[2], 16)) if (match := _MDIL.fullmatch(code)) else code


def _spelling(unit: str) -> str:
    """One spelling for a unit: `mm[Hg]`, `mm Hg` and `MDC_DIM_MMHG` all give `mmhg`."""
    return _NOT_SPELLING.sub("", from_mdil(unit[:40]).lower())
