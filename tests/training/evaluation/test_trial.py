import numpy as np
import pytest

from pulsewarden.verdicts import Pulse, Verdict
from pulsewarden_training.datasets import LabelRow
from pulsewarden_training.evaluation.judgement import Judgement, Method
from pulsewarden_training.evaluation.trial import Grading, RecordReference, Trial, grading_of
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN, UNKNOWN, Truth


def truth(*rows):
    return Truth.of_labels([LabelRow(*row) for row in rows])


def seconds(*scores):
    """A pulse each second, which peaks in its middle."""
    return Judgement.of_rows([(t, t + 1, p, p >= 0.5, t + 0.5) for t, p in enumerate(scores)])


def trial_of(pairs, grading=Grading.SAMPLES):
    return Trial(Method("test", None), *zip(*pairs, strict=True), grading)


def measure(name, pairs, grading=Grading.SAMPLES):
    trial = trial_of(pairs, grading)
    return trial.measures()[name](trial.everyone)


def test_all_but_clean_is_flagged_and_time_without_a_pulse_scores_one():
    items = [
        Pulse(0, 1, Verdict.CLEAN, 0.1, None, "m", 0.3),
        Pulse(1, 2, Verdict.ARTIFACT, 0.7, "motion", "m", 1.3),
        Pulse(2, 3, Verdict.NO_PULSE, None, None, "m", None),
        Pulse(3, 4, Verdict.NO_DATA, None, None, "m", None),
    ]
    score, flagged = Judgement.of_items(items).paint(np.array([0, 1, 2, 3, 4.0]))
    assert score.tolist() == [0.1, 0.7, 1, 1, 1]
    assert flagged.tolist() == [False, True, True, True, True]


def test_records_are_pooled_and_unlabelled_time_is_left_out():
    pairs = [
        (RecordReference("a", "a", 5, truth((0, 2, False), (2, 4, True))), seconds(0, 1, 1, 0, 1)),
        (RecordReference("b", "b", 6, truth((0, 6, False))), seconds(0, 0, 0, 0, 0, 0)),
    ]
    assert measure("dice", pairs) == 0.5
    assert measure("false_flags", pairs) == 1 / 8
    assert measure("pulse_recall", pairs) == 0.5


def test_a_span_is_ranked_by_its_mean_score():
    reference = RecordReference("a", "a", 6, truth((0, 3, False), (3, 6, True)))
    pairs = [(reference, seconds(0.2, 0.2, 0.2, 0.1, 0.9, 0.1))]
    assert measure("auroc", pairs, Grading.SPANS) == 1
    assert measure("auroc", pairs, Grading.SAMPLES) == pytest.approx(1 / 3)


def test_the_labels_form_tells_how_they_were_graded():
    spans = [(5 * i, 5 * i + 3, i % 2) for i in range(20)]
    assert grading_of([truth(*spans), truth()]) == Grading.SPANS
    assert grading_of([truth(*spans), truth((0, 3.5, True))]) == Grading.SAMPLES
    assert grading_of([truth(*spans[:2])]) == Grading.SAMPLES


def test_peak_f1_leaves_out_artifact_and_the_ends_of_a_record():
    # Of the peaks found, 2.5, 3.5, 6.5 and 7.5 count. Two marks are near enough, and one is not.
    marked_s = np.array([0.1, 2.64, 3.66, 5.0, 6.5, 9.9])
    reference = RecordReference("a", "a", 10, truth((4, 6, True)), marked_s)
    assert measure("peak_f1", [(reference, seconds(*[0] * 10))]) == 2 * 2 / (4 + 3)


def test_af_flagged_is_the_median_over_af_records():
    pairs = [
        (
            RecordReference(str(n), str(n), 10, truth(), None, n < 10),
            seconds(*[1] * n, *[0] * (10 - n)),
        )
        for n in (0, 1, 8, 10)
    ]
    assert measure("af_flagged", pairs) == pytest.approx(0.1)


def test_a_pulse_takes_the_class_that_covers_more_of_it():
    labels = truth((0, 1.4, False), (1.4, 2.3, True), (3.4, 3.7, False), (3.7, 3.95, True))
    start_s = np.arange(5.0)
    classes = labels.of_pulses(start_s, start_s + 1)
    assert classes.tolist() == [CLEAN, ARTIFACT, UNKNOWN, CLEAN, UNKNOWN]
