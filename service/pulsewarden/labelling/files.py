"""Loads recordings from files as beds, so that they can be labelled like live signal."""

import heapq
from collections.abc import Iterator
from pathlib import Path

from pulsewarden.recordings import (
    ReadOptions,
    RecordingError,
    Signal,
    read_rows,
    read_signal,
    read_signals,
    stem,
)
from pulsewarden.scoring import packets_of
from pulsewarden.signals import Packet
from pulsewarden.store.labels.label_signal import shown_lead

START_US = 946_684_800_000_000
"""2000-01-01T00:00Z, so that the time of day in UTC is the time into the file."""


def bed_of(file: Path, record: str | None) -> str:
    """The name of the bed that a recording is loaded into."""
    return f"{stem(file)} {record}" if record else stem(file)


def subject_of(file: Path, record: str | None) -> str:
    """The subject that a records.csv beside the file names, or else the bed's name."""
    table = file.parent / "records.csv"
    for row in read_rows(table, ["record", "subject"]) if table.is_file() else ():
        if row["record"] in (stem(file), file.name) and row["subject"]:
            return row["subject"]
    return bed_of(file, record)


def read_to_label(
    file: Path, channel: str | None, ecg: str | None, fs: float | None, options: ReadOptions
) -> list[Signal]:
    """The pleth, and one ECG lead if the file has any."""
    pleth = read_signal(file, channel, fs, **options)
    if ecg:
        return [pleth, *read_signals(file, f"{ecg}=ecg", fs, **options)]
    try:
        others = {s.channel: s for s in read_signals(file, None, fs, **options)}
    except RecordingError as error:
        pleth.warnings.append(f"no ECG is shown, unless --ecg names it: {error}")
        return [pleth]
    lead = shown_lead([name for name, signal in others.items() if signal.name != pleth.name])
    return [pleth, others[lead]] if lead else [pleth]


def packets_to_label(signals: list[Signal], bed: str, subject: str) -> Iterator[Packet]:
    channels = [packets_of(signal, bed, START_US, patient=subject) for signal in signals]
    return heapq.merge(*channels, key=lambda packet: packet.start_us)
