"""The findings keep their accuracy on real alarms. docs/alarms.md has the figures."""

import pytest

from pulsewarden_training.alarms.cases import read_cases
from pulsewarden_training.alarms.report import findings, scores
from pulsewarden_training.alarms.trial import AlarmTrial

VT = "ventricular_tachycardia"


@pytest.fixture(scope="module")
def answers(data_dir):
    """Those for the held-out alarms, and for every true alarm but the many plain tachycardias."""
    trial = AlarmTrial()
    cases = read_cases([data_dir / "train/icu-alarms", data_dir / "arterial/icu-alarms"])
    held_out = [trial.answer(case) for case in cases if case.record.subject not in trial.trained_on]
    others = [
        trial.answer(case)
        for case in cases
        if case.record.subject in trial.trained_on and case.was_true and case.kind != "tachycardia"
    ]
    return held_out, [each for each in held_out + others if each.case.was_true]


def test_the_challenges_score_on_held_out_alarms(answers):
    held_out, _ = answers
    figures = scores(held_out)
    assert len(held_out) >= 110
    assert figures["all alarms"]["score"] >= 88
    assert figures["all, sent with no limit"]["score"] >= 87


def test_no_true_alarm_is_contradicted_but_one_ventricular_tachycardia_in_ten(answers):
    _, true = answers
    missed = [
        each.case for each in true if each.is_contradicted or each.by_type_alone.is_contradicted
    ]
    assert [case.record.name for case in missed if case.kind != VT] == []
    assert 10 * len(missed) <= sum(each.case.kind == VT for each in true)


def test_most_true_alarms_are_supported_and_few_false_ones(answers):
    figures = findings(answers[0])
    assert figures["true alarms"]["supported"] >= 0.8 * sum(figures["true alarms"].values())
    assert figures["false alarms"]["supported"] <= 0.1 * sum(figures["false alarms"].values())
