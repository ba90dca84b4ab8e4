"""ROC and calibration curves, and the sheet of worst mistakes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from pulsewarden.signals import Floats
from pulsewarden_training.evaluation.judgement import Judgement
from pulsewarden_training.evaluation.trial import GRID_FS, Reference, Trial
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

_EXCERPT_S = 12.0
_MISTAKE_S = 3.0
_MISTAKES_OF_A_KIND = 8
_MISTAKES_OF_A_RECORD = 2


class Mistake(NamedTuple):
    badness: float
    time_s: float
    reference: Reference
    judgement: Judgement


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


def worst_mistakes(trial: Trial, labelled: int) -> list[Mistake]:
    """Where time labelled `CLEAN` or `ARTIFACT` was judged otherwise, longest and most surely.

    No record gives more than a few, or one bad record would fill the sheet.
    """
    each = max(_MISTAKES_OF_A_RECORD, _MISTAKES_OF_A_KIND // len(trial.references))
    mistakes = []
    for reference, judgement in zip(trial.references, trial.judgements, strict=True):
        grid_s = reference.grid_s
        score, flagged = judgement.paint(grid_s)
        wrong = (reference.truth.at(grid_s) == labelled) & (flagged != (labelled == ARTIFACT))
        error = wrong * np.abs(score - labelled)
        badness = uniform_filter1d(error, round(_MISTAKE_S * GRID_FS), mode="constant") * wrong
        for _ in range(each):
            if not badness.any():
                break
            time_s = grid_s[badness.argmax()]
            mistakes.append(Mistake(badness.max(), time_s, reference, judgement))
            badness[np.abs(grid_s - time_s) < _EXCERPT_S] = 0
    return sorted(mistakes, key=lambda mistake: -mistake.badness)[:_MISTAKES_OF_A_KIND]


def draw_mistakes(
    title: str, trial: Trial, read_pleth: Callable[[str], tuple[Floats, float]], path: Path
) -> None:
    figure = Figure(figsize=(16, 14), layout="constrained")
    figure.suptitle(
        f"{title}: worst mistakes of {trial.method.name}. Shaded: flagged. Line: p_artifact.\n"
        "Bar below: labelled artifact (thick) or clean (thin). Dots: peaks found.",
        parse_math=False,
    )
    columns = {CLEAN: "Flagged, but labelled clean", ARTIFACT: "Passed, but labelled artifact"}
    grid = figure.add_gridspec(1, len(columns))
    for place, (labelled, heading) in enumerate(columns.items()):
        column = figure.add_subfigure(grid[place])
        mistakes = worst_mistakes(trial, labelled)
        column.suptitle(heading if mistakes else f"{heading}: none", weight="bold")
        for row, mistake in enumerate(mistakes, start=1):
            axes = column.add_subplot(_MISTAKES_OF_A_KIND, 1, row)
            _draw_excerpt(axes, mistake, *read_pleth(mistake.reference.record))
    figure.savefig(path, dpi=100)


def _draw_excerpt(axes: Axes, mistake: Mistake, samples: Floats, fs: float) -> None:
    _, time_s, reference, judgement = mistake
    start_s = max(0.0, min(time_s - _EXCERPT_S / 2, reference.duration_s - _EXCERPT_S))
    indices = np.arange(int(start_s * fs), min(len(samples), int((start_s + _EXCERPT_S) * fs)))
    times_s, wave = indices / fs, samples[indices]
    if len(present := wave[np.isfinite(wave)]):
        wave = (wave - present.min()) / (np.ptp(present) or 1.0)
    score, flagged = judgement.paint(times_s)
    classes = reference.truth.at(times_s)
    peaks_s = judgement.peak_s[(judgement.peak_s >= start_s) & (judgement.peak_s <= times_s[-1])]

    axes.fill_between(times_s, 0, 1, where=flagged.tolist(), color=COLOURS[4], alpha=0.25, lw=0)
    axes.plot(times_s, score, color=COLOURS[1], lw=0.8)
    axes.plot(times_s, wave, color="black", lw=1)
    axes.plot(peaks_s, np.interp(peaks_s, times_s, wave), ".", color=COLOURS[0])
    for labelled, colour, width in ((ARTIFACT, COLOURS[1], 6), (CLEAN, COLOURS[2], 1.5)):
        bar = np.where(classes == labelled, -0.1, np.nan)
        axes.plot(times_s, bar, color=colour, lw=width, solid_capstyle="butt")
    axes.set(xlim=(start_s, start_s + _EXCERPT_S), ylim=(-0.18, 1.05), yticks=[0, 1])
    axes.set_title(f"{reference.record}, in seconds", loc="left", size=9, parse_math=False)
