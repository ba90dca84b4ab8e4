"""Puts one channel's packets in order: the next is placed, and others go to `ahead` or `past`.

Every decision rests only on the packets and on when they arrived.
"""

import math
import zlib
from itertools import pairwise

import msgspec
from msgspec.structs import replace

from pulsewarden.engine.outcome import Fate
from pulsewarden.engine.timeline import ahead, offsets, past, source_conflicts
from pulsewarden.engine.timeline.clock import Clock, whole_ms
from pulsewarden.engine.timeline.pace import (
    JITTER_US,
    MAX_JITTER_S,
    MAX_SPLICED_STEP_S,
    REORDER_US,
    WITNESSES,
    Pace,
    is_now,
)
from pulsewarden.engine.timeline.past_run import PastRun, add_gap
from pulsewarden.engine.timeline.placement import PlacedPacket, Placement
from pulsewarden.engine.timeline.source_conflicts import SourceConflict
from pulsewarden.signals import Packet

_STEADY_RATIO = 25  # of a step to the mismatches around it: random jitter all but never reaches it
_REMEMBERED_PACKETS = 256
_REMEMBERED_SENDERS = 8


class Timeline(msgspec.Struct, array_like=True):
    """One channel of one bed."""

    clock: Clock | None = None
    """None until the stay's first packet is placed."""
    floor_us: int | None = None
    """Where the previous stay's signal ended."""
    offset_us: int = 0
    """Added to the sender's stamps, once its clock has stepped."""
    held: list[ahead.HeldPacket] = []
    """Packets beyond a hole, by stamp."""
    behind: list[Packet] = []
    """The newest packets of `past_run`, while they may be the start of a clock step."""
    gaps: list[tuple[int, int]] = []
    first_us: int = 0
    """The stay's first sample."""
    fingerprints: bytes = b""
    pace: Pace = msgspec.field(default_factory=Pace)
    past_run: PastRun = msgspec.field(default_factory=PastRun)
    conflict: SourceConflict | None = None
    senders: list[str | None] = []
    """Those that have carried the live signal on, the newest last."""

    @property
    def frontier_us(self) -> int | None:
        """The time before which no live sample can be placed."""
        return self.clock.frontier_us if self.clock else self.floor_us

    def offer(self, packet: Packet, placement: Placement) -> None:
        if not self.clock and not self.held:
            self.offset_us = offsets.shared_us(packet, placement.siblings)
        in_turn = self.is_next(packet)
        if not in_turn and self.has_seen(packet):
            placement.dropped.append((packet, Fate.DUPLICATE))
            return
        self.fingerprints = self.fingerprints[4 - 4 * _REMEMBERED_PACKETS :] + _fingerprint(packet)
        if self.conflict and source_conflicts.is_in_conflict(self, packet, placement):
            return
        if self.offset_us > 0:
            self._keep_to_the_past(packet, placement)
        if self.held:
            ahead.yield_to_the_present(self, packet, placement)
        if self.fit(packet) < 0:
            past.take_behind(self, packet, placement)
            return
        placement.is_live = True
        if self.behind:
            packet = past.mark_seam(self, packet, placement)
            past.settle(self, placement)
        self.past_run.is_overtaken = True
        if in_turn and not self.held and not self.conflict and packet.sender in self.senders:
            self.place(packet, placement)
        else:
            ahead.hold(self, packet, placement)

    def resume_with(self, stamp_us: int, placement: Placement) -> None:
        """Give up a hole that another channel has given up, so that the two stay in step."""
        if self.held and abs(self.held[0].packet.start_us - stamp_us) < JITTER_US:
            ahead.place(self, placement, 1)
            ahead.release(self, placement)

    def flush(self, placement: Placement, now_us: int | None = None) -> None:
        """Stop waiting. Only a far packet that is doubted, or alone and after `now_us`, stays."""
        ahead.flush(self, placement, now_us)

    def restarted(self, placement: Placement, floor_us: int | None) -> "Timeline":
        """After `flush` and `settle`, the timeline for another stay."""
        placement.strays += (held.packet for held in self.held)
        return Timeline(
            None, floor_us, self.offset_us, fingerprints=self.fingerprints, pace=self.pace
        )

    def has_seen(self, packet: Packet) -> bool:
        return _fingerprint(packet) in self.fingerprints

    def forget(self, packet: Packet) -> None:
        """So that it can be offered again."""
        self.fingerprints = self.fingerprints.replace(_fingerprint(packet), bytes(4))

    # Where a packet lies

    def tolerance_s(self, packet: Packet) -> float:
        """Signal is lost in whole packets, so a mismatch of under half of one may be jitter."""
        half_packet_s = max(self.clock.last_span_s if self.clock else 0.0, packet.span_s) / 2
        return min(half_packet_s, max(MAX_JITTER_S, 0.5 / packet.fs))

    def fit(self, packet: Packet) -> int:
        """-1 if the packet lies behind the frontier, 0 if at it, 1 if ahead of it."""
        stamp_us = packet.start_us + self.offset_us
        if not (clock := self.clock):
            return -1 if self.floor_us is not None and stamp_us < self.floor_us - JITTER_US else 1
        error_s, tolerance_s = clock.error_s(stamp_us), self.tolerance_s(packet)
        if abs(error_s) < tolerance_s:
            return 0
        # While it learns a drift, the clock may lag by more than half of a short packet.
        if abs(error_s) < MAX_JITTER_S and abs(clock.step_s(stamp_us)) < tolerance_s:
            return 0
        return 1 if error_s > 0 else -1

    def is_next(self, packet: Packet) -> bool:
        if not (clock := self.clock):
            return False
        step_s = clock.step_s(packet.start_us + self.offset_us)
        return clock.explains(step_s) and self.fit(packet) == 0

    def is_in_gap(self, packet: Packet) -> bool:
        dated, slack_us = self.dated(packet), self.tolerance_s(packet) * 1e6
        return any(
            dated.end_us > start_us + slack_us and dated.start_us < end_us - slack_us
            for start_us, end_us in self.gaps
        )

    def dated(self, packet: Packet) -> Packet:
        return replace(packet, start_us=packet.start_us + self.offset_us)

    # Placing

    def _keep_to_the_past(self, packet: Packet, placement: Placement) -> None:
        """Repay as much of the offset as would date a packet after its arrival."""
        if (frontier_us := self.frontier_us) is not None:
            offset_us = offsets.repaid_us(packet, frontier_us, self, placement.siblings)
            if offset_us != self.offset_us:
                self.flush(placement)
                self.offset_us = offset_us

    def place(self, packet: Packet, placement: Placement) -> None:
        fit, follows = self.fit(packet), False
        if fit > 0:
            placement.resumed_us = packet.start_us
        if not (clock := self.clock):
            clock = self.clock = self._start(packet)
        else:
            if fit > 0 or self._is_lasting_step(clock, packet):
                self._cross_gap(clock, packet, placement)
            else:
                follows = clock.runs_at(packet.fs)
            if not clock.runs_at(packet.fs):
                clock = self.clock = Clock(clock.frontier_us, packet.fs, clock.stamped_end_us)
        start_s, samples = clock.elapsed_s, packet.samples
        clock.advance(packet.start_us + self.offset_us, len(samples))
        placement.placed.append(
            PlacedPacket(clock.anchor_us, start_s, clock.elapsed_s, clock.fs, packet, follows)
        )
        self.pace.note(packet.arrived_us, clock.stamped_end_us)
        if math.isnan(samples[len(samples) // 2]):  # missing samples that backfill may yet bring
            add_gap(self.gaps, clock.anchor_us + round(start_s * 1e6) - 1, clock.frontier_us)
        if self.senders[-1:] != [packet.sender]:
            others = [sender for sender in self.senders if sender != packet.sender]
            self.senders = [*others[1 - _REMEMBERED_SENDERS :], packet.sender]

    def _is_lasting_step(self, clock: Clock, packet: Packet) -> bool:
        """Whether a mismatch within tolerance is a gap all the same, by the stamps around it."""
        step_s = clock.step_s(packet.start_us + self.offset_us)
        if step_s <= max(MAX_SPLICED_STEP_S, 0.5 / packet.fs):
            return False
        later = [held.packet for held in self.held[:WITNESSES]]
        if not later or all(each.start_us % 1_000_000 == 0 for each in (packet, *later)):
            return False
        steps_s = (abs(b.start_us - a.end_us) / 1e6 for a, b in pairwise([packet, *later]))
        return step_s > _STEADY_RATIO * max(clock.jitter_s, *steps_s)

    def _start(self, packet: Packet) -> Clock:
        """A stay's first packet, which overlaps no earlier signal."""
        stamp_us = packet.start_us + self.offset_us
        self.first_us = whole_ms(stamp_us)
        if self.floor_us is not None and self.first_us < self.floor_us:
            self.first_us = whole_ms(self.floor_us + 499)
        return Clock(self.first_us, packet.fs, stamp_us)

    def _cross_gap(self, clock: Clock, packet: Packet, placement: Placement) -> None:
        start_us = clock.frontier_us
        self.offset_us = offsets.after_leap_us(packet, start_us, self, placement.siblings)
        clock.jump(max(packet.start_us + self.offset_us, start_us))
        # Time that the clock leapt over was no outage, so no backfill can come for it.
        leap_us = clock.frontier_us - start_us - self.pace.silence_us(packet)
        if not (self.pace.is_real_time and leap_us > REORDER_US and not is_now(packet)):
            add_gap(self.gaps, start_us, clock.frontier_us)


def _fingerprint(packet: Packet) -> bytes:
    stamp = zlib.crc32(packet.start_us.to_bytes(16, signed=True))
    return zlib.crc32(packet.samples.tobytes(), stamp).to_bytes(4)
