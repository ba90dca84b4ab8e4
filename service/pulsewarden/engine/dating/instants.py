"""Dates an input that belongs to no channel, such as an alarm, by its sender's clock."""

from pulsewarden.engine.bed import BedState
from pulsewarden.engine.dating.context import Context
from pulsewarden.engine.timeline import stored
from pulsewarden.engine.timeline.pace import LATE_US, SAME_LAG_US, arrival_us, is_future, lag_us
from pulsewarden.signals import Packet


def is_clock_in_doubt(bed: BedState, stamped: Packet) -> bool:
    """Whether the input may be stamped by a clock that the bed's packets have yet to show."""
    if _live_offset_us(bed, stamped, SAME_LAG_US) is not None:
        return False
    sources = [channel.source for channel in bed.channels.values()]
    if any(not each.is_overtaken for source in sources for each in source.waiting):
        return True
    if all(source.pace.lag_us is None for source in sources):
        return is_future(stamped) and not bed.stays
    is_newest = all(source.arrived_us < arrival_us(stamped) for source in sources)
    return is_newest and _live_offset_us(bed, stamped, LATE_US) is None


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
    if all(stamped.sender not in source.senders for source in live):  # its own may be right
        misses_us.setdefault(0, abs(lag_us(stamped)))
    near = (offset_us for offset_us, miss_us in misses_us.items() if miss_us <= slack_us)
    return min(near, key=misses_us.__getitem__, default=None)
