"""Reads a table of a monitor's alarms, with the columns record, time_s and type.

The columns channel, limit and id are optional. Any other column is ignored.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TypeAlias

from pulsewarden.alarm_events import ALARM_TYPES
from pulsewarden.channels import words
from pulsewarden.recordings import Row, read_rows
from pulsewarden.recordings.tables.cells import Numbers, is_missing
from pulsewarden.scoring.channels import channel_named
from pulsewarden.scoring.errors import InputError

_CHALLENGE_TYPES = {"ventricular_flutter_fib": "ventricular_fibrillation"}
"""The records of the PhysioNet/CinC Challenge 2015 have their own name for one type."""


@dataclass(frozen=True)
class RecordedAlarm:
    """One row of the table."""

    time_s: float
    """Seconds from the start of its recording."""
    type: str
    channel: str | None = None
    limit: float | None = None
    id: str | None = None
    where: str = field(default="alarms", repr=False, compare=False)
    """Its file and line, to begin a message with."""


AlarmTable: TypeAlias = dict[str, list[RecordedAlarm]]
"""The alarms of each record."""


def read_alarms(path: str | PathLike[str], *, needs_record: bool = True) -> AlarmTable:
    """Read a text table. Without a column `record`, all its alarms are under the empty name."""
    required = ("record", "time_s", "type") if needs_record else ("time_s", "type")
    return _by_record(read_rows(path, required))


def alarms_from(rows: Iterable[Mapping[str, object]]) -> AlarmTable:
    """Like `read_alarms`, for rows that are in memory.

    >>> alarms_from([{"time_s": 30, "type": "Low", "channel": "SpO2", "limit": 88}])
    {'': [RecordedAlarm(time_s=30.0, type='low', channel='spo2', limit=88.0, id=None)]}
    """
    table = []
    for index, cells in enumerate(rows):
        where = f"alarms, row {index}"
        if not isinstance(cells, Mapping) or not {"time_s", "type"} <= cells.keys():
            raise InputError(f"{where}: an alarm needs a time_s and a type, but is {cells!r:.80}")
        texts = {name: "" if cell is None else str(cell).strip() for name, cell in cells.items()}
        table.append(Row(texts, where, Numbers(",", "point")))
    return _by_record(table)


def _by_record(rows: Iterable[Row]) -> AlarmTable:
    table: AlarmTable = {}
    ids: set[tuple[str, str | None]] = set()
    for row in rows:
        if not (record := row.get("record", "")) and "record" in row:
            raise InputError(f"{row.where}: record is empty, but must name a recording")
        alarm = _alarm(row)
        # As in the service, a row that repeats an id is a resend and not a second alarm.
        if alarm.id is None or (record, alarm.id) not in ids:
            ids.add((record, alarm.id))
            table.setdefault(record, []).append(alarm)
    return table


def _alarm(row: Row) -> RecordedAlarm:
    if (time_s := row.number("time_s")) < 0:
        raise InputError(
            f"{row.where}: the alarm at {time_s:.12g} s is outside the recording. time_s counts "
            "seconds from its start"
        )
    spelt = "_".join(words(row["type"]))
    if (alarm_type := _CHALLENGE_TYPES.get(spelt, spelt)) not in ALARM_TYPES:
        raise InputError(
            f"{row.where}: type is {row['type']!r:.40}, but must be one of "
            + ", ".join(ALARM_TYPES)
        )
    for wanted in ("channel", "limit"):
        # An alarm whose limit is overlooked would be judged by an adult's.
        if wanted not in row and (near := [n for n in row if wanted in words(str(n))]):
            raise InputError(f"{row.where}: the column {near[0]!r} must be named {wanted!r}")
    given = {name for name, cell in row.items() if not is_missing(cell)}
    return RecordedAlarm(
        time_s,
        alarm_type,
        channel_named(row["channel"], 0) if "channel" in given else None,
        row.number("limit") if "limit" in given else None,
        row["id"] if "id" in given else None,
        row.where,
    )
