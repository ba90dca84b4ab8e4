"""Reads stays from a service, and writes the data set's folder and tables."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from pulsewarden.client import Client
from pulsewarden.client.wire import Json, Time, to_text, to_us
from pulsewarden.errors import PulsewardenError
from pulsewarden.export import verdicts
from pulsewarden.export.records import ExportedRecord, write_records
from pulsewarden.recordings.writing import table, whole_or_not_at_all, write_table
from pulsewarden.signals import PLETH, Block
from pulsewarden.verdicts import KINDS

T = TypeVar("T")

_RECORD_COLUMNS = ("record", "subject", "channel", "stay", "start", "duration_s", "channels")
_MARGIN_S = 1.0
"""A stay's first sample can lie a little before its start."""
_SAMPLES_SHARE = 0.6
"""Roughly the share of an export's time that the samples take, for the progress bar."""


@dataclass
class ExportSummary:
    """What an export wrote."""

    stays: int = 0
    records: int = 0
    signal_s: float = 0.0
    """The length of the records in records.csv, gaps included."""
    items: Counter[str] = field(default_factory=Counter)
    """By kind."""
    rounded: set[str] = field(default_factory=set)
    """Channels with more digits than WFDB holds."""
    stays_without_samples: int = 0


class _StaySpan(NamedTuple):
    """The span of one stay that is to be exported."""

    stay: Json
    from_s: float
    to_s: float
    """For an open stay, where its verdicts ended when the export began."""

    def share_at(self, time_s: float) -> float:
        return min(max((time_s - self.from_s) / max(self.to_s - self.from_s, 1), 0), 1)


def export(
    client: Client,
    folder: Path,
    *,
    bed: str | None = None,
    stay: str | None = None,
    patient: str | None = None,
    start: Time | None = None,
    end: Time | None = None,
    on_progress: Callable[[float], None] = lambda _share: None,
) -> ExportSummary:
    """Export a bed, a stay or a patient to a new or empty folder. Name exactly one of them.

    If the export fails, it leaves no partial data set.
    """
    with whole_or_not_at_all(Path(folder)) as draft, ExitStack() as files:
        stays = client.begin_export(bed=bed, stay=stay, patient=patient, start=start, end=end)
        parts = [_part(client, each, start, end) for each in stays]
        weights = np.array([max(part.to_s - part.from_s, 1) for part in parts])
        weights = weights / weights.sum()
        writer = _DataSetWriter(client, draft, files, start, end)
        for part, before, weight in zip(parts, weights.cumsum() - weights, weights, strict=True):
            writer.add(part, lambda share, at=before, w=weight: on_progress(at + w * share))  # type: ignore[misc]
        summary = writer.finish()
    on_progress(1.0)
    return summary


def _part(client: Client, stay: Json, start: Time | None, end: Time | None) -> _StaySpan:
    from_s = max(_seconds(stay["start"]) - _MARGIN_S, _seconds(start) if start else 0)
    last = stay["end"] or client.bed(stay["bed"])["signal_end"] or stay["start"]
    return _StaySpan(stay, from_s, min(_seconds(last), _seconds(end) if end else math.inf))


class _DataSetWriter:
    def __init__(
        self, client: Client, folder: Path, files: ExitStack, start: Time | None, end: Time | None
    ) -> None:
        self._client, self._folder, self._start, self._end = client, folder, start, end
        self._tables = {
            kind: files.enter_context(table(folder / f"{kind}.csv", verdicts.columns(kind)))
            for kind in KINDS
        }
        self._rows: list[tuple[ExportedRecord, Json]] = []
        self._summary = ExportSummary()

    def add(self, part: _StaySpan, on_progress: Callable[[float], None]) -> None:
        stay, summary = part.stay, self._summary
        channels = (self._stretches(part, channel) for channel in stay["channels"])
        stretches = _watched(
            heapq.merge(*channels, key=lambda each: (each.start_s, each.channel != PLETH)),
            lambda each: on_progress(_SAMPLES_SHARE * part.share_at(each.start_s)),
        )
        records = write_records(self._folder, stay["stay"], stretches)
        self._rows += ((record, stay) for record in records)
        summary.stays += 1
        summary.stays_without_samples += not records

        end = self._end
        if stay["end"] is None:  # leave out verdicts newer than the exported samples
            last_s = max([part.to_s, *(record.end_s for record in records)])
            end = _text(min(last_s, _seconds(end) if end else math.inf))
            if self._start and to_us(end) <= to_us(self._start):
                return
        share = (1 - _SAMPLES_SHARE) / len(KINDS)
        for number, (kind, add_row) in enumerate(self._tables.items()):

            def advance(item: Json, before: float = _SAMPLES_SHARE + number * share) -> None:
                on_progress(before + share * part.share_at(_seconds(item["start"])))

            items = self._client.items(
                stay["bed"], kind, start=self._start, end=end, stay=stay["stay"]
            )
            watched = _watched(items, advance, every=500)
            count = verdicts.write_verdicts(self._folder, kind, watched, records, add_row)
            summary.items[kind] += count

    def finish(self) -> ExportSummary:
        summary = self._summary
        if not self._rows and not summary.items.total():
            raise PulsewardenError("nothing is stored for that span: check --from and --to")
        # Training expects a pleth in every record of records.csv, so the others are listed apart.
        listed = [row for row in self._rows if PLETH in row[0].fs] or self._rows
        write_table(self._folder / "records.csv", _RECORD_COLUMNS, (_row(*r) for r in listed))
        if len(listed) < len(self._rows):
            others = (_row(*row) for row in self._rows if PLETH not in row[0].fs)
            write_table(self._folder / "other_records.csv", _RECORD_COLUMNS, others)
        summary.records = len(self._rows)
        summary.signal_s = sum(record.end_s - record.start_s for record, _ in listed)
        summary.rounded = {name for record, _ in self._rows for name in record.rounded}
        return summary

    def _stretches(self, part: _StaySpan, channel: str) -> Iterator[Block]:
        stay = part.stay
        if self._end and part.from_s >= _seconds(self._end):
            return
        for each in self._client.iter_waveform(
            stay["bed"], channel, start=_text(part.from_s), end=self._end, stay=stay["stay"]
        ):
            if each["fs"] and each["samples"]:  # a reading has no rate, and is in trends.csv
                samples = np.array(each["samples"], np.float64)
                times_s = _seconds(each["start"]), _seconds(each["end"])
                yield Block(channel, *times_s, each["fs"], samples)


def _row(record: ExportedRecord, stay: Json) -> tuple[object, ...]:
    return (
        record.name,
        stay["subject"],
        PLETH.upper() if PLETH in record.fs else None,
        stay["stay"],
        _text(record.start_s),
        round(float(record.offsets_s(record.end_s)), 3),
        " ".join(record.fs),
    )


def _watched(things: Iterable[T], watch: Callable[[T], None], every: int = 1) -> Iterator[T]:
    """Yield the things unchanged, and call `watch` on every `every`th."""
    for number, thing in enumerate(things):
        if number % every == 0:
            watch(thing)
        yield thing


def _seconds(time: Time) -> float:
    return to_us(time) / 1e6


def _text(time_s: float) -> str:
    return to_text(round(time_s * 1e6))
