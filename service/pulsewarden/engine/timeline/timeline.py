"""Puts one channel's dated packets in order.

The channel's *frontier* is the time of its next sample. A packet at the frontier is *placed*. One
beyond it is *held*, until the hole is filled or given up. One behind it is *set aside* as backfill.

A packet stamped far in the future is held too. If three later packets disagree with its time, it is
dropped as a *stray*.
"""

import math
from bisect import insort
from itertools import pairwise

import msgspec

from pulsewarden.engine.timeline.clock import Clock, whole_ms
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    FAR_S,
    FAR_US,
    JITTER_US,
    LATE_US,
    MAX_JITTER_S,
    MAX_WAITING,
    REORDER_S,
    REORDER_US,
    WITNESSES,
    arrival_us,
    is_future,
    joins,
)
from pulsewarden.signals import Packet

_MAX_SPLICED_STEP_S = 0.25  # a larger, lasting step in steady stamps is missing signal, not jitter
_STEADY_RATIO = 25  # of a step to the mismatches around it: random jitter all but never reaches it
_MAX_GAPS = 64


class HeldPacket(msgspec.Struct, array_like=True):
    packet: Packet
    doubts: int = 0
    """Packets that came after it, yet are dated too long before it."""
    is_present: bool = False
    """Whether the time of its arrival bears out its date."""


class PlacedPacket(msgspec.Struct):
    """A packet with smooth times, which count from `anchor_us`."""

    anchor_us: int
    start_s: float
    end_s: float
    fs: float
    packet: Packet
    follows: bool


class Placement(msgspec.Struct):
    """What one call on a timeline decided. `BedUpdate` then carries it out."""

    placed: list[PlacedPacket] = []
    set_aside: list[Packet] = []
    strays: list[Packet] = []
    is_live: bool = False
    """Whether the packet offered was placed, or is held for its place."""
    resumed_us: int | None = None
    """The time at which the signal started, or went on after a hole that was given up."""
    is_lossy: bool = False
    """Whether a hole was given up that came within 30 s of the one before."""


