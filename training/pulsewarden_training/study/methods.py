"""The paper's ways to balance the classes, and its classifiers."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from imblearn.over_sampling import ADASYN, SMOTE, RandomOverSampler
from imblearn.under_sampling import RandomUnderSampler
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Ints
from pulsewarden_training.evaluation.truth import UNKNOWN
from pulsewarden_training.labelling.propagation import Neighbours, Points, propagate
from pulsewarden_training.study import networks

RESAMPLINGS = ("None", "RUS", "ROS", "SMOTE", "ADASYN", "ROS+RUS")
PROPAGATION = "Label propagation"

_SYNTHESIS_NEIGHBOURS = 5  # imbalanced-learn's default


class TooFewError(Exception):
    """The labelled pulses cannot support this method."""


@dataclass(frozen=True)
class ClassifierTask:
    """What a classifier is given: labelled, unlabelled and test pulses, but no test labels."""

    forms: Points
    classes: Ints
    unlabelled: Points
    test: Points
    epochs: int
    seed: int


def balance(name: str, forms: Points, classes: Ints, seed: int) -> tuple[Points, Ints]:
    """Balance the two classes by the method `name`, one of `RESAMPLINGS`."""
    fewer, more = np.sort(np.bincount(classes, minlength=2))
    if fewer < 2:
        raise TooFewError
    neighbours = int(min(_SYNTHESIS_NEIGHBOURS, fewer - 1))
    # The paper does not give ROS+RUS's class sizes. Here both classes change by the same factor.
    halfway = float(np.sqrt(fewer / more))
    samplers = {
        "None": [],
        "RUS": [RandomUnderSampler()],
        "ROS": [RandomOverSampler()],
        "SMOTE": [SMOTE(k_neighbors=neighbours)],
        "ADASYN": [ADASYN(n_neighbors=neighbours)],
        "ROS+RUS": [RandomOverSampler(sampling_strategy=halfway), RandomUnderSampler()],
    }[name]
    for sampler in samplers:
        try:
            forms, classes = sampler.set_params(random_state=seed).fit_resample(forms, classes)
        except (ValueError, RuntimeError):
            # The sampler raises when it has nothing to add. Either the classes are already about
            # even or, for ADASYN, no pulse of the rare class lies near the other class.
            continue
    return forms, classes


def _propagation(task: ClassifierTask) -> Floats:
    """Propagate labels over the training pulses. A test pulse takes its neighbours' mean."""
    neighbours = Neighbours(np.concatenate([task.forms, task.unlabelled]))
    classes = np.concatenate([task.classes, np.full(len(task.unlabelled), UNKNOWN)])
    near = propagate(neighbours.graph(), classes)[neighbours.of(task.test)]
    p_artifact: Floats = np.nansum(near, axis=1) / np.maximum(np.isfinite(near).sum(axis=1), 1)
    return p_artifact


def _conventional(build: Callable[[], Any], task: ClassifierTask) -> Floats:
    model = build()
    if "random_state" in model.get_params():
        model.set_params(random_state=task.seed)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(task.forms, task.classes)
    if hasattr(model, "predict_proba"):
        return np.asarray(model.predict_proba(task.test)[:, 1], dtype=float)
    return np.asarray(expit(model.decision_function(task.test)), dtype=float)


def _network(build: Callable[[], Any], task: ClassifierTask) -> Floats:
    *_, score = networks.train(build, task.forms, task.classes, task.epochs, task.seed)
    return score(task.test)


CLASSIFIERS: dict[str, Callable[[ClassifierTask], Floats]] = {
    PROPAGATION: _propagation,
    "KNN": partial(_conventional, lambda: KNeighborsClassifier(3)),
    "SVC": partial(_conventional, SVC),
    "Decision tree": partial(_conventional, DecisionTreeClassifier),
    "Random forest": partial(_conventional, RandomForestClassifier),
    "Gaussian NB": partial(_conventional, GaussianNB),
    # Multinomial NB takes no negative values, and a z-scored pulse has some.
    "Multinomial NB": partial(
        _conventional, lambda: make_pipeline(MinMaxScaler(clip=True), MultinomialNB())
    ),
    "Logistic regression": partial(_conventional, lambda: LogisticRegression(max_iter=1000)),
    "MLP": partial(_network, networks.mlp),
    "FCN": partial(_network, networks.fcn),
    "Transformer": partial(_network, networks.Transformer),
}
"""Each classifier scores every test pulse. A score above 0.5 means artifact."""
