"""Puts one channel's packets in order, and settles what is a gap, what is late and what is wrong.

Every decision rests on the packets and their order of arrival alone. docs/engine.md has the rules.
"""

import zlib
from bisect import insort
from collections.abc import Collection
from itertools import pairwise

import msgspec

from pulsewarden.engine.clock import Clock, whole_ms
from pulsewarden.signals import MIN_WAVEFORM_FS, Floats, Packet

REORDER_S = 15.0
"""How far out of order a packet may arrive."""
MAX_JITTER_S = 1.25
"""Stamps cut to whole seconds are off by up to a second."""
MAX_SPLICED_STEP_S = 0.25
"""A larger, lasting step in steady stamps is missing signal, not jitter."""
FAR_S = 120.0
"""A packet further ahead than this needs others to bear it out, even in a silent bed."""
WITNESSES = 3
"""So many packets must agree before a stamp, or the sender's clock, is taken to be wrong."""

_MAX_WAITING = 512  # packets: bounds the work that very short ones can cause
_STEADY_RATIO = 25  # of a step to the mismatches around it: random jitter all but never reaches it
_REMEMBERED_PACKETS = 256
_REMEMBERED_GAPS = 8
_KEPT_GAP_US = 1_000_000  # repaying an offset leaves this much of a gap to be seen
_REORDER_US, _FAR_US = round(REORDER_S * 1e6), round(FAR_S * 1e6)


class Placed(msgspec.Struct):
    """A block whose times count from `anchor_us`."""

    anchor_us: int
    start_s: float
    end_s: float
    fs: float
    samples: Floats
    follows: bool


class Turn(msgspec.Struct):
    """What one call on a timeline may consult, and what it brings about."""

    siblings: Collection["Timeline"]
    """All the timelines of the bed."""
    placed: list[Placed] = []
    late: int = 0
    duplicates: int = 0
    strays: int = 0
    resumed_us: int | None = None
    """The stamp at which the signal started, or went on after a hole that was given up."""


class _Held(msgspec.Struct, array_like=True):
    packet: Packet
    doubts: int = 0
    """Packets that came after it, yet are dated too long before it."""


