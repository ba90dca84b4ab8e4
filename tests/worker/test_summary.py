import pytest

from pulsewarden.engine import Outcome
from pulsewarden.store.beds import Summary
from pulsewarden.verdicts import Verdict
from pulsewarden.worker.summary import note_outcome
from tests.store.making import T0, pulses


def summarise(*runs, **fields):
    summary = Summary()
    for run in runs[:-1]:
        note_outcome(summary, Outcome("a", {"pulses": run}))
    note_outcome(summary, Outcome("a", {"pulses": runs[-1]}, **fields))
    return summary


def judged(items, verdict):
    for item in items:
        item.verdict = verdict
    return items


@pytest.mark.parametrize("rate_bpm", [30, 75, 300])
def test_the_rate_is_that_of_the_latest_clean_pulses(rate_bpm):
    noise = judged(pulses(100, 8, 0.25), Verdict.ARTIFACT)
    summary = summarise(pulses(0, 60), pulses(60, rate_bpm * 2 // 3, 60 / rate_bpm), noise)
    assert summary.heart_rate == rate_bpm
    assert summary.clean_share == pytest.approx(58 / 60, abs=0.005)


def test_a_rate_does_not_outlive_the_pulses():
    summary = summarise(pulses(0, 60), judged(pulses(60, 3, 5), Verdict.NO_PULSE))
    assert summary.heart_rate is None
    assert 0.7 < summary.clean_share < 0.8


def test_nothing_of_the_last_patient_counts():
    of_both = pulses(60, 2) + judged(pulses(62, 1), Verdict.ARTIFACT)
    summary = summarise(pulses(0, 60), of_both, patient="next", patient_since_s=T0 + 62)
    assert (summary.heart_rate, summary.clean_share) == (None, 0)
