"""Keeps a bed's list of stays in order, and finds the stay that a time belongs to."""

import math
from bisect import insort
from collections.abc import Sequence

from pulsewarden.engine.stays.stay import Stay, patient_digest
from pulsewarden.signals import Packet

_REMEMBERED = 64  # more than any bed has within the retention of its verdicts


def remember(stays: list[Stay], stay: Stay) -> None:
    """The open stay is the last, and the others are in the order of their starts."""
    if stay.is_open:
        stays.append(stay)
    else:
        closed = len(stays) - (bool(stays) and stays[-1].is_open)
        insort(stays, stay, hi=closed, key=lambda each: each.start_us)
    if len(stays) > _REMEMBERED:
        stays[:2] = [Stay("", None, 0, stays[1].end_us, is_erased=True)]


def territory_us(stays: Sequence[Stay], index: int) -> tuple[float, float]:
    """The time that a stay can grow into: all that lies between its neighbours."""
    stay = stays[index]
    from_us = min(stays[index - 1].end_us, stay.start_us) if index else -math.inf
    is_last = index + 1 == len(stays)
    return from_us, math.inf if is_last else max(stays[index + 1].start_us, stay.end_us)


def own_stay(stays: Sequence[Stay], packet: Packet) -> Stay | None:
    """The stay of the packet's patient that borders on its time.

    A packet that names nobody belongs to the stay that it lies in, or to the first if it lies
    before all. Between two stays it could be either's, so it is nobody's.
    """
    digest = patient_digest(packet.patient)
    for index, stay in reversed(list(enumerate(stays))):
        from_us, to_us = territory_us(stays, index)
        if digest is None:
            from_us = stay.start_us if index else from_us
            to_us = to_us if stay.is_open else stay.end_us
        is_theirs = not stay.is_erased and digest in (None, stay.patient)
        if is_theirs and packet.end_us > from_us and packet.start_us < to_us:
            return stay
    return None


def stay_at(stays: Sequence[Stay], time_us: int) -> Stay | None:
    for stay in reversed(stays):
        if stay.start_us <= time_us and (stay.is_open or time_us < stay.end_us):
            return stay
    return None
