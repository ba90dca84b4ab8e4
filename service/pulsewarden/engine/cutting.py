"""Cuts a signal into the packets that a gateway would send."""

from collections.abc import Iterator

from pulsewarden.signals import PLETH, Floats, Packet


def cut_packets(
    bed: str,
    samples: Floats,
    fs: float,
    start_us: int = 0,
    packet_s: float = 5.0,
    channel: str = PLETH,
    patient: str | None = None,
) -> Iterator[Packet]:
    """Yield packets of at most `packet_s`, and at least one sample. They share the array."""
    length = max(1, int(packet_s * fs))
    for first in range(0, len(samples), length):
        stamp_us = start_us + round(first * 1e6 / fs)
        yield Packet(bed, stamp_us, fs, samples[first : first + length], channel, patient)
