"""Decides whether a packet is live, and whether waiting packets are a new live signal."""

from collections.abc import Sequence

from pulsewarden.engine.dating import conflicts
from pulsewarden.engine.dating.context import Context
from pulsewarden.engine.stays import patient_digest
from pulsewarden.engine.timeline.clock import whole_ms
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    EARLY_US,
    LATE_US,
    SAME_LAG_US,
    arrival_us,
    is_future,
    is_now,
    joins,
    lag_us,
    real_time_tail,
)
from pulsewarden.engine.timeline.source import Source, State, is_same_source
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet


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
    if context.state is State.REPLAY:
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


def newest_series(context: Context) -> list[Packet]:
    """The waiting packets that lead up to this one without a break. All of them, for a reading."""
    candidates = context.source.candidates(context.packet)
    if context.packet.is_reading:
        return candidates
    # Where stored signal has the stamps of live signal, the lag tells which is this packet's.
    own_us = lag_us(context.packet)
    alike = (packet for packet in candidates if abs(lag_us(packet) - own_us) <= SAME_LAG_US)
    by_span = {(packet.start_us, packet.end_us): packet for packet in (*candidates, *alike)}
    series = [context.packet]
    for packet in reversed(candidates):
        if joins(packet.end_us, series[-1]):
            series.append(by_span[packet.start_us, packet.end_us])
    return series[::-1]


def paced_tail(context: Context, series: Sequence[Packet]) -> Sequence[Packet]:
    """The waiting packets that have kept the pace of real time for 15 s, if any have.

    On a link that loses packets there is no unbroken series, but all the packets have one lag.
    """
    if not context.packet.is_reading and (tail := real_time_tail(series)):
        return tail
    if context.packet.fs < MIN_WAVEFORM_FS and _is_left_to_a_waveform(context):
        return ()
    tail = real_time_tail(context.source.candidates(context.packet))
    lags_us = [lag_us(packet) for packet in tail]
    return tail if tail and max(lags_us) - min(lags_us) <= SAME_LAG_US else ()


def _is_left_to_a_waveform(context: Context) -> bool:
    """Whether a waveform waits with the same lag. Its packets give the more exact offset."""
    newest = (
        c.source.waiting[-1].packet for c in context.bed.channels.values() if c.source.waiting
    )
    own_us = lag_us(context.packet)
    return any(p.fs >= MIN_WAVEFORM_FS and abs(lag_us(p) - own_us) <= LATE_US for p in newest)


def is_stored(context: Context, series: Sequence[Packet], tail: Sequence[Packet]) -> bool:
    """Whether packets that come at the pace of real time are stored signal all the same."""
    packet, source, first = context.packet, context.source, series[0]
    if context.state is not State.REPLAY and context.is_on_time(source.offset_us):
        return False
    if is_now(packet) and all(run.patient != patient_digest(packet.patient) for run in source.runs):
        return False
    # Stored waveforms fill an outage from its start. Readings beside waveforms may lie anywhere.
    is_loose = packet.is_reading and bool(context.siblings()) and not is_now(packet)
    for reach in context.reaches():
        offset_us = reach.run.offset_us
        gaps_us = ((a - offset_us, b - offset_us) for a, b in context.timeline.gaps)
        outages_us = (*gaps_us, *reach.outages_us)
        if any(
            (joins(from_us, first) or (is_loose and from_us < packet.start_us))
            and packet.start_us < to_us
            for from_us, to_us in outages_us
        ):
            return True
    if is_now(packet):
        return False
    is_backfill = source.trail is not None and source.trail.is_backfill
    if is_backfill and source.follows_trail(first) and not conflicts.is_party(context):
        return True
    if packet.fs >= MIN_WAVEFORM_FS and context.is_own and context.is_taken(source.offset_us):
        for sibling in context.siblings():  # the same clock goes on in another channel
            is_heard = sibling.pace.on_time_us > arrival_us(tail[1])
            if is_heard and sibling.offset_us == source.offset_us:
                return True
    # Of two series by one unknown clock, the later is the live one.
    return any(
        is_same_source(other, packet)
        and arrival_us(other) >= arrival_us(tail[-2])
        and lag_us(packet) - lag_us(other) > SAME_LAG_US
        and context.is_taken(source.offset_us)
        and Context(context.bed, other).is_taken(source.offset_us)
        for other in source.candidates(packet)
        if other not in tail
    )


def new_offset_us(context: Context, tail: Sequence[Packet]) -> int:
    """The offset for a new live signal.

    Its stamps stand unless they cannot be true, or a channel that was on time now seems not to be.
    Otherwise it is dated by its arrival, with the lag that the channel had before.
    """
    source, first = context.source, Context(context.bed, tail[0])
    usual_us = context.usual_lag_us if context.usual_lag_us is not None else source.pace.least_us
    if usual_us is None or usual_us < -EARLY_US:
        usual_us = 0
    by_arrival_us = min(map(lag_us, tail)) - usual_us
    for known_us in (source.offset_us, *(each.offset_us for each in context.siblings()), 0):
        if abs(known_us - by_arrival_us) <= SAME_LAG_US:
            return known_us
    was_on_time = usual_us <= DOUBT_US and (bool(source.runs) or not context.is_own)
    for known_us in (source.offset_us, 0):
        dated = first.packet.dated(known_us)
        is_possible = not (is_future(dated) or first.is_taken(known_us))
        if is_possible and (lag_us(dated) <= LATE_US or not was_on_time):
            return known_us
    if (frontier_us := context.timeline.frontier_us) is not None:
        joined_us = frontier_us - tail[0].start_us
        if abs(joined_us - by_arrival_us) <= SAME_LAG_US:
            return joined_us
    return whole_ms(by_arrival_us)