class Timeline(msgspec.Struct, array_like=True):
    """One channel of one stay."""

    clock: Clock | None = None
    """None until the stay's first packet is placed."""
    floor_us: int | None = None
    """Where the previous stay's signal ended."""
    held: list[HeldPacket] = []
    gaps: list[tuple[int, int]] = []
    unbroken_since_us: int = 0
    """The stay's first sample, or the first after the newest hole."""
    seam_us: int | None = None
    """Where the sender's clock last stepped. No sample after it follows one before it."""

    @property
    def frontier_us(self) -> int | None:
        """The time before which no live sample can be placed."""
        return self.clock.frontier_us if self.clock else self.floor_us

    # Where a packet lies

    def continues(self, packet: Packet) -> bool:
        """Whether a packet starts at the frontier, or where a held packet ends."""
        return self._fit(packet) == 0 or any(joins(h.packet.end_us, packet) for h in self.held)

    def is_taken(self, packet: Packet) -> bool:
        """Whether the live signal has passed a packet's start, or holds a packet for its time."""
        slack_us = self._tolerance_s(packet) * 1e6
        return self._fit(packet) < 0 or any(
            min(packet.end_us, held.packet.end_us) - max(packet.start_us, held.packet.start_us)
            > slack_us
            for held in self.held
        )

    def is_in_gap(self, packet: Packet) -> bool:
        slack_us = self._tolerance_s(packet) * 1e6
        return any(
            packet.end_us > start_us + slack_us and packet.start_us < end_us - slack_us
            for start_us, end_us in self.gaps
        )

    def _tolerance_s(self, packet: Packet) -> float:
        """Signal is lost in whole packets, so a mismatch of under half of one may be jitter."""
        half_packet_s = max(self.clock.last_span_s if self.clock else 0.0, packet.span_s) / 2
        return min(half_packet_s, max(MAX_JITTER_S, 0.5 / packet.fs))

    def _fit(self, packet: Packet) -> int:
        """-1 if the packet lies behind the frontier, 0 if at it, 1 if ahead of it."""
        start_us = packet.start_us
        if not (clock := self.clock):
            return -1 if self.floor_us is not None and start_us < self.floor_us - JITTER_US else 1
        error_s, tolerance_s = clock.error_s(start_us), self._tolerance_s(packet)
        if abs(error_s) < tolerance_s:
            return 0
        # While it learns a drift, the clock may lag by more than half of a short packet.
        if abs(error_s) < MAX_JITTER_S and abs(clock.step_s(start_us)) < tolerance_s:
            return 0
        return 1 if error_s > 0 else -1

    # Holding

    def offer(self, packet: Packet, *, is_present: bool) -> Placement:
        """`is_present` says that the packet arrived when a live one of its time was due."""
        placement = Placement()
        # Stored signal must neither displace held live packets nor hold them up.
        if any(held.is_present and self._is_stored(packet, held.packet) for held in self.held):
            self._place_held(placement, sum(not held.doubts for held in self.held))
        if self._fit(packet) < 0:
            placement.set_aside.append(packet)
        elif not self.held and self._needs_no_wait(packet):
            placement.is_live = True
            self._place(packet, placement)
        else:
            placement.is_live = True
            self._hold(HeldPacket(packet, is_present=is_present), placement)
        return placement

    def resume_with(self, start_us: int) -> Placement:
        """Give up a hole that another channel has given up, so that the two stay in step."""
        placement = Placement()
        if self.held and abs(self.held[0].packet.start_us - start_us) < JITTER_US:
            self._place_held(placement, 1)
            self._release(placement, now_us=0)
        return placement

    def flush(self, now_us: int | None) -> Placement:
        """Stop waiting. Only a far packet that is doubted, or alone and after `now_us`, stays."""
        placement = Placement()
        while self.held and not self._is_suspect(self.held[0], now_us):
            self._place_held(placement, 1)
        return placement

    def _is_stored(self, packet: Packet, present: Packet) -> bool:
        """Whether a packet is too early to be live and out of order, or is cut another way."""
        early_us = present.start_us - packet.start_us
        if not JITTER_US < early_us <= LATE_US:
            return early_us > LATE_US
        off_s = abs(math.remainder(early_us / 1e6, packet.span_s))
        return not (self.clock.explains(off_s) if self.clock else off_s < _MAX_SPLICED_STEP_S)

    def _hold(self, new: HeldPacket, placement: Placement) -> None:
        packet = new.packet
        # Signal that goes on from a doubted packet is live, and what doubted it was stored.
        is_borne_out = any(
            held.doubts and not is_future(held.packet) and joins(held.packet.end_us, packet)
            for held in self.held
        )
        kept: list[HeldPacket] = []
        for held in self.held:
            is_doubted = held.packet.start_us > packet.end_us + REORDER_US
            held.doubts = 0 if is_borne_out else held.doubts + is_doubted
            is_stray = held.doubts >= WITNESSES and is_future(held.packet)
            if is_stray or len(kept) >= 2 * MAX_WAITING:
                placement.strays.append(held.packet)
            else:
                kept.append(held)
        self.held = kept
        insort(kept, new, key=lambda held: held.packet.start_us)
        if is_borne_out:
            self._place_held(placement, kept.index(new) + 1)
        self._release(placement, arrival_us(packet))

    def _release(self, placement: Placement, now_us: int) -> None:
        while self.held and (self._needs_no_wait(self.held[0].packet) or self._has_waited(now_us)):
            self._place_held(placement, 1)

    def _needs_no_wait(self, packet: Packet) -> bool:
        """Whether no packet that is still on its way could come before this one."""
        if not (clock := self.clock):
            return False
        fit, step_s = self._fit(packet), clock.step_s(packet.start_us)
        return fit < 0 or (fit == 0 and (step_s < 0 or clock.explains(step_s)))

    def _has_waited(self, now_us: int) -> bool:
        """Whether 15 s of signal is held or, on a link that loses packets, 15 s have passed."""
        # The newest packet is left out, so that none, however long or far ahead, ends it alone.
        waiting = [held.packet for held in self.held[:-1] if not held.doubts]
        return (
            sum(packet.span_s for packet in waiting) >= REORDER_S - 1e-6
            or len(waiting) >= MAX_WAITING
            or any(now_us > arrival_us(packet) + LATE_US for packet in waiting)
        )

    def _is_suspect(self, held: HeldPacket, now_us: int | None) -> bool:
        start_us = held.packet.start_us
        if self.clock and self.clock.error_s(start_us) <= FAR_S:
            return False
        if len(self.held) > 1:
            return held.doubts > 0 and is_future(held.packet)
        is_ahead = self.clock is not None and now_us is not None and start_us > now_us + FAR_US
        return (held.doubts > 0 and is_future(held.packet)) or is_ahead

    def _place_held(self, placement: Placement, count: int) -> None:
        for _ in range(count):
            if self._fit(packet := self.held.pop(0).packet) < 0:
                placement.set_aside.append(packet)
            else:
                self._place(packet, placement)

    # Placing

    def _place(self, packet: Packet, placement: Placement) -> None:
        fit, follows = self._fit(packet), False
        if fit > 0:
            placement.resumed_us = packet.start_us
        if not (clock := self.clock):
            clock = self.clock = self._start(packet)
        else:
            if fit > 0 or self._is_lasting_step(clock, packet):
                self._cross_gap(clock, packet, placement)
            else:
                is_seam = self.seam_us is not None and joins(self.seam_us, packet)
                follows = clock.runs_at(packet.fs) and not is_seam
            if not clock.runs_at(packet.fs):
                clock = self.clock = Clock(clock.frontier_us, packet.fs, clock.stamped_end_us)
        start_s, samples = clock.elapsed_s, packet.samples
        clock.advance(packet.start_us, len(samples))
        placement.placed.append(
            PlacedPacket(clock.anchor_us, start_s, clock.elapsed_s, clock.fs, packet, follows)
        )
        if math.isnan(samples[len(samples) // 2]):  # missing samples that backfill may yet bring
            self._add_gap(clock.anchor_us + round(start_s * 1e6) - 1, clock.frontier_us)

    def _is_lasting_step(self, clock: Clock, packet: Packet) -> bool:
        """Whether a mismatch within tolerance is a gap all the same, by the stamps around it."""
        step_s = clock.step_s(packet.start_us)
        if step_s <= max(_MAX_SPLICED_STEP_S, 0.5 / packet.fs):
            return False
        later = [held.packet for held in self.held[:WITNESSES]]
        if not later or all(each.start_us % 1_000_000 == 0 for each in (packet, *later)):
            return False
        steps_s = (abs(b.start_us - a.end_us) / 1e6 for a, b in pairwise([packet, *later]))
        return step_s > _STEADY_RATIO * max(clock.jitter_s, *steps_s)

    def _start(self, packet: Packet) -> Clock:
        """A stay's first packet, which overlaps no earlier signal."""
        first_us = whole_ms(packet.start_us)
        if self.floor_us is not None and first_us < self.floor_us:
            first_us = whole_ms(self.floor_us + 499)
        self.unbroken_since_us = first_us
        return Clock(first_us, packet.fs, packet.start_us)

    def _cross_gap(self, clock: Clock, packet: Packet, placement: Placement) -> None:
        start_us = clock.frontier_us
        placement.is_lossy |= bool(self.gaps) and start_us < self.unbroken_since_us + DOUBT_US // 2
        clock.jump(max(packet.start_us, start_us))
        self.unbroken_since_us = clock.frontier_us
        self._add_gap(start_us, clock.frontier_us)

    def _add_gap(self, start_us: int, end_us: int) -> None:
        """If there are too many gaps, the oldest two are joined, so that none is lost."""
        gaps = self.gaps
        if gaps and start_us <= gaps[-1][1]:
            start_us = gaps.pop()[0]
        gaps.append((start_us, end_us))
        if len(gaps) > _MAX_GAPS:
            gaps[:2] = [(gaps[0][0], gaps[1][1])]
