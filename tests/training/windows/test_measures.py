import numpy as np
import pytest

from pulsewarden.verdicts import Verdict, Window
from pulsewarden_training.datasets import LabelRow
from pulsewarden_training.evaluation.truth import Truth
from pulsewarden_training.windows.cases import WindowCase
from pulsewarden_training.windows.measures import WindowLabels, WindowVerdicts, heart_rate_figures


def reference(artifact_s, step_s=30.0):
    starts_s = step_s * np.arange(len(artifact_s))
    return WindowLabels(
        [WindowCase("a", False, np.empty(0), 128, starts_s, np.array(artifact_s), 0)]
    )


def answers(*scores):
    return WindowVerdicts(np.array(scores), np.array(scores) >= 0.5)


def test_rates_count_artifact_as_positive():
    rates = reference([0, 0, 0, 0, 5, 5]).rates(answers(0, 0, 0, 1, 1, 0))
    assert rates == {"accuracy": 4 / 6, "sensitivity": 0.5, "specificity": 0.75}


@pytest.mark.parametrize(("step_s", "p"), [(30, 2 / 2**6), (10, 2 / 2**2)])
def test_mcnemars_test_counts_only_windows_that_do_not_overlap(step_s, p):
    assert reference([5] * 6, step_s).mcnemar(answers(*[1] * 6), answers(*[0] * 6)) == p


def test_scores_are_grouped_by_the_share_of_artifact():
    figures = reference([0, 3, 6, 12, 30]).scores_by_share(answers(0.1, 0.2, 0.3, 0.4, 0.5))
    assert list(figures.values()) == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 1])


def test_heart_rates_are_held_to_the_marked_peaks():
    windows = [
        Window(0, 30, Verdict.CLEAN, 0, None, "m", 0, bpm) for bpm in (61.9, 60, 56, None, None)
    ]
    peaks_s = np.delete(np.arange(60.0), [10, 11])
    truth = Truth.of_labels([LabelRow(0, 9.5, False), LabelRow(9.5, 11.5, True)])
    figures = heart_rate_figures([(windows, peaks_s, truth)])
    assert list(figures.values()) == [5, 3 / 5, 1 / 3, 2 / 3]
