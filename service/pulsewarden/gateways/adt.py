"""Reads the HL7 v2 ADT messages that end a stay: A02, a transfer, and A03, a discharge.

ADT comes from the hospital's system, which may spell beds unlike the monitors. So a message is
matched on the patient, and its beds and its time only choose among that patient's stays. No ADT
message opens a stay.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pulsewarden.gateways.hl7 import Hl7Segment, Message
from pulsewarden.gateways.local_times import LocalTimes
from pulsewarden.gateways.measurements import Skip, Skipped, coded
from pulsewarden.gateways.patient_ids import PatientId, ids_in
from pulsewarden.gateways.waves import BadMessage, bed_name

_TRANSFER, _DISCHARGE = "A02", "A03"
_ROUGH_TIME = re.compile(r"^(\d{8}(?:\d\d){0,2})(?=[-+Z]|$)")
_BED_WORD = re.compile(r"\d+|[^\W\d_]+")
_LAST_SECOND = "235959"


class Departure(NamedTuple):
    """A patient has left a bed."""

    trigger: str
    """A02 or A03."""
    ids: Sequence[PatientId]
    """All the ids of the patient and the visit. The monitor may know any one of them."""
    by_us: int | None
    """The latest moment that the message's time can mean. None if it has no readable time."""
    from_bed: str = ""
    to_bed: str = ""
    """The beds' short names, as the hospital's system spells them."""

    def is_from(self, bed: str) -> bool:
        """Whether the message names this bed as the one that was left.

        >>> Departure("A03", [], None, from_bed="picu-02.07").is_from("PICU.2.7")
        True
        """
        return _is_same_bed(self.from_bed, bed)

    def beds_left(self, open_since_us: dict[str, float]) -> list[str]:
        """Choose the beds that the patient has left, given the start of each open stay by its bed.

        The message may come late, or twice. So a stay that began after the departure goes on, and
        so does the stay in the bed that a transfer leads to.

        >>> Departure("A02", [], by_us=100).beds_left({"old": 0, "new": 90})
        ['old']
        >>> Departure("A03", [], by_us=100).beds_left({"readmitted": 200})
        []
        """
        beds = sorted(open_since_us, key=open_since_us.__getitem__)
        if self.trigger == _TRANSFER:
            if arrived := [bed for bed in beds if _is_same_bed(self.to_bed, bed)]:
                beds.remove(arrived[-1])
            elif len(beds) > 1 and not self.is_from(beds[-1]):
                beds.pop()
        return [bed for bed in beds if self.by_us is None or open_since_us[bed] <= self.by_us]


def read_departure(message: Message, times: LocalTimes) -> Departure | Skipped:
    """Read an ADT message. Any other than a transfer or a discharge is skipped."""
    message.check_header()
    first: dict[str, Hl7Segment] = {}
    for segment in message.segments():
        first.setdefault(segment.name, segment)
    absent = Hl7Segment("", message.delimiters, message.charset)
    event, patient, visit = (first.get(name, absent) for name in ("EVN", "PID", "PV1"))
    # Early versions of HL7 give the trigger only in EVN-1.
    trigger = message.header.text(9, 2) or event.text(1)
    if trigger not in (_TRANSFER, _DISCHARGE):
        return Skipped(Skip.UNUSED_MESSAGE, coded("ADT", trigger, ""))
    if message.is_test:
        return Skipped(Skip.TEST_SIGNAL, coded("ADT", trigger, ""))

    ids = list(dict.fromkeys([*ids_in(patient, 3), *ids_in(visit, 19)]))
    times.begin(message.header.text(7))
    stated = event.text(6), event.text(2), message.header.text(7)
    assigned, prior = (bed_name(*visit.components(field)[:3]) for field in (3, 6))
    if trigger == _DISCHARGE:
        return Departure(trigger, ids, _latest_us(times, visit.text(45), *stated), assigned)
    return Departure(trigger, ids, _latest_us(times, *stated), from_bed=prior, to_bed=assigned)


def _is_same_bed(one: str, other: str) -> bool:
    """Whether two names differ at most in letter case, punctuation and leading zeros."""
    ones, others = (
        [word.lstrip("0") for word in _BED_WORD.findall(name.casefold())] for name in (one, other)
    )
    return bool(ones) and ones == others


def _latest_us(times: LocalTimes, *texts: str) -> int | None:
    """The end of the first readable time. ADT often gives only the minute or the day."""
    for text in texts:
        whole = _ROUGH_TIME.sub(lambda time: time[1] + _LAST_SECOND[len(time[1]) - 8 :], text)
        try:
            return times.parse_us(whole, "EVN-2") + 1_000_000
        except BadMessage:
            continue  # The patient has left all the same.
    return None
