"""Releases packets at the times when a monitor would send them, for `replay` and `demo`."""

import time
from collections.abc import Iterable, Iterator
from threading import Event
from typing import TypeVar

from pulsewarden.signals import MIN_WAVEFORM_FS, BedEvent, BedInput

_MOST_AT_ONCE = 50

_Input = TypeVar("_Input", bound=BedInput)


def ready_us(packet: BedInput) -> int:
    """A waveform's packet is ready when it ends, and a trend's when its last sample is taken."""
    if isinstance(packet, BedEvent) or packet.is_reading:
        return packet.start_us
    return packet.end_us - (0 if packet.fs >= MIN_WAVEFORM_FS else round(1e6 / packet.fs))


def paced(
    packets: Iterable[_Input], now_us: int, speed: float = 1.0, stop: Event | None = None
) -> Iterator[list[_Input]]:
    """Yield packets as they fall due on a clock that starts at `now_us` and runs at `speed`.

    `packets` come in the order of `ready_us`. Those already due are yielded together.
    """
    stop = stop or Event()
    began_s = time.monotonic()

    def wait_s(packet: BedInput) -> float:
        return began_s + (ready_us(packet) - now_us) / 1e6 / speed - time.monotonic()

    due: list[_Input] = []
    for packet in packets:
        if due and (wait_s(packet) > 0 or len(due) == _MOST_AT_ONCE):
            yield due
            due = []
        if stop.wait(max(wait_s(packet), 0)):
            return
        due.append(packet)
    if due:
        yield due
