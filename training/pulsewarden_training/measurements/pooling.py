"""Pools each record's values into one figure, with its interval and its worst record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.signals import Floats
from pulsewarden_training.datasets import Record
from pulsewarden_training.evaluation.bootstrap import Estimate, estimate
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.report import WorstRecord, estimate_text, table, worst_text

OURS, PEER = "Pulsewarden", "NeuroKit2"


class Summary(msgspec.Struct):
    """A figure, as the report holds it."""

    estimate: Estimate
    worst: WorstRecord
    records: int


@dataclass
class Pooled:
    """One statistic of the values of many records.

    >>> errors = Pooled()
    >>> errors.add(Record("a", "child 1"), [1, 2, float("nan")])
    >>> errors.add(Record("b", "child 2"), [6])
    >>> errors.value, errors.summary().worst.record
    (3.0, 'b')
    """

    statistic: Callable[[Floats], float | np.floating] = np.mean
    form: str = ".1f"
    """The format in which it is printed."""
    badness: Callable[[float], float] = abs
    """The worst record is the one for whose statistic this is highest."""
    values: dict[Record, Floats] = field(default_factory=dict)

    @classmethod
    def share(cls, *, higher_is_better: bool = True) -> "Pooled":
        """The share of values that are true."""
        return cls(np.mean, ".1%", np.negative if higher_is_better else abs)

    @classmethod
    def percentile(cls, percent: float) -> "Pooled":
        return cls(partial(np.percentile, q=percent))

    def add(self, record: Record, values: ArrayLike) -> None:
        """Take one record's values. NaN and None are left out."""
        known = np.atleast_1d(np.asarray(values, float))
        if len(known := known[~np.isnan(known)]):
            self.values[record] = known

    @property
    def value(self) -> float:
        return float(self.statistic(np.concatenate([*self.values.values()])))

    def summary(self) -> Summary | None:
        """None if there are no values."""
        if not self.values:
            return None
        subjects, places = np.unique([each.subject for each in self.values], return_inverse=True)
        values = np.concatenate([*self.values.values()])
        subject_of = np.repeat(places, [len(each) for each in self.values.values()])

        def drawn(draws: Ints) -> float:
            return float(self.statistic(np.repeat(values, draws[subject_of])))

        own = (WorstRecord(r.name, float(self.statistic(x))) for r, x in self.values.items())
        worst = max(own, key=lambda each: self.badness(each.value))
        found = estimate(drawn, len(subjects))
        return Summary(found, worst, len(self.values)) if found else None


Measures: TypeAlias = dict[str, dict[str, Pooled]]
"""By the measure's title, and then by the method: `OURS`, and `PEER` if it has an answer."""


def summarise(measures: Measures) -> dict[str, dict[str, Summary]]:
    """The same table, without the figures that have no values."""
    return {
        title: {method: found for method, each in row.items() if (found := each.summary())}
        for title, row in measures.items()
    }


def as_markdown(measures: Measures, summaries: Mapping[str, Mapping[str, Summary]]) -> str:
    """A table of the `summaries` of `measures`."""
    rows = []
    for title, row in summaries.items():
        ours, peer, form = row.get(OURS), row.get(PEER), measures[title][OURS].form
        figures = (estimate_text(each.estimate if each else None, form) for each in (ours, peer))
        worst, records = (ours.worst, ours.records) if ours else (None, 0)
        rows.append([title, *figures, worst_text(worst, form), str(records)])
    return table(["Measure", OURS, PEER, "Our worst record", "Records"], rows)
