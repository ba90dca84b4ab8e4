"""Reads the text files of OpenSignals, the recorder of BITalino and biosignalsplux devices."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from typing import Any

from pulsewarden.recordings.signal import RecordingError
from pulsewarden.recordings.tables.exports import DeviceExport
from pulsewarden.recordings.tables.grid import Line

_FIRST_DATA_LINE = 4
_COUNTER = "nSeq"
_NO_SENSOR = ("RAW", "CUSTOM")


def recognise_opensignals(text: str) -> DeviceExport | None:
    """How to read a file that begins with this text, or None if OpenSignals did not write it.

    The second line describes each device in JSON. A channel is named after its sensor, such as
    `BVP`, and may also be chosen by its label, such as `CH1`.
    """
    if not text.startswith("# OpenSignals Text File Format"):
        return None
    try:
        described = json.JSONDecoder().raw_decode(text[text.index("{") :])[0]
        devices = sorted(described.values(), key=lambda device: device.get("position", 0))
        fs = float(devices[0]["sampling rate"])
        labels = [str(label) for device in devices for label in device["column"]]
        names = [name for device in devices for name in _names(device)]
        period_ns = 1e9 / fs
    except (ValueError, LookupError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise RecordingError(f"its OpenSignals header is damaged ({error})") from error
    start = None
    with suppress(ValueError, KeyError):
        stated = f"{devices[0]['date']} {devices[0]['time']}"
        start = datetime.strptime(stated, "%Y-%m-%d %H:%M:%S.%f")  # noqa: DTZ007
    aliases = {label: name for label, name in zip(labels, names, strict=True) if label != name}
    if names[:1] != [_COUNTER]:
        return DeviceExport(names, _FIRST_DATA_LINE, fs, start, aliases=aliases)
    rewrite = partial(_timed_by_counter, period_ns)
    return DeviceExport(["time_ns", *names[1:]], _FIRST_DATA_LINE, fs, start, rewrite, aliases)


def _names(device: dict[str, Any]) -> list[str]:
    """The device's columns. The sensors' come last."""
    columns, sensors = list(map(str, device["column"])), list(map(str, device["sensor"]))
    others = max(len(columns) - len(sensors), 0)
    return columns[:others] + [
        column if sensor.startswith(_NO_SENSOR) else sensor.removesuffix("BIT")
        for column, sensor in zip(columns[others:], sensors, strict=False)
    ]


def _timed_by_counter(period_ns: float, lines: Iterable[Line]) -> Iterator[Line]:
    """Time each row by its number, which shows lost rows. It starts again at a power of two."""
    place, last, turn = 0, None, 16
    for line, (cell, *samples) in lines:
        if not cell.strip().isdecimal():
            yield line, [cell, *samples]
            continue
        number = int(cell[:18])
        turn = max(turn, 1 << number.bit_length())
        place += 0 if last is None else (number - last) % turn or 1
        last = number
        yield line, [str(round(place * period_ns)), *samples]
