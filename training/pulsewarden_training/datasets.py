"""Reads a data set: a folder of recordings with records.csv and, if labelled, labels.csv."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import NamedTuple, Self

import numpy as np

from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import (
    Row,
    Signal,
    find_recording,
    read_rows,
    read_signal,
    read_signals,
)
from pulsewarden.recordings.writing import table
from pulsewarden.signals import Floats

_IS_ARTIFACT = {"clean": False, "artifact": True, "artefact": True}
_IS_TRUE = {
    "": False,
    "no": False,
    "false": False,
    "0": False,
    "yes": True,
    "true": True,
    "1": True,
}
_OVERLAP_S = 0.0015
"""Labels may overlap by this much, because their times are rounded to the millisecond."""
_OVERRUN_S = 1.0
"""A label may end this long after its recording, because people round the end up to a second."""


class DataSetError(PulsewardenError):
    """A data set's tables contradict themselves or its recordings."""


class LabelRow(NamedTuple):
    """One row of labels.csv. Times are in seconds from the start of the recording."""

    start_s: float
    end_s: float
    artifact: bool
    author: str = ""

    @property
    def atypical(self) -> bool:
        """Whether a clean label says that its beats are real, but not typical."""
        return isinstance(self, AtypicalRow)


class AtypicalRow(LabelRow):
    """A clean label of beats that are not typical.

    It is a class and not a field, because programs unpack a row into four values.

    >>> AtypicalRow(0, 1, False).atypical, LabelRow(0, 1, False).atypical
    (True, False)
    """


@dataclass(frozen=True)
class Record:
    """One row of records.csv. `name` is the recording's file name without its suffix."""

    name: str
    subject: str
    """The person who was recorded. Training and testing never share a subject."""
    columns: Mapping[str, str] = field(default_factory=dict, compare=False)
    """The other cells of its row in records.csv."""

    @property
    def in_af(self) -> bool:
        """Whether its `rhythm` column says atrial fibrillation."""
        return self.columns.get("rhythm", "").strip().lower() == "af"


class DataSet:
    """A folder of recordings, with the tables that list and label them.

    Use `DataSet.open(folder)`, then pass each of `records` to `pleth`, `labels` or `peaks`. A
    faulty table raises `DataSetError`.

    Here the current folder holds the recording that `pulsewarden sample sample.csv` writes:

    >>> _ = Path("records.csv").write_text("record,subject\\nsample,child-1")
    >>> _ = Path("labels.csv").write_text("record,start_s,end_s,label\\nsample,42,50,artifact")
    >>> data = DataSet.open(".")
    >>> for record in data.records:
    ...     print(record.subject, data.pleth(record).fs, data.labels(record)[0].start_s)
    child-1 125.0 42.0
    """

    def __init__(self, folder: Path, rows: Iterable[Row]) -> None:
        self.folder = folder
        self._rows: dict[str, Row] = {}
        self.records: list[Record] = []
        subjects: dict[str, str] = {}
        for row in rows:
            name = _check_name(row, self._rows)
            self._rows[name] = row
            # "P07" and "p07" are one person, who must not end up on both sides of a split.
            subject = subjects.setdefault(row["subject"].casefold(), row["subject"])
            others = {key: row[key] for key in row if key not in ("record", "subject")}
            self.records.append(Record(name, subject, others))

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> Self:
        """Read the folder's records.csv. Recordings and labels are read only when asked for."""
        if not (path := _find_table(Path(folder), "records")):
            raise DataSetError(
                f"{folder} is not a data set: it has no records.csv with columns record and subject"
            )
        if not (rows := read_rows(path, ["record", "subject"])):
            raise DataSetError(f"{path} lists no record")
        return cls(Path(folder), rows)

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def labelled(self) -> bool:
        return _find_table(self.folder, "labels") is not None

    def labels(self, record: Record | str) -> list[LabelRow]:
        """A record's rows of labels.csv, in order of time. Time outside them is unlabelled."""
        return [label for label, _ in self._labels[self._row(record)["record"]]]

    def peaks(self, record: Record | str) -> Floats | None:
        """The times of a record's marked pulse peaks, or None if there is no peaks.csv."""
        name = self._row(record)["record"]
        return None if self._peaks_s is None else np.sort(self._peaks_s[name])

    def pleth(self, record: Record | str) -> Signal:
        """Read a record's pleth, and check that the record's labels lie within the recording."""
        row = self._row(record)
        signal = read_signal(self._path(row), row.get("channel"), _fs(row), invert=_invert(row))
        for label, where in self._labels[row["record"]]:
            if label.end_s > signal.duration_s + _OVERRUN_S:
                raise DataSetError(
                    f"{where}: the label ends at {label.end_s:g} s, outside {row['record']}, which "
                    f"lasts {signal.duration_s:g} s. Times are seconds from the recording's start"
                )
        return signal

    def signals(
        self, record: Record | str, wants: Callable[[str, float], bool] | None = None
    ) -> list[Signal]:
        """Read all of a record's channels, or those for which `wants(channel, fs)` is true."""
        row = self._row(record)
        return read_signals(self._path(row), fs=_fs(row), wants=wants, invert=_invert(row))

    def _row(self, record: Record | str) -> Row:
        name = record if isinstance(record, str) else record.name
        if name not in self._rows:
            raise DataSetError(f"{self.folder / 'records.csv'} lists no record {name!r}")
        return self._rows[name]

    def _path(self, row: Row) -> Path:
        if not (path := find_recording(self.folder, row["record"])):
            raise DataSetError(f"{row.where}: the folder has no recording named {row['record']!r}")
        return path

    def _read_by_record(self, table_name: str, columns: list[str]) -> dict[str, list[Row]] | None:
        if not (path := _find_table(self.folder, table_name)):
            return None
        by_case = {name.casefold(): name for name in self._rows}
        rows: dict[str, list[Row]] = {name: [] for name in self._rows}
        for row in read_rows(path, ["record", *columns]):
            name = row["record"] if row["record"] in rows else by_case.get(row["record"].casefold())
            if name is None:
                raise DataSetError(f"{row.where}: records.csv lists no record {row['record']!r}")
            rows[name].append(row)
        return rows

    @cached_property
    def _labels(self) -> dict[str, list[tuple[LabelRow, str]]]:
        """Each record's labels, with the line that each came from."""
        rows = self._read_by_record("labels", ["start_s", "end_s", "label"]) or {}
        labels = {}
        for name in self._rows:
            labels[name] = sorted((_to_label(row), row.where) for row in rows.get(name, []))
            for (earlier, there), (later, here) in pairwise(labels[name]):
                if later.start_s < earlier.end_s - _OVERLAP_S:
                    raise DataSetError(
                        f"{here}: the label from {later.start_s:g} s overlaps the one that ends at "
                        f"{earlier.end_s:g} s on {there.rpartition(', ')[2]}"
                    )
        return labels

    @cached_property
    def _peaks_s(self) -> dict[str, list[float]] | None:
        if (rows := self._read_by_record("peaks", ["time_s"])) is None:
            return None
        return {name: [row.number("time_s") for row in rows[name]] for name in rows}


