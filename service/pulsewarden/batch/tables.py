"""Verdicts as rows of a CSV file, a Parquet file or a DataFrame."""

import csv
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TextIO, TypeAlias

from pulsewarden.item_fields import Field, fields_of
from pulsewarden.recordings import csv_text
from pulsewarden.verdicts import Item

if TYPE_CHECKING:
    import pandas as pd

Format: TypeAlias = Literal["csv", "parquet"]

_DATES = ("start", "end")
_ROWS_A_GROUP = 65_536
"""Rows in each group of a Parquet file: about ten hours of pulses. This bounds the memory."""


@dataclass(frozen=True)
class Table:
    """The columns of a kind of verdict."""

    kind: type[Item]
    clock: bool = False
    """Whether `start` and `end` are added, as dates."""
    origin: datetime | None = None
    """When the recording starts. Without it the dates are null."""

    @property
    def names(self) -> list[str]:
        """Times first. Fields that a kind has gained come last, so that no column ever moves."""
        fields = fields_of(self.kind)
        first = [field for field in fields if not field.is_appended]
        first.sort(key=lambda field: not field.about.is_time)
        return [
            *(field.name for field in first),
            *(_DATES if self.clock else ()),
            *(field.name for field in fields if field.is_appended),
        ]

    def write_csv(self, text: TextIO, items: Iterable[Item], file: str | None = None) -> None:
        """Write CSV. If `file` is given, it fills a first column named `file`."""
        names, source = self.names, {} if file is None else {"file": csv_text(file)}
        table = csv.writer(text, lineterminator="\n")
        table.writerow([*source, *names])
        for row in self._rows(items):
            table.writerow([*source.values(), *map(_cell, names, row)])

    def write_parquet(self, path: Path, items: Iterable[Item]) -> None:
        import pyarrow as pa  # slow to load
        from pyarrow.parquet import ParquetWriter

        from pulsewarden.archive.format.tables import ARROW_TYPES

        date = pa.timestamp("ms", "UTC" if self.origin and self.origin.tzinfo else None)
        types = {field.name: ARROW_TYPES[field.plain_type] for field in fields_of(self.kind)}
        schema = pa.schema([(name, types.get(name, date)) for name in self.names])
        rows = self._rows(items)
        with path.open("wb") as file, ParquetWriter(file, schema, compression="zstd") as writer:
            while group := list(islice(rows, _ROWS_A_GROUP)):
                writer.write_batch(pa.record_batch(list(zip(*group, strict=True)), schema=schema))

    def to_frame(self, items: Iterable[Item]) -> "pd.DataFrame":
        """A DataFrame whose columns have the same types, whatever rows it has."""
        import pandas as pd  # slow to load

        def dtype(field: Field) -> object:
            if field.plain_type is str:
                return pd.StringDtype(na_value=math.nan)
            if field.plain_type is bool:
                # A flag of clean items, such as `typical`, is null only in older stored items.
                return "boolean" if field.is_nullable and not field.about.is_clean_only else bool
            return "Int64" if field.plain_type is int else float

        # A `Verdict` becomes its plain text.
        rows = [[str(x) if isinstance(x, str) else x for x in row] for row in self._rows(items)]
        frame = pd.DataFrame(rows, columns=self.names, dtype=object)
        return frame.astype({field.name: dtype(field) for field in fields_of(self.kind)})

    def _rows(self, items: Iterable[Item]) -> Iterator[list[object]]:
        names = self.names
        for item in items:
            yield [
                self._date(getattr(item, f"{name}_s")) if name in _DATES else getattr(item, name)
                for name in names
            ]

    def _date(self, time_s: float) -> datetime | None:
        if self.origin is None:
            return None
        origin = self.origin.astimezone(UTC) if self.origin.tzinfo else self.origin
        since_second_ms = round(origin.microsecond / 1000) + round(time_s * 1000)
        return origin.replace(microsecond=0) + timedelta(milliseconds=since_second_ms)


def _cell(name: str, value: object) -> object:
    """A value for CSV. Seconds get three decimals, whether they are a time or a duration."""
    if isinstance(value, str):
        return csv_text(value)
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return f"{value:.3f}" if value is not None and name.endswith("_s") else value
