"""The figures of the arterial detector, as tables."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from pulsewarden import score
from pulsewarden.channels import ARTERIAL, is_ecg
from pulsewarden.recordings import Signal, read_rows
from pulsewarden.signals import PLETH, Floats
from pulsewarden.verdicts import ArterialBeat, Verdict
from pulsewarden_training.arterial import patients
from pulsewarden_training.datasets import DataSet, DataSetError, Record
from pulsewarden_training.evaluation.bootstrap import estimate
from pulsewarden_training.figures import Figures
from pulsewarden_training.output import progress

BEFORE_ALARM_S = 10.0


class JudgedSpan(NamedTuple):
    """A stretch of one record, with the verdicts on its line."""

    record: Record
    start_s: float
    end_s: float
    line: Signal
    lead: Signal | None
    beats: list[ArterialBeat]

    def seconds(self, verdict: Verdict) -> float:
        return seconds(self.beats, verdict, self.start_s, self.end_s)


def seconds(beats: Iterable[ArterialBeat], verdict: Verdict, start_s: float, end_s: float) -> float:
    """How much of that span has that verdict."""
    overlaps_s = (
        min(b.end_s, end_s) - max(b.start_s, start_s) for b in beats if b.verdict == verdict
    )
    return sum((max(each, 0.0) for each in overlaps_s), 0.0)


def _score(samples: Mapping[str, Floats], rates: Mapping[str, float]) -> list[ArterialBeat]:
    # An arrest's pressures are so low that `score` would warn of a wrong unit.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return cast("list[ArterialBeat]", score(samples, rates, kind=ArterialBeat.kind))


def _judge(data: DataSet, record: Record, until_s: float = np.inf) -> JudgedSpan:
    """Judge a record's line, with its pleth if it has one, as if the record ended at `until_s`."""
    signals = {signal.channel: signal for signal in data.signals(record)}
    if not (line := next((signals[name] for name in ARTERIAL if name in signals), None)):
        raise DataSetError(f"{data.name}'s record {record.name} has no arterial pressure")
    waves = [line, *([signals[PLETH]] if PLETH in signals else [])]
    end_s = min(until_s, line.duration_s)
    samples = {wave.channel: wave.samples[: round(end_s * wave.fs)] for wave in waves}
    beats = _score(samples, {wave.channel: wave.fs for wave in waves})
    lead = next((signal for name, signal in signals.items() if is_ecg(name)), None)
    return JudgedSpan(record, 0.0, end_s, line, lead, beats)


def judge_labels(data: DataSet) -> dict[str, list[JudgedSpan]]:
    """The labelled spans of a data set, by the column `kind` of its labels.csv."""
    judged = {record.name: _judge(data, record) for record in progress(data.records, data.name)}
    spans: dict[str, list[JudgedSpan]] = {}
    for row in read_rows(data.folder / "labels.csv", ["record", "start_s", "end_s", "kind"]):
        if row["record"] not in judged:
            raise DataSetError(f"{row.where}: records.csv lists no record {row['record']!r}")
        times_s = {name: row.number(name) for name in ("start_s", "end_s")}
        span = judged[row["record"]]._replace(start_s=times_s["start_s"], end_s=times_s["end_s"])
        spans.setdefault(row["kind"], []).append(span)
    return spans


def judge_true_alarms(data: DataSet) -> list[JudgedSpan]:
    """The seconds before each true alarm. Each record is cut at its alarm."""
    true = [record for record in data.records if record.columns.get("alarm_was") == "true"]
    spans = (_judge(data, r, float(r.columns["alarm_at_s"])) for r in progress(true, data.name))
    return [span._replace(start_s=span.end_s - BEFORE_ALARM_S) for span in spans]


def share_row(spans: Sequence[JudgedSpan], verdict: Verdict) -> dict[str, float]:
    """The share of the spans' time with that verdict, its 95% interval, and the spans' extremes."""
    subjects, subject_of = np.unique([span.record.subject for span in spans], return_inverse=True)
    hits_s = np.array([span.seconds(verdict) for span in spans])
    lengths_s = np.array([span.end_s - span.start_s for span in spans])
    share = estimate(
        lambda drawn: float(drawn[subject_of] @ hits_s / (drawn[subject_of] @ lengths_s)),
        len(subjects),
    )
    assert share is not None
    return {
        "seconds": round(lengths_s.sum()),
        "subjects": len(subjects),
        "share": share.value,
        "low": np.nan if share.low is None else share.low,
        "high": np.nan if share.high is None else share.high,
        "least in a span": float((hits_s / lengths_s).min()),
        "most in a span": float((hits_s / lengths_s).max()),
    }


def _judge_made(wave: patients.MadeWave, fs: float = 125.0) -> list[ArterialBeat]:
    return _score({ARTERIAL[0]: wave.samples}, {ARTERIAL[0]: fs})


def troubles_table() -> Figures:
    """For each trouble and rate, the seconds of artifact from its onset, at the worse age."""

    def artifact_s(strokes: patients.Strokes, pressures: tuple[float, float]) -> float:
        beats = _judge_made(patients.make_wave(strokes, *pressures))
        return seconds(beats, Verdict.ARTIFACT, patients.ONSET_S, patients.SECONDS)

    return {
        name: {
            f"{bpm} bpm": max(
                artifact_s(trouble(patients.steady(bpm)), each) for each in patients.AGES.values()
            )
            for bpm in patients.RATES_BPM
        }
        for name, trouble in patients.TROUBLES.items()
    }


def largest_errors(
    rate_bpm: float, pressures: tuple[float, float], fs: float, noise_mmhg: float = 0.1
) -> dict[str, float]:
    """The largest error of any beat of a steady made patient, in mmHg."""
    wave = patients.make_wave(patients.steady(rate_bpm), *pressures, fs, noise_mmhg)
    beats = [beat for beat in _judge_made(wave, fs) if beat.mean is not None]
    nearest = [np.abs(wave.peaks_s - (beat.peak_s or 0.0)).argmin() for beat in beats]
    given = np.array([(beat.systolic, beat.diastolic, beat.mean) for beat in beats])
    errors = np.abs(given - wave.pressures[nearest]).max(axis=0)
    return dict(zip(("systolic", "diastolic", "mean"), errors.tolist(), strict=True))
