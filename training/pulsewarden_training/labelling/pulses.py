"""A data set's pulses, each with the class that the labels give it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import Signal
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.evaluation.judgement import Bools, Ints
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN, Truth
from pulsewarden_training.output import progress
from pulsewarden_training.pulses.table import PulseTable, find_pulses

CLASS_NAMES = {CLEAN: "clean", ARTIFACT: "artifact"}


class LabelsError(PulsewardenError):
    """The labels are well formed, but not enough for what was asked."""


@dataclass(frozen=True)
class RecordPulses:
    record: Record
    pleth: Signal
    pulses: PulseTable
    truth: Truth
    """The labels that people gave, without any that were spread."""

    @property
    def classes(self) -> Ints:
        return self.truth.of_pulses(self.pulses.start_s, self.pulses.end_s)

    @property
    def atypical(self) -> Bools:
        """Which pulses are labelled as real beats that are not typical."""
        return self.truth.atypical_pulses(self.pulses.start_s, self.pulses.end_s)


def read_pulses(
    data: DataSet, *, unlabelled_too: bool = False, forms: bool = False
) -> Iterator[RecordPulses]:
    """The records that have labels, one at a time. With `forms`, also the paper's 256 points."""
    records = [record for record in data.records if len(Truth.given(data, record).start_s)]
    if not records:
        raise LabelsError(
            f"{data.folder} has no labels from a person: it needs a labels.csv with rows of "
            "record,start_s,end_s,label, as `pulsewarden labels export` writes it"
        )
    for record in progress(data.records if unlabelled_too else records, "Finding pulses"):
        pleth = data.pleth(record)
        pulses = find_pulses(pleth.samples, pleth.fs, forms=forms)
        yield RecordPulses(record, pleth, pulses, Truth.given(data, record))


def lack_of_classes(classes: NDArray[np.number]) -> str | None:
    """What is wrong, unless both classes occur."""
    present = [name for value, name in CLASS_NAMES.items() if np.any(classes == value)]
    if len(present) == len(CLASS_NAMES):
        return None
    if not present:
        return "no label covers half a pulse or more: label whole pulses, both clean and artifact"
    return (
        f"the labels hold one class only: every labelled pulse is {present[0]}. "
        "Label some of both clean and artifact"
    )


def require_both_classes(classes: NDArray[np.number]) -> None:
    if lack := lack_of_classes(classes):
        raise LabelsError(lack)