class Timeline(msgspec.Struct, array_like=True):
    """One channel of one bed."""

    clock: Clock | None = None
    """None until the patient's first packet is placed."""
    floor_us: int | None = None
    """Where the previous patient's signal ended."""
    offset_us: int = 0
    """Added to the sender's stamps, once its clock has stepped back."""
    held: list[_Held] = []
    """Packets beyond a hole, by stamp."""
    behind: list[Packet] = []
    """An unbroken run of packets on time already covered: late, or the start of a clock step."""
    gaps: list[tuple[int, int]] = []
    backfill_end_us: int = 0
    fingerprints: bytes = b""

    def offer(self, packet: Packet, turn: Turn) -> None:
        fingerprint = _fingerprint(packet)
        in_turn = self._is_next(packet)
        if not in_turn and fingerprint in self.fingerprints:
            turn.duplicates += 1
            return
        self.fingerprints = self.fingerprints[4 - 4 * _REMEMBERED_PACKETS :] + fingerprint
        if not in_turn and self._fit(packet) < 0:
            self._take_behind(packet, turn)
            return
        self._refuse_behind(turn)
        if in_turn and not self.held:
            self._place(packet, turn)
            return
        self._doubt_held(packet, turn)
        insort(self.held, _Held(packet), key=lambda held: held.packet.start_us)
        self._release(turn)

    def resume_with(self, stamp_us: int, turn: Turn) -> None:
        """Give up a hole that another channel has given up, so that the two stay in step."""
        if self.held and abs(self.held[0].packet.start_us - stamp_us) < MAX_JITTER_S * 1e6:
            self._place(self.held.pop(0).packet, turn)
            self._release(turn)

    def flush(self, turn: Turn, now_us: int | None = None) -> None:
        """Stop waiting. Only a far packet that is doubted, or alone and after `now_us`, stays."""
        self._refuse_behind(turn)
        while self.held and not self._is_suspect(self.held[0], now_us):
            self._place(self.held.pop(0).packet, turn)

    def restart(self, turn: Turn) -> None:
        """After `flush`, make ready for another patient."""
        turn.strays += len(self.held)
        self.held, self.gaps = [], []
        if self.clock:
            self.floor_us, self.clock = self.clock.frontier_us, None

    def is_keeping(self, packet: Packet) -> bool:
        """Whether a packet that was offered still waits to be placed or refused."""
        return packet in self.behind[-1:] or any(held.packet is packet for held in self.held)

    def has_seen(self, packet: Packet) -> bool:
        return _fingerprint(packet) in self.fingerprints

    def _release(self, turn: Turn) -> None:
        while self.held and (self._needs_no_wait(self.held[0].packet) or self._wait_is_over()):
            self._place(self.held.pop(0).packet, turn)

    def _tolerance_s(self, clock: Clock, packet: Packet) -> float:
        """Signal is lost in whole packets, so a mismatch of under half of one may be jitter."""
        half_packet_s = max(clock.last_span_s, len(packet.samples) / packet.fs) / 2
        return min(half_packet_s, max(MAX_JITTER_S, 0.5 / packet.fs))

    def _fit(self, packet: Packet) -> int:
        """-1 if the packet lies behind the frontier, 0 if at it, 1 if ahead of it."""
        if not (clock := self.clock):
            return 1
        stamp_us = packet.start_us + self.offset_us
        error_s, tolerance_s = clock.error_s(stamp_us), self._tolerance_s(clock, packet)
        if abs(error_s) < tolerance_s:
            return 0
        # While it learns a drift, the clock may lag by more than half of a short packet.
        if abs(error_s) < MAX_JITTER_S and abs(clock.step_s(stamp_us)) < tolerance_s:
            return 0
        return 1 if error_s > 0 else -1

    def _is_next(self, packet: Packet) -> bool:
        if not (clock := self.clock):
            return False
        step_s = clock.step_s(packet.start_us + self.offset_us)
        return clock.explains(step_s) and self._fit(packet) == 0

    def _needs_no_wait(self, packet: Packet) -> bool:
        """Whether there is no room before it for a packet still on its way."""
        if not (clock := self.clock):
            return False
        fit, step_s = self._fit(packet), clock.step_s(packet.start_us + self.offset_us)
        return fit < 0 or (fit == 0 and (step_s < 0 or clock.explains(step_s)))

    def _wait_is_over(self) -> bool:
        # The newest packet is left out, so that none, however long or far ahead, ends it alone.
        return _is_long([held.packet for held in self.held[:-1]])

    def _is_suspect(self, held: _Held, now_us: int | None) -> bool:
        stamp_us = held.packet.start_us
        if self.clock and self.clock.error_s(stamp_us + self.offset_us) <= FAR_S:
            return False
        alone = self.clock is not None and len(self.held) == 1
        return held.doubts > 0 or (alone and now_us is not None and stamp_us > now_us + _FAR_US)

    def _doubt_held(self, witness: Packet, turn: Turn) -> None:
        limit_us = witness.end_us + _REORDER_US
        for held in self.held:
            held.doubts += held.packet.start_us > limit_us
        kept = [held for held in self.held if held.doubts < WITNESSES]
        turn.strays += len(self.held) - len(kept)
        self.held = kept

    def _refuse_behind(self, turn: Turn) -> None:
        if self.behind:
            turn.late += len(self.behind)
            self.behind = []

    def _take_behind(self, packet: Packet, turn: Turn) -> None:
        """Count the packet as late, unless it is part of a run that shows a clock step."""
        assert self.clock
        if self.behind:
            step_s = (packet.start_us - self.behind[-1].end_us) / 1e6
            if abs(step_s) >= self._tolerance_s(self.clock, packet):
                self._refuse_behind(turn)
        if not self.behind and self._is_backfill(self.clock, packet):
            turn.late += 1
            return
        self.behind.append(packet)
        if len(self.behind) >= WITNESSES and _is_long(self.behind[:-1]):
            self._step_back(turn)

    def _is_backfill(self, clock: Clock, packet: Packet) -> bool:
        stamp_us = packet.start_us + self.offset_us
        slack_us = round(self._tolerance_s(clock, packet) * 1e6)
        for start_us, end_us in self.gaps:
            if start_us - slack_us <= stamp_us < end_us - slack_us:
                # A clock that leapt ahead and is now put right resumes where it would have been
                # without the leap. Backfill passes that point too, but starts before it.
                resumes_us = start_us + clock.frontier_us - end_us
                follows_backfill = abs(stamp_us - self.backfill_end_us) < slack_us
                if abs(stamp_us - resumes_us) < slack_us and not follows_backfill:
                    return False
                self.backfill_end_us = packet.end_us + self.offset_us
                return True
        return False

    def _step_back(self, turn: Turn) -> None:
        run, self.behind = self.behind, []
        assert self.clock
        self.flush(turn, self.clock.frontier_us - self.offset_us)
        turn.strays += len(self.held)
        self.held, self.gaps = [], []
        self.offset_us = self.clock.frontier_us - run[0].start_us
        self.clock.stamped_end_us = self.clock.frontier_us
        first = len(turn.placed)
        for packet in run:
            self._place(packet, turn)
        # Nothing shows that no signal was lost in the step.
        turn.placed[first].follows = False

    def _place(self, packet: Packet, turn: Turn) -> None:
        fit = self._fit(packet)
        if fit < 0:
            turn.late += 1
            return
        if fit > 0:
            turn.resumed_us = packet.start_us
        follows = False
        if not (clock := self.clock):
            clock = self.clock = self._start(packet, turn)
        else:
            if fit > 0 or self._is_lasting_step(clock, packet):
                self._cross_gap(clock, packet, turn)
            else:
                follows = clock.runs_at(packet.fs)
            if not clock.runs_at(packet.fs):
                clock = self.clock = Clock(clock.frontier_us, packet.fs, clock.stamped_end_us)
        start_s = clock.elapsed_s
        clock.advance(packet.start_us + self.offset_us, len(packet.samples))
        turn.placed.append(
            Placed(clock.anchor_us, start_s, clock.elapsed_s, clock.fs, packet.samples, follows)
        )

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

    def _start(self, packet: Packet, turn: Turn) -> Clock:
        """A patient's first packet: it shares the bed's offset, and overlaps no earlier signal."""
        self.offset_us = 0
        for sibling in turn.siblings:
            if sibling.clock and sibling.offset_us:
                lag_us = sibling.clock.frontier_us - packet.start_us
                if abs(lag_us - sibling.offset_us) < abs(lag_us):
                    self.offset_us = sibling.offset_us
        stamp_us = packet.start_us + self.offset_us
        anchor_us = whole_ms(stamp_us)
        if self.floor_us is not None and anchor_us < self.floor_us:
            anchor_us = whole_ms(self.floor_us + 499)
            if anchor_us - stamp_us > MAX_JITTER_S * 1e6:
                self.offset_us += anchor_us - stamp_us
        self.gaps = [(anchor_us - _FAR_US, anchor_us)]
        return Clock(anchor_us, packet.fs, packet.start_us + self.offset_us)

    def _cross_gap(self, clock: Clock, packet: Packet, turn: Turn) -> None:
        if self.offset_us:
            self.offset_us = self._repaid_offset_us(clock, packet, turn)
        start_us = clock.frontier_us
        clock.jump(max(packet.start_us + self.offset_us, start_us))
        self.gaps = [*self.gaps[1 - _REMEMBERED_GAPS :], (start_us, clock.frontier_us)]

    def _repaid_offset_us(self, clock: Clock, packet: Packet, turn: Turn) -> int:
        """Shorten a gap to come nearer the sender's time, but keep the channels aligned."""
        least_us = clock.frontier_us - packet.start_us
        latest_us = clock.frontier_us
        for sibling in turn.siblings:
            if sibling.clock:
                if least_us < sibling.offset_us < self.offset_us - _KEPT_GAP_US:
                    return sibling.offset_us
                if sibling.clock.fs >= MIN_WAVEFORM_FS:
                    latest_us = max(latest_us, sibling.clock.frontier_us)
        return max(0, min(self.offset_us, latest_us + _KEPT_GAP_US - packet.start_us))


def _fingerprint(packet: Packet) -> bytes:
    """Four bytes from its stamp and its first samples, which is all that a resend needs."""
    stamp = zlib.crc32(packet.start_us.to_bytes(16, signed=True))
    return zlib.crc32(packet.samples[:32].tobytes(), stamp + len(packet.samples)).to_bytes(4)


def _is_long(packets: list[Packet]) -> bool:
    span_s = sum(len(packet.samples) / packet.fs for packet in packets)
    return span_s >= REORDER_S - 1e-6 or len(packets) >= _MAX_WAITING
