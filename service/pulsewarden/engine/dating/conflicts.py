"""Detects two sources that send on one channel, when no `patient` tells them apart.

The first source is kept. If nothing shows which packet is whose, the conflict is *blind*, and both
are dropped. A source that outlasts a conflict begins a stay of its own.
"""

from collections.abc import Sequence

from pulsewarden.engine.dating.context import Context
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    JITTER_US,
    REORDER_US,
    SAME_LAG_US,
    arrival_us,
    is_future,
    joins,
    lag_us,
)
from pulsewarden.engine.timeline.source import Conflict, State, is_same_source
from pulsewarden.signals import Packet


def is_party(context: Context) -> bool:
    """Whether the packet's sender is in a conflict on this channel."""
    conflict = context.source.conflict
    return bool(conflict and conflict.is_certain and conflict.sender == context.packet.sender)


def is_blind(context: Context) -> bool:
    conflict = context.source.conflict
    return bool(conflict and conflict.is_blind and conflict.sender == context.packet.sender)


def is_second_source_elsewhere(context: Context) -> bool:
    """Whether a packet may come from the second source of a conflict on another channel."""
    packet = context.packet
    for channel in context.bed.channels.values():
        conflict, senders = channel.source.conflict, channel.source.senders
        if conflict and conflict.is_certain and conflict.sender == packet.sender:
            is_recent = context.now_us < conflict.arrived_us + DOUBT_US
            is_unknown = conflict.is_blind or packet.is_reading or packet.sender not in senders
            if is_recent and is_unknown and not is_party(context):
                return True
    return False


def twin_of(context: Context) -> Packet | None:
    """A waiting packet for the same time, if either of the two could be the live one."""
    packet = context.packet
    since_us = context.now_us - packet.span_s * 1e6 - SAME_LAG_US
    for other in (each.packet for each in reversed(context.source.waiting)):
        if arrival_us(other) < since_us:
            break
        is_same_time = other.span_s == packet.span_s and joins(other.start_us, packet)
        if is_same_time and is_same_source(other, packet):
            if context.source.is_in_burst(other) != context.source.is_in_burst(packet):
                return None  # the one in a burst is stored
            if _could_be_live(context) and _could_be_live(Context(context.bed, other)):
                return other
            is_alike = abs(lag_us(other) - lag_us(packet)) <= SAME_LAG_US
            if is_alike and context.state is State.QUIET:
                return other
    return None


def _could_be_live(context: Context) -> bool:
    offset_us = context.source.offset_us
    is_timely = context.state is State.UNPACED or context.is_on_time(offset_us)
    return is_timely and context.is_own and not context.is_taken(offset_us)


def note_twins(context: Context) -> bool:
    """Returns whether twins are a conflict.

    They are none where the stamps of stored signal pass those of the live signal.
    """
    is_conflict = _could_be_live(context) and not context.is_contested(context.source.offset_us)
    if is_conflict:
        make_blind(context)
    return is_conflict


def make_blind(context: Context) -> None:
    conflict = _conflict(context)
    conflict.is_blind = conflict.sender in context.source.senders or not context.source.senders


def is_second_source(context: Context, series: Sequence[Packet]) -> bool:
    """Whether waiting packets are another source's. `context` is that of the last of them.

    One claim to recent time may be a resend in another cut. Claims by turns with the live signal
    are a conflict.
    """
    source, timeline, offset_us = context.source, context.timeline, context.source.offset_us
    if context.packet.is_reading or not (context.is_own and source.runs):
        return False
    last, end_us = context.packet.dated(offset_us), source.runs[-1].end_us
    since_us = timeline.unbroken_since_us
    if timeline.held and not timeline.continues(timeline.held[0].packet):
        since_us = timeline.held[0].packet.start_us
    is_recent = last.start_us >= since_us - JITTER_US and last.end_us > end_us - REORDER_US
    is_ahead = (
        context.state is State.PRESENT and is_future(last) and source.follows_trail(series[0])
    )
    is_claim = is_ahead or (is_recent and context.is_taken(offset_us))
    if is_claim and not any(Context(context.bed, p).is_contested(offset_us) for p in series):
        _conflict(context)
        return is_party(context)
    is_other_sender = context.packet.sender not in source.senders
    return is_party(context) and (
        is_other_sender or is_blind(context) or source.follows_trail(series[0])
    )


def _conflict(context: Context) -> Conflict:
    """Count a turn of the conflict with the packet's sender, which may be a new conflict."""
    source, sender = context.source, context.packet.sender
    if source.conflict is None or source.conflict.sender != sender:
        source.conflict = Conflict(sender)
    conflict, at_us = source.conflict, source.runs[-1].end_us if source.runs else 0
    if at_us != conflict.at_us:  # another sender's claim counts twice, being no resend
        conflict.turns += 1 + (sender not in source.senders)
    conflict.at_us, conflict.arrived_us = at_us, context.now_us
    return conflict
