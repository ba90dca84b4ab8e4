"""ROC and calibration curves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pulsewarden_training.evaluation.trial import Trial

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def draw_curves(title: str, trials: Sequence[Trial], path: Path) -> None:
    figure = Figure(figsize=(15, 5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    whole, corner, calibration = figure.subplots(1, 3)
    for place, trial in enumerate(trials):
        colour, cases, draws = COLOURS[place % len(COLOURS)], trial.ranked, trial.everyone
        if curve := cases.roc(draws):
            label = f"{trial.method.name}: {cases.auroc(draws):.3f}"
            for axes in (whole, corner):
                axes.plot(*curve, color=colour, label=label)
                axes.plot(cases.false_flags(draws), cases.recall(draws), "o", color=colour)
        if trial.method.gives_probability:
            count, score, share = trial.pulses.reliability(draws)
            calibration.plot(score, share, color=colour)
            calibration.scatter(score, share, 10 + 3 * np.sqrt(count), color=colour)
    for axes in (whole, corner):
        axes.set(xlabel="Share of clean flagged", ylabel="Share of artifact flagged")
    for axes in (whole, calibration):
        axes.plot([0, 1], [0, 1], ":", color="grey")
    whole.set(title=f"ROC over {trials[0].grading}; a dot marks the threshold")
    if whole.get_legend_handles_labels()[0]:
        whole.legend(title="AUROC", loc="lower right")
    corner.set(title="The same, at few false flags", xscale="log", xlim=(1e-4, 1))
    calibration.set(
        title="Calibration; larger dots hold more pulses",
        xlabel="p_artifact",
        ylabel="Share of pulses labelled artifact",
    )
    figure.savefig(path, dpi=100)
