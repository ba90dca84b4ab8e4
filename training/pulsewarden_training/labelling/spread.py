"""Spreads a data set's labels to its other pulses, and writes the result as a new data set."""

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet, LabelRow, write_labels
from pulsewarden_training.evaluation.judgement import Ints, containing
from pulsewarden_training.evaluation.measures import Cases
from pulsewarden_training.evaluation.truth import ARTIFACT, MODEL_LABELLED, UNKNOWN, Truth
from pulsewarden_training.evaluation.two_sigma import WINDOW_S
from pulsewarden_training.labelling.propagation import Neighbours, Points, propagate
from pulsewarden_training.labelling.pulses import (
    lack_of_classes,
    read_pulses,
    require_both_classes,
)
from pulsewarden_training.pulses.table import PulseTable

_HIDE_ONE_IN = 5
_EDITED_BY_HAND = ("records.csv", "peaks.csv")
"""Never linked, or editing the copy would change the original."""


@dataclass(frozen=True)
class Spread:
    labels: dict[str, list[LabelRow]]
    """By record: the given labels unchanged, and spread ones in the time between them."""
    given: Ints
    """Each pulse's class before."""
    classes: Ints
    """Each pulse's class after; `UNKNOWN` if no label reached it."""
    self_test: Cases | None
    """How labelled pulses came out when their labels were hidden; None if too few to hide any."""


def spread_labels(data: DataSet, embed: Callable[[PulseTable], Points] | None = None) -> Spread:
    """Pulses are compared by `embed` or, without it, in the paper's 256-point form."""
    spans_s, points, by_record = {}, [], []
    for item in read_pulses(data, unlabelled_too=True, forms=embed is None):
        spans_s[item.record.name] = item.pulses.start_s, item.pulses.end_s
        points.append(embed(item.pulses) if embed else item.pulses.forms)
        by_record.append(item.classes)
    given = np.concatenate(by_record)
    require_both_classes(given)
    graph = Neighbours(np.concatenate(points)).graph()
    classes = _classes(propagate(graph, given))

    labels = {}
    parts = np.split(classes, np.cumsum([len(part) for part in by_record])[:-1])
    for (name, (start_s, end_s)), part in zip(spans_s.items(), parts, strict=True):
        kept = [label for label in data.labels(name) if label.author != MODEL_LABELLED]
        labels[name] = sorted(kept + _between(Truth.of_labels(kept), start_s, end_s, part))
    starts_s = np.concatenate([start_s for start_s, _ in spans_s.values()])
    return Spread(labels, given, classes, _self_test(graph, given, starts_s))


def write_data_set(data: DataSet, labels: dict[str, list[LabelRow]], out: Path) -> None:
    """A copy of the data set with other labels. Recordings are hard links where they can be."""
    for source in sorted(data.folder.rglob("*")):
        if source.is_file() and str(source.relative_to(data.folder)).lower() != "labels.csv":
            target = out / source.relative_to(data.folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            if source.name.lower() not in _EDITED_BY_HAND:
                with suppress(OSError):  # another disk, or one without links
                    target.hardlink_to(source.resolve())
            if not target.exists():
                shutil.copyfile(source, target)
    write_labels(out / "labels.csv", labels)


def _classes(p_artifact: Floats) -> Ints:
    return np.where(np.isnan(p_artifact), UNKNOWN, p_artifact >= 0.5).astype(np.intp)


def _between(truth: Truth, start_s: Floats, end_s: Floats, classes: Ints) -> list[LabelRow]:
    """Labels for the pulses' time that `truth` leaves open, one for each run of a class."""
    start_s, end_s = start_s.round(3), end_s.round(3)
    edges_s = np.unique(np.concatenate([start_s, end_s, truth.start_s, truth.end_s]))
    middles_s = (edges_s[:-1] + edges_s[1:]) / 2
    spread = np.append(classes, UNKNOWN)[containing(start_s, end_s, middles_s)]
    spread[truth.at(middles_s) != UNKNOWN] = UNKNOWN
    (changes,) = np.nonzero(np.diff(spread, prepend=UNKNOWN, append=UNKNOWN))
    return [
        LabelRow(float(edges_s[a]), float(edges_s[b]), bool(spread[a] == ARTIFACT), MODEL_LABELLED)
        for a, b in pairwise(changes)
        if spread[a] != UNKNOWN and edges_s[b] - edges_s[a] > 0.002  # no slivers from rounding
    ]


def _self_test(graph: Ints, given: Ints, starts_s: Floats) -> Cases | None:
    """Hide some labels, and see whether spreading finds them again.

    Whole windows are hidden, since a pulse next to a labelled one is too easy to get right.
    """
    window = np.cumsum(np.diff(starts_s // WINDOW_S, prepend=-1) != 0)
    labelled = given != UNKNOWN
    hidden = labelled & np.isin(window, np.unique(window[labelled])[::_HIDE_ONE_IN])
    rest = np.where(hidden, UNKNOWN, given)
    if lack_of_classes(rest) or lack_of_classes(given[hidden]):
        return None
    p_artifact = np.nan_to_num(propagate(graph, rest)[hidden])
    return Cases.of(0, p_artifact, p_artifact >= 0.5, given[hidden] == ARTIFACT)
