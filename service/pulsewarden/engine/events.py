"""Decides whose each event is and when it happened, by what the bed's packets have shown.

An event, such as an alarm, follows the signal and never leads it. It does not open or close a stay,
move a clock, or break a silence. It takes the clock offset of the signal, and goes to the open stay
as soon as that is certain. For example, an alarm that names a new patient waits until that
patient's packets have opened a stay. If they never do, it is dropped when the bed is settled.

There is no backfill of events: one from before the open stay is counted as `late`.
"""

from pulsewarden.engine.bed import BedState
from pulsewarden.engine.outcome import Fate, Outcome
from pulsewarden.engine.stays import patient_digest
from pulsewarden.engine.timeline.pace import FAR_US, JITTER_US
from pulsewarden.engine.timeline.past_run import MAX_WAITING
from pulsewarden.signals import BedEvent


def take_ready(bed: BedState, outcome: Outcome, *, is_settled: bool) -> list[BedEvent]:
    """Remove from `bed.events` those that need wait no longer, and return the open stay's, dated.

    With `is_settled`, an event waits only if the stay's first packets are still held.
    """
    events, bed.events, ready = bed.events, [], []
    is_starting = bed.origin_ms is None and any(each.waiting for each in bed.channels.values())
    for number, event in enumerate(events):
        must_wait = is_starting or (not is_settled and _is_in_doubt(bed, event))
        if must_wait and len(events) - number <= MAX_WAITING:
            bed.events.append(event)
        elif fate := _reason_to_drop(bed, dated := bed.dated(event)):
            outcome.drop(event, fate)
        else:
            ready.append(dated)
    return ready


def _is_own(bed: BedState, event: BedEvent) -> bool:
    return bed.stay is not None and patient_digest(event.patient) in (None, bed.stay.patient)


def _is_in_doubt(bed: BedState, event: BedEvent) -> bool:
    """Whether packets that are still to come could change the event's stay or time."""
    if bed.origin_ms is None or not _is_own(bed, event) or bed.may_step(event):
        return True
    is_after_newcomer = any(p.start_us <= event.start_us + JITTER_US for p in bed.newcomers)
    return is_after_newcomer and not event.patient


def _reason_to_drop(bed: BedState, dated: BedEvent) -> Fate | None:
    stay = bed.stay
    if stay is None or bed.origin_ms is None or dated.start_us < stay.start_us - JITTER_US:
        return Fate.LATE
    if not _is_own(bed, dated):
        return Fate.CONFLICT
    if dated.arrived_us and dated.start_us > max(dated.arrived_us, stay.end_us) + FAR_US:
        return Fate.LATE  # it is stamped in the future, so its true time is unknown
    return None
