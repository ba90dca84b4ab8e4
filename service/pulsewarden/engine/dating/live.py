"""Decides whether one packet is live, as it arrives."""

from pulsewarden.engine.dating.context import Context
from pulsewarden.engine.timeline.pace import (
    EARLY_US,
    LATE_US,
    SAME_LAG_US,
    arrival_us,
    is_future,
    is_now,
    joins,
    lag_us,
)
from pulsewarden.engine.timeline.source import Source, State, is_same_source


def live_offset_us(context: Context) -> int | None:
    """The packet's offset if it is live, or None if it must wait."""
    packet, source = context.packet, context.source
    offset_us = source.offset_us
    if (runs := context.runs()) is not source.runs:
        offset_us = min(offset_us, runs[-1].offset_us, key=lambda o: abs(context.lateness_us(o)))
    is_exact = abs(context.lateness_us(offset_us)) <= SAME_LAG_US
    if packet.is_reading:
        if not is_exact and _may_be_stepping(context):
            return None
    elif _follows_other(context, is_due=is_exact) or _is_new_sender(context):
        return None
    dated = packet.dated(offset_us)
    if context.is_taken(offset_us) and not (packet.is_reading and is_exact):
        return None
    continues = context.is_own and not packet.is_reading and context.timeline.continues(dated)
    if offset_us and context.state is not State.UNPACED:  # the clock may have been put right
        is_right = context.state is State.QUIET and is_now(packet)
        continues &= not (is_right or (offset_us > 0 and context.is_early(offset_us)))
    if context.state is State.UNPACED:
        is_live = continues or not is_future(dated) or _is_bed_ahead(context)
    elif context.is_contested(offset_us):
        is_live = is_exact and context.is_own and not _is_amid_stored_readings(context)
    else:
        # After an outage, stored signal of another clock may be on time by chance.
        is_alone = context.state is State.PRESENT or not _may_be_stepping(context, source)
        is_live = continues or (is_alone and context.is_on_time(offset_us))
    return offset_us if is_live else None


def _follows_other(context: Context, *, is_due: bool) -> bool:
    """Whether the packet is the next of a series that is not live, and is arriving still.

    One that `is_due` as live signal does not follow another patient's series, nor a series that has
    passed its time already.
    """
    packet, source, patient = context.packet, context.source, context.bed.patient
    since_us = context.now_us - packet.span_s * 1e6 - SAME_LAG_US
    for other in (each.packet for each in reversed(source.waiting)):
        if arrival_us(other) < since_us:
            break
        is_stranger = is_due and context.is_own != (other.patient in (None, patient))
        if is_same_source(other, packet) and not is_stranger:
            if is_due and joins(other.start_us, packet):
                return False
            if joins(other.end_us, packet):
                return True
    trail = source.trail
    is_open = trail is not None and trail.arrived_us >= since_us and trail.is_own == context.is_own
    return is_open and source.follows_trail(packet)


def _is_new_sender(context: Context) -> bool:
    """A second gateway's packet and a second monitor's look alike, until the next one comes."""
    senders = context.source.senders
    return context.is_own and bool(senders) and context.packet.sender not in senders


def _may_be_stepping(context: Context, *others: Source) -> bool:
    """Whether one of the sender's waveforms has packets that may prove its clock to have moved."""
    return any(
        not each.is_overtaken
        for source in (*context.siblings(), *others)
        for each in source.waiting
    )


def _is_bed_ahead(context: Context) -> bool:
    """Whether a fast replay has taken the bed's signal past the service's clock."""
    runs = (channel.source.runs for channel in context.bed.channels.values())
    return any(each and each[-1].end_us > context.now_us + EARLY_US for each in runs)


def _is_amid_stored_readings(context: Context) -> bool:
    """Whether a reading comes among stored ones, whose stamps are passing through the present."""
    packet = context.packet
    recent = (
        w.packet for w in context.source.waiting if arrival_us(w.packet) > context.now_us - EARLY_US
    )
    return packet.is_reading and any(
        SAME_LAG_US < lag_us(other) - lag_us(packet) <= LATE_US for other in recent
    )
