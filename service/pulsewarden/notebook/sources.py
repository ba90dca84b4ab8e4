"""Opens whatever `score_table` and `plot` are given: a file, a DataFrame or plain samples."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pulsewarden.notebook.wording import in_keywords
from pulsewarden.recordings import ReadOptions, RecordingError, Signal, stem
from pulsewarden.recordings.tables.binary import ColumnsGrid
from pulsewarden.recordings.tables.layout import is_time_name
from pulsewarden.scoring import InputError
from pulsewarden.scoring.alarm_table import RecordedAlarm, alarms_from, read_alarms
from pulsewarden.scoring.arrays import Channels, Rates, as_rate, given_channels, name_of_lone
from pulsewarden.scoring.channels import names_that_work
from pulsewarden.scoring.detectors import Model, detectors_for
from pulsewarden.scoring.files import Reader
from pulsewarden.verdicts import Alarm

Source: TypeAlias = Channels | str | PathLike[str]
Alarms: TypeAlias = str | PathLike[str] | Iterable[Mapping[str, object]]


def read_source(
    source: Source,
    fs: Rates | None,
    kind: str,
    model: Model,
    channel: str | Sequence[str] | None,
    with_ecg: bool,
    options: ReadOptions,
) -> list[Signal]:
    """The signals that a kind needs. A DataFrame is read just as the same table in a file is."""
    if unknown := [name for name in options if name not in ReadOptions.__annotations__]:
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")
    detectors = detectors_for(kind, model)
    if isinstance(source, pd.Series) and _has_times(source.index):
        source = source.to_frame(name_of_lone(source, detectors))
    is_table = isinstance(source, pd.DataFrame) and not isinstance(fs, Mapping)
    if not (is_table or isinstance(source, str | PathLike)):
        if channel or options or not with_ecg:
            first = next(iter(options), "channel" if channel else "with_ecg")
            raise InputError(f"{first} applies only to a file, or to a DataFrame with one rate")
        return [each.signal() for each in given_channels(source, fs, detectors)]
    channels = (channel,) if isinstance(channel, str) else tuple(channel or ())
    reader = Reader(kind, model, channels, None if fs is None else as_rate(fs), options, with_ecg)
    try:
        signals = reader.read(Path(source) if isinstance(source, str | PathLike) else _grid(source))
    except (RecordingError, InputError) as error:
        names = f". {names_that_work(detectors)}" if "no channel" in str(error) else ""
        raise type(error)(in_keywords(str(error)) + names) from None
    for signal in signals:
        signal.warnings = [in_keywords(warning) for warning in signal.warnings]
    return signals


def name_of(source: Source) -> str | None:
    """The recording's name, if the source is a file."""
    return stem(source) if isinstance(source, str | PathLike) else None


def alarms_of(source: Source, kind: str, alarms: Alarms | None) -> list[RecordedAlarm]:
    """The source's own alarms. A table of several records is searched for the file's name."""
    if (kind == Alarm.kind) != (alarms is not None):
        raise InputError(
            "kind='alarms' and alarms= go together. Give a table's path, a DataFrame or a list, "
            "as in alarms=[{'time_s': 300, 'type': 'asystole'}]"
        )
    if alarms is None:
        return []
    if isinstance(alarms, str | PathLike):
        table = read_alarms(alarms, needs_record=False)
    elif isinstance(alarms, pd.DataFrame):
        table = alarms_from(alarms.to_dict("records"))
    else:
        table = alarms_from([alarms] if isinstance(alarms, Mapping) else alarms)
    if not table or "" in table:
        return table.get("", [])
    records = ", ".join(map(repr, list(table)[:5])) + ", ..." * (len(table) > 5)
    if not isinstance(source, str | PathLike):
        if len(table) > 1:
            raise InputError(f"the alarms are of several records ({records}): give those of one")
        return next(iter(table.values()))
    names = dict.fromkeys([stem(source), Path(source).name])
    if not (own := [alarm for name in names for alarm in table.get(name, [])]):
        raise InputError(f"no alarm has the record {stem(source)!r}. The table has {records}")
    return own


def _has_times(index: Any) -> bool:
    return index.dtype.kind in "mM" or (isinstance(index.name, str) and is_time_name(index.name))


def _grid(frame: Any) -> ColumnsGrid:
    """A DataFrame's columns, with its index first if that holds times."""
    if frame.empty:
        raise InputError("the DataFrame holds no samples")
    # Numbers are the labels of a DataFrame that was given no names.
    names = [name if isinstance(name, str) else "" for name in frame.columns]
    columns = [_values(column) for _, column in frame.items()]
    if _has_times(index := frame.index):
        names.insert(0, index.name if index.dtype.kind not in "mM" else "time")
        columns.insert(0, _values(index))
    return ColumnsGrid(names, columns, None)


def _values(column: Any) -> np.ndarray:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return np.asarray(pd.DatetimeIndex(column).tz_convert(None))
    if column.dtype.kind in "fiub":
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(column)
