"""Fits one channel's backfill into the holes of its stored signal.

A gateway may resend signal in any order, cut into other packets, and with stamps that are off by a
second. So overlaps are found by comparing samples. For example, if 0 to 10 s is stored, a packet
for 5 to 15 s adds its second half, provided that its first half matches. If not, it adds nothing.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec.structs import replace

from pulsewarden.engine import spans
from pulsewarden.engine.outcome import Fate
from pulsewarden.engine.timeline.clock import DEAD_BAND_S
from pulsewarden.engine.timeline.pace import JITTER_US, MAX_JITTER_S
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet

_DEAD_BAND_US = DEAD_BAND_S * 1e6
_CONFLICT_S = 10.0
"""An unbroken run that differs from the stored signal for this long is another source's."""
_SAME = 1e-6  # of the largest sample: stored samples keep seven digits
_FEWEST_TO_SEARCH = 16  # samples: fewer would match somewhere by chance


@dataclass
class MergedPacket:
    """What became of one packet."""

    packet: Packet
    pieces: list[Packet] = field(default_factory=list)
    """The parts of it whose time had no samples before."""
    differs_s: float = 0.0
    """For how many seconds it overlaps different samples."""
    is_conflict: bool = False
    """Whether it is part of a run from another source."""

    @property
    def fate(self) -> Fate:
        if self.is_conflict:
            return Fate.CONFLICT
        return Fate.BACKFILLED if self.pieces else Fate.LATE


def known_parts(packet: Packet) -> Iterator[Packet]:
    """Split a packet at each run of missing samples that is too long to be jitter."""
    is_known = ~np.isnan(packet.samples)
    if is_known.all():
        yield packet
    elif is_known.any():
        edges = np.flatnonzero(np.diff(is_known, prepend=True, append=True)).reshape(-1, 2)
        long = [(a, b) for a, b in edges.tolist() if b - a >= MAX_JITTER_S * packet.fs]
        for first, last in spans.without([(0, len(is_known))], long):
            yield _part(packet, first, last)


def _part(packet: Packet, first: int, last: int) -> Packet:
    start_us = packet.start_us + round(first * 1e6 / packet.fs)
    return replace(packet, start_us=start_us, samples=packet.samples[first:last])


def merge_packets(
    packets: Sequence[Packet], stored: Sequence[Packet], closed_us: Sequence[tuple[float, float]]
) -> list[MergedPacket]:
    """Find what each packet adds. `packets` must be in the order of their starts.

    Stored samples win over packets, and an earlier packet wins over a later one. `closed_us` is
    time that must not be filled, whether or not its samples are stored.
    """
    results = _merge(packets, stored, closed_us, set())
    conflicting = {
        id(merged.packet)
        for run in _runs(results)
        if sum(merged.differs_s for merged in run) >= _CONFLICT_S
        for merged in run
    }
    return _merge(packets, stored, closed_us, conflicting) if conflicting else results


def _merge(
    packets: Sequence[Packet],
    stored: Sequence[Packet],
    closed_us: Sequence[tuple[float, float]],
    conflicting: set[int],
) -> list[MergedPacket]:
    known, results = list(stored), []
    for packet in packets:
        results.append(merged := MergedPacket(packet, is_conflict=id(packet) in conflicting))
        known = [other for other in known if other.end_us > packet.start_us - JITTER_US]
        taken: list[tuple[int, int]] = []
        for other in known:
            overlap_us = min(packet.end_us, other.end_us) - max(packet.start_us, other.start_us)
            if overlap_us <= _DEAD_BAND_US:
                continue
            if (at := _match(packet, other)) is not None:
                taken.append((at, at + len(other.samples)))
            elif overlap_us > _tolerance_us(packet, other):
                merged.differs_s += overlap_us / 1e6
        if not (merged.differs_s or merged.is_conflict):
            taken += _indices(packet, closed_us)
            free = spans.without([(0, len(packet.samples))], spans.union(taken))
            merged.pieces = [piece for span in free for piece in known_parts(_part(packet, *span))]
            known += merged.pieces
    return results


def _tolerance_us(packet: Packet, other: Packet) -> float:
    return min(max(packet.span_s, other.span_s) / 2, max(MAX_JITTER_S, 0.5 / packet.fs)) * 1e6


def _match(packet: Packet, other: Packet) -> int | None:
    """The index in `packet` of the first sample of `other`, if the two hold the same signal."""
    stamped = round((other.start_us - packet.start_us) * packet.fs / 1e6)
    reach = math.ceil(MAX_JITTER_S * packet.fs) if packet.fs >= MIN_WAVEFORM_FS else 0
    own, others = packet.samples, other.samples
    limit = _SAME * float(np.fmax.reduce(np.abs(others)))
    for shift in sorted(range(-reach, reach + 1), key=abs):
        at = stamped + shift
        first, last = max(at, 0), min(at + len(others), len(own))
        if last - first >= (_FEWEST_TO_SEARCH if shift else 1):
            if abs(own[first] - others[first - at]) > limit:
                continue
            if not (np.abs(own[first:last] - others[first - at : last - at]) > limit).any():
                return at
    return None


def _indices(packet: Packet, spans_us: Sequence[tuple[float, float]]) -> list[tuple[int, int]]:
    def index(time_us: float) -> int:
        inside_us = min(max(time_us, packet.start_us), packet.end_us) - packet.start_us
        return round(inside_us * packet.fs / 1e6)

    found = ((index(from_us), index(to_us)) for from_us, to_us in spans_us)
    return [(first, last) for first, last in found if first < last]


def _runs(results: Sequence[MergedPacket]) -> list[list[MergedPacket]]:
    """Packets that follow one another without a break, from one sender."""
    runs: list[list[MergedPacket]] = []
    for merged in results:
        packet = merged.packet

        def off_us(run: list[MergedPacket], packet: Packet = packet) -> float:
            last = run[-1].packet
            return abs(packet.start_us - last.end_us) if last.sender == packet.sender else math.inf

        nearest = min(runs[-8:], key=off_us, default=None)
        if nearest and off_us(nearest) < _tolerance_us(packet, packet):
            nearest.append(merged)
        else:
            runs.append([merged])
    return runs
