"""Dates an input that belongs to no channel, such as an alarm, by its sender's clock."""

from pulsewarden.engine.bed import BedState
from pulsewarden.engine.dating.context import Context
from pulsewarden.engine.timeline import stored
from pulsewarden.engine.timeline.pace import LATE_US, SAME_LAG_US, lag_us
from pulsewarden.signals import Packet


def is_clock_in_doubt(bed: BedState, stamped: Packet) -> bool:
    """Whether packets wait that may prove to be a new live signal, by another clock."""
    sources = (channel.source for channel in bed.channels.values())
    is_open = any(not each.is_overtaken for source in sources for each in source.waiting)
    return is_open and _live_offset_us(bed, stamped, SAME_LAG_US) is None


def date_instant(bed: BedState, stamped: Packet) -> Packet | None:
    """None if no run of its sender's clock can have stamped it, or several can."""
    if (offset_us := _live_offset_us(bed, stamped, LATE_US)) is not None:
        return stamped.dated(offset_us)
    context = Context(bed, stamped)
    if not any(run.offset_us for run in context.runs()):
        return stamped
    options = [each for each in context.reaches() if each.has(stamped, stamped)]
    if len(offsets_us := stored.offsets_of(options)) > 1:
        known = [span for source in context.siblings() for span in source.stored]
        offsets_us = stored.choose([stamped], options, (), known)
    return stamped.dated(*offsets_us) if len(offsets_us) == 1 else None


def _live_offset_us(bed: BedState, stamped: Packet, slack_us: int) -> int | None:
    """The offset of a live clock by which the input has just happened, if there is one."""
    live = [channel.source for channel in bed.channels.values() if channel.source.runs]
    misses_us = {
        source.offset_us: abs(lag_us(stamped) - source.offset_us - (source.pace.lag_us or 0))
        for source in [each for each in live if stamped.sender in each.senders] or live
    }
    near = (offset_us for offset_us, miss_us in misses_us.items() if miss_us <= slack_us)
    return min(near, key=misses_us.__getitem__, default=None)
