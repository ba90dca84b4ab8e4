"""The study's results, beside the paper's."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import msgspec
import numpy as np

from pulsewarden_training.evaluation.measures import ONE_SUBJECT
from pulsewarden_training.evaluation.report import FORMAT_VERSION, table
from pulsewarden_training.study.pool import LabelSource
from pulsewarden_training.study.protocol import (
    BEST,
    BY_CLASSIFIER,
    BY_PROTOCOL,
    BY_RESAMPLING,
    BY_SHARE,
    Runs,
    Setting,
    Split,
    StudyProtocol,
)

SPLIT_TITLES = {Split.RANDOM: "Random split", Split.SUBJECT: "By subject"}

# Precision, recall, F1 and AUROC for artifact in Macabiau et al., tables 2 to 4 and figure 4.
_PAPER: dict[Setting, tuple[float, ...]] = {
    BEST: (0.91, 0.90, 0.90, 0.97),
    BEST._replace(label_share=0.025): (0.89, 0.88, 0.89),
    BEST._replace(label_share=0.075): (0.84, 0.88, 0.86),
    BEST._replace(label_share=0.1): (0.83, 0.90, 0.86),
    BEST._replace(resampling="None"): (0.96, 0.82, 0.89),
    BEST._replace(resampling="RUS"): (0.87, 0.90, 0.88),
    BEST._replace(resampling="ROS"): (0.91, 0.87, 0.89),
    BEST._replace(resampling="ADASYN"): (0.88, 0.91, 0.90),
    BEST._replace(resampling="ROS+RUS"): (0.89, 0.91, 0.90),
    Setting("KNN", "ADASYN", 0.05): (0.89, 0.95, 0.92, 0.98),
    Setting("MLP", "ADASYN", 0.05): (0.76, 0.97, 0.85, 0.99),
    Setting("Transformer", "ADASYN", 0.05): (0.85, 0.86, 0.85, 0.97),
    Setting("FCN", "ADASYN", 0.05): (0.86, 0.83, 0.84, 0.95),
}

Tables: TypeAlias = dict[str, tuple[Sequence[Setting], Callable[[Setting], str]]]

TABLES: Tables = {
    "Label share": (BY_SHARE, lambda setting: f"{100 * setting.label_share:g}%"),
    "Resampling": (BY_RESAMPLING, lambda setting: setting.resampling),
    "Classifier": (BY_CLASSIFIER, lambda setting: setting.classifier),
}
"""For each of the paper's tables, its settings and how a row is named."""


class SettingResult(msgspec.Struct):
    """One setting's measures on one kind of split, for the class artifact. One value a run."""

    split: Split
    classifier: str
    resampling: str
    label_share: float
    artifact_share: list[float]
    precision: list[float]
    recall: list[float]
    f1: list[float]
    auroc: list[float]
    protocol: StudyProtocol = StudyProtocol.WHOLE
    keep_height: bool = False

    @property
    def setting(self) -> Setting:
        return Setting(*(getattr(self, name) for name in Setting._fields))


class Study(msgspec.Struct):
    """The study's options and results, as saved in study.json."""

    data_set: str
    labels: LabelSource
    pulses: int
    subjects: int
    artifact_share: float
    repeats: int
    epochs: int
    seed: int
    results: list[SettingResult]
    version: int = FORMAT_VERSION
    protocol: StudyProtocol = StudyProtocol.WHOLE
    keep_height: bool = False

    @property
    def best(self) -> Setting:
        return BEST._replace(protocol=self.protocol, keep_height=self.keep_height)

    def tables(self) -> Tables:
        """The paper's tables under this study's protocol, and a table that compares protocols."""
        own: Tables = {
            title: ([setting.like(self.best) for setting in settings], name)
            for title, (settings, name) in TABLES.items()
        }
        return own | {"Protocol": (BY_PROTOCOL, _protocol_name)}

    def result(self, split: Split, setting: Setting) -> SettingResult | None:
        for found in self.results:
            if (found.split, found.setting) == (split, setting):
                return found
        return None


def results_of(runs: Runs) -> list[SettingResult]:
    """Compute each run's measures. A run that flags nothing has precision 0."""
    return [
        SettingResult(
            split,
            **setting._asdict(),
            artifact_share=[run.artifact_share for run in found],
            precision=[float(np.nan_to_num(run.cases.precision(ONE_SUBJECT))) for run in found],
            recall=[run.cases.recall(ONE_SUBJECT) for run in found],
            f1=[run.cases.f1(ONE_SUBJECT) for run in found],
            auroc=[run.cases.auroc(ONE_SUBJECT) for run in found],
        )
        for (split, setting), found in runs.items()
    ]


def as_markdown(study: Study) -> str:
    labels = "rule labels" if study.labels == LabelSource.RULE else "its own labels"
    parts = [
        f"## {study.data_set}, on {labels}",
        f"Pulses: {study.pulses:,}, of which {study.artifact_share:.1%} artifact. Subjects: "
        f"{study.subjects}. Each cell is precision / recall / F1 / AUROC for artifact, the mean of "
        f"{study.repeats} splits, and then F1's range. The paper's are from its own private data.",
        f"Protocol: {_protocol_name(study.best)}. The last table compares all protocols on "
        f"{BEST.classifier.lower()} with {BEST.resampling}, at {BEST.label_share:.0%}.",
    ]
    for title, (settings, name) in study.tables().items():
        rows = [
            [name(setting), _slashed(_PAPER.get(setting.like(BEST), ())) or "-"]
            + [_cell(study.result(split, setting), study.repeats) for split in Split]
            for setting in settings
        ]
        parts.append(table([title, "Paper", *SPLIT_TITLES.values()], rows))
    shares = [
        f"{np.mean(found.artifact_share):.1%} at {100 * setting.label_share:g}%"
        for setting in BY_SHARE
        if (found := study.result(Split.RANDOM, setting.like(study.best)))
    ]
    if shares:
        parts.append(f"Artifact among the labelled pulses (random split): {', '.join(shares)}.")
    if study.subjects < 2:
        parts.append("A split by subject needs at least two subjects.")
    return "\n\n".join(parts) + "\n"


def _protocol_name(setting: Setting) -> str:
    return f"{setting.protocol}, {'height kept' if setting.keep_height else 'z-scored'}"


def _cell(result: SettingResult | None, repeats: int) -> str:
    if result is None:
        return "too few labels"
    means = np.mean([result.precision, result.recall, result.f1, result.auroc], axis=1)
    splits = "" if len(result.f1) == repeats else f"; {len(result.f1)} of {repeats} splits"
    return f"{_slashed(means.tolist())} ({min(result.f1):.2f}-{max(result.f1):.2f}{splits})"


def _slashed(values: Sequence[float]) -> str:
    return " / ".join(f"{value:.2f}" for value in values)
