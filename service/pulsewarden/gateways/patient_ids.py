"""Reads the patient's id from HL7's PID-3, a list in which any entry may lack its id."""

import re
from typing import NamedTuple

from pulsewarden.gateways.hl7 import Hl7Segment
from pulsewarden.patients import NOBODY, Authority

_NO_ID = re.compile(
    r"|unk(nown)?(patient)?|none|null|nil|na|undefined|unassigned|anonymous|notadmitted|no(id|patient)"
)
"""What senders write in place of an id, in lower case and without dashes, slashes or spaces."""


class PatientId(NamedTuple):
    """An id, and whoever assigned it, if the sender says."""

    value: str | None = None
    authority: Authority | None = None


def is_id(text: str) -> bool:
    """Whether a text can be an id. A word for "nobody" would make many children one patient.

    >>> [is_id(text) for text in ("a41f", "0", " ", "---", "N/A", "Unknown")]
    [True, True, False, False, False, False]
    """
    return not _NO_ID.fullmatch(re.sub(r'[-?*_/"\s]', "", text).casefold())


def ids_in(segment: Hl7Segment, field: int) -> list[PatientId]:
    """The entries of a list of ids, such as PID-3, that have an id."""
    return [
        PatientId(entry.text(1), Authority.of("hl7", *entry.subcomponents(1, 4)[:2]))
        for entry in segment.entries(field)
        if is_id(entry.text(1))
    ]


def patient_of(identification: Hl7Segment) -> PatientId:
    """The first id of PID-3.

    A field that is left out names no patient, so its value is None. A field that is written
    without any id says that nobody is admitted, so its value is `NOBODY`.

    >>> from pulsewarden.gateways.hl7 import Delimiters
    >>> for field in ("^^^P^MR~6789^^^P^VN", "^^^Hospital^PI", ""):
    ...     print(patient_of(Hl7Segment(f"PID|||{field}", Delimiters(), "utf-8")).value)
    6789
    ""
    None
    """
    absent = PatientId(NOBODY if identification.raw(3) else None)
    return next(iter(ids_in(identification, 3)), absent)
