"""Dates a series of stored packets. In each function, `context` is that of its last packet."""

from collections.abc import Sequence

from pulsewarden.engine.dating.context import Context
from pulsewarden.engine.timeline import stored
from pulsewarden.engine.timeline.pace import LATE_US, REORDER_S, is_now, joins
from pulsewarden.engine.timeline.source import State
from pulsewarden.signals import Packet


def is_ambiguous(context: Context, series: Sequence[Packet]) -> bool:
    """Whether runs with different offsets can have stamped it. More of it may tell which did."""
    return len(stored.offsets_of(_options(context, series))) > 1


def offset_us(context: Context, series: Sequence[Packet], *, is_bed_present: bool) -> int | None:
    """None if no run can have stamped the series, or if nothing tells which of several did."""
    options = _options(context, series)
    offsets_us = stored.offsets_of(options)
    if len(offsets_us) > 1:
        if context.packet.is_reading and context.is_on_time(context.source.offset_us):
            return None
        sources = context.siblings() if context.packet.is_reading else [context.source]
        known = [span for source in sources for span in source.stored]
        offsets_us = stored.choose(series, options, context.timeline.gaps, known)
    elif not is_bed_present and _is_replay(context, series):
        return 0
    return offsets_us.pop() if len(offsets_us) == 1 else None


def outside(
    context: Context, series: Sequence[Packet], offset_us: int, *, is_bed_present: bool
) -> list[Packet]:
    """The packets that no run with this offset can have stamped."""
    if not is_bed_present and not offset_us and _is_replay(context, series):
        return []
    reaches = [each for each in _options(context, series) if each.run.offset_us == offset_us]

    def is_outside(packet: Packet) -> bool:
        own = Context(context.bed, packet)
        if own.state is not State.UNPACED and own.is_early(offset_us):
            return is_bed_present or offset_us > 0  # only a replay may run into the future
        return not any(each.has(packet, packet, LATE_US) for each in reaches)

    return list(filter(is_outside, series))


def may_be_a_step(context: Context, series: Sequence[Packet], offset_us: int) -> bool:
    """Whether over 15 s of waveform fill no gap, and so may come from a clock that stepped back.

    Signal from before the bed's first packet counts only if the live signal has stopped.
    """
    if context.packet.is_reading or not (context.is_own and context.source.runs):
        return False
    since_us = 0 if context.state is State.QUIET else context.source.runs[-1].start_us
    dated, timeline = [packet.dated(offset_us) for packet in series], context.timeline
    repeats = (p for p in dated if p.start_us >= since_us and not timeline.is_in_gap(p))
    return sum(p.span_s for p in repeats if timeline.is_taken(p)) > REORDER_S


def _options(context: Context, series: Sequence[Packet]) -> list[stored.Reach]:
    return [each for each in context.reaches() if each.has(series[0], series[-1])]


def _is_replay(context: Context, series: Sequence[Packet]) -> bool:
    """Whether a series starts or ends now, and does not go on from the bed's last signal."""
    runs = context.runs()
    goes_on = bool(runs) and joins(runs[-1].end_us - runs[-1].offset_us, series[0])
    return not goes_on and (is_now(series[0]) or is_now(series[-1]))
