"""Keeps a bed's list of stays in order, and finds the stay that a time belongs to."""

import math
from bisect import insort
from collections.abc import Sequence

from pulsewarden.engine.stays.stay import StayRecord, patient_digest
from pulsewarden.signals import Packet

_REMEMBERED = 64  # more than any bed has within the retention of its verdicts


def remember(stays: list[StayRecord], stay: StayRecord) -> None:
    """Insert a stay in order of its start. The open stay is always the last.

    If the list gets too long, its oldest two stays become one erased stay, which refuses signal.
    """
    if stay.is_open:
        stays.append(stay)
    else:
        closed = len(stays) - (bool(stays) and stays[-1].is_open)
        insort(stays, stay, hi=closed, key=lambda each: each.start_us)
    if len(stays) > _REMEMBERED:
        stays[:2] = [StayRecord("", None, 0, stays[1].end_us, is_erased=True)]


def bounds_us(stays: Sequence[StayRecord], index: int) -> tuple[float, float]:
    """The time that backfill may extend a stay into: all that lies between its neighbours."""
    stay = stays[index]
    from_us = min(stays[index - 1].end_us, stay.start_us) if index else -math.inf
    is_last = index + 1 == len(stays)
    return from_us, math.inf if is_last else max(stays[index + 1].start_us, stay.end_us)


def own_stay(stays: Sequence[StayRecord], packet: Packet) -> StayRecord | None:
    """The stay that has the packet's patient, and that contains its time or borders on it.

    An unnamed packet belongs to the stay that it lies in, or to the first stay if it lies before
    all. Between two stays it could be either patient's, so it belongs to neither.
    """
    digest = patient_digest(packet.patient)
    for index, stay in reversed(list(enumerate(stays))):
        from_us, to_us = bounds_us(stays, index)
        if digest is None:
            from_us = stay.start_us if index else from_us
            to_us = to_us if stay.is_open else stay.end_us
        is_theirs = not stay.is_erased and digest in (None, stay.patient)
        if is_theirs and packet.end_us > from_us and packet.start_us < to_us:
            return stay
    return None


def stay_at(stays: Sequence[StayRecord], time_us: int) -> StayRecord | None:
    """The stay that contains a time, whoever its patient is. An open stay has no end."""
    for stay in reversed(stays):
        if stay.start_us <= time_us and (stay.is_open or time_us < stay.end_us):
            return stay
    return None
