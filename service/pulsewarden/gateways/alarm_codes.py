"""The event codes of IEEE 11073, and the type of alarm that each stands for."""

import re

from pulsewarden.gateways.codes import Code, codes_in
from pulsewarden.gateways.hl7 import Hl7Segment
from pulsewarden.units import from_mdil
from pulsewarden.verdicts import AlarmType

ANY_ALARM = "ALARM"
"""An event that only says "alarm". The row's value then holds the event's own code."""
HEARTBEAT = "ACTIVE"
"""An event that only shows that the connection is alive."""
DESATURATION = "DESAT"

_TYPES: dict[AlarmType, dict[int, str]] = {
    "asystole": {199684: "ECG_ASYSTOLE"},
    "ventricular_fibrillation": {199806: "ECG_V_FIB"},
    "ventricular_tachycardia": {199832: "ECG_V_TACHY", 199834: "ECG_V_TACHY"},
    "tachycardia": {199728: "ECG_TACHY", 199730: "ECG_TACHY_EXTREME"},
    "bradycardia": {199692: "ECG_SINUS_BRADY", 199694: "ECG_BRADY_EXTREME", 199932: "ECG_BRADY"},
    "low": {196670: "LO", 196672: "LO_LT_LIM", 196674: "LO_VAL_LT_LIM", 199854: DESATURATION},
    "high": {196648: "HI", 196650: "HI_GT_LIM", 196652: "HI_VAL_GT_LIM"},
    "other": {196616: ANY_ALARM, 196614: HEARTBEAT},
}
_NAMES = {str(number): name for events in _TYPES.values() for number, name in events.items()}
_TYPE_OF = {name: alarm_type for alarm_type, events in _TYPES.items() for name in events.values()}
_EVENT_NAME = re.compile(r"(?:MDCX?|NOM)_EVT_(\w{1,80})", re.ASCII | re.IGNORECASE)
_EVENT_NUMBERS = range(3 << 16, 4 << 16)


def code_in(segment: Hl7Segment, field: int) -> Code:
    """A field's code. A vendor may give its own code first, and the standard's event second."""
    codes = codes_in(segment, field)
    return next(filter(is_event, codes), codes[0])


def event_of(code: Code) -> str:
    """An event's standard name without `MDC_EVT_`, or else its code as it was sent.

    Vendors reuse numbers, so a standard name outranks its number.

    >>> event_of(Code("199684")), event_of(Code("196670", "MDC_EVT_LEAD_OFF")), event_of(Code("7"))
    ('ECG_ASYSTOLE', 'LEAD_OFF', '7')
    """
    by_number = _NAMES.get(from_mdil(code.code))
    if not (match := _EVENT_NAME.match(code.name) or _EVENT_NAME.match(code.code)):
        return by_number or f"{code.code} {code.name}".strip()
    name = match[1].upper()
    if f"ECG_{name}" in _TYPE_OF:
        return f"ECG_{name}"
    # A longer form of the number's own name, such as ECG_V_TACHY_NON_SUST, is the same event.
    if by_number and name not in _TYPE_OF and name.startswith(f"{by_number}_"):
        return by_number
    return name


def type_of(event: str) -> AlarmType:
    """The type of alarm for an event that `event_of` gave.

    >>> type_of("ECG_BRADY_EXTREME"), type_of("LEAD_OFF")
    ('bradycardia', 'other')
    """
    return _TYPE_OF.get(event, "other")


def is_event(code: Code) -> bool:
    """Whether a code is that of an event, and not of a measurement or an attribute.

    >>> is_event(Code("196670")), is_event(Code("150456", "MDC_PULS_OXIM_SAT_O2"))
    (True, False)
    """
    if _EVENT_NAME.match(code.name) or _EVENT_NAME.match(code.code):
        return True
    number = from_mdil(code.code)
    return len(number) == 6 and number.isdecimal() and int(number) in _EVENT_NUMBERS
