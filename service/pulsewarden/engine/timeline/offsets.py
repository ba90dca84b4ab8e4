"""Works out what to add to a sender's stamps once its clock has stepped.

An offset never moves a packet to after its arrival.
"""

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

from pulsewarden.engine.timeline.pace import FAR_US, JITTER_US, REORDER_US
from pulsewarden.signals import BedInput, Packet

if TYPE_CHECKING:
    from pulsewarden.engine.timeline.timeline import Timeline

KEPT_GAP_US = 1_000_000
"""Where a clock's step is taken out, this much of a gap is left to be seen."""


def shared_us(packet: BedInput, timelines: Collection["Timeline"]) -> int:
    """The offset of a channel that seems to have the same clock as the packet, or 0."""
    for timeline in timelines:
        if timeline.offset_us and (frontier_us := timeline.frontier_us) is not None:
            lag_us = frontier_us - packet.start_us
            if timeline.pace.is_real_time and packet.arrived_us is not None:
                lag_us = _most_us(packet) - timeline.pace.lag_us
            is_nearer = abs(lag_us - timeline.offset_us) < abs(lag_us)
            if is_nearer and timeline.offset_us <= _most_us(packet) + JITTER_US:
                return timeline.offset_us
    return 0


def after_step_us(
    run: Sequence[Packet], frontier_us: int, own: "Timeline", timelines: Collection["Timeline"]
) -> int:
    """For a run that shows a step back: it follows the last sample, by the time that passed."""
    first = run[0]
    pause_us = own.pace.silence_us(first) - (first.end_us - first.start_us)
    offset_us = frontier_us - first.start_us + (pause_us if pause_us > 2 * JITTER_US else 0)
    most_us = min(map(_most_us, run))
    if offset_us > most_us + JITTER_US:
        offset_us = max(most_us, 0)
    return _aligned_us(offset_us, most_us, own, timelines)


def repaid_us(
    packet: Packet, frontier_us: int, own: "Timeline", timelines: Collection["Timeline"]
) -> int:
    """For a packet of a clock that may have been put right."""
    most_us = _most_us(packet)
    if own.offset_us <= most_us + JITTER_US:
        return own.offset_us
    if most_us < REORDER_US and packet.start_us > frontier_us - JITTER_US:
        return 0
    return _aligned_us(max(most_us, 0), most_us, own, timelines)


def after_leap_us(
    packet: Packet, frontier_us: int, own: "Timeline", timelines: Collection["Timeline"]
) -> int:
    """For a packet beyond a gap. A live clock that was on time cannot have reached the future."""
    arrived_us = packet.arrived_us
    if arrived_us is None or not own.pace.is_real_time:
        return own.offset_us
    if (
        frontier_us > arrived_us + REORDER_US
        or packet.start_us + own.offset_us < arrived_us + FAR_US
    ):
        return own.offset_us
    offset_us = arrived_us - own.pace.lag_us - packet.end_us
    offset_us = max(offset_us, frontier_us + KEPT_GAP_US - packet.start_us)
    return _aligned_us(offset_us, 0, own, timelines)


def _most_us(packet: BedInput) -> int:
    """The offset that would make the packet end as it arrived."""
    return 2**62 if packet.arrived_us is None else packet.arrived_us - packet.end_us


def _aligned_us(
    offset_us: int, most_us: int, own: "Timeline", timelines: Collection["Timeline"]
) -> int:
    """Or that of a channel that has made the same step, so that the two stay in step."""
    for other_us in (*(other.offset_us for other in timelines), 0):
        is_near = abs(other_us - offset_us) <= (REORDER_US if other_us else 2 * JITTER_US)
        if is_near and other_us != own.offset_us and other_us <= max(most_us + JITTER_US, 0):
            return other_us
    return offset_us
