"""The paper's models and measures, cross-validated by subject."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn import metrics
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity
from sklearn.preprocessing import StandardScaler
from sklearn.svm import NuSVC

from pulsewarden.dsp.ecg_features import PAPER_FEATURES
from pulsewarden.signals import Floats
from pulsewarden_training.ecg.clinical_loss import Scenario, clinical_loss
from pulsewarden_training.ecg.examples import LeadExamples
from pulsewarden_training.evaluation.judgement import Bools

FOLDS = 4
_COLUMNS = ("mean", "std", *PAPER_FEATURES)

Scorer = Callable[[Floats], Floats]
Learner = Callable[[Floats, Bools], Scorer]


class Predictions(NamedTuple):
    noisy: Bools
    p_noisy: Floats
    flagged: Bools


class Folds:
    """Assigns subjects to folds, so that each group of subjects is spread evenly over the folds."""

    def __init__(self, groups: Iterable[Iterable[str]], rng: np.random.Generator) -> None:
        self._folds = {
            subject: place % FOLDS
            for group in groups
            for place, subject in enumerate(rng.permutation(sorted(set(group))))
        }

    def of(self, subjects: Iterable[str]) -> NDArray[np.intp]:
        return np.array([self._folds[subject] for subject in subjects])


def _single_feature(name: str) -> Learner:
    return lambda features, noisy: lambda rows: rows[:, _COLUMNS.index(name)]


def _density(model: Any) -> Learner:
    """A learner that fits the density of clean epochs, and scores unlikely epochs as noisy."""

    def learn(features: Floats, noisy: Bools) -> Scorer:
        model.fit(features[~noisy])
        return lambda rows: np.arcsinh(-model.score_samples(rows))

    return learn


def _supervised(model: Any) -> Learner:
    def learn(features: Floats, noisy: Bools) -> Scorer:
        model.fit(features, noisy)
        if hasattr(model, "decision_function"):
            return lambda rows: model.decision_function(rows)
        return lambda rows: model.predict_proba(rows)[:, 1]

    return learn


def paper_models(seed: int) -> dict[str, Learner]:
    """The paper's models with the paper's settings. Each takes the features of `paper_columns`."""
    return {
        "standard deviation": _single_feature("std"),
        "mains ratio": _single_feature("mains_ratio"),
        "cepstral distance": _single_feature("cepstral_distance"),
        "Gaussian mixture": _density(GaussianMixture(1, n_init=10, random_state=seed)),
        "kernel density": _density(KernelDensity()),
        "random forest": _supervised(RandomForestClassifier(random_state=seed)),
        "logistic regression": _supervised(LogisticRegression(max_iter=1000)),
        "nu-SVM": _supervised(NuSVC(nu=0.5)),
    }


def paper_columns(examples: LeadExamples) -> Floats:
    return np.column_stack([examples.levels, examples.features[:, : len(PAPER_FEATURES)]])


def cross_validate(
    learn: Learner, features: Floats, noisy: Bools, folds: NDArray[np.intp]
) -> Predictions:
    """Predict each fold with a model that was neither fitted nor tuned on that fold.

    The next fold tunes the threshold and calibrates the probabilities. The remaining folds fit the
    model. The threshold is the point of the ROC curve closest to the top left corner. The paper
    chooses that point on its test data instead.
    """
    p_noisy, flagged = np.empty(len(noisy)), np.empty(len(noisy), bool)
    for fold in range(FOLDS):
        test, tuning = folds == fold, folds == (fold + 1) % FOLDS
        fitting = ~test & ~tuning
        scaled = StandardScaler().fit(features[fitting]).transform(features)
        score = learn(scaled[fitting], noisy[fitting])
        tuning_scores = score(scaled[tuning])[:, None]
        calibration = LogisticRegression().fit(tuning_scores, noisy[tuning])
        false, true, thresholds = metrics.roc_curve(
            noisy[tuning], calibration.predict_proba(tuning_scores)[:, 1]
        )
        p_noisy[test] = calibration.predict_proba(score(scaled[test])[:, None])[:, 1]
        flagged[test] = p_noisy[test] >= thresholds[np.hypot(false, 1 - true).argmin()]
    return Predictions(noisy, p_noisy, flagged)


def measures(found: Predictions, costs: Mapping[Scenario, float]) -> dict[str, float]:
    """The paper's measures. Clean is the positive class of precision, recall and F."""
    clean, kept = ~found.noisy, ~found.flagged
    return {
        "AUROC": metrics.roc_auc_score(found.noisy, found.p_noisy),
        "precision": metrics.precision_score(clean, kept, zero_division=0),
        "recall": metrics.recall_score(clean, kept),
        **{f"F{beta}": metrics.fbeta_score(clean, kept, beta=beta) for beta in (0.25, 1, 2)},
        "log loss": metrics.log_loss(found.noisy, found.p_noisy),
        "clinical loss": clinical_loss(kept[clean].mean(), kept[found.noisy].mean(), costs),
    }
