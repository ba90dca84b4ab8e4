"""Recorded alarms that experts have judged."""

import math
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pulsewarden.alarm_events import ALARM_TYPES
from pulsewarden.recordings import Signal
from pulsewarden_training.datasets import DataSet, DataSetError, Record

_SPELLINGS = {"ventricular_flutter_fib": "ventricular_fibrillation"}
_TRUTHS = {"true": True, "false": False}
_HELD_OUT_ONE_IN = 5


@dataclass(frozen=True)
class Case:
    """One record's alarm."""

    record: Record
    kind: str
    """One of `ALARM_TYPES`."""
    was_true: bool
    at_s: float
    channel: str | None = None
    limit: float | None = None
    data_sets: list[DataSet] = field(default_factory=list, compare=False)
    """Those that hold waves of this record."""

    def signals(self) -> list[Signal]:
        """Each channel, from the first data set that has it."""
        found: dict[str, Signal] = {}
        for data in self.data_sets:
            for signal in data.signals(self.record):
                found.setdefault(signal.channel, signal)
        return list(found.values())


def read_cases(folders: Iterable[Path]) -> list[Case]:
    """The alarms of some data sets. Records of the same name are one record, with all their waves.

    records.csv has the columns alarm, alarm_was and alarm_at_s, and optionally alarm_channel and
    alarm_limit. A row without one of the service's types of alarm is passed over.
    """
    cases: dict[str, Case] = {}
    for data in map(DataSet.open, folders):
        found = [case for record in data.records if (case := _case_of(record))]
        if not found:
            raise DataSetError(
                f"{data.folder} has no record whose column alarm is one of {', '.join(ALARM_TYPES)}"
            )
        for case in found:
            if cases.setdefault(case.record.name, case) != case:
                raise DataSetError(f"{case.record.name}: the data sets disagree about its alarm")
            cases[case.record.name].data_sets.append(data)
    return list(cases.values())


def held_out(cases: Sequence[Case], of_pulses: DataSet, pulses_trained_on: set[str]) -> set[str]:
    """The subjects to keep out of training: the pulse model's, and a fifth of those it never met.

    So no model has trained on a held-out subject.
    """
    offered = {record.subject for record in of_pulses.records}
    others = {case.record.subject for case in cases} - offered
    drawn = {name for name in others if zlib.crc32(name.encode()) % _HELD_OUT_ONE_IN == 0}
    return (offered - pulses_trained_on) | drawn


def _case_of(record: Record) -> Case | None:
    columns = record.columns
    alarm_type = _SPELLINGS.get(columns.get("alarm", ""), columns.get("alarm", ""))
    if alarm_type not in ALARM_TYPES:
        return None
    was_true = _TRUTHS.get(columns.get("alarm_was", "").casefold())
    if was_true is None:
        raise DataSetError(f"{record.name}: records.csv must give alarm_was as true or false")
    limit = _number(record, "alarm_limit") if columns.get("alarm_limit") else None
    channel = columns.get("alarm_channel") or None
    return Case(record, alarm_type, was_true, _number(record, "alarm_at_s"), channel, limit)


def _number(record: Record, column: str) -> float:
    try:
        number = float(record.columns.get(column, ""))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise DataSetError(f"{record.name}: records.csv must give {column} as a number, 0 or more")
    return number
