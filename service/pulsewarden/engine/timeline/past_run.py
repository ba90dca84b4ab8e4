"""What a channel remembers of packets for past time, and of the gaps that they may fill."""

import msgspec

from pulsewarden.engine.timeline.pace import DOUBT_US, WITNESSES, Pace
from pulsewarden.signals import Packet

_MAX_GAPS = 64
MAX_WAITING = 512
"""The most packets that wait in one list. It bounds the work that very short packets cause."""


class PastRun(msgspec.Struct, array_like=True):
    """The newest unbroken run of packets behind the frontier.

    If it alternates with live packets, it is backfill or a second monitor. After a clock step there
    are no live packets to alternate with.
    """

    end_us: int = 0
    turns: int = 0
    """How many times a live packet came between two packets of the run."""
    claimed_s: float = 0.0
    """Seconds of the run that came in such turns for time that already has signal.

    It is reset when those samples are sent to be compared with the stored ones.
    """
    is_overtaken: bool = False
    """Whether a live packet has come since the run's newest."""
    pace: Pace = msgspec.field(default_factory=Pace)

    def extend(self, packet: Packet, tolerance_s: float, *, is_claim: bool) -> bool:
        """Add a packet, and return whether it continues the run. If not, it starts a new run.

        `is_claim` says that the packet's time already has signal.
        """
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
    """Record a gap. If there are too many, the oldest two are joined, so that none is lost."""
    if gaps and start_us <= gaps[-1][1]:
        start_us = gaps.pop()[0]
    gaps.append((start_us, end_us))
    if len(gaps) > _MAX_GAPS:
        gaps[:2] = [(gaps[0][0], gaps[1][1])]
