"""Handles packets for time that a channel has already passed.

Most become backfill. But if the live signal has stopped, and they keep arriving at the pace of real
time for 15 s, the sender's clock has stepped back. They are then moved to follow the live signal.
"""

import math
from typing import TYPE_CHECKING

from msgspec.structs import replace

from pulsewarden.engine.outcome import Fate
from pulsewarden.engine.timeline import offsets, source_conflicts
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    JITTER_US,
    REORDER_S,
    REORDER_US,
    WITNESSES,
    keeps_pace,
)
from pulsewarden.engine.timeline.past_run import surplus
from pulsewarden.engine.timeline.placement import Placement
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet

if TYPE_CHECKING:
    from pulsewarden.engine.timeline.timeline import Timeline


def take_behind(line: "Timeline", packet: Packet, placement: Placement) -> None:
    """Set the packet aside as backfill, unless it is part of a run that shows a clock step."""
    is_in_gap = line.is_in_gap(packet)
    is_claim = not is_in_gap and packet.start_us + line.offset_us >= line.first_us
    if not line.past_run.extend(packet, line.tolerance_s(packet), is_claim=is_claim):
        settle(line, placement)
    source_conflicts.note_claim(line, packet, placement)
    if is_in_gap or line.past_run.turns >= 2 or packet.arrived_us is None:
        settle(line, placement)
        set_aside(line, packet, placement)
        if line.past_run.claimed_s >= REORDER_S:
            line.past_run.claimed_s = 0.0
            placement.check_until_us = packet.end_us + line.offset_us
        # The live signal has stopped, and this is all that comes: say that it is not followed.
        has_stopped = line.pace.silence_us(packet) > DOUBT_US
        placement.in_doubt = has_stopped and line.past_run.pace.is_real_time
        return
    line.behind.append(packet)
    if keeps_pace(line.behind) and not _goes_on_elsewhere(line, placement):
        _step_back(line, placement)
        return
    for _ in range(surplus(line.behind)):
        set_aside(line, line.behind.pop(0), placement)
    if is_claim and len(line.behind) >= WITNESSES:
        placement.in_doubt = line.behind[-1].start_us - line.behind[0].start_us >= REORDER_US


def set_aside(line: "Timeline", packet: Packet, placement: Placement) -> None:
    if line.conflict and line.conflict.is_conflict and packet.sender == line.conflict.sender:
        is_rivals = line.conflict.is_by_sender or not line.is_in_gap(packet)
    else:
        is_rivals = False
    if is_rivals:
        placement.dropped.append((packet, Fate.CONFLICT))
    elif packet.refused or (line.offset_us and not line.is_in_gap(packet)):
        # Nothing says whether an older stamp is by the clock before its step, or after.
        placement.dropped.append((packet, Fate.LATE))
    else:
        placement.backfill.append(line.dated(packet))


def _goes_on_elsewhere(line: "Timeline", placement: Placement) -> bool:
    """Whether the same sender's old timeline is still live in another channel."""
    newest = line.behind[-1]
    return any(
        other is not line
        and other.offset_us == line.offset_us
        and newest.sender in other.senders[-1:]
        and other.clock is not None
        and other.clock.fs >= MIN_WAVEFORM_FS
        and (other.pace.heard_us or 0) > (line.behind[1].arrived_us or 0)
        for other in placement.siblings
    )


def mark_seam(line: "Timeline", packet: Packet, placement: Placement) -> Packet:
    """A run that reaches the frontier was a short step back: leave a gap to be seen there."""
    took_its_time = line.pace.silence_us(packet) > 1.5e6 * packet.span_s + JITTER_US
    if (
        packet.fs < MIN_WAVEFORM_FS
        or packet.sender != line.behind[-1].sender
        or line.fit(packet)
        or not line.past_run.leads_to(packet, line.tolerance_s(packet))
        or not (len(line.behind) > 1 or took_its_time)
    ):
        return packet
    placement.in_doubt = True
    samples = packet.samples.copy()
    samples[: math.ceil(offsets.KEPT_GAP_US * packet.fs / 1e6)] = math.nan
    return replace(packet, samples=samples)


def _step_back(line: "Timeline", placement: Placement) -> None:
    run, line.behind, line.conflict = line.behind, [], None
    line.flush(placement, (line.frontier_us or 0) - line.offset_us)
    placement.strays += (held.packet for held in line.held)
    line.held, frontier_us = [], line.frontier_us or 0
    offset_us = offsets.after_step_us(run, frontier_us, line, placement.siblings)
    is_other_sender = bool(line.senders) and run[0].sender not in line.senders
    is_far_ahead = frontier_us > (run[-1].arrived_us or 0) + DOUBT_US
    if line.clock and (is_other_sender or is_far_ahead):
        placement.successors += run
        return
    line.offset_us, line.gaps, placement.is_live = offset_us, [], True
    if line.clock:
        line.clock.stamped_end_us = frontier_us
    first = len(placement.placed)
    for packet in run:
        if line.fit(packet) < 0:
            placement.dropped.append((packet, Fate.LATE))
            placement.in_doubt = True
        else:
            line.place(packet, placement)
    # Nothing shows that no signal was lost in the step.
    for placed in placement.placed[first : first + 1]:
        placed.follows = False


def settle(line: "Timeline", placement: Placement) -> None:
    """Wait no longer for evidence of a clock step."""
    run, line.behind = line.behind, []
    for packet in run:
        set_aside(line, packet, placement)
