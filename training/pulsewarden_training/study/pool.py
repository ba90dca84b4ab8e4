"""The labelled pulses that a study draws on, all from one kind of label."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.truth import UNKNOWN
from pulsewarden_training.evaluation.two_sigma import WINDOW_S
from pulsewarden_training.labelling.propagation import Points
from pulsewarden_training.labelling.pulses import read_pulses, require_both_classes
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.corpus import label_record


class LabelSource(StrEnum):
    GIVEN = "given"
    """The data set's labels.csv, without spread labels."""
    RULE = "rule"
    """Labels made by rule from the record's ECG."""


@dataclass(frozen=True)
class Pool:
    """Labelled pulses. Each array has one row for each pulse."""

    forms: Points
    """Shape (pulses, 256)."""
    classes: Ints
    subjects: Ints
    windows: Ints
    """Which 30 s window each pulse lies in."""
    heights: Floats
    """Each pulse's height divided by its window's median height."""

    def draw(self, pulses: int, seed: int) -> "Pool":
        """Draw at most `pulses` pulses, one whole window from each subject in turn.

        Only the last window drawn may be cut short.
        """
        rng = np.random.default_rng(seed)
        _, firsts, window = np.unique(self.windows, return_index=True, return_inverse=True)
        owners, turn = self.subjects[firsts], np.zeros(len(firsts))
        for subject in np.unique(owners):
            own = owners == subject
            turn[own] = rng.permutation(own.sum()) + rng.random()
        kept = np.sort(np.argsort(turn[window], kind="stable")[:pulses])
        return Pool(**{name: column[kept] for name, column in vars(self).items()})

    def with_heights(self) -> "Pool":
        """A copy scaled as if each window had been normalised as a whole, and not each pulse."""
        return replace(self, forms=(self.forms * self.heights[:, None]).astype(np.float32))


def gather(data: DataSet, source: LabelSource, pulses: int, records: int, seed: int) -> Pool:
    """Draw at most `pulses` labelled pulses at random. `records` limits only labelling by rule."""
    if source == LabelSource.GIVEN:
        found = ((i.record, i.pulses, i.classes) for i in read_pulses(data, forms=True))
    else:
        places = np.random.default_rng(seed).permutation(len(data.records))[:records]
        chosen = [data.records[i] for i in np.sort(places)]
        items = (label_record(data, record) for record in progress(chosen, "Labelling by rule"))
        found = ((i.record, i.pulses, i.labels.label.astype(np.intp)) for i in items)
    forms, classes, subjects, windows, heights = [], [], [], [], []
    windows_before = 0
    for record, table, record_classes in found:
        known, window = record_classes != UNKNOWN, (table.start_s // WINDOW_S).astype(np.intp)
        forms.append(table.forms[known])
        classes.append(record_classes[known])
        subjects += [record.subject] * known.sum()
        windows.append(windows_before + window[known])
        heights.append(_relative_heights(table.log_height, window)[known])
        windows_before += window.max(initial=0) + 1
    pool = Pool(
        np.concatenate(forms),
        np.concatenate(classes),
        np.unique(subjects, return_inverse=True)[1],
        np.concatenate(windows),
        np.concatenate(heights),
    ).draw(pulses, seed)
    require_both_classes(pool.classes)
    return pool


def _relative_heights(log_height: Floats, window: Ints) -> Floats:
    """Heights over their window's median. Unlabelled pulses count too, so no label leaks in."""
    parts = np.split(log_height, np.flatnonzero(np.diff(window)) + 1)
    centred = [part - np.median(part) if len(part) else part for part in parts]
    heights: Floats = np.exp(np.concatenate(centred))
    return heights
