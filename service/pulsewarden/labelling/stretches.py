"""Groups an author's labels into stretches, so that the author can find them again."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pulsewarden.store import StayInfo
from pulsewarden.store.labels.label_store import StoredLabel

_BRIDGED_S = 10.0
"""Labels that are closer than this are on one screen, and so in one stretch."""


class Stretch(NamedTuple):
    """Neighbouring labels of one stay."""

    stay: str | None
    """None if the stay is no longer stored."""
    labels: list[StoredLabel]


def stay_of(label: StoredLabel, stays: Sequence[StayInfo]) -> str | None:
    """The one of `stays` that holds the middle of `label`."""
    middle_s = (label.start_s + label.end_s) / 2
    holding = (
        s for s in stays if s.start_s <= middle_s and (s.end_s is None or middle_s < s.end_s)
    )
    return next((stay.stay for stay in holding), None)


def stretches(labels: Sequence[StoredLabel], stays: Sequence[StayInfo]) -> Iterator[Stretch]:
    """Group one author's `labels` of one bed, which are in order of time. `stays` are the bed's.

    >>> made = [StoredLabel("", s, s + 1, "clean", "ada", 0, "", {}) for s in (0, 5, 60)]
    >>> [len(stretch.labels) for stretch in stretches(made, [])]
    [2, 1]
    """
    last: Stretch | None = None
    for label in labels:
        stay = stay_of(label, stays)
        if last and last.stay == stay and label.start_s - last.labels[-1].end_s < _BRIDGED_S:
            last.labels.append(label)
            continue
        if last:
            yield last
        last = Stretch(stay, [label])
    if last:
        yield last
