"""How well windows were judged. Artifact is the positive class."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.stats import binomtest, spearmanr
from sklearn.metrics import roc_auc_score

from pulsewarden.detectors.windows.model import WindowModel
from pulsewarden.detectors.windows.tally import WINDOW_S
from pulsewarden.scoring import score
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Verdict, Window
from pulsewarden_training.evaluation.bootstrap import estimate
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.evaluation.truth import Truth
from pulsewarden_training.windows.cases import WindowCase

RATE_TOLERANCE_BPM = 2.0
_SHARE_BANDS = {"0": 0.0, "to 10%": 0.1, "to 25%": 0.25, "to 50%": 0.5, "to 100%": 1.0}


@dataclass(frozen=True)
class WindowVerdicts:
    """One method's verdict on each labelled window."""

    scores: Floats
    flagged: Bools

    @classmethod
    def of_default(cls, cases: Sequence[WindowCase], served: Sequence[Sequence[Window]]) -> Self:
        """The service's verdicts. All but clean is flagged, and a missing probability scores 1."""
        chosen = []
        for case, windows in zip(cases, served, strict=True):
            by_start = {window.start_s: window for window in windows}
            chosen += [by_start[start_s] for start_s in case.starts_s]
        scores = [1.0 if each.p_artifact is None else each.p_artifact for each in chosen]
        return cls(np.array(scores), np.array([each.verdict != Verdict.CLEAN for each in chosen]))

    @classmethod
    def of_model(cls, cases: Sequence[WindowCase], path: Path) -> Self:
        """The model alone, as in the paper, without the service's rule for pulseless windows."""
        model = WindowModel(path)
        scores = np.concatenate([model.score(c.windows()) for c in cases if len(c.starts_s)])
        return cls(scores, scores >= model.threshold)


def serve_windows(case: WindowCase, pulse_model: str | None) -> list[Window]:
    """The windows that the service gives for a case, without a window model."""
    items = score(case.samples, case.fs, kind=Window.kind, model=pulse_model)
    return [item for item in items if isinstance(item, Window)]


class WindowLabels:
    """The labels of a set of cases, one value a window."""

    def __init__(self, cases: Sequence[WindowCase]) -> None:
        counts = [len(case.starts_s) for case in cases]
        self.shares = np.concatenate([case.artifact_s for case in cases]) / WINDOW_S
        self.artifact = self.shares > 0
        self.af = np.repeat([case.af for case in cases], counts)
        self.apart = np.concatenate([case.starts_s for case in cases]) % WINDOW_S == 0
        """Windows that do not overlap one another."""
        names = np.repeat([case.subject for case in cases], counts)
        self.subjects: NDArray[np.intp] = np.unique(names, return_inverse=True)[1]
        self._unlabelled = sum(case.unlabelled for case in cases)

    def counts(self) -> dict[str, float]:
        return {
            "subjects": len(set(self.subjects)),
            "windows": len(self.artifact),
            "artifact": int(self.artifact.sum()),
            "AF": int(self.af.sum()),
            "AF artifact": int(self.artifact[self.af].sum()),
            "left unlabelled": self._unlabelled,
        }

    def rates(self, answers: WindowVerdicts, among: Bools | bool = True) -> dict[str, float]:
        right = answers.flagged == self.artifact
        return {
            "accuracy": _mean(right[np.broadcast_to(among, right.shape)]),
            "sensitivity": _mean(right[among & self.artifact]),
            "specificity": _mean(right[among & ~self.artifact]),
        }

    def accuracy_interval(self, answers: WindowVerdicts) -> dict[str, float]:
        """The accuracy's 95% interval, from resampling subjects."""
        right = np.bincount(self.subjects, answers.flagged == self.artifact)
        total = np.bincount(self.subjects)
        found = estimate(lambda times: float(times @ right / (times @ total)), len(total))
        if not found or found.low is None or found.high is None:
            return {"from": np.nan, "to": np.nan}
        return {"from": found.low, "to": found.high}

    def auroc(self, answers: WindowVerdicts) -> float:
        both = 0 < self.artifact.sum() < len(self.artifact)
        return float(roc_auc_score(self.artifact, answers.scores)) if both else np.nan

    def mcnemar(self, one: WindowVerdicts, other: WindowVerdicts) -> float:
        """The exact test's p. It assumes independence, so overlapping windows are left out."""
        differing = self.apart & (one.flagged != other.flagged)
        wins = int(np.sum(differing & (one.flagged == self.artifact)))
        return float(binomtest(wins, int(differing.sum())).pvalue) if differing.any() else 1.0

    def scores_by_share(self, answers: WindowVerdicts) -> dict[str, float]:
        """The mean score by the share of a window that is artifact, and their rank correlation."""
        bands = np.searchsorted(list(_SHARE_BANDS.values()), self.shares)
        means = {name: _mean(answers.scores[bands == i]) for i, name in enumerate(_SHARE_BANDS)}
        varied = np.ptp(answers.scores) and np.ptp(self.shares)
        correlation = float(spearmanr(self.shares, answers.scores)[0] if varied else np.nan)
        return means | {"Spearman": correlation}


def heart_rate_figures(
    records: Sequence[tuple[Sequence[Window], Floats, Truth]],
) -> dict[str, float]:
    """Compare window rates with marked peaks. Each record is (windows, peak times, labels).

    The reference rate comes from the mean interval between marks in the window. Inside an artifact
    a rater may miss peaks or mark false ones. So the reference is computed twice: with and without
    the intervals that touch an artifact.
    """
    rates_bpm = []
    for windows, peaks_s, truth in records:
        intervals_s, first_s, second_s = np.diff(peaks_s), peaks_s[:-1], peaks_s[1:]
        spoilt = (first_s[:, None] < truth.end_s) & (second_s[:, None] > truth.start_s)
        sound = ~(spoilt & truth.artifact).any(axis=1)
        for window in windows:
            if window.heart_rate is not None:
                inside = (first_s >= window.start_s) & (second_s < window.end_s)
                marked = (60 / _mean(intervals_s[chosen]) for chosen in (inside, inside & sound))
                rates_bpm.append((window.heart_rate, *marked))
    ours, *theirs = np.reshape(rates_bpm, (-1, 3)).T
    of_all, of_sound = (_mean(np.abs(ours - each) <= RATE_TOLERANCE_BPM) for each in theirs)
    count = sum(len(windows) for windows, *_ in records)
    return {
        "windows": count,
        "given": len(ours) / max(count, 1),
        "within 2 bpm of all marks": of_all,
        "of marks outside artifact": of_sound,
    }


def _mean(values: Floats | Bools) -> float:
    return float(values.mean()) if len(values) else np.nan
