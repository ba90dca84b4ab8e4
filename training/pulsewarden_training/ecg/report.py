"""Measures the paper's models and the shipped recipe, and draws their ROC curves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.metrics import roc_curve

from pulsewarden.detectors.ecg.detector import pool_few
from pulsewarden_training.ecg.clinical_loss import Scenario
from pulsewarden_training.ecg.comparison import (
    FOLDS,
    Folds,
    Predictions,
    cross_validate,
    measures,
    paper_columns,
    paper_models,
)
from pulsewarden_training.ecg.corpus import EcgCorpus
from pulsewarden_training.ecg.examples import LeadExamples
from pulsewarden_training.ecg.shipped import THRESHOLD, fit_lead_model
from pulsewarden_training.ecg.sources import MultiLeadEpoch
from pulsewarden_training.figures import Figures
from pulsewarden_training.output import progress


def lead_report(
    corpus: EcgCorpus, costs: Mapping[Scenario, float], seed: int, roc_path: Path
) -> dict[str, Figures]:
    """The report's tables by title. Every figure is measured on held-out subjects."""
    training = corpus.training
    folds = Folds(corpus.subjects, np.random.default_rng(seed))
    models = []
    for fold in progress(range(FOLDS), "Cross-validating"):
        rest = training.where(folds.of(training.subjects) != fold)
        models.append(fit_lead_model(rest.features, rest.noisy, seed))

    def shipped(examples: LeadExamples) -> Predictions:
        scores = [model.predict_proba(examples.features)[:, 1] for model in models]
        p_noisy = np.choose(folds.of(examples.subjects), scores)
        return Predictions(examples.noisy, p_noisy, p_noisy >= THRESHOLD)

    found = {
        title: _paper_predictions(examples, folds, seed) | {"shipped network": shipped(examples)}
        for title, examples in (("Synthetic", corpus.synthetic), ("MIT-BIH", corpus.mitdb))
    }
    _draw_roc(found, roc_path)
    abnormal = shipped(corpus.arrhythmia).flagged
    return {
        **{t: {name: measures(p, costs) for name, p in rows.items()} for t, rows in found.items()},
        "Flagged as recorded": {
            "MIT-BIH epochs with abnormal beats": {
                "count": len(abnormal),
                "flagged": abnormal.mean(),
            },
            **_alarms_flagged(corpus.alarms, models, folds),
        },
    }


def _paper_predictions(examples: LeadExamples, folds: Folds, seed: int) -> dict[str, Predictions]:
    learners, columns = paper_models(seed), paper_columns(examples)
    trials = [(name, learn, columns) for name, learn in learners.items()] + [
        (f"{name}, all features", learners[name], examples.features)
        for name in ("random forest", "logistic regression")
    ]
    return {
        name: cross_validate(learn, features, examples.noisy, folds.of(examples.subjects))
        for name, learn, features in progress(trials, "Fitting the paper's models")
    }


def _alarms_flagged(
    alarms: Sequence[MultiLeadEpoch], models: Sequence[Any], folds: Folds
) -> Figures:
    flagged = defaultdict(list)
    for case, fold in zip(alarms, folds.of(case.subject for case in alarms), strict=True):
        leads = case.describe()
        if leads.heights:
            score = pool_few(models[fold].predict_proba(leads.features)[:, 1])
            label = "any false" if case.label.startswith("false") else case.label.replace("_", " ")
            flagged[f"10 s before {label} alarm"].append(leads.flat > 0 or score >= THRESHOLD)
    return {
        label: {"count": len(flags), "flagged": float(np.mean(flags))}
        for label, flags in sorted(flagged.items())
    }


def _draw_roc(found: Mapping[str, Mapping[str, Predictions]], path: Path) -> None:
    figure = Figure(figsize=(12, 6), layout="constrained")
    for axes, (title, rows) in zip(figure.subplots(1, len(found)), found.items(), strict=True):
        for name, predictions in rows.items():
            style = {"color": "black", "linewidth": 2} if name.startswith("shipped") else {}
            axes.plot(*roc_curve(predictions.noisy, predictions.p_noisy)[:2], label=name, **style)
        axes.set(title=title, xlabel="Clean epochs flagged", ylabel="Noisy epochs flagged")
        axes.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=110)
