"""How well each of a pulse's two answers, `verdict` and `typical`, finds what raters marked."""

from collections.abc import Sequence

import numpy as np

from pulsewarden_training.evaluation.graded import Graded, grade
from pulsewarden_training.evaluation.shares import PooledShare, Shares
from pulsewarden_training.evaluation.trial import Trial
from pulsewarden_training.evaluation.truth import ARTIFACT, UNKNOWN


def measure_answers(trial: Trial) -> Shares:
    """Recall, false flags and F1 of both answers, and the Dice of "not typical"."""
    return {
        **measure_flags("verdict", grade(trial)),
        **measure_flags("not_typical", grade(trial, by_typical=True)),
        "not_typical_dice": _not_typical_dice(trial),
    }


def measure_flags(prefix: str, records: Sequence[Graded]) -> Shares:
    """`PREFIX_recall`, `PREFIX_false_flags` and `PREFIX_f1`."""
    recall, false_flags, f1 = (
        PooledShare(higher_is_better=True),
        PooledShare(),
        PooledShare(higher_is_better=True),
    )
    for graded in records:
        who = graded.reference.record, graded.reference.subject
        tn, fp, fn, tp = np.bincount(2 * graded.artifact + graded.flagged, minlength=4).tolist()
        recall.add(*who, tp, tp + fn)
        false_flags.add(*who, fp, tn + fp)
        f1.add(*who, 2 * tp, 2 * tp + fp + fn)
    return {f"{prefix}_recall": recall, f"{prefix}_false_flags": false_flags, f"{prefix}_f1": f1}


def _not_typical_dice(trial: Trial) -> PooledShare:
    dice = PooledShare(higher_is_better=True)
    for reference, found in zip(trial.references, trial.judgements, strict=True):
        classes = reference.truth.at(reference.grid_s)
        flagged, artifact = found.by_typical().paint(reference.grid_s)[1], classes == ARTIFACT
        both, total = np.sum(flagged & artifact), np.sum(flagged[classes != UNKNOWN])
        dice.add(reference.record, reference.subject, 2 * both, total + artifact.sum())
    return dice
