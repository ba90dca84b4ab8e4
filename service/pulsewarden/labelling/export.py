"""Stored labels as a data set: WFDB records, records.csv and labels.csv.

It names no patient, bed or date.
"""

import csv
import shutil
import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np

from pulsewarden.errors import PulsewardenError
from pulsewarden.labelling.records import Record, read_records
from pulsewarden.recordings import csv_text
from pulsewarden.signals import Floats
from pulsewarden.store.labels import Label, Labels

# WFDB's format 32 keeps its lowest number for a missing sample.
_MISSING = -(2**31)
_LARGEST = 2**30


@dataclass
class Summary:
    subjects: dict[str, str] = field(default_factory=dict)
    """By record."""
    seconds: dict[str, float] = field(default_factory=lambda: {"clean": 0.0, "artifact": 0.0})
    disputed_s: float = 0.0
    """Left unlabelled, because authors disagree on it."""


async def export(store: Labels, folder: Path, author: str | None = None) -> Summary:
    """Write one author's labels or, without `author`, all that no two authors disagree on.

    A record has the same name and samples whoever's labels are asked for.
    """
    summary = Summary()
    authors: set[str] = set()
    rows = []
    with _whole_or_not_at_all(folder) as draft:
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
        _write_csv(draft / "records.csv", "record subject", sorted(summary.subjects.items()))
        rows.sort(key=lambda row: row[0])
        _write_csv(draft / "labels.csv", "record start_s end_s label author", rows)
    return summary


def _rows(record: Record, labels: list[Label], summary: Summary) -> Iterator[tuple[str, ...]]:
    edges = sorted({edge for label in labels for edge in (label.start_s, label.end_s)})
    covering: list[list[Label]] = [[] for _ in edges[1:]]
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
            names = csv_text("; ".join(sorted(label.author for label in opinions)))
            yield record.name, f"{start_s:.3f}", f"{end_s:.3f}", opinions[0].label, names


def _write_record(folder: Path, record: Record) -> None:
    import wfdb  # slow to load

    channels = {"pleth": record.pleth.samples, **record.ecg}
    gains = [_gain(samples) for samples in channels.values()]
    digital = [
        np.where(np.isnan(samples), _MISSING, np.round(samples * gain)).astype(np.int64)
        for samples, gain in zip(channels.values(), gains, strict=True)
    ]
    wfdb.wrsamp(
        record.name,
        record.pleth.fs,
        units=["NU"] * len(channels),
        sig_name=[name.upper() for name in channels],
        e_d_signal=digital,
        samps_per_frame=[len(samples) // len(digital[0]) for samples in digital],
        fmt=["32"] * len(channels),
        adc_gain=gains,
        baseline=[0] * len(channels),
        write_dir=str(folder),
    )


def _gain(samples: Floats) -> float:
    """The power of ten that keeps most digits, so that whole numbers come back exactly."""
    size = float(np.fmax.reduce(np.abs(samples)))
    return float(10.0 ** np.floor(np.log10(_LARGEST / size))) if size > 1e-200 else 1.0


def _write_csv(path: Path, columns: str, rows: Iterable[Sequence[str]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerows([columns.split(), *rows])


def _why_nothing(author: str | None, authors: set[str]) -> str:
    if not authors:
        return "this store holds no labels: check --data-dir or --redis-url"
    names = ", ".join(map(repr, sorted(authors)))
    if author is None:
        return f"the authors disagree on every label: choose one of {names} with --author"
    return f"no label is by {author!r}. The authors are {names}"


@contextmanager
def _whole_or_not_at_all(folder: Path) -> Iterator[Path]:
    """A private folder that becomes `folder` if all goes well."""
    folder = folder.resolve()
    try:
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise PulsewardenError(f"{folder} is in use: export to a new or empty folder")
        folder.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=f".{folder.name}.", dir=folder.parent))
        try:
            yield draft
            draft.replace(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise PulsewardenError(f"cannot write {folder}: {error.strerror}") from error
