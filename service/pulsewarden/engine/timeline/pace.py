"""The timing rules' tolerances, and what times of arrival show about a sender's stamps.

Live signal arrives at the pace of real time, and stored signal usually faster. A recording has no
times of arrival, so its packets never count as keeping pace.
"""

from collections.abc import Sequence

import msgspec

from pulsewarden.signals import Packet

REORDER_S = 15.0
"""How far out of order a packet may arrive."""
MAX_JITTER_S = 1.25
"""Stamps cut to whole seconds are off by up to a second."""
MAX_SPLICED_STEP_S = 0.25
"""A larger, lasting step in steady stamps is missing signal, not jitter."""
FAR_S = 120.0
"""A packet further ahead than this is placed only if others agree with it, even at a flush."""
DOUBT_S = 60.0
"""The most signal that is held in doubt, and how long a conflict is remembered.

It equals the longest waveform packet.
"""
WITNESSES = 3
"""How many packets must agree before a stamp, or the sender's clock, is taken to be wrong."""

REORDER_US, JITTER_US, FAR_US, DOUBT_US = (
    round(seconds * 1e6) for seconds in (REORDER_S, MAX_JITTER_S, FAR_S, DOUBT_S)
)

_PACE_RATIO = 1.25  # allows 3 s of uneven delivery in 15 s, but not a gateway that is catching up


class Pace(msgspec.Struct, array_like=True):
    """Tracks a channel's lag: how long after its end each packet arrives."""

    heard_us: int | None = None
    """When its newest packet arrived."""
    lag_us: int = 0
    since_us: int = 0
    """The time of arrival since which the lag has stayed near `lag_us`."""

    @property
    def is_real_time(self) -> bool:
        """Whether the lag has been steady for 15 s."""
        return self.heard_us is not None and self.heard_us - self.since_us >= REORDER_US

    def note(self, arrived_us: int | None, end_us: int) -> None:
        if arrived_us is not None:
            lag_us = arrived_us - end_us
            if self.heard_us is None or abs(lag_us - self.lag_us) > REORDER_US // 2:
                self.lag_us, self.since_us = lag_us, arrived_us
            self.heard_us = max(self.heard_us or 0, arrived_us)

    def silence_us(self, packet: Packet) -> int:
        """How long nothing live had arrived before this packet did."""
        if packet.arrived_us is None or self.heard_us is None:
            return 0
        return packet.arrived_us - self.heard_us


def is_now(packet: Packet) -> bool:
    """Whether the packet's stamp agrees with its arrival, to within a minute."""
    return packet.arrived_us is not None and abs(packet.arrived_us - packet.end_us) < DOUBT_US


def keeps_pace(run: Sequence[Packet]) -> bool:
    """Whether consecutive packets came at the pace of real time, and for long enough to tell."""
    if len(run) < WITNESSES or run[0].arrived_us is None or run[-1].arrived_us is None:
        return False
    signal_us, waited_us = run[-1].end_us - run[0].end_us, run[-1].arrived_us - run[0].arrived_us
    is_long = signal_us >= REORDER_US - JITTER_US
    return is_long and 1 / _PACE_RATIO <= waited_us / signal_us <= _PACE_RATIO
