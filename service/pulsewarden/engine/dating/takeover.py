"""Decides whether waiting packets are a new live signal, and which offset that signal gets."""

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
from pulsewarden.engine.timeline.source import State
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet


def newest_series(context: Context) -> list[Packet]:
    """The waiting packets that lead up to this one without a break. All of them, for a reading."""
    candidates = context.source.candidates(context.packet)
    if context.packet.is_reading:
        return candidates
    # Where stored signal has the stamps of live signal, the lag tells which is this packet's.
    own_us = lag_us(context.packet)
    alike = (packet for packet in candidates if abs(lag_us(packet) - own_us) <= SAME_LAG_US)
    ranked = (*candidates, *sorted(alike, key=context.source.is_in_burst, reverse=True))
    by_span = {(packet.start_us, packet.end_us): packet for packet in ranked}
    series = [context.packet]
    for packet in reversed(candidates):
        if joins(packet.end_us, series[-1]):
            series.append(by_span[packet.start_us, packet.end_us])
    return series[::-1]


def paced_tail(context: Context, series: Sequence[Packet]) -> Sequence[Packet]:
    """The waiting packets that have kept the pace of real time for 15 s, if any have.

    On a link that loses packets there is no unbroken series, but all the packets have one lag.
    """
    packet, source = context.packet, context.source
    if source.is_in_burst(packet):
        return ()  # a stored packet's stamp may continue the live packets by chance
    if not packet.is_reading and (tail := real_time_tail(series)):
        return tail
    if packet.fs < MIN_WAVEFORM_FS and _is_left_to_a_waveform(context):
        return ()
    tail = real_time_tail(source.candidates(packet))
    lags_us = [lag_us(each) for each in tail]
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
    packet, source = context.packet, context.source
    if context.state is not State.UNPACED and context.is_on_time(source.offset_us):
        return False
    if is_now(packet) and source.offset_us and context.state is State.QUIET:
        return False  # the clock has been put right
    if _fills_an_outage(context, series[0]):
        return True
    return not is_now(packet) and (
        _continues_backfill(context, series[0])
        or _clock_goes_on_elsewhere(context, tail)
        or _has_newer_series(context, tail)
    )


def _fills_an_outage(context: Context, first: Packet) -> bool:
    """A waveform's series must begin where the outage does. Readings may lie anywhere in it."""
    packet, digest = context.packet, patient_digest(context.packet.patient)
    is_known = context.is_own or any(run.patient == digest for run in context.source.runs)
    if context.bed.stay is None or not is_known:
        return False
    is_loose = packet.is_reading and bool(context.siblings()) and not is_now(packet)
    for reach in context.reaches():
        offset_us = reach.run.offset_us
        gaps_us = ((a - offset_us, b - offset_us) for a, b in context.timeline.gaps)
        for from_us, to_us in (*gaps_us, *reach.outages_us):
            has_begun = joins(from_us, first) or (is_loose and from_us < packet.start_us)
            if has_begun and packet.start_us < to_us:
                return True
    return False


def _continues_backfill(context: Context, first: Packet) -> bool:
    """Whether the series lies in a gap, or follows packets that became backfill."""
    source, dated = context.source, context.packet.dated(context.source.offset_us)
    if dated.is_reading or conflicts.is_party(context):
        return False
    is_next = source.trail is not None and source.trail.is_backfill and source.follows_trail(first)
    return is_next or all(map(context.timeline.is_in_gap, (first.dated(source.offset_us), dated)))


def _clock_goes_on_elsewhere(context: Context, tail: Sequence[Packet]) -> bool:
    """Whether a waveform seems to step back, while the sender's other waveforms do not."""
    offset_us = context.source.offset_us
    is_back = context.packet.fs >= MIN_WAVEFORM_FS and context.is_taken(offset_us)
    is_back &= context.is_own
    return is_back and any(
        sibling.offset_us == offset_us and sibling.pace.on_time_us > arrival_us(tail[1])
        for sibling in context.siblings()
    )


def _has_newer_series(context: Context, tail: Sequence[Packet]) -> bool:
    """Of two series by one clock that has stepped back, the later is the live one."""
    packet, offset_us = context.packet, context.source.offset_us
    return context.is_taken(offset_us) and any(
        arrival_us(other) >= arrival_us(tail[-2])
        and lag_us(packet) - lag_us(other) > SAME_LAG_US
        and Context(context.bed, other).is_taken(offset_us)
        for other in context.source.candidates(packet)
        if other not in tail
    )


def _was_as_late(context: Context, tail: Sequence[Packet]) -> bool:
    """Whether this sender has not been heard before, or was already late when it lost a packet."""
    source = context.source
    if not source.runs or context.packet.sender != source.runs[-1].sender:
        return True
    last_us = source.arrived_us - source.runs[-1].end_us
    return abs(lag_us(tail[0].dated(source.offset_us)) - last_us) <= LATE_US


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
    was_on_time = usual_us <= DOUBT_US and not (context.is_own and _was_as_late(context, tail))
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
