"""Detects two sources that send on one channel, when no `patient` tells them apart.

The first source is kept, and the second is called the rival. If nothing shows which packet is
whose, the conflict is called blind and both are dropped.
"""

from typing import TYPE_CHECKING

import msgspec

from pulsewarden.engine.outcome import Fate
from pulsewarden.engine.timeline.clock import Clock
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    JITTER_US,
    REORDER_US,
    WITNESSES,
)
from pulsewarden.engine.timeline.placement import Placement
from pulsewarden.signals import Packet

if TYPE_CHECKING:
    from pulsewarden.engine.timeline.timeline import Timeline


class SourceConflict(msgspec.Struct, array_like=True):
    """Begins when a packet claims time that the live signal has just covered.

    That may be a resend in another cut, or a clock step. It is a conflict once the claims have
    gone on by turns with the live signal. Times are the senders' own stamps.
    """

    sender: str | None
    """The rival's."""
    end_us: int
    """Of the rival's newest packet or, once blind, of either's."""
    clash_us: int
    """Where the live signal ended at the latest claim."""
    turns: int = 0
    is_by_sender: bool = False
    """Whether the rival has another sender than the live signal."""
    is_alike: bool = False
    """Whether it has the same sender and the same stamps."""

    @property
    def is_conflict(self) -> bool:
        return self.turns >= WITNESSES - self.is_alike

    @property
    def is_blind(self) -> bool:
        """Nothing says which packet is whose, so none of them can be taken."""
        return self.is_conflict and self.is_alike

    def note(self, packet: Packet, clock: Clock, sender: str | None) -> None:
        """Count a claim on the time of `sender`, whose signal `clock` follows."""
        is_new_time = packet.start_us + packet.end_us > 2 * self.clash_us
        self.turns += is_new_time or clock.stamped_end_us != self.clash_us
        self.sender, self.end_us, self.clash_us = packet.sender, packet.end_us, clock.stamped_end_us
        self.is_by_sender = packet.sender != sender
        off_s = clock.step_s(packet.start_us) % (clock.last_span_s or packet.span_s)
        is_on_grid = clock.explains(off_s) or clock.explains(clock.last_span_s - off_s)
        self.is_alike = is_on_grid and not self.is_by_sender

    def is_rivals(self, packet: Packet, clock: Clock) -> bool:
        if self.is_by_sender:
            return packet.sender == self.sender
        off_us = abs(packet.start_us - self.end_us)
        return off_us < JITTER_US and off_us <= abs(packet.start_us - clock.stamped_end_us)

    def follow(self, packet: Packet, clock: Clock) -> None:
        """Keep up with a packet that is refused."""
        if not self.is_blind:
            self.end_us, self.clash_us = packet.end_us, clock.stamped_end_us
        elif packet.start_us > self.end_us - packet.span_s * 5e5:
            self.end_us = packet.end_us
        elif packet.end_us > self.end_us - DOUBT_US:
            self.clash_us = self.end_us

    def is_over(self, clock: Clock) -> bool:
        """Whether the live signal has gone on alone for long enough."""
        patience_us = DOUBT_US + round(clock.last_span_s * 1e6)
        return not self.is_blind and clock.stamped_end_us - self.clash_us > patience_us

    def is_won(self, packet: Packet, clock: Clock, silence_us: int) -> bool:
        """Whether the source of a refused packet has been the only one for long enough."""
        if self.is_blind:
            return self.end_us - self.clash_us > DOUBT_US + packet.span_s * 1e6
        own_us = round(clock.last_span_s * 1e6)
        alone_us = packet.start_us - clock.stamped_end_us - own_us
        return silence_us > REORDER_US + own_us or alone_us > DOUBT_US


def note_claim(line: "Timeline", packet: Packet, placement: Placement) -> None:
    """Count a packet for time that the live signal has just covered, or is about to."""
    if not (clock := line.clock):
        return
    dated = line.dated(packet)
    since_us = max(line.first_us, line.gaps[-1][1] if line.gaps else 0) - JITTER_US
    if dated.start_us >= since_us and dated.end_us > clock.frontier_us - REORDER_US:
        conflict = line.conflict = line.conflict or SourceConflict(None, 0, 0)
        conflict.note(dated, clock, line.senders[-1] if line.senders else None)
        if conflict.is_by_sender and packet.sender in line.senders:
            line.senders.remove(packet.sender)
        if conflict.is_conflict:
            waiting, line.held = line.held, []
            line.held = [
                each for each in waiting if not is_in_conflict(line, each.packet, placement)
            ]


def is_in_conflict(line: "Timeline", packet: Packet, placement: Placement) -> bool:
    """Whether the packet is a rival's, or may be. If so, it has been dealt with."""
    conflict, clock = line.conflict, line.clock
    if not (conflict and clock) or conflict.is_over(clock):
        line.conflict = None
        return False
    dated = line.dated(packet)
    if not conflict.is_conflict or not (conflict.is_blind or conflict.is_rivals(dated, clock)):
        return False
    if not conflict.is_by_sender and line.is_next(packet):
        conflict.is_alike = True
    conflict.follow(dated, clock)
    if line.fit(packet) >= 0 and conflict.is_won(dated, clock, line.pace.silence_us(packet)):
        placement.successors.append(packet)
    else:
        placement.dropped.append((packet, Fate.CONFLICT))
    return True


def shuns(line: "Timeline", packet: Packet) -> bool:
    """Whether a packet of another channel may come from this one's rival."""
    conflict = line.conflict
    if not (conflict and conflict.is_conflict and packet.sender == conflict.sender):
        return False
    return conflict.is_by_sender or conflict.is_blind or packet.is_reading
