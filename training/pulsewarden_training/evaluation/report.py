"""An evaluation's figures, for programs as JSON and for people as Markdown."""

from collections.abc import Iterable, Sequence

import msgspec

from pulsewarden_training.evaluation.answers import measure_answers
from pulsewarden_training.evaluation.bootstrap import Estimate, estimate
from pulsewarden_training.evaluation.judgement import Method
from pulsewarden_training.evaluation.shares import Shares
from pulsewarden_training.evaluation.trial import Grading, Trial

FORMAT_VERSION = 1

_TITLES_AND_FORMATS = {
    "peak_f1": ("Peak F1", ".4f"),
    "auroc": ("AUROC", ".3f"),
    "dice": ("Dice", ".3f"),
    "false_flags": ("False flags", ".2%"),
    "af_flagged": ("AF flagged", ".1%"),
    "pulse_precision": ("Pulse precision", ".3f"),
    "pulse_recall": ("Pulse recall", ".3f"),
    "pulse_f1": ("Pulse F1", ".3f"),
    "verdict_recall": ("Verdict, pleth alone: recall", ".3f"),
    "verdict_false_flags": ("Verdict, pleth alone: false flags", ".2%"),
    "verdict_f1": ("Verdict, pleth alone: F1", ".3f"),
    "steady_ecg_recall": ("Verdict, steady ECG: recall", ".3f"),
    "steady_ecg_false_flags": ("Verdict, steady ECG: false flags", ".2%"),
    "steady_ecg_f1": ("Verdict, steady ECG: F1", ".3f"),
    "unsteady_ecg_flagged": ("Unsteady ECG: flagged", ".1%"),
    "unsteady_ecg_flagged_pleth_alone": ("Unsteady ECG: flagged, pleth alone", ".1%"),
    "not_typical_recall": ("Not typical: recall", ".3f"),
    "not_typical_false_flags": ("Not typical: false flags", ".2%"),
    "not_typical_f1": ("Not typical: F1", ".3f"),
    "not_typical_dice": ("Not typical: Dice", ".3f"),
    "calibration_error": ("Calibration error", ".3f"),
    "brier": ("Brier score", ".3f"),
    "false_no_pulse": ("False no-pulse", ".2%"),
    "wrong_rate_uneven": ("Wrong rate, uneven", ".1%"),
    "wrong_rate_even": ("Wrong rate, even", ".2%"),
    "rate_given_uneven": ("Rate given, uneven", ".1%"),
    "rate_given_even": ("Rate given, even", ".1%"),
}
_FAMILIES = {
    "flagged_": "Flagged",
    "typical_": "Typical",
    "hard_": "Hard cases passed",
    "with_ecg_hard_": "Hard cases passed with an ECG",
}
"""Titles by prefix. For example, the measure `hard_mains_hum` is "Hard cases passed: mains hum"."""


class WorstRecord(msgspec.Struct):
    record: str
    value: float


class SetReport(msgspec.Struct):
    """Every method's figures on one data set."""

    name: str
    records: int
    subjects: int
    graded_in: Grading
    methods: dict[str, dict[str, Estimate]]
    """Each method's measures, without those that the set cannot give."""
    notes: list[str]
    worst: dict[str, dict[str, WorstRecord]] = {}
    """For each method, the record with the most bad cases of each measure that counts cases."""

    def add(self, methods: Sequence[Method], results: Sequence[Shares]) -> None:
        """Add more measures. `results` has one entry for each of `methods`."""
        for method, shares in zip(methods, results, strict=True):
            for key, share in shares.items():
                if found := share.estimate():
                    self.methods.setdefault(method.name, {})[key] = found
                    record, _, hits, cases = share.ranked()[0]
                    self.worst.setdefault(method.name, {})[key] = WorstRecord(
                        record, float(hits / cases)
                    )


class Report(msgspec.Struct):
    data_sets: list[SetReport]
    version: int = FORMAT_VERSION


def summarise(name: str, trials: Sequence[Trial], notes: Iterable[str] = ()) -> SetReport:
    """The figures of several methods' trials on the same records."""
    first = trials[0]
    methods = {
        trial.method.name: {
            key: found
            for key, measure in trial.measures().items()
            if (found := estimate(measure, len(trial.subjects)))
        }
        for trial in trials
    }
    report = SetReport(
        name, len(first.references), len(first.subjects), first.grading, methods, list(notes)
    )
    report.add([trial.method for trial in trials], [measure_answers(trial) for trial in trials])
    return report


def as_json(report: object) -> str:
    return msgspec.json.format(msgspec.json.encode(report)).decode() + "\n"


def as_markdown(report: SetReport) -> str:
    named = dict(_TITLES_AND_FORMATS)
    for key in (key for measures in report.methods.values() for key in measures):
        for prefix, family in _FAMILIES.items():
            if key.startswith(prefix):
                named[key] = f"{family}: {key.removeprefix(prefix).replace('_', ' ')}", ".1%"
    rows = [
        [title, *(estimate_text(measures.get(key), form) for measures in report.methods.values())]
        for key, (title, form) in named.items()
        if any(key in measures for measures in report.methods.values())
    ]
    about = f"Records: {report.records}. Subjects: {report.subjects}."
    if any("auroc" in measures for measures in report.methods.values()):
        about += f" AUROC is over {report.graded_in}."
    if any("verdict_f1" in measures for measures in report.methods.values()):
        cases = "spans" if report.graded_in == Grading.SPANS else "pulses"
        about += f" The rows for verdict and not typical count {cases}, except for Dice."
    if report.subjects > 1:
        about += " In brackets: 95% intervals from resampling subjects."
    parts = [f"## {report.name}", about, table(["Measure", *report.methods], rows)]
    if worst := [
        [title, *(worst_text(found.get(key), form) for found in report.worst.values())]
        for key, (title, form) in named.items()
        if any(key in found for found in report.worst.values())
    ]:
        parts.append(table(["Worst record", *report.worst], worst))
    return "\n\n".join([*parts, *report.notes]) + "\n"


def worst_text(found: WorstRecord | None, form: str) -> str:
    return f"{found.record}: {found.value:{form}}" if found else "-"


def estimate_text(found: Estimate | None, form: str) -> str:
    if found is None:
        return "-"
    interval = "" if found.low is None else f" ({found.low:{form}} to {found.high:{form}})"
    return f"{found.value:{form}}{interval}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table whose columns also line up in a terminal."""
    cells = [[" ".join(c.split()).replace("|", r"\|") for c in row] for row in [header, *rows]]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)
