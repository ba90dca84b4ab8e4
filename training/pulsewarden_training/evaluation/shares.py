"""Measures that are a share of cases, pooled over records."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from pulsewarden_training.evaluation.bootstrap import Estimate, estimate
from pulsewarden_training.evaluation.measures import ratio


class RecordCount(NamedTuple):
    """One record's part of a share: `hits` out of `cases`."""

    record: str
    subject: str
    hits: float
    cases: float


@dataclass
class PooledShare:
    """The sum of all records' hits over the sum of their cases."""

    higher_is_better: bool = False
    counts: list[RecordCount] = field(default_factory=list)

    def add(self, record: str, subject: str, hits: float, cases: float) -> None:
        if cases:
            self.counts.append(RecordCount(record, subject, hits, cases))

    @property
    def value(self) -> float:
        return ratio(
            sum(each.hits for each in self.counts), sum(each.cases for each in self.counts)
        )

    def estimate(self) -> Estimate | None:
        """The share with its bootstrap interval, or None if there are no cases."""
        subjects, places = np.unique([each.subject for each in self.counts], return_inverse=True)
        sums = np.zeros((len(subjects), 2))
        np.add.at(sums, places, np.reshape([each[2:] for each in self.counts], (-1, 2)))
        return estimate(lambda draws: ratio(*(draws @ sums)), len(subjects))

    def ranked(self) -> list[RecordCount]:
        """The records, worst first. Ranked by number of bad cases, since 1 of 1 says little."""
        return sorted(
            self.counts,
            key=lambda each: each.hits - each.cases if self.higher_is_better else -each.hits,
        )


Shares: TypeAlias = dict[str, PooledShare]
"""Shares by the name of their measure."""
