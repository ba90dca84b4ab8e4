"""What an OBX row says about its own value: its unit, its site, and whether it is a measurement."""

from pulsewarden.gateways.hl7 import Hl7Segment

_TEST_FLAGS = {"DEMO", "TEST"}
_INVALID_FLAGS = {"INV", "NAV", "CAL"}
"""OBX-8, from IEEE 11073's measurement status: invalid, not available, being calibrated."""
OFF_SCALE_FLAGS = frozenset("<>")
"""OBX-8, and FHIR's `interpretation`: the value is only the end of the device's scale."""
SETTING_METHODS = frozenset({"MSET", "ASET", "RSET"})
"""OBX-17, and FHIR's `method`: the value was set by hand, automatically or remotely."""
_WITHDRAWN = {"W", "D"}
"""OBX-11, from HL7 table 0085: wrong, as when sent for another patient, and deleted."""
_NOT_OBTAINED = "X"


def is_number(row: Hl7Segment) -> bool:
    """Whether the value is one number. The type SN may also hold a range or a ratio."""
    return row.text(2) == "NM" or (row.text(2) == "SN" and not row.text(5, 3))


def number(row: Hl7Segment) -> str:
    """The text of a row's number. In the type SN it follows a comparator, which is often empty."""
    return row.text(5, 2 if row.text(2) == "SN" else 1)


def flags(row: Hl7Segment) -> set[str]:
    """The flags of OBX-8, in upper case."""
    return {flag.upper() for flag in row.repetitions(8)}


def units(row: Hl7Segment) -> tuple[str, ...]:
    """The names and codes of the unit in OBX-6. Vendors reuse numbers, so the name is first."""
    return row.text(6, 2), row.text(6), row.text(6, 4)


def site(row: Hl7Segment) -> str:
    """The code and the name of the place on the body, from OBX-20."""
    return f"{row.text(20)} {row.text(20, 2)}" if row.raw(20) else ""


def is_test(row: Hl7Segment) -> bool:
    """Whether the device says that the value is a demonstration or a test."""
    return not _TEST_FLAGS.isdisjoint(flags(row))


def is_withdrawn(row: Hl7Segment) -> bool:
    """Whether the sender takes back a value that it sent before."""
    return row.text(11).upper() in _WITHDRAWN


def is_invalid(row: Hl7Segment) -> bool:
    """Whether the device had no value, or does not stand by it."""
    return row.text(11).upper() == _NOT_OBTAINED or not _INVALID_FLAGS.isdisjoint(flags(row))


def is_off_scale(row: Hl7Segment) -> bool:
    """Whether a number is only a bound. Some senders write that in the value, as `>300`."""
    return row.text(5)[:1] in OFF_SCALE_FLAGS or not OFF_SCALE_FLAGS.isdisjoint(flags(row))


def is_setting(row: Hl7Segment) -> bool:
    """Whether the value is a setting, such as a ventilator's rate, and no measurement."""
    return not SETTING_METHODS.isdisjoint(map(str.upper, row.repetitions(17)))
