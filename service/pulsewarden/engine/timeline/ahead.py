"""Holds packets that lie beyond a hole, until the hole is filled or given up.

A packet stamped far in the future is held too. If three later packets disagree with its time, it is
dropped and counted as `late`.
"""

import math
from bisect import insort
from typing import TYPE_CHECKING

import msgspec

from pulsewarden.engine.outcome import Fate
from pulsewarden.engine.timeline import past, source_conflicts
from pulsewarden.engine.timeline.pace import (
    FAR_S,
    FAR_US,
    MAX_JITTER_S,
    MAX_SPLICED_STEP_S,
    REORDER_S,
    REORDER_US,
    WITNESSES,
    is_now,
)
from pulsewarden.engine.timeline.past_run import MAX_WAITING
from pulsewarden.engine.timeline.placement import Placement
from pulsewarden.signals import Packet

if TYPE_CHECKING:
    from pulsewarden.engine.timeline.timeline import Timeline


class HeldPacket(msgspec.Struct, array_like=True):
    packet: Packet
    doubts: int = 0
    """Packets that came after it, yet are dated too long before it."""
    is_present: bool = False
    """Whether the time of its arrival bears out its stamp."""


def hold(line: "Timeline", packet: Packet, placement: Placement) -> None:
    line.senders = line.senders or [packet.sender]
    # Signal that goes on from a doubted packet is live, and what doubted it was backfill.
    is_borne_out = not line.pace.is_real_time and any(
        each.doubts and not _is_future(each.packet) and _follows(line, packet, each.packet)
        for each in line.held
    )
    for held in line.held:
        held.doubts = 0 if is_borne_out else held.doubts + _doubts(packet, held)
    _drop_strays(line, placement, spare_the_past=not line.pace.is_real_time)
    entry = HeldPacket(packet, is_present=_is_present(line, packet))
    insort(line.held, entry, key=lambda held: held.packet.start_us)
    if is_borne_out:
        place(line, placement, line.held.index(entry) + 1)
    release(line, placement)


def yield_to_the_present(line: "Timeline", packet: Packet, placement: Placement) -> None:
    """If a packet is backfill, it must neither displace held live ones nor hold them up."""
    if any(each.is_present and _is_stored(line, packet, each.packet) for each in line.held):
        place(line, placement, sum(each.doubts == 0 for each in line.held))


def flush(line: "Timeline", placement: Placement, now_us: int | None) -> None:
    while line.held and not _is_suspect(line, line.held[0], now_us):
        place(line, placement, 1)
    _drop_strays(line, placement)


def _follows(line: "Timeline", packet: Packet, before: Packet) -> bool:
    return abs(packet.start_us - before.end_us) < line.tolerance_s(packet) * 1e6


def _is_present(line: "Timeline", packet: Packet) -> bool:
    """Whether an outage accounts for the hole before it, or it is dated now."""
    if packet.arrived_us is None:
        return False
    end_us, silence_us = packet.end_us + line.offset_us, line.pace.silence_us(packet)
    if silence_us > REORDER_US:
        return end_us - (line.frontier_us or 0) < silence_us + REORDER_US or is_now(packet)
    return not line.pace.is_real_time and is_now(packet)


def _is_stored(line: "Timeline", packet: Packet, present: Packet) -> bool:
    """Whether a packet is too early to be live and out of order, or is cut another way."""
    early_s = (present.start_us - packet.start_us) / 1e6
    if early_s <= MAX_JITTER_S or early_s > REORDER_S + MAX_JITTER_S:
        return early_s > MAX_JITTER_S
    off_s = abs(math.remainder(early_s, packet.span_s))
    return not (line.clock.explains(off_s) if line.clock else off_s < MAX_SPLICED_STEP_S)


def _drop_strays(line: "Timeline", placement: Placement, *, spare_the_past: bool = False) -> None:
    kept = []
    for held in line.held:
        if held.doubts < WITNESSES or (spare_the_past and not _is_future(held.packet)):
            kept.append(held)
        elif line.pace.is_real_time and line.past_run.extend(
            held.packet, line.tolerance_s(held.packet), is_claim=False
        ):
            placement.dropped.append((held.packet, Fate.CONFLICT))  # a monitor whose clock is ahead
        else:
            placement.strays.append(held.packet)
    placement.strays += (held.packet for held in kept[2 * MAX_WAITING :])
    line.held = kept[: 2 * MAX_WAITING]


def release(line: "Timeline", placement: Placement) -> None:
    while line.held and (_needs_no_wait(line, line.held[0].packet) or _wait_is_over(line)):
        place(line, placement, 1)


def _needs_no_wait(line: "Timeline", packet: Packet) -> bool:
    """Whether no packet that is still on its way could come before it, or in its place."""
    if not (clock := line.clock):
        return False
    fit, step_s = line.fit(packet), clock.step_s(packet.start_us + line.offset_us)
    if fit < 0:
        return True
    if packet.sender not in line.senders:
        if not any(held.packet.sender in line.senders for held in line.held):
            return False
    elif line.conflict and line.conflict.is_alike and len(line.held) == 1:
        return False
    return fit == 0 and (step_s < 0 or clock.explains(step_s))


def _wait_is_over(line: "Timeline") -> bool:
    # The newest packet is left out, so that none, however long or far ahead, ends it alone.
    waiting = [held.packet for held in line.held[:-1] if not held.doubts]
    span_s = sum(packet.span_s for packet in waiting)
    return span_s >= REORDER_S - 1e-6 or len(waiting) >= MAX_WAITING


def _is_suspect(line: "Timeline", held: HeldPacket, now_us: int | None) -> bool:
    stamp_us = held.packet.start_us
    if line.clock and line.clock.error_s(stamp_us + line.offset_us) <= FAR_S:
        return False
    if len(line.held) > 1:
        return held.doubts > 0 and _is_future(held.packet)
    is_ahead = line.clock is not None and now_us is not None and stamp_us > now_us + FAR_US
    return held.doubts > 0 or is_ahead


def place(line: "Timeline", placement: Placement, count: int) -> None:
    for _ in range(count):
        if not line.held:
            return
        packet = line.held.pop(0).packet
        if line.conflict and source_conflicts.is_in_conflict(line, packet, placement):
            continue
        if line.fit(packet) < 0 or _loses_to_held(line, packet):
            source_conflicts.note_claim(line, packet, placement)
            past.set_aside(line, packet, placement)
        else:
            line.place(packet, placement)


def _loses_to_held(line: "Timeline", packet: Packet) -> bool:
    """Whether a packet that waits has the better claim to its time, or just as good a one."""
    end_us = packet.end_us - line.tolerance_s(packet) * 1e6
    twins = [held.packet for held in line.held[:WITNESSES] if held.packet.start_us < end_us]
    if packet.sender not in line.senders:
        return any(twin.sender in line.senders for twin in twins)
    return bool(twins) and line.conflict is not None and line.conflict.is_alike


def _doubts(witness: Packet, held: HeldPacket) -> bool:
    return held.packet.start_us > witness.end_us + REORDER_US


def _is_future(packet: Packet) -> bool:
    """True also if that cannot be told."""
    return packet.arrived_us is None or packet.start_us > packet.arrived_us + REORDER_US
