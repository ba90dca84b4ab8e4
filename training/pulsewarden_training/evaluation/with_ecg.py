"""Measures verdicts when the ECG is sent with the pleth, under steady and unsteady rhythms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.answers import measure_flags
from pulsewarden_training.evaluation.graded import Graded
from pulsewarden_training.evaluation.judgement import Judgement
from pulsewarden_training.evaluation.reference_ecg import ecg_leads, find_beats, steadiness
from pulsewarden_training.evaluation.shares import PooledShare, Shares
from pulsewarden_training.evaluation.trial import Grading, RecordReference, Trial
from pulsewarden_training.evaluation.truth import ARTIFACT
from pulsewarden_training.output import progress


class EcgRecord(NamedTuple):
    """One record, judged both without and with its ECG."""

    reference: RecordReference
    beats_s: Floats
    """The reference beats."""
    pleth_alone: Judgement
    with_ecg: Judgement


@dataclass(frozen=True)
class EcgTrial:
    """One method's verdicts on those records of a trial that have an ECG."""

    records: list[EcgRecord]
    grading: Grading

    def under_steady_ecg(self) -> list[Graded]:
        return [
            Graded.of(
                reference,
                found,
                self.grading,
                steadiness(beats_s, found.start_s, found.end_s).steady,
            )
            for reference, beats_s, _, found in self.records
        ]

    def measures(self) -> Shares:
        sent, alone = PooledShare(), PooledShare()
        for reference, beats_s, pleth_alone, with_ecg in self.records:
            for share, found in ((sent, with_ecg), (alone, pleth_alone)):
                unsteady = steadiness(beats_s, found.start_s, found.end_s).unsteady
                flagged = found.flagged[unsteady & (reference.truth.at(found.middle_s) != ARTIFACT)]
                share.add(reference.record, reference.subject, np.sum(flagged), len(flagged))
        return {
            **measure_flags("steady_ecg", self.under_steady_ecg()),
            "unsteady_ecg_flagged": sent,
            "unsteady_ecg_flagged_pleth_alone": alone,
        }


def run_with_ecg(data: DataSet, trial: Trial) -> EcgTrial:
    """Judge the trial's records again with every lead. The first lead with beats is the reference.

    A method that takes no ECG keeps the verdicts that it gave in the trial.
    """
    records = []
    pairs = list(zip(trial.references, trial.judgements, strict=True))
    for reference, pleth_alone in progress(pairs, f"Judging {data.name} with its ECG"):
        leads = ecg_leads(data, reference.record)
        beats_s = next((found for found in map(find_beats, leads) if len(found) > 1), None)
        if beats_s is None:
            continue
        with_ecg = pleth_alone
        if judge := trial.method.judge_with_ecg:
            pleth = data.pleth(reference.record)
            with_ecg = judge(pleth.samples, pleth.fs, leads)
        records.append(EcgRecord(reference, beats_s, pleth_alone, with_ecg))
    return EcgTrial(records, trial.grading)
