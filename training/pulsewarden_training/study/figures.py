"""Draws the study's plots."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from pulsewarden_training.evaluation.measures import ONE_SUBJECT, Cases
from pulsewarden_training.evaluation.plots import COLOURS
from pulsewarden_training.labelling.pulses import CLASS_NAMES
from pulsewarden_training.study.protocol import BEST, Runs, Setting, Split
from pulsewarden_training.study.tables import SPLIT_TITLES, Study


def draw_comparison(study: Study, path: Path) -> None:
    """Precision, recall and F1 of every row of the tables, with a dot for each run."""
    tables = study.tables()
    heights = [len(settings) for settings, _ in tables.values()]
    figure = Figure(figsize=(12, 10), layout="constrained")
    grid = figure.subplots(len(tables), 3, sharex=True, sharey="row", height_ratios=heights)
    for row, (title, (settings, name)) in zip(grid, tables.items(), strict=True):
        row[0].set_yticks(range(len(settings)), map(name, settings))
        row[0].set(ylabel=title, ylim=(len(settings) - 0.5, -0.5), xlim=(0, 1))
        for axes, measure in zip(row, ("precision", "recall", "f1"), strict=True):
            axes.set_title(measure.capitalize() if row[0] is grid[0, 0] else "")
            axes.grid(axis="x", alpha=0.3)
            for split, style, colour, shift in zip(
                Split, "os", COLOURS, (-0.15, 0.15), strict=False
            ):
                dots = [
                    (value, place + shift)
                    for place, setting in enumerate(settings)
                    for value in getattr(study.result(split, setting), measure, ())
                ]
                x, y = np.reshape(dots, (-1, 2)).T
                axes.plot(x, y, style, color=colour, alpha=0.7, ms=4, label=SPLIT_TITLES[split])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(f"{study.data_set}, {study.labels} labels: class artifact", parse_math=False)
    figure.savefig(path, dpi=100)


def draw_propagation(runs: Runs, path: Path, best: Setting = BEST) -> None:
    """Confusion matrices and ROC curves of the paper's chosen setting, its runs pooled."""
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    figure.suptitle(f"{best.classifier} with {best.resampling}, {best.label_share:.0%} labelled")
    *matrices, roc = figure.subplots(1, len(Split) + 1)
    roc.set(xlabel="Share of clean flagged", ylabel="Share of artifact flagged", title="ROC")
    for axes, split, colour in zip(matrices, Split, COLOURS, strict=False):
        if (split, best) not in runs:
            axes.set_axis_off()
            continue
        cases = Cases.pool([run.cases for run in runs[split, best]])
        counts = cases.confusion(ONE_SUBJECT).reshape(2, 2)
        axes.imshow(counts / counts.sum(axis=1, keepdims=True), cmap="Blues", vmin=0, vmax=2)
        for (labelled, judged), count in np.ndenumerate(counts):
            axes.text(judged, labelled, f"{count:,.0f}", ha="center", va="center")
        axes.set_xticks(list(CLASS_NAMES), CLASS_NAMES.values())
        axes.set_yticks(list(CLASS_NAMES), CLASS_NAMES.values())
        axes.set(title=SPLIT_TITLES[split], xlabel="Judged", ylabel="Labelled")
        if curve := cases.roc(ONE_SUBJECT):
            label = f"{SPLIT_TITLES[split]}: {cases.auroc(ONE_SUBJECT):.2f}"
            roc.plot(*curve, color=colour, label=label)
            roc.legend(title="AUROC", loc="lower right")
    figure.savefig(path, dpi=100)


def draw_training(accuracies: dict[Split, list[tuple[float, float]]], path: Path) -> None:
    """The FCN's training and test accuracy after each epoch."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for (split, curve), colour in zip(accuracies.items(), COLOURS, strict=False):
        epochs, (training, test) = range(1, len(curve) + 1), np.transpose(curve)
        axes.plot(epochs, training, ".--", color=colour, label=f"{SPLIT_TITLES[split]}: training")
        axes.plot(epochs, test, ".-", color=colour, label=f"{SPLIT_TITLES[split]}: test")
        axes.legend()
    axes.set(title="FCN; its training pulses are resampled", xlabel="Epoch", ylabel="Accuracy")
    figure.savefig(path, dpi=100)
