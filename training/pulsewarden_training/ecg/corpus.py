"""Gathers the data on which the ECG models are trained and measured."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.ecg import sources
from pulsewarden_training.ecg.examples import LeadExamples, clean_examples, make_examples
from pulsewarden_training.ecg.sources import CleanStrip, MultiLeadEpoch


@dataclass(frozen=True)
class EcgCorpus:
    synthetic: LeadExamples
    mitdb: LeadExamples
    """`synthetic` and `mitdb` are the paper's data sets, with recorded noise added."""
    bedside: LeadExamples
    """Other rates, leads, monitors and faults, and rhythms that must stay clean."""
    arrhythmia: LeadExamples
    """Untouched MIT-BIH epochs with abnormal beats. For measuring only."""
    alarms: list[MultiLeadEpoch]
    twelve_leads: list[MultiLeadEpoch]
    subjects: list[list[str]]
    """The subjects of each source except `twelve_leads`."""

    @classmethod
    def build(cls, data: Path, epochs: int, rng: np.random.Generator) -> Self:
        """`data` holds ecg/mitdb, ecg/noise, ecg/cinc2011 and train/icu-alarms."""
        mitdb = sources.mitdb(data / "ecg" / "mitdb")
        noises = sources.recorded_noises(data / "ecg" / "noise")
        rated, icu = (DataSet.open(data / name) for name in ("ecg/cinc2011", "train/icu-alarms"))
        alarms, trusted = zip(*sources.alarms(icu), strict=True)
        strips = [strip for record in trusted for strip in record]
        beating = [
            CleanStrip(case.subject, sources.at_common_rate(lead, case.fs))
            for case in alarms
            if case.label.startswith("true") and "asystole" not in case.label
            for lead in case.leads
            if np.ptp(lead) > 0
        ]
        bedside = [
            make_examples(mitdb, noises, epochs, rng, varied=True),
            make_examples(strips, noises, epochs, rng, varied=True),
            clean_examples(mitdb, epochs // 2, rng, sources.draw_varied_epoch),
            clean_examples(strips, epochs // 4, rng, sources.with_ventricular_rhythm),
            clean_examples(beating, epochs // 6, rng, sources.draw_varied_epoch),
        ]
        abnormal = [(e, strip.subject) for strip in mitdb for e in sources.abnormal_epochs(strip)]
        simulated = sources.simulated(max(8, epochs // 100), rng)
        return cls(
            make_examples(simulated, noises, epochs // 2, rng),
            make_examples(mitdb, noises, epochs, rng),
            LeadExamples.join(bedside),
            LeadExamples.of(
                [e for e, _ in abnormal], [False] * len(abnormal), [s for _, s in abnormal]
            ),
            list(alarms),
            sources.twelve_leads(rated),
            [[each.subject for each in source] for source in (simulated, mitdb, alarms)],
        )

    @property
    def training(self) -> LeadExamples:
        """The lead model's training examples. None comes from `twelve_leads`."""
        return LeadExamples.join([self.synthetic, self.mitdb, self.bedside])
