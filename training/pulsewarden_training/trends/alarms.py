"""How often the heart rate behind a monitor's alarm is contradicted, for true and false alarms."""

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import onnx
from scipy import stats

from pulsewarden.channels import ECG
from pulsewarden.detectors.evidence.bed_evidence import wave_of
from pulsewarden.detectors.readings.rules import CONTRADICTED
from pulsewarden.model_files import find_model
from pulsewarden.scoring import score_signals
from pulsewarden.signals import PLETH
from pulsewarden.verdicts import TrendSample
from pulsewarden_training.datasets import DataSet, DataSetError, Record
from pulsewarden_training.figures import Figures

IMPLIED_BPM = {"asystole": 0.0, "bradycardia": 39.0, "tachycardia": 141.0}
"""The PhysioNet/CinC Challenge 2015 defines these as no beat for 4 s, under 40 and over 140."""

_TRUTHS = {"true": True, "false": False}


class RecordedAlarm(NamedTuple):
    record: Record
    kind: str
    was_true: bool
    at_s: float


class JudgedAlarm(NamedTuple):
    alarm: RecordedAlarm
    item: TrendSample


def read_alarms(data: DataSet) -> list[RecordedAlarm]:
    """Read the alarms of a kind in `IMPLIED_BPM` from the columns alarm, alarm_was, alarm_at_s."""
    alarms = []
    for record in data.records:
        if (kind := record.columns.get("alarm", "")) in IMPLIED_BPM:
            try:
                was_true = _TRUTHS[record.columns["alarm_was"].casefold()]
                at_s = float(record.columns["alarm_at_s"])
            except (KeyError, ValueError):
                at_s = np.nan
            if not 0 <= at_s < np.inf:
                raise DataSetError(
                    f"{record.name}: records.csv must give alarm_was as true or false, and "
                    "alarm_at_s in seconds from the recording's start"
                )
            alarms.append(RecordedAlarm(record, kind, was_true, at_s))
    if not alarms:
        raise DataSetError(
            f"{data.folder} has no record whose column alarm is one of {', '.join(IMPLIED_BPM)}"
        )
    return alarms


def subjects_trained_on(model: str = "transformer") -> set[str]:
    """The pulse model's training subjects. The rules for readings were tuned on them too."""
    metadata = {entry.key: entry.value for entry in onnx.load(find_model(model)).metadata_props}
    return set(json.loads(metadata["provenance"])["trained_on"])


def answer(data: DataSet, alarm: RecordedAlarm, *, with_ecg: bool = True) -> JudgedAlarm:
    """Judge the alarm's implied rate as a reading of `hr`, beside the record's waveforms."""
    waves = data.signals(alarm.record, lambda channel, fs: wave_of(channel, fs) in (PLETH, ECG))
    signals = [signal for signal in waves if with_ecg or signal.channel == PLETH]
    readings = [(alarm.at_s, "hr", IMPLIED_BPM[alarm.kind])]
    (item,) = score_signals(signals, kind=TrendSample.kind, readings=readings)
    assert isinstance(item, TrendSample)
    return JudgedAlarm(alarm, item)


def tabulate(answers: Sequence[JudgedAlarm]) -> Figures:
    """The share of contradicted alarms, by kind of alarm and by whether the alarm was true.

    The 95% intervals are exact binomial ones, because a bootstrap gives no interval for a count of
    0.
    """
    figures = {}
    for name, was_true in _TRUTHS.items():
        for kind in (*IMPLIED_BPM, None):
            chosen = [
                item
                for alarm, item in answers
                if alarm.was_true == was_true and kind in (None, alarm.kind)
            ]
            figures[f"{name} {kind or 'alarms'}"] = _share(chosen)
    return figures


def _share(items: Iterable[TrendSample]) -> dict[str, float]:
    doubted = [item.reason == CONTRADICTED for item in items]
    count, total = sum(doubted), len(doubted)
    low, high = stats.binomtest(count, total).proportion_ci() if total else (0.0, 1.0)
    share = count / total if total else np.nan
    return {"alarms": total, "contradicted": count, "share": share, "from": low, "to": high}
