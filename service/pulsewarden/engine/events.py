"""Decides whose each event is and when it happened, by what the bed's packets have shown.

An event, such as an alarm, follows the signal and never leads it. It does not move a clock or break
a silence. It takes the offset of its sender's clock, and goes to the stay of its time as soon as
that is certain. For example, an alarm that names a new patient waits until that patient's packets
have opened a stay. It opens a stay itself only in a bed that has none open, or whose open stay has
sent nothing since.

`excerpts` then judges it, once the signal has reached its time.
"""

from hashlib import blake2b

import numpy as np
from msgspec.structs import replace

from pulsewarden.engine import admission
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.dating.instants import date_instant, is_clock_in_doubt
from pulsewarden.engine.outcome import Fate, Outcome, PendingEvent
from pulsewarden.engine.stays import StayRecord, own_stay, patient_digest, stay_at
from pulsewarden.engine.timeline.pace import FAR_US, JITTER_US, MAX_WAITING, REORDER_US
from pulsewarden.signals import READING_FS, BedEvent, Packet

_REPEAT_US = 3_600_000_000
"""For how long after its last mention an event's id is taken to mean the same event."""
_REMEMBERED = 256


def place_ready(bed: BedState, outcome: Outcome, *, is_settled: bool) -> None:
    """Move the events that need wait no longer from `bed.events` to the outcome."""
    events, bed.events = bed.events, []
    for number, event in enumerate(events):
        stamped = _as_reading(event)
        may_wait = not is_settled and len(events) - number <= MAX_WAITING
        if may_wait and _is_in_doubt(bed, stamped):
            bed.events.append(event)
        elif (dated := date_instant(bed, stamped)) is None or _is_future(bed, dated):
            outcome.drop(event, Fate.LATE)
            outcome.in_doubt = True
        elif (stay := _stay_of(bed, dated, outcome)) is None:
            other = stay_at(bed.stays, dated.start_us)
            outcome.drop(event, Fate.CONFLICT if other and not other.is_erased else Fate.LATE)
        elif _is_repeat(bed, event, stay):
            outcome.drop(event, Fate.DUPLICATE)
        else:
            if event.patient or not stay.origins_us:
                _extend(stay, dated, outcome)
            placed = replace(event, start_us=dated.start_us, patient=None)
            outcome.events.append(PendingEvent(stay.id, placed))


def names_the_next_patient(bed: BedState) -> bool:
    """Whether a waiting event is of a new patient, and the open stay has sent nothing since."""
    known = {None, *(stay.patient for stay in bed.stays)}
    heard_us = max((channel.source.arrived_us for channel in bed.channels.values()), default=0)
    return bed.stay is not None and any(
        patient_digest(event.patient) not in known
        and event.start_us > bed.stay.end_us
        and heard_us <= (event.arrived_us or 0)
        and not _is_future(bed, _as_reading(event))
        for event in bed.events
    )


def _extend(stay: StayRecord, dated: Packet, outcome: Outcome) -> None:
    """Let an open stay reach an event that came well after its signal. Reads keep to its span."""
    time_us = min(dated.start_us, dated.arrived_us or dated.start_us)
    if stay.is_open and time_us > stay.end_us + REORDER_US:
        stay.end_us, outcome.stays[stay.id] = time_us, stay


def _as_reading(event: BedEvent) -> Packet:
    """An event is dated, and given to a stay, as a reading of a channel of its own would be."""
    who = event.patient, event.sender, event.arrived_us
    return Packet(event.bed, event.start_us, READING_FS, np.zeros(1), "", *who)


def _is_in_doubt(bed: BedState, stamped: Packet) -> bool:
    """Whether packets that are still to come could change the event's stay or time."""
    if is_clock_in_doubt(bed, stamped):
        return True
    if stamped.patient is None:
        return admission.is_admitting(bed)
    is_other = bed.stay is not None and patient_digest(stamped.patient) != bed.stay.patient
    return is_other and own_stay(bed.stays, stamped) is None


def _is_future(bed: BedState, dated: Packet) -> bool:
    signal_end_us = bed.stays[-1].end_us if bed.stays else 0
    return dated.start_us > max(dated.arrived_us or dated.start_us, signal_end_us) + FAR_US


def _stay_of(bed: BedState, dated: Packet, outcome: Outcome) -> StayRecord | None:
    if admission.is_erased(bed, dated):
        return None
    if stay := own_stay(bed.stays, dated):
        return stay
    if bed.stay or (bed.stays and dated.start_us < bed.stays[-1].end_us - JITTER_US):
        return None
    return bed.open_next(dated, dated.patient, outcome)


def _is_repeat(bed: BedState, event: BedEvent, stay: StayRecord) -> bool:
    """Whether an event is a resend or an update of an earlier one. If not, it is remembered.

    An update that changes the type or the channel is news, as when a bradycardia turns to asystole.
    """
    details, now_us = event.details, event.arrived_us or event.start_us
    which = details.get("id") or (event.start_us, details.get("limit"))
    text = repr((stay.id, event.name, which, details.get("type"), details.get("channel")))
    key = blake2b(text.encode(), digest_size=8).hexdigest()
    mentioned_us = bed.seen_events.pop(key, None)
    bed.seen_events = dict([*bed.seen_events.items(), (key, now_us)][-_REMEMBERED:])
    return mentioned_us is not None and now_us < mentioned_us + _REPEAT_US
