"""How often true and false alarms are contradicted, and the challenge's score for that."""

import csv
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from pulsewarden.alarm_events import ALARM_TYPES
from pulsewarden.detectors.readings.rules import CONTRADICTED
from pulsewarden.recordings import csv_text
from pulsewarden.verdicts import Alarm, Item
from pulsewarden_training.alarms.cases import Case
from pulsewarden_training.evaluation.bootstrap import estimate
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.figures import Figures

_MISS_WEIGHT = 5
"""In the challenge's score, a true alarm that is contradicted counts as five errors."""


class Answer(NamedTuple):
    """The service's item for one recorded alarm."""

    case: Case
    item: Item
    without_limit: Item | None = None
    """Its item when the alarm is sent with no limit, if `item` was judged with one."""

    @property
    def is_contradicted(self) -> bool:
        return self.item.reason == CONTRADICTED

    @property
    def by_type_alone(self) -> "Answer":
        return Answer(self.case, self.without_limit or self.item)


def shares(answers: Sequence[Answer]) -> Figures:
    """The share of alarms that are contradicted, by type and by whether the alarm was true.

    The 95% intervals are exact binomial ones, because a bootstrap gives none for a count of 0.
    """
    figures = {}
    for name, chosen in _groups(answers).items():
        count, total = sum(answer.is_contradicted for answer in chosen), len(chosen)
        low, high = stats.binomtest(count, total).proportion_ci() if total else (0.0, 1.0)
        share = count / total if total else np.nan
        figures[name] = {"alarms": total, "contradicted": count, "share": share}
        figures[name] |= {"from": low, "to": high}
    return figures


def findings(answers: Sequence[Answer]) -> Figures:
    """How many alarms got each finding."""
    figures = {}
    for name, chosen in _groups(answers).items():
        counts = Counter(each.item.finding for each in chosen if isinstance(each.item, Alarm))
        figures[name] = {key: counts[key] for key in ("supported", "uncertain", "contradicted")}
    return figures


def scores(answers: Sequence[Answer]) -> Figures:
    """The score of the PhysioNet/CinC Challenge 2015, with a 95% interval over subjects."""
    rows = {"all alarms": answers, "all, sent with no limit": [a.by_type_alone for a in answers]}
    rows |= {name: [a for a in answers if a.case.kind == name] for name in _types(answers)}
    figures = {}
    for name, chosen in rows.items():
        subjects, of_subject = np.unique(
            [a.case.record.subject for a in chosen], return_inverse=True
        )
        found = estimate(partial(_score, chosen, of_subject), len(subjects))
        assert found is not None
        low, high = (np.nan if end is None else end for end in (found.low, found.high))
        figures[name] = {"score": found.value, "from": low, "to": high}
    return figures


def write_answers(answers: Sequence[Answer], trained_on: set[str], path: Path) -> None:
    """Write one row for each alarm."""
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        facts = ["record", "alarm", "was_true", "trained_on"]
        table.writerow([*facts, "verdict", "reason", "finding", "evidence"])
        for case, item, _ in answers:
            name, seen = csv_text(case.record.name), case.record.subject in trained_on
            found = (item.finding, item.evidence) if isinstance(item, Alarm) else ("", "")
            table.writerow(
                [name, case.kind, case.was_true, seen, item.verdict, item.reason, *found]
            )


def _score(answers: Sequence[Answer], of_subject: Ints, draws: Ints) -> float:
    was_true = np.array([answer.case.was_true for answer in answers])
    is_right = was_true != [answer.is_contradicted for answer in answers]
    weights = draws[of_subject] * np.where(was_true & ~is_right, _MISS_WEIGHT, 1)
    return float(100 * weights[is_right].sum() / weights.sum())


def _types(answers: Sequence[Answer]) -> list[str]:
    return [name for name in ALARM_TYPES if any(answer.case.kind == name for answer in answers)]


def _groups(answers: Sequence[Answer]) -> dict[str, list[Answer]]:
    """A row for each type, and always for the three that reports of earlier releases have."""
    types = dict.fromkeys(["asystole", "bradycardia", "tachycardia", *_types(answers)])
    return {
        f"{str(was_true).lower()} {name or 'alarms'}": [
            each
            for each in answers
            if each.case.was_true == was_true and name in (None, each.case.kind)
        ]
        for was_true in (True, False)
        for name in (*types, None)
    }
