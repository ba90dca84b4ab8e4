"""`pulsewarden replay`: a recording sent to the service as if it were live."""

import heapq
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from pulsewarden.cli import reading
from pulsewarden.cli.connecting import Key
from pulsewarden.cli.progress import progress_bar, say
from pulsewarden.cli.sources import read_options, say_warnings
from pulsewarden.client import DEFAULT_URL, Client, ServiceError
from pulsewarden.client.wire import to_text, to_us
from pulsewarden.errors import PulsewardenError
from pulsewarden.gateways.mllp import MllpSender
from pulsewarden.pacing import paced, ready_us
from pulsewarden.recordings import ReadOptions, Signal, at_service_rate, read_signal, read_signals
from pulsewarden.recordings.rates import as_trend
from pulsewarden.scoring import packets_of
from pulsewarden.signals import MAX_WAVEFORM_PACKET_S, Packet

Send = Callable[[list[Packet]], None]

_PAUSE_US = 30_000_000
"""The gap between two replays on one bed. It is longer than any signal still to be judged."""
_MOST_AHEAD_US = 23 * 3600 * 1_000_000
"""The service refuses packets dated more than a day ahead."""


def command(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording.")],
    bed: Annotated[str, typer.Option("--bed", metavar="BED", help="The bed to send it to.")],
    url: Annotated[
        str, typer.Option("--url", metavar="URL", help="http(s)://, or mllp(s):// for HL7.")
    ] = DEFAULT_URL,
    speed: Annotated[
        float, typer.Option(metavar="X", help="Times real time. 0 is as fast as possible.")
    ] = 1.0,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Of the first sample. By default the last one is now."),
    ] = None,
    packet_s: Annotated[float, typer.Option(metavar="SECONDS", help="A packet's length.")] = 5.0,
    patient: Annotated[str | None, typer.Option(metavar="ID", help="An opaque id.")] = None,
    key: Key = None,
    every: Annotated[
        bool, typer.Option("--all", help="Also send the ECG and every other channel.")
    ] = False,
    channel: reading.Channels = None,
    fs: reading.Fs = None,
    invert: reading.Invert = False,
    record: reading.Record = None,
    time_column: reading.TimeColumn = None,
    time_unit: reading.TimeUnit = None,
    decimal: reading.Decimal = None,
    date_order: reading.DateOrder = None,
    empty_rows: reading.EmptyRows = None,
) -> None:
    """Send a recording to a running service, as a gateway would."""
    if not speed >= 0:
        raise PulsewardenError(f"--speed is {speed:g}, but must be 0 or more")
    if not 0 < packet_s <= MAX_WAVEFORM_PACKET_S:
        raise PulsewardenError(f"--packet-s is {packet_s:g}, but must be above 0 and at most 60")
    speed = speed or math.inf
    options = read_options(context)
    signals = _read(file, channel or [], every, fs, options)
    duration_s = max(signal.duration_s for signal in signals)
    with _connection(url, key, bed) as (send, used_until_us):
        start_us = to_us(start) if start else _choose_start(duration_s, speed, used_until_us)
        names = ", ".join(signal.channel for signal in signals)
        say(
            f"{file}: sending {duration_s:,.0f} s of {names} to bed {bed}, from {to_text(start_us)}"
        )
        channels = [packets_of(signal, bed, start_us, packet_s, patient) for signal in signals]
        count = 0
        with progress_bar(file.name, duration_s) as advance:
            for packets in paced(heapq.merge(*channels, key=ready_us), start_us, speed):
                send(packets)
                count += len(packets)
                advance((packets[-1].end_us - start_us) / 1e6)
    say(f"{file}: sent {count:,} packets")


def _read(
    file: Path, channels: list[str], every: bool, fs: float | None, options: ReadOptions
) -> list[Signal]:
    if every or len(channels) > 1 or any("=" in channel for channel in channels):
        signals = [
            at_service_rate(as_trend(s)) for s in read_signals(file, channels, fs, **options)
        ]
    else:
        signals = [read_signal(file, next(iter(channels), None), fs, **options)]
    say_warnings(file, signals)
    return signals


@contextmanager
def _connection(url: str, key: str | None, bed: str) -> Iterator[tuple[Send, int]]:
    """A way to send packets, and the time up to which the bed is known to have signal."""
    if url.startswith("mllp"):
        with MllpSender.from_url(url) as sender:

            def send(packets: list[Packet]) -> None:
                for packet in packets:
                    sender.send(packet)

            yield send, 0
        return
    with Client(url, key) as client:
        used_until_us = 0
        with suppress(ServiceError):  # a new bed, or a key that may not read
            if signal_end := client.bed(bed)["signal_end"]:
                used_until_us = to_us(signal_end)
        yield client.send_packets, used_until_us


def _choose_start(duration_s: float, speed: float, used_until_us: int) -> int:
    """Choose the time of the first sample.

    A fast replay starts in the past, so that it ends in the present. If it would then overlap the
    bed's earlier signal, it starts after that signal.
    """
    now_us = time.time_ns() // 1000
    start_us = now_us - round(1e6 * duration_s * max(1 - 1 / speed, 0))
    after_us = used_until_us + _PAUSE_US
    if start_us < after_us < now_us + _MOST_AHEAD_US - 1e6 * duration_s:
        start_us = after_us
    return start_us // 1000 * 1000
