"""Takes every measure that a data set can give."""

from collections.abc import Sequence
from pathlib import Path

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.graded import grade
from pulsewarden_training.evaluation.hard_cases import measure_hard_cases
from pulsewarden_training.evaluation.judgement import Method
from pulsewarden_training.evaluation.mistake_plots import draw_mistakes
from pulsewarden_training.evaluation.plots import draw_curves
from pulsewarden_training.evaluation.rate_plots import draw_wrong_rates
from pulsewarden_training.evaluation.rates import measure_no_pulse, measure_rates
from pulsewarden_training.evaluation.reference_ecg import ecg_leads
from pulsewarden_training.evaluation.report import SetReport, summarise
from pulsewarden_training.evaluation.rhythms import measure_rhythms
from pulsewarden_training.evaluation.run import NothingToMeasureError, caveats, run_trials
from pulsewarden_training.evaluation.trial import Grading, Trial
from pulsewarden_training.evaluation.with_ecg import EcgTrial, run_with_ecg
from pulsewarden_training.pulses.corpus import read_record


def assess(
    name: str, data: DataSet, methods: Sequence[Method], grading: Grading | None, out: Path | None
) -> SetReport:
    """Measure each method on one data set. Plots are written to `out`, if it is given."""
    seen = frozenset().union(*(method.trained_on for method in methods))
    with_ecg = [
        record
        for record in data.records
        if record.subject not in seen and len(ecg_leads(data, record)) >= 2
    ]
    try:
        trials = run_trials(data, methods, grading)
    except NothingToMeasureError:
        if not with_ecg:
            raise
        subjects = len({record.subject for record in with_ecg})
        report = SetReport(name, len(with_ecg), subjects, Grading.SAMPLES, {}, [])
    else:
        report = summarise(name, trials, caveats(data, trials))
        ecg_trials = [run_with_ecg(data, trial) for trial in trials]
        report.add(methods, [trial.measures() for trial in ecg_trials])
        if labelled := [record for record in data.records if data.labels(record)]:
            report.add(methods, measure_no_pulse(data, labelled, methods))
        if out and len(trials[0].samples.count):
            _draw(name, data, trials, ecg_trials[0], out)
    if with_ecg:
        report.add(methods, rates := measure_rates(data, with_ecg, methods))
        patients = [read_record(data, record) for record in with_ecg]
        report.add(methods, measure_hard_cases(patients, methods))
        report.notes.append(
            f"Rates and hard cases are from the {len(with_ecg)} records with two ECG leads whose "
            "subjects no model in this run trained on."
        )
        if out:
            draw_wrong_rates(data, methods[0], rates[0], out / f"{name}-rates.png")
    return report


def assess_rhythms(name: str, path: Path, methods: Sequence[Method]) -> SetReport:
    """Measure each method on an npz file of segments whose heart rhythm is known."""
    results = measure_rhythms(path, methods)
    flagged = [share for key, share in results[0].items() if key.startswith("flagged_")]
    counts = [count for share in flagged for count in share.counts]
    segments, subjects = sum(each.cases for each in counts), {each.subject for each in counts}
    report = SetReport(name, int(segments), len(subjects), Grading.SAMPLES, {}, [])
    report.add(methods, results)
    return report


def _draw(
    name: str, data: DataSet, trials: Sequence[Trial], ecg_trial: EcgTrial, out: Path
) -> None:
    """The curves of every method, and the mistakes of the first."""
    draw_curves(name, trials, out / f"{name}-curves.png")
    first = trials[0]
    sheets = {
        "mistakes": ("verdict from the pleth alone", grade(first)),
        "mistakes-typical": ('"not typical" as the flag', grade(first, by_typical=True)),
        "mistakes-steady-ecg": ("verdict under a steady ECG", ecg_trial.under_steady_ecg()),
    }
    for suffix, (answer, records) in sheets.items():
        if records:
            title = f"{name}: worst mistakes of {first.method.name}, {answer}"
            draw_mistakes(title, records, data, out / f"{name}-{suffix}.png")
