import pytest

from pulsewarden.engine import Outcome
from pulsewarden.packing import pack
from pulsewarden.store.beds.bed_status import Summary, decode_summary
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


def test_stray_clean_pulses_amid_motion_give_no_rate():
    assert summarise(judged(pulses(0, 55), Verdict.ARTIFACT), pulses(55, 3)).heart_rate is None


@pytest.mark.parametrize(("score", "rate_bpm"), [(0.02, 60), (0.3, None)])
def test_an_uneven_rhythm_has_a_rate_unless_beats_may_be_hidden(score, rate_bpm):
    run = [each for s in range(1, 59, 2) for each in pulses(s, 1, 0.6) + pulses(s + 0.6, 1, 1.4)]
    for pulse in run:
        pulse.p_artifact = score
    assert summarise(run).heart_rate == (rate_bpm and pytest.approx(rate_bpm, abs=3))


def test_the_sums_of_layout_1_are_carried_on():
    summary = decode_summary(pack(Summary(recent={T0 // 5 - 1: (5000, 5000, 5)})))
    note_outcome(summary, Outcome("a", {"pulses": pulses(0, 1)}))
    assert (summary.heart_rate, summary.clean_share) == (60, 1)


def test_nothing_of_the_last_patient_counts():
    of_both = pulses(60, 2) + judged(pulses(62, 1), Verdict.ARTIFACT)
    summary = summarise(pulses(0, 60), of_both, patient="next", patient_since_s=T0 + 62)
    assert (summary.heart_rate, summary.clean_share) == (None, 0)
