"""Converts the samples of an HL7 or FHIR wave to the unit that its channel is stored in."""

import re
from collections.abc import Sequence

import numpy as np

from pulsewarden.channels import scale_of
from pulsewarden.gateways.waves import BadMessage
from pulsewarden.signals import Floats

_DIMENSIONLESS = re.compile(r"|1|262656|0004-0200|mdc_dim_dimless|\{.*\}", re.IGNORECASE)
_A_COUNT = re.compile(r"/ ?(\{.*\}|count|lsb|bit)$|(?<=.)\{.*\}$", re.IGNORECASE)
"""The end of a resolution's unit, as in `mm[Hg]/{count}`."""


def is_dimensionless(units: Sequence[str]) -> bool:
    """Whether the names of a unit are all empty, or any of them says that there is no unit.

    >>> is_dimensionless(["", ""]), is_dimensionless(["262656"]), is_dimensionless(["", "mV"])
    (True, True, False)
    """
    return not any(units) or any(_DIMENSIONLESS.fullmatch(unit) for unit in units if unit)


def in_stored_unit(samples: Floats, channel: str, units: Sequence[str], field: str) -> Floats:
    """Convert samples, or raise `BadMessage` if their unit is not one of the channel's.

    A pleth or an ECG may have any scale, so it is left as it is. So are samples that state no unit.

    Args:
        samples: Shape (n,).
        channel: Their channel.
        units: The sender's names and codes for their unit.
        field: Where the unit was read, for the error.

    >>> in_stored_unit(np.array([8.0, 12.0]), "abp", ["kPa"], "OBX-6").round()
    array([60., 90.])
    """
    if (scale := scale_of(channel)) is None:
        return samples
    conversion = scale.conversion(*units, *(_A_COUNT.sub("", unit[:40]) for unit in units))
    if conversion is None:
        stated = next(filter(None, units))
        raise BadMessage(field, stated, f"a unit of {channel}, such as {scale.unit}")
    factor, offset = conversion
    with np.errstate(over="ignore"):
        return samples * factor + offset
