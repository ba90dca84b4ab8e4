"""The training recordings, with their pulses and rule labels."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from pulsewarden.dsp.finder import Finder
from pulsewarden.dsp.resample import FS, resample
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import Signal
from pulsewarden.signals import PLETH, Floats
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.alignment import Aligned, align
from pulsewarden_training.pulses.heartbeats import Heartbeats, find_heartbeats
from pulsewarden_training.pulses.labels import RuleLabels, label_pulses, with_pressure
from pulsewarden_training.pulses.pressure import compare_with_pressure
from pulsewarden_training.pulses.table import PulseTable, find_pulses

_ARTERIAL = "abp"
_HELD_OUT = 0.2
_HELD_OUT_AF = 0.4
"""There are few such subjects, and their figure is a median."""


@dataclass(frozen=True)
class Recorded(Aligned):
    record: Record
    heart: Heartbeats
    pressure: Floats | None = field(default=None, kw_only=True)
    """The arterial line at 128 Hz, in mmHg."""

    @property
    def af(self) -> bool:
        return self.record.in_af


@dataclass(frozen=True)
class Labelled(Recorded):
    pulses: PulseTable
    labels: RuleLabels


Entry = TypeVar("Entry", bound=Recorded)


def open_data_sets(folder: Path) -> list[DataSet]:
    """`folder` itself if it is a data set, or else those in it."""
    lists = sorted(folder.glob("records.csv")) or sorted(folder.glob("*/records.csv"))
    if not lists:
        raise PulsewardenError(f"no records.csv in {folder} or in the folders in it")
    return [DataSet.open(path.parent) for path in lists]


def _read(data: DataSet, record: Record, cache: Path | None) -> tuple[Floats, Heartbeats]:
    saved = cache / data.name / f"{record.name}.npz" if cache else None
    if saved and saved.is_file():
        with np.load(saved) as arrays:
            return arrays["samples"], Heartbeats(arrays["trusted_s"], arrays["doubtful_s"])
    signals = data.signals(record)
    pleth = next((s for s in signals if s.channel == PLETH), None) or data.pleth(record)
    count = int(len(pleth.samples) * FS / pleth.fs)
    samples = resample(pleth.samples, float(pleth.fs), 0, 0, count)
    heart = find_heartbeats([(s.samples, s.fs) for s in signals if s.channel.startswith("ecg")])
    if saved:
        saved.parent.mkdir(parents=True, exist_ok=True)
        unfinished = saved.with_suffix(".part.npz")
        np.savez(
            unfinished, samples=samples, trusted_s=heart.trusted_s, doubtful_s=heart.doubtful_s
        )
        unfinished.replace(saved)
    return samples, heart


def read_record(data: DataSet, record: Record, cache: Path | None = None) -> Recorded:
    """`cache` is a folder that keeps the slow part, reading and finding heartbeats."""
    samples, heart = _read(data, record, cache)
    return Recorded(samples, align(samples, heart), record, heart)


def add_pressure(corpus: Sequence[Recorded], arterial: DataSet) -> list[Recorded]:
    """Give each record the arterial line of the record in `arterial` with its name and subject."""
    offered = {(record.name, record.subject) for record in arterial.records}

    def line_of(record: Record) -> Signal | None:
        signals = arterial.signals(record.name) if (record.name, record.subject) in offered else []
        return next((signal for signal in signals if signal.channel == _ARTERIAL), None)

    lines = [line_of(item.record) for item in progress(corpus, "Reading arterial lines")]
    if not any(lines):
        raise PulsewardenError(
            f"no record in {arterial.name} has a channel {_ARTERIAL!r} "
            "and the name and subject of a training record"
        )
    return [
        replace(item, pressure=resample(line.samples, float(line.fs), 0, 0, len(item.samples)))
        if line
        else item
        for item, line in zip(corpus, lines, strict=True)
    ]


def label(item: Recorded, finder: Finder | None = None) -> Labelled:
    pulses = find_pulses(item.samples, FS, forms=True, finder=finder)
    labels = label_pulses(pulses, item.heart)
    if item.pressure is not None:
        comparison = compare_with_pressure(pulses, item.samples, item.pressure)
        labels = with_pressure(labels, pulses, comparison)
    return Labelled(**vars(item), pulses=pulses, labels=labels)


def label_record(data: DataSet, record: Record, cache: Path | None = None) -> Labelled:
    return label(read_record(data, record, cache))


def read_corpus(
    data_sets: Iterable[DataSet], cache: Path | None = None, most: int | None = None
) -> list[Recorded]:
    """All records, or at `most` so many of each set, spread evenly over it."""
    chosen = [
        (data, record)
        for data in data_sets
        for record in data.records[:: max(len(data.records) // most, 1) if most else 1][:most]
    ]
    return [read_record(*pair, cache) for pair in progress(chosen, "Finding heartbeats")]


def load_corpus(
    data_sets: Iterable[DataSet], cache: Path | None = None, most: int | None = None
) -> list[Labelled]:
    """The same, with the shipped finder's pulses and their labels."""
    return [label(item) for item in read_corpus(data_sets, cache, most)]


def split(corpus: Sequence[Entry], seed: int) -> tuple[list[Entry], list[Entry]]:
    """The records to train on, and those of the held-out subjects."""
    af_subjects = {item.record.subject for item in corpus if item.af}
    groups = defaultdict(list)
    for subject in sorted({item.record.subject for item in corpus}):
        groups[_HELD_OUT_AF if subject in af_subjects else _HELD_OUT].append(subject)
    rng = np.random.default_rng(seed)
    held: set[str] = set()
    for share, subjects in sorted(groups.items()):
        held.update(rng.permutation(subjects)[: round(share * len(subjects))].tolist())
    return (
        [item for item in corpus if item.record.subject not in held],
        [item for item in corpus if item.record.subject in held],
    )
