"""What the beds of a load send, and by which route."""

from collections.abc import Sequence
from typing import Protocol

from benchmarks.pleth import PACKET_S
from benchmarks.rig import EPOCH_S, Rig, phase_s

_WINDOW_PACKETS = 6


class Traffic(Protocol):
    """A way for the beds of a `Load` to send signal."""

    period_s: int
    packets: int
    """How many packets a bed sends in each period."""
    tick_s: float
    """Beds that are due within this time send together."""
    shares_requests: bool

    async def admit(self, beds: int) -> None:
        """Fill the beds' windows quickly, so that a load meets steady costs."""

    async def send(self, beds: Sequence[int]) -> bool:
        """Send the next period's signal in one request. Return whether it was accepted."""

    def sent_until_s(self, bed: int) -> float:
        """The end of the signal sent so far, by the bed's clock."""


class JsonPleth:
    """A 5 s packet of pleth, in a request of its own or in a gateway's batch."""

    period_s, packets = PACKET_S, 1

    def __init__(self, rig: Rig, *, batched: bool) -> None:
        self._rig, self.shares_requests = rig, batched
        # An unbatched packet is sent at its bed's own phase, as exactly as a timer allows.
        self.tick_s = 0.05 if batched else 0.002

    async def admit(self, beds: int) -> None:
        rig = self._rig
        for first in range(0, beds, 200):
            some = range(first, min(first + 200, beds))
            # The engine holds a bed's first packet until a second one shows that none is missing.
            await rig.send_batch([rig.packet(bed, n) for bed in some for n in (_WINDOW_PACKETS, 1)])
            await rig.drain(waiting=400)
        await rig.drain()

    async def send(self, beds: Sequence[int]) -> bool:
        rig, packets = self._rig, [self._rig.packet(bed) for bed in beds]
        sending = rig.send_batch(packets) if self.shares_requests else rig.send_one(*beds, *packets)
        return await sending == 202

    def sent_until_s(self, bed: int) -> float:
        return EPOCH_S + phase_s(bed) + self._rig.next_number[bed] * PACKET_S
