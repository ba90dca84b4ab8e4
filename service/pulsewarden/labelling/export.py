"""Exports stored labels as a data set: WFDB records, records.csv and labels.csv.

The data set names no patient, bed or date.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from pulsewarden.errors import PulsewardenError
from pulsewarden.labelling.records import LabelledRecord, read_records
from pulsewarden.recordings.writing import (
    RecordChannel,
    whole_or_not_at_all,
    write_record,
    write_table,
)
from pulsewarden.signals import PLETH
from pulsewarden.store.labels.label_store import LabelStore, StoredLabel

_LABEL_COLUMNS = ("record", "start_s", "end_s", "label", "author", "typical")


@dataclass
class LabelExportSummary:
    """What an export of labels wrote."""

    subjects: dict[str, str] = field(default_factory=dict)
    """By record."""
    seconds: dict[str, float] = field(default_factory=lambda: {"clean": 0.0, "artifact": 0.0})
    atypical_s: float = 0.0
    """The part of the clean time that is labelled as not typical."""
    disputed_s: float = 0.0
    """Left unlabelled, because authors disagree on it."""


async def export(store: LabelStore, folder: Path, author: str | None = None) -> LabelExportSummary:
    """Write one author's labels or, without `author`, all that no two authors disagree on.

    A record has the same name and samples whoever's labels are asked for.
    """
    summary = LabelExportSummary()
    authors: set[str] = set()
    rows = []
    with whole_or_not_at_all(folder) as draft:
        for bed in await store.beds():
            async for record in read_records(store, bed):
                authors.update(label.author for label in record.labels)
                labels = [label for label in record.labels if author in (None, label.author)]
                if found := list(_rows(record, labels, summary)):
                    _write_record(draft, record)
                    summary.subjects[record.name] = record.subject
                    rows += found
        if not rows:
            raise PulsewardenError(_why_nothing(author, authors))
        write_table(draft / "records.csv", ("record", "subject"), sorted(summary.subjects.items()))
        rows.sort(key=lambda row: row[0])
        write_table(draft / "labels.csv", _LABEL_COLUMNS, rows)
    return summary


def _rows(
    record: LabelledRecord, labels: list[StoredLabel], summary: LabelExportSummary
) -> Iterator[tuple[str, ...]]:
    edges = sorted({edge for label in labels for edge in (label.start_s, label.end_s)})
    covering: list[list[StoredLabel]] = [[] for _ in edges[1:]]
    for label in labels:
        for index in range(bisect_left(edges, label.start_s), bisect_left(edges, label.end_s)):
            covering[index].append(label)
    offsets_s = record.pleth.position(edges) / record.pleth.fs
    # Rounded down, so that no label ends after its record.
    offsets_s = np.floor(offsets_s * 1000 + 1e-3) / 1000
    for (start_s, end_s), opinions in zip(pairwise(offsets_s.tolist()), covering, strict=True):
        if len({label.label for label in opinions}) > 1:
            summary.disputed_s += end_s - start_s
        elif opinions and end_s > start_s:
            summary.seconds[opinions[0].label] += end_s - start_s
            names = "; ".join(sorted(label.author for label in opinions))
            # A plain clean label leaves `typical` open, so it disputes nothing.
            is_atypical = any(label.atypical for label in opinions)
            summary.atypical_s += (end_s - start_s) * is_atypical
            times = f"{start_s:.3f}", f"{end_s:.3f}"
            yield record.name, *times, opinions[0].label, names, "no" if is_atypical else ""


def _write_record(folder: Path, record: LabelledRecord) -> None:
    frames = len(record.pleth.samples)
    channels = [
        RecordChannel.of(name, len(samples) // frames, samples)
        for name, samples in {PLETH: record.pleth.samples, **record.ecg}.items()
    ]
    write_record(folder, record.name, record.pleth.fs, channels)


def _why_nothing(author: str | None, authors: set[str]) -> str:
    if not authors:
        return "this store holds no labels: check --data-dir or --redis-url"
    names = ", ".join(map(repr, sorted(authors)))
    if author is None:
        return f"the authors disagree on every label: choose one of {names} with --author"
    return f"no label is by {author!r}. The authors are {names}"