def write_labels(path: str | PathLike[str], labels: Mapping[str, Iterable[LabelRow]]) -> None:
    """Write a labels.csv from each record's labels."""
    with table(Path(path), ["record", "start_s", "end_s", "label", "author", "typical"]) as add:
        for name, rows in labels.items():
            for row in sorted(rows):
                start_s, end_s, artifact, author = row
                times = f"{start_s:.3f}", f"{end_s:.3f}"
                if times[0] != times[1]:
                    label = "artifact" if artifact else "clean"
                    add([name, *times, label, author, "no" if row.atypical else ""])


def _find_table(folder: Path, name: str) -> Path | None:
    """Find NAME.csv in any letter case, so that a `Labels.CSV` is not silently overlooked."""
    paths = sorted(folder.glob("*.[cC][sS][vV]"), reverse=True)
    return next((path for path in paths if path.stem.lower() == name), None)


def _check_name(row: Row, earlier: Mapping[str, Row]) -> str:
    name = row["record"]
    for column in ("record", "subject"):
        if row[column].casefold() in ("", "-", "na", "n/a", "nan", "null"):
            raise DataSetError(f"{row.where}: the {column} is missing")
    if name in earlier:
        raise DataSetError(f"{row.where}: the record {name!r} is listed twice")
    if PurePosixPath(name).is_absolute() or ".." in PurePosixPath(name).parts:
        raise DataSetError(f"{row.where}: the record {name!r} lies outside the data set's folder")
    return name


def _to_label(row: Row) -> LabelRow:
    start_s, end_s = row.number("start_s"), row.number("end_s")
    if start_s < 0:
        raise DataSetError(f"{row.where}: the label starts at {start_s:g} s, outside the recording")
    if end_s <= start_s:
        raise DataSetError(f"{row.where}: end_s {end_s:g} must be later than start_s {start_s:g}")
    if (artifact := _IS_ARTIFACT.get(row["label"].casefold())) is None:
        raise DataSetError(f"{row.where}: label must be clean or artifact, not {row['label']!r}")
    if (typical := _IS_TRUE.get(row.get("typical", "").casefold() or "yes")) is None:
        raise DataSetError(f"{row.where}: typical must be yes, no or empty, not {row['typical']!r}")
    row_class = LabelRow if typical or artifact else AtypicalRow
    return row_class(start_s, end_s, artifact, row.get("author", ""))


def _fs(row: Row) -> float | None:
    return row.number("fs") if row.get("fs") else None


def _invert(row: Row) -> bool:
    if (invert := _IS_TRUE.get(row.get("invert", "").casefold())) is None:
        raise DataSetError(f"{row.where}: invert must be yes or no, not {row['invert']!r}")
    return invert
