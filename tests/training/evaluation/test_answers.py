"""Both answers against the labels, from the pleth alone and with the ECG."""

from dataclasses import replace

import numpy as np
import pytest

from pulsewarden.verdicts import Pulse, Verdict
from pulsewarden_training.evaluation.answers import measure_answers
from pulsewarden_training.evaluation.graded import grade
from pulsewarden_training.evaluation.judgement import Judgement
from pulsewarden_training.evaluation.mistake_plots import worst_mistakes
from pulsewarden_training.evaluation.reference_ecg import steadiness
from pulsewarden_training.evaluation.trial import Grading, RecordReference
from pulsewarden_training.evaluation.truth import ARTIFACT, CLEAN
from pulsewarden_training.evaluation.with_ecg import EcgRecord, EcgTrial
from tests.training.evaluation.test_trial import seconds, trial_of, truth

EARLY_BEAT_S = np.r_[0:20, 19.7, 21:41]
"""A beat each second, but for one early beat. The intervals from 19 s to 21 s are uneven."""


def pulses(letters):
    """A pulse each second: `t` is typical, `c` is clean but not typical, and `a` is artifact."""
    items = []
    for t, letter in enumerate(letters):
        verdict, p = (Verdict.ARTIFACT, 0.9) if letter == "a" else (Verdict.CLEAN, 0.0)
        items.append(Pulse(t, t + 1, verdict, p, None, "m", t + 0.3, typical=letter == "t"))
    return Judgement.of_items(items)


def record(*labels, name="a"):
    return RecordReference(name, name, 40, truth(*labels))


def values(shares):
    return {name: share.value for name, share in shares.items()}


def test_each_answer_is_measured_with_its_own_flag():
    pairs = [(record((0, 4, False), (4, 8, True)), pulses("tttc" + "acct" + "aa"))]
    assert values(measure_answers(trial_of(pairs))) == {
        "verdict_recall": 1 / 4,
        "verdict_false_flags": 0,
        "verdict_f1": 2 / 5,
        "not_typical_recall": 3 / 4,
        "not_typical_false_flags": 1 / 4,
        "not_typical_f1": 3 / 4,
        "not_typical_dice": 3 / 4,
    }


def test_a_method_with_one_answer_gives_it_for_both():
    found = values(measure_answers(trial_of([(record((0, 4, True)), seconds(1, 0, 0, 0))])))
    assert found["verdict_recall"] == found["not_typical_recall"] == 1 / 4


def test_a_pulse_has_the_label_that_holds_its_middle():
    (graded,) = grade(trial_of([(record((0, 1.4, False), (1.4, 1.6, True)), pulses("ttt"))]))
    assert graded.artifact.tolist() == [False, True]


def test_a_span_is_flagged_if_any_of_its_pulses_is():
    reference = record((0, 3, True), (3, 6, True), (6, 9, False), (9, 12, False))
    trial = trial_of([(reference, pulses("tat" + "tct" + "ttt" + "tta"))], Grading.SPANS)
    found = values(measure_answers(trial))
    assert (found["verdict_recall"], found["verdict_false_flags"]) == (0.5, 0.5)
    assert found["not_typical_recall"] == 1


def test_a_span_without_a_pulse_is_not_left_out():
    reference = record((0, 3, True), (9, 12, True), (30, 33, True))
    found = Judgement.of_rows([(0, 8, 0, False, 1), (8, 20, 1, True, np.nan)])
    (graded,) = grade(trial_of([(reference, found)], Grading.SPANS))
    assert graded.flagged.tolist() == [False, True, True]


def test_the_worst_record_has_the_most_misses():
    pairs = [
        (record((0, 1, True), name="one miss"), pulses("t")),
        (record((0, 4, True), name="two misses"), pulses("aatt")),
    ]
    assert measure_answers(trial_of(pairs))["verdict_recall"].ranked()[0].record == "two misses"


def test_an_uneven_interval_counts_from_two_seconds_before_a_pulse_to_just_after():
    start_s = np.array([17.3, 17.5, 22.9, 23.1, 50])
    steady, unsteady = steadiness(EARLY_BEAT_S, start_s, start_s + 1)
    assert steady.tolist() == [True, False, False, True, False]
    assert unsteady.tolist() == [False, True, True, False, False]


@pytest.mark.parametrize(("interval_s", "expected"), [(1.11, True), (1.13, False), (0.87, False)])
def test_steady_means_within_twelve_percent(interval_s, expected):
    beats_s = np.cumsum([*[1] * 20, interval_s, *[1] * 20])
    assert steadiness(beats_s, np.array([20.0]), np.array([21.0])).steady.tolist() == [expected]


def test_a_rate_that_drifts_is_steady():
    beats_s = np.cumsum(np.linspace(1, 0.5, 100))
    assert steadiness(beats_s, beats_s[:-1], beats_s[1:]).steady.all()


@pytest.mark.parametrize("beats_s", [[], [1.0]])
def test_without_beat_intervals_the_ecg_is_neither_steady_nor_unsteady(beats_s):
    assert not np.any(steadiness(np.array(beats_s), np.array([1.0]), np.array([2.0])))


def test_flags_with_the_ecg_are_counted_apart_by_its_rhythm():
    # The pulses from 18 s to 23 s are under the unsteady ECG. The last of them is marked.
    reference = record((0, 8, False), (8, 12, True), (18, 20, False), (22, 23, True))
    with_ecg = pulses("attttttt" + "aaat" + "tttttt" + "attat" + "t" * 17)
    trial = EcgTrial(
        [EcgRecord(reference, EARLY_BEAT_S, pulses("t" * 40), with_ecg)], Grading.SAMPLES
    )
    assert values(trial.measures()) == {
        "steady_ecg_recall": 3 / 4,
        "steady_ecg_false_flags": 1 / 8,
        "steady_ecg_f1": 3 / 4,
        "unsteady_ecg_flagged": 2 / 4,
        "unsteady_ecg_flagged_pleth_alone": 0,
    }


def test_a_span_is_under_a_steady_ecg_only_if_all_its_pulses_are():
    reference = record((13, 16, True), (16, 19, True), (23, 26, True), (37, 40, True))
    found = pulses("t" * 30)
    trial = EcgTrial([EcgRecord(reference, EARLY_BEAT_S, found, found)], Grading.SPANS)
    assert trial.under_steady_ecg()[0].start_s.tolist() == [13, 23]


def test_the_worst_mistake_is_the_longest_and_surest():
    scores = np.zeros(100)
    scores[10], scores[40:43], scores[70:73] = 1.0, 0.6, 0.9
    reference = replace(record((0, 100, False)), duration_s=100)
    records = grade(trial_of([(reference, seconds(*scores))]))
    assert [int(m.time_s) for m in worst_mistakes(records, CLEAN)] == [71, 41, 10]
    assert worst_mistakes(records, ARTIFACT) == []


def test_the_mistakes_drawn_are_the_ones_counted():
    reference = record((0, 3, True), (20, 23, False))
    trial = trial_of([(reference, pulses("tat" + "t" * 17 + "tct"))], Grading.SPANS)
    assert worst_mistakes(grade(trial), ARTIFACT) == worst_mistakes(grade(trial), CLEAN) == []
    assert [int(m.time_s) for m in worst_mistakes(grade(trial, by_typical=True), CLEAN)] == [21]
