"""What a method said about one record, in a form that models and peers share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pulsewarden.recordings import Signal
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Item, Verdict, Window

Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.intp]


@dataclass(frozen=True)
class Judgement:
    """A method's verdicts on consecutive stretches of one record, usually one stretch a pulse.

    The stretches are in order and do not overlap. Each array has shape (stretches,).
    """

    start_s: Floats
    end_s: Floats
    score: Floats
    """Higher is more like artifact."""
    flagged: Bools
    peak_s: Floats
    """NaN where the stretch is not a pulse."""
    typical: Bools | None = None
    """None if the method does not tell typical pulses from merely clean ones."""

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[float]]) -> Self:
        """From rows of (start_s, end_s, score, flagged, peak_s)."""
        start_s, end_s, score, flagged, peak_s = np.array(rows, dtype=float).reshape(-1, 5).T
        return cls(start_s, end_s, score, flagged.astype(bool), peak_s)

    @classmethod
    def of_items(cls, items: Sequence[Item]) -> Self:
        """Anything but `clean` is flagged; `no_pulse` and `no_data` score 1."""
        found = cls.of_rows(
            [
                (
                    item.start_s,
                    item.end_s,
                    1.0 if item.p_artifact is None else item.p_artifact,
                    item.verdict != Verdict.CLEAN,
                    np.nan if (peak_s := getattr(item, "peak_s", None)) is None else peak_s,
                )
                for item in items
            ]
        )
        typical = [bool(getattr(item, "typical", False)) for item in items]
        return replace(found, typical=np.array(typical, dtype=bool))

    @property
    def middle_s(self) -> Floats:
        return (self.start_s + self.end_s) / 2

    def by_typical(self) -> Self:
        """A copy that flags every pulse that is not typical. Unchanged if `typical` is None."""
        return self if self.typical is None else replace(self, flagged=~self.typical)

    def typical_share(self, times_s: Floats) -> float:
        """The share of those times that lie in a typical pulse."""
        return float(np.mean(~self.by_typical().paint(times_s)[1]))

    def paint(self, times_s: Floats) -> tuple[Floats, Bools]:
        """The score and flag at each time. Time without a verdict is flagged and scores 1."""
        index = containing(self.start_s, self.end_s, times_s)
        return np.append(self.score, 1.0)[index], np.append(self.flagged, True)[index]


@dataclass(frozen=True)
class Method:
    """A way to judge a record, given its pleth samples and their rate."""

    name: str
    judge: Callable[[Floats, float], Judgement]
    gives_probability: bool = False
    trained_on: frozenset[str] = frozenset()
    """The subjects that the method was trained on."""
    windows: Callable[[Floats, float], Sequence[Window]] | None = None
    """Gives the method's verdicts on 30 s windows. None if the method has no windows."""
    judge_with_ecg: Callable[[Floats, float, Sequence[Signal]], Judgement] | None = None
    """Like `judge`, but also takes the record's ECG leads. None if the method uses no ECG."""


def containing(start_s: Floats, end_s: Floats, times_s: Floats) -> Ints:
    """For each time, the index of the ordered span [start_s, end_s) that holds it, or -1."""
    index = np.searchsorted(start_s, times_s, side="right") - 1
    return np.where(times_s < np.append(end_s, -np.inf)[index], index, -1)
