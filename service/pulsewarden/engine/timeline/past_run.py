"""What a channel remembers of packets for past time, and of the gaps that they may fill."""

import msgspec

from pulsewarden.engine.timeline.pace import DOUBT_US, WITNESSES, Pace
from pulsewarden.signals import Packet

_MAX_GAPS = 64
MAX_WAITING = 512
"""Packets. It bounds the work that very short ones can cause."""


class PastRun(msgspec.Struct, array_like=True):
    """The newest unbroken run of such packets, of which the first may have been passed on."""

    end_us: int = 0
    turns: int = 0
    """How often the live signal went on between two of its packets. After a step it does not."""
    claimed_s: float = 0.0
    """How much of it has come by such turns for time that has signal, and is yet to be compared."""
    is_overtaken: bool = False
    pace: Pace = msgspec.field(default_factory=Pace)

    def extend(self, packet: Packet, tolerance_s: float, *, is_claim: bool) -> bool:
        """Follow the packet. False if it begins another run."""
        continues = self.leads_to(packet, tolerance_s)
        if not continues:
            self.turns, self.claimed_s = 0, 0.0
        elif self.is_overtaken:
            self.turns += 1
        self.claimed_s += packet.span_s * (is_claim and self.turns > 0)
        self.pace.note(packet.arrived_us, packet.end_us)
        self.end_us, self.is_overtaken = packet.end_us, False
        return continues

    def leads_to(self, packet: Packet, tolerance_s: float) -> bool:
        return abs(packet.start_us - self.end_us) < tolerance_s * 1e6


def surplus(run: list[Packet]) -> int:
    """How many of a run's first packets are not needed to tell its pace."""
    count = max(len(run) - MAX_WAITING, 0)
    while len(run) - count > WITNESSES and run[-1].start_us - run[count].start_us > DOUBT_US:
        count += 1
    return count


def add_gap(gaps: list[tuple[int, int]], start_us: int, end_us: int) -> None:
    """Beyond the bound the oldest two become one, so that no gap is ever taken for signal."""
    if gaps and start_us <= gaps[-1][1]:
        start_us = gaps.pop()[0]
    gaps.append((start_us, end_us))
    if len(gaps) > _MAX_GAPS:
        gaps[:2] = [(gaps[0][0], gaps[1][1])]
