"""The labelled pulses that a study draws on, all from one kind of label."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.truth import UNKNOWN
from pulsewarden_training.labelling.propagation import Points
from pulsewarden_training.labelling.pulses import read_pulses, require_both_classes
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.corpus import label_record


class Source(StrEnum):
    GIVEN = "given"
    """The data set's labels.csv, without spread labels."""
    RULE = "rule"
    """Labels by rule, with the ECG as witness."""


@dataclass(frozen=True)
class Pool:
    forms: Points
    """Shape (pulses, 256)."""
    classes: Ints
    subjects: Ints


def gather(data: DataSet, source: Source, pulses: int, records: int, seed: int) -> Pool:
    """At most so many `pulses`, drawn at random. Only rule labels heed the limit on `records`."""
    rng = np.random.default_rng(seed)
    if source == Source.GIVEN:
        found = ((i.record, i.pulses.forms, i.classes) for i in read_pulses(data, forms=True))
    else:
        chosen = [data.records[i] for i in np.sort(rng.permutation(len(data.records))[:records])]
        items = (label_record(data, record) for record in progress(chosen, "Labelling by rule"))
        found = ((i.record, i.pulses.forms, i.labels.label.astype(np.intp)) for i in items)
    forms, classes, subjects = [], [], []
    for record, record_forms, record_classes in found:
        known = record_classes != UNKNOWN
        forms.append(record_forms[known])
        classes.append(record_classes[known])
        subjects += [record.subject] * known.sum()
    kept = np.sort(rng.permutation(len(subjects))[:pulses])
    pool = Pool(
        np.concatenate(forms)[kept],
        np.concatenate(classes)[kept],
        np.unique(subjects, return_inverse=True)[1][kept],
    )
    require_both_classes(pool.classes)
    return pool
