"""The timing rules' tolerances, and what times of arrival show about a sender's stamps.

A packet's *lag* is how long after its last sample it arrives. Live signal has a steady lag,
whatever its clock says. Stored signal comes faster than real time, so its lag shrinks.
"""

from collections.abc import Sequence

import msgspec

from pulsewarden.signals import MIN_WAVEFORM_FS, Packet

REORDER_S = 15.0
"""How far out of order a packet may arrive, and how long a source is watched to tell its pace."""
MAX_JITTER_S = 1.25
"""Stamps cut to whole seconds are off by up to a second."""
FAR_S = 120.0
"""A packet further ahead than this is placed only if others agree with it, even at a flush."""
DOUBT_S = 60.0
"""How long a question stays open, and a conflict is remembered. No waveform packet is longer."""
WITNESSES = 3
"""How many packets must agree before a stamp, or the sender's clock, is taken to be wrong."""
MAX_WAITING = 512
"""The most packets that wait in one list. It bounds the work that very short packets cause."""

REORDER_US, JITTER_US, FAR_US, DOUBT_US = (
    round(seconds * 1e6) for seconds in (REORDER_S, MAX_JITTER_S, FAR_S, DOUBT_S)
)
SAME_LAG_US = 2 * JITTER_US
"""Two lags that differ by no more than this come from the same clock."""
EARLY_US = REORDER_US // 2
"""A clock that is fast by no more than this is left as it is."""
LATE_US = REORDER_US + JITTER_US
"""A packet that is later than usual by no more than this is merely out of order."""

_PROOF_US = REORDER_US - JITTER_US
_PACE_RATIO = 1.15  # allows 2 s of uneven delivery in 15 s, but not a gateway that is catching up


def arrival_us(packet: Packet) -> int:
    """When a packet arrived. Only a recording's packets have no such time."""
    return packet.arrived_us or 0


def last_sample_us(packet: Packet) -> int:
    """A trend's last sample spans time that is yet to come, so its packet's end will not do."""
    if packet.fs >= MIN_WAVEFORM_FS or packet.is_reading:
        return packet.end_us
    return packet.end_us - round(1e6 / packet.fs)


def lag_us(packet: Packet) -> int:
    return arrival_us(packet) - last_sample_us(packet)


def is_future(packet: Packet) -> bool:
    """Whether a packet starts well after its own arrival. A recording's cannot be told apart."""
    return packet.start_us > arrival_us(packet) + EARLY_US or packet.arrived_us is None


def is_now(packet: Packet) -> bool:
    """Whether a packet's time agrees with the service's clock."""
    return not is_future(packet) and lag_us(packet) <= LATE_US


def joins(before_end_us: float, packet: Packet) -> bool:
    """Whether a packet starts at that time, to within jitter."""
    slack_us = min(packet.span_s / 2, max(MAX_JITTER_S, 0.5 / packet.fs)) * 1e6 if packet.fs else 0
    return abs(packet.start_us - before_end_us) < slack_us


def real_time_tail(series: Sequence[Packet]) -> Sequence[Packet]:
    """The last 15 s of a channel's packets if they came at the pace of real time, or else none.

    The time is taken from the first packet of a batch. Taken from the last, a gateway that sends
    stored signal in large batches would seem to keep pace.
    """
    last = series[-1]
    for index in range(len(series) - WITNESSES, -1, -1):
        first = series[index]
        waited_us = arrival_us(last) - arrival_us(first)
        if waited_us >= _PROOF_US and not (index and came_together(series[index - 1], first)):
            ratio = (last.end_us - first.end_us) / waited_us
            return series[index:] if 1 / _PACE_RATIO <= ratio <= _PACE_RATIO else ()
    return ()


def is_faster(series: Sequence[Packet]) -> bool:
    """Whether 15 s or more of a channel's packets came faster than real time."""
    signal_us = series[-1].end_us - series[0].end_us
    waited_us = arrival_us(series[-1]) - arrival_us(series[0])
    return signal_us >= max(_PROOF_US, waited_us * _PACE_RATIO)


def came_together(before: Packet, after: Packet) -> bool:
    return arrival_us(after) - arrival_us(before) < after.span_s * 1e6 / 2


class Pace(msgspec.Struct, array_like=True):
    """Learns a channel's usual lag from its dated live packets."""

    lag_us: int | None = None
    """The usual lag. None until the signal has kept pace for 15 s, and after it has run ahead."""
    least_us: int | None = None
    """The least lag of the last minute or so. It becomes the usual lag if it recurs."""
    least_since_us: int = 0
    on_time_us: int = 0
    """When the newest packet arrived that was on time."""

    def note(self, packet: Packet) -> None:
        now_us, own_us, usual_us = arrival_us(packet), lag_us(packet), self.lag_us
        if usual_us is not None and own_us < usual_us - EARLY_US:
            self.lag_us = usual_us = None
        if usual_us is None or own_us <= usual_us + LATE_US:
            self.on_time_us = max(self.on_time_us, now_us)
        least_us, age_us = self.least_us, now_us - self.least_since_us
        if least_us is not None and abs(own_us - least_us) <= SAME_LAG_US:
            if age_us < _PROOF_US:
                return
            # A gateway that has fallen behind sends the past, however steadily.
            if usual_us is None or own_us <= usual_us + LATE_US:
                self.lag_us = min(own_us, least_us)
        elif least_us is not None and own_us > least_us and age_us < DOUBT_US:
            return
        self.least_us, self.least_since_us = own_us, now_us
