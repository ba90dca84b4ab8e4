"""Finds which OBX row of an alarm (IHE PCD-04) holds its event, its source, its phase and so on.

IHE numbers these rows in the fifth part of OBX-4, but vendors depart from that. So a row is known
by its name first, then by its code, then by that number, and last by its position.
"""

import re
from collections.abc import Sequence
from enum import IntEnum

from pulsewarden.gateways.alarm_codes import code_in, is_event
from pulsewarden.gateways.codes import Code, channel_of, codes_in, mdc_name
from pulsewarden.gateways.hl7 import Hl7Segment


class Facet(IntEnum):
    """What a row says of an alarm, with IHE's number for the row."""

    EVENT = 1
    SOURCE = 2
    PHASE = 3
    STATE = 4
    INACTIVATION = 5
    PRIORITY = 6
    KIND = 7


_ATTRIBUTES = {
    Facet.SOURCE: ("68480", "SOURCE"),
    Facet.PHASE: ("68481", "PHASE"),
    Facet.STATE: ("68482", "STATE"),
    Facet.INACTIVATION: ("68483", "INACTIVATION_STATE"),
    Facet.PRIORITY: ("68484", "PRIORITY"),
    Facet.KIND: ("68485", "TYPE"),
}
_BY_CODE = {code: facet for facet, (code, _) in _ATTRIBUTES.items()}
_BY_NAME = {name: facet for facet, (_, name) in _ATTRIBUTES.items()}
_BY_NUMBER = {str(facet.value): facet for facet in Facet}
_ATTRIBUTE_NAME = re.compile(r"MDCX?_ATTR_(?:(?:ALARM|ALERT|AL|EVENT|EVT)_)?(\w+)", re.IGNORECASE)
_NUMERIC_TYPES = ("NM", "SN")


def find_facets(rows: Sequence[Hl7Segment]) -> dict[Facet, Hl7Segment]:
    """The row of each facet that an alarm's rows hold."""
    facets: dict[Facet, Hl7Segment] = {}
    unnamed: dict[int, Hl7Segment] = {}
    for position, row in enumerate(filter(_is_of_alarm, rows), start=1):
        code = code_in(row, 3)
        if facet := _named(code):
            facets.setdefault(facet, row)
        elif not _ATTRIBUTE_NAME.match(code.name):
            unnamed[position] = row

    numbered = [(position, _numbered(row)) for position, row in unnamed.items()]
    measurements = [
        (position, Facet.SOURCE)
        for position, number in sorted(numbered, key=lambda each: each[1] is not Facet.SOURCE)
        if _is_measurement(unnamed[position])
    ]
    in_order = [(position, _BY_NUMBER.get(str(position))) for position in unnamed]
    for position, facet in (*measurements, *numbered, *in_order):
        is_free = facet not in facets and position in unnamed
        if facet and is_free and (facet is Facet.SOURCE or not _is_measurement(unnamed[position])):
            facets[facet] = unnamed.pop(position)
    return facets


def _numbered(row: Hl7Segment) -> Facet | None:
    return _BY_NUMBER.get("".join(row.text(4).split(".", 5)[4:5]))


def _named(code: Code) -> Facet | None:
    if attribute := _ATTRIBUTE_NAME.match(code.name):
        return _BY_NAME.get(attribute[1].upper())
    return Facet.EVENT if is_event(code) else _BY_CODE.get(code.code)


def _is_measurement(row: Hl7Segment) -> bool:
    """Whether a row has a number, or the code of one. An asystole's source may have no value."""
    is_coded = channel_of(codes_in(row, 3), {}, is_array=False) is not None
    return is_coded or row.text(2) in _NUMERIC_TYPES


def _is_of_alarm(row: Hl7Segment) -> bool:
    """Whether a row is neither a wave nor the description of a device or of one of its modules."""
    code = code_in(row, 3)
    if row.text(2) == "NA" or (mdc_name(code.name) or "").startswith("MDC_DEV_"):
        return False
    is_container = row.text(11) == "X" and not row.raw(5) and not _is_measurement(row)
    return not is_container or _named(code) is not None
