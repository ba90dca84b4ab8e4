"""A data set: a folder of recordings with records.csv and, where labelled, labels.csv."""

import csv
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from pulsewarden.recordings import Signal, read_signal, read_signals
from pulsewarden.signals import Floats


class Label(NamedTuple):
    start_s: float
    end_s: float
    artifact: bool


@dataclass(frozen=True)
class Record:
    name: str
    subject: str
    columns: Mapping[str, str] = field(default_factory=dict, compare=False)


@dataclass
class DataSet:
    folder: Path
    records: list[Record]

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> Self:
        rows = _rows(Path(folder) / "records.csv")
        return cls(Path(folder), [Record(r.pop("record"), r.pop("subject"), r) for r in rows])

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def labelled(self) -> bool:
        return (self.folder / "labels.csv").is_file()

    def labels(self, record: Record | str) -> list[Label]:
        return [
            Label(float(row["start_s"]), float(row["end_s"]), row["label"] == "artifact")
            for row in (_rows(self.folder / "labels.csv") if self.labelled else [])
            if row["record"] == _name(record)
        ]

    def peaks(self, record: Record | str) -> Floats | None:
        if not (path := self.folder / "peaks.csv").is_file():
            return None
        return np.array([float(r["time_s"]) for r in _rows(path) if r["record"] == _name(record)])

    def pleth(self, record: Record | str) -> Signal:
        return read_signal(self.folder / _name(record))

    def signals(
        self, record: Record | str, wants: Callable[[str, float], bool] | None = None
    ) -> list[Signal]:
        return read_signals(self.folder / _name(record), wants=wants)


def _name(record: Record | str) -> str:
    return record if isinstance(record, str) else record.name


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))
