"""Judges the heart rate behind a monitor's alarm as a reading, to test the rules for readings."""

import json
from collections.abc import Sequence

import onnx

from pulsewarden.channels import ECG
from pulsewarden.detectors.evidence.bed_evidence import wave_of
from pulsewarden.model_files import find_model
from pulsewarden.scoring import score_signals
from pulsewarden.signals import PLETH
from pulsewarden.verdicts import TrendSample
from pulsewarden_training.alarms.cases import Case, read_cases
from pulsewarden_training.alarms.report import Answer
from pulsewarden_training.datasets import DataSet, DataSetError

IMPLIED_BPM = {"asystole": 0.0, "bradycardia": 39.0, "tachycardia": 141.0}
"""The PhysioNet/CinC Challenge 2015 defines these as no beat for 4 s, under 40 and over 140."""


def read_alarms(data: DataSet) -> list[Case]:
    """A data set's alarms of the types in `IMPLIED_BPM`."""
    return with_implied_rates(read_cases([data.folder]))


def with_implied_rates(cases: Sequence[Case]) -> list[Case]:
    """The alarms of the types in `IMPLIED_BPM`."""
    if chosen := [case for case in cases if case.kind in IMPLIED_BPM]:
        return chosen
    raise DataSetError(f"there is no record whose column alarm is one of {', '.join(IMPLIED_BPM)}")


def subjects_trained_on(model: str = "transformer") -> set[str]:
    """The pulse model's training subjects. The rules for readings were tuned on them too."""
    metadata = {entry.key: entry.value for entry in onnx.load(find_model(model)).metadata_props}
    return set(json.loads(metadata["provenance"])["trained_on"])


def answer(case: Case, *, with_ecg: bool = True) -> Answer:
    """Judge the alarm's implied rate as a reading of `hr`, beside the record's waveforms."""
    waves = (PLETH, ECG) if with_ecg else (PLETH,)
    signals = [signal for signal in case.signals() if wave_of(signal.channel, signal.fs) in waves]
    readings = [(case.at_s, "hr", IMPLIED_BPM[case.kind])]
    (item,) = score_signals(signals, kind=TrendSample.kind, readings=readings)
    return Answer(case, item)
