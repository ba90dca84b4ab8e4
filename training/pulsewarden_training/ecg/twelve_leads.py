"""Accuracy on twelve-lead ECGs that people rated as a whole, beside NeuroKit2."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict

from pulsewarden.detectors.ecg.detector import panel_input
from pulsewarden.signals import Floats
from pulsewarden_training.ecg.shipped import THRESHOLD, panel_model
from pulsewarden_training.ecg.sources import MultiLeadEpoch
from pulsewarden_training.output import progress

_FOLDS = 10
_REPEATS = 5
_ZHAO_GRADES = {"Excellent": 0.0, "Barely acceptable": 0.5, "Unacceptable": 1.0}


class Panels(NamedTuple):
    """Twelve-lead ECGs, split into those with a flat lead and those that are complete.

    For every method, an ECG with a flat lead is unacceptable by rule. Models see only the others.
    """

    complete: list[MultiLeadEpoch]
    inputs: Floats
    """The panel model's inputs, one row for each of `complete`."""
    unacceptable: NDArray[np.bool_]
    flat_unacceptable: NDArray[np.bool_]

    @classmethod
    def of(cls, cases: Sequence[MultiLeadEpoch], lead_model: Any) -> Self:
        described = [case.describe() for case in progress(cases, "Describing leads")]
        flat = np.array([leads.flat > 0 for leads in described])
        unacceptable = np.array([case.label == "unacceptable" for case in cases])
        complete = np.flatnonzero(~flat).tolist()
        features = [described[index].features for index in complete]
        inputs = [panel_input(rows, lead_model.predict_proba(rows)[:, 1]) for rows in features]
        return cls(
            [cases[i] for i in complete], np.array(inputs), unacceptable[~flat], unacceptable[flat]
        )

    def cross_validate(self, model: Any, inputs: Floats, seed: int) -> dict[str, float]:
        truth = np.concatenate([self.unacceptable, self.flat_unacceptable])
        accuracies, areas = [], []
        for repeat in range(_REPEATS):
            scores = cross_val_predict(
                model,
                inputs,
                self.unacceptable,
                groups=[case.subject for case in self.complete],
                cv=StratifiedGroupKFold(_FOLDS, shuffle=True, random_state=seed + repeat),
                method="predict_proba",
            )[:, 1]
            scores = np.concatenate([scores, np.ones(len(self.flat_unacceptable))])
            accuracies.append(np.mean((scores >= THRESHOLD) == truth))
            areas.append(roc_auc_score(truth, scores))
        return {
            "accuracy": float(np.mean(accuracies)),
            "lowest": float(min(accuracies)),
            "highest": float(max(accuracies)),
            "AUROC": float(np.mean(areas)),
        }

    def compare(self, seed: int, *, peer: bool) -> dict[str, dict[str, float]]:
        """Accuracy of the panel model, of NeuroKit2 if `peer`, and of the flat-lead rule alone."""
        rows = {"Pulsewarden": self.cross_validate(panel_model(seed), self.inputs, seed)}
        if peer:
            cases = progress(self.complete, "Running NeuroKit2")
            faults = np.array([[_neurokit(lead, case.fs) for lead in case.leads] for case in cases])
            for column, method in enumerate(("averageQRS", "zhao2018")):
                # For fairness, the peer's leads are pooled and its threshold is fitted as ours are.
                inputs = np.sort(faults[..., column], axis=1)
                rows[f"NeuroKit2 {method}"] = self.cross_validate(
                    LogisticRegression(), inputs, seed
                )
        nothing = np.zeros((len(self.complete), 1))
        return rows | {"flat leads alone": self.cross_validate(LogisticRegression(), nothing, seed)}


def _neurokit(lead: Floats, fs: float) -> tuple[float, float]:
    """How bad each of two methods of `ecg_quality` finds a lead, from 0 to 1."""
    import neurokit2  # Takes seconds.

    with warnings.catch_warnings(action="ignore"):
        try:
            clean = neurokit2.ecg_clean(lead, round(fs))
            peaks = neurokit2.ecg_peaks(clean, round(fs))[1]["ECG_R_Peaks"]
            likeness = neurokit2.ecg_quality(clean, peaks, round(fs), method="averageQRS")
            grade = neurokit2.ecg_quality(clean, peaks, round(fs), method="zhao2018")
        except (ArithmeticError, LookupError, ValueError):  # It found too few beats.
            return 1.0, 1.0
    return float(np.nan_to_num(1 - np.mean(likeness), nan=1.0)), _ZHAO_GRADES[grade]
