"""Runs methods over a data set."""

from collections.abc import Sequence
from typing import cast

import numpy as np

import pulsewarden
from pulsewarden.detectors.pulses import DEFAULT_MODEL
from pulsewarden.dsp.tokens import ENCODERS
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import OnnxModel
from pulsewarden.recordings import Signal
from pulsewarden.signals import PLETH, Floats
from pulsewarden.verdicts import Pulse, Window
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.judgement import Judgement, Method
from pulsewarden_training.evaluation.trial import Grading, RecordReference, Trial, grading_of
from pulsewarden_training.evaluation.truth import MODEL_LABELLED, Truth
from pulsewarden_training.output import progress


class NothingToMeasureError(PulsewardenError):
    """The data set gives none of the measures."""


def model_method(model: str | None = None) -> Method:
    """A pulse model, by name or path, run through the streaming engine."""

    def judge(samples: Floats, fs: float) -> Judgement:
        return Judgement.of_items(pulsewarden.score(samples, fs, model=model))

    def judge_with_ecg(samples: Floats, fs: float, leads: Sequence[Signal]) -> Judgement:
        channels = {PLETH: samples} | {lead.channel: lead.samples for lead in leads}
        rates = {PLETH: fs} | {lead.channel: lead.fs for lead in leads}
        return Judgement.of_items(pulsewarden.score(channels, rates, model=model))

    def windows(samples: Floats, fs: float) -> list[Window]:
        return cast("list[Window]", pulsewarden.score(samples, fs, kind=Window.kind, model=model))

    opened = OnnxModel.open(model or DEFAULT_MODEL, kind=Pulse.kind, input_version=ENCODERS)
    trained_on = frozenset(opened.provenance.get("trained_on", ()))
    return Method(
        opened.name,
        judge,
        gives_probability=True,
        trained_on=trained_on,
        windows=windows,
        judge_with_ecg=judge_with_ecg,
    )


def run_trials(
    data: DataSet, methods: Sequence[Method], grading: Grading | None = None
) -> list[Trial]:
    """Each method's trial on the records that give a measure.

    An AF record counts only if no method trained on its subject. All methods are thus compared on
    the same records.
    """
    seen = frozenset().union(*(method.trained_on for method in methods))
    references = []
    judgements: list[list[Judgement]] = [[] for _ in methods]
    for record in progress(data.records, f"Judging {data.name}"):
        truth, peaks_s = Truth.given(data, record), data.peaks(record)
        if peaks_s is not None and not len(peaks_s):
            peaks_s = None  # nobody marked this record
        af = record.in_af and record.subject not in seen
        if len(truth.start_s) or peaks_s is not None or af:
            pleth = data.pleth(record)
            references.append(
                RecordReference(record.name, record.subject, pleth.duration_s, truth, peaks_s, af)
            )
            for method, found in zip(methods, judgements, strict=True):
                found.append(method.judge(pleth.samples, pleth.fs))
    if not references:
        raise NothingToMeasureError(
            f"nothing to measure in {data.folder}: it needs labels.csv, peaks.csv, or records "
            "with two ECG leads or with rhythm 'af' whose subjects the models did not train on"
        )
    grading = grading or grading_of([reference.truth for reference in references])
    return [
        Trial(method, references, found, grading)
        for method, found in zip(methods, judgements, strict=True)
    ]


def caveats(data: DataSet, trials: Sequence[Trial]) -> list[str]:
    """What a reader must know before trusting the figures."""
    references, notes = trials[0].references, []
    if in_af := sum(record.in_af for record in data.records):
        counted = sum(reference.counts_as_af for reference in references)
        notes.append(
            f"AF flagged is over the {counted} of {in_af} AF records whose subjects no model in "
            "this run trained on."
        )
    if any(row.author == MODEL_LABELLED for record in data.records for row in data.labels(record)):
        notes.append("Model-labelled rows of labels.csv are left out.")
    classes = np.unique(np.concatenate([reference.truth.artifact for reference in references]))
    if len(classes) == 1:
        notes.append(
            f"Every label is {'artifact' if classes[0] else 'clean'}, so there is no AUROC and "
            "the other figures tell half the story. Label some of both."
        )
    for trial in trials:
        if seen := trial.method.trained_on & trial.subjects.keys():
            notes.append(
                f"{trial.method.name} trained on {len(seen)} of these {len(trial.subjects)} "
                "subjects (going by their names), so its figures flatter it."
            )
    return notes
