"""Cuts a recording's channels into the packets that a gateway would send."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pulsewarden.channels import ARTERIAL
from pulsewarden.engine import cut_packets
from pulsewarden.recordings.signal import Signal, UnbrokenSpan
from pulsewarden.signals import MAX_WAVEFORM_PACKET_S, MIN_WAVEFORM_FS, Packet

BED = "recording"
LARGEST_SAMPLE = 1e30
"""The service's limit too. A larger value is a code for a missing sample."""
_LIVE_PACKET_S = 5.0


def packets_of(
    signal: Signal,
    bed: str,
    start_us: int = 0,
    packet_s: float = _LIVE_PACKET_S,
    patient: str | None = None,
) -> Iterator[Packet]:
    """A file's channel as packets, with short gaps as missing samples and long ones left out."""
    for start_s, samples in signal.pieces(MAX_WAVEFORM_PACKET_S):
        stamp_us = start_us + round(start_s * 1e6)
        samples = np.where(np.abs(samples) > LARGEST_SAMPLE, np.nan, samples)
        yield from cut_packets(bed, samples, signal.fs, stamp_us, packet_s, signal.channel, patient)


def packets_to_the_ends(signal: Signal) -> Iterator[Packet]:
    """A channel's packets, padded with missing samples if it starts late or stops early.

    The engine sees a gap between two packets, but not before the first packet or after the last.
    """

    def missing(first: int, stop: int) -> Packet:
        start_us = round(first * 1e6 / signal.fs)
        return Packet(BED, start_us, signal.fs, np.full(stop - first, np.nan), signal.channel)

    most, reached = max(int(MAX_WAVEFORM_PACKET_S * signal.fs), 1), 0
    # One arterial line can take over from another only between two packets.
    is_line = signal.channel in ARTERIAL and signal.fs >= MIN_WAVEFORM_FS
    packet_s = _LIVE_PACKET_S if is_line else MAX_WAVEFORM_PACKET_S
    for packet in packets_of(signal, BED, packet_s=packet_s):
        first = round(packet.start_us * signal.fs / 1e6)
        if first and not reached:
            yield missing(0, min(first, most))
        yield packet
        reached = first + len(packet.samples)
    if (count := round(signal.duration_s * signal.fs)) > reached:
        if not reached and count > most:
            yield missing(0, reached := most)
        yield missing(max(reached, count - most), count)


def between(signal: Signal, start_s: float, end_s: float) -> Signal:
    """The samples that cover a span, at their own times. No sample is read or copied.

    >>> part = between(Signal.from_samples(np.arange(1000.0), 1), 500, 502)
    >>> [(at_s, samples.tolist()) for at_s, samples in part.pieces()]
    [(500.0, [500.0, 501.0, 502.0])]
    """
    low, high = math.floor(start_s * signal.fs), math.ceil(end_s * signal.fs) + 1
    first = bisect_right(signal.runs, low, key=lambda run: run.at + run.length)
    stop = bisect_left(signal.runs, high, key=lambda run: run.at)
    runs = []
    for run in signal.runs[first:stop]:
        at = max(run.at, low)
        runs.append(UnbrokenSpan(at, run.first + at - run.at, min(run.at + run.length, high) - at))
    return replace(signal, runs=runs)
