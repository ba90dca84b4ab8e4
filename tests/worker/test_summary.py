import pytest

from pulsewarden.engine import Deadlines, Outcome, PendingBackfill
from pulsewarden.packing import pack, unpack
from pulsewarden.store.beds.summary import STORED_FIELDS, BedSummary, pack_summary, unpack_summary
from pulsewarden.verdicts import Verdict
from pulsewarden.worker.summary import note_outcome
from tests.store.making import T0, pulses


def summarise(*runs, **fields):
    summary = BedSummary()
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
    summary = unpack_summary(pack_summary(BedSummary(recent={T0 // 5 - 1: (5000, 5000, 5)})))
    note_outcome(summary, Outcome("a", {"pulses": pulses(0, 1)}))
    assert (summary.heart_rate, summary.clean_share) == (60, 1)


def test_nothing_of_the_last_patient_counts():
    of_both = pulses(60, 2) + judged(pulses(62, 1), Verdict.ARTIFACT)
    summary = summarise(pulses(0, 60), of_both, patient="next", patient_since_s=T0 + 62)
    assert (summary.heart_rate, summary.clean_share) == (None, 0)


def test_every_field_of_a_summary_is_stored_once():
    fields = [*BedSummary.__struct_fields__, *Deadlines.__struct_fields__]
    fields.remove("deadlines")
    assert sorted(STORED_FIELDS) == sorted(fields)


def test_summaries_are_stored_in_the_order_of_the_releases():
    first = [True, True, 3, 4, 5, 6, 7, 8.0, 9.0, 10.0, 0.5, 12, 13.0, {"pleth": 128.0}]
    first += [["pulses"], "digest", 17, 18, 19, {20: [1, 2, 3]}]
    second = [*first, True, 22, 23, [["s", 1, 2, [[3, 4]], [5, 6]]], "s", 26, 27.0, 28.0, 29, 30]
    second += [["co2"], 32.0, True]

    deadlines = Deadlines(True, True, 3, 4, stale_after_ms=5, pleth_silent_at_ms=7)
    assert unpack_summary(pack(first)).deadlines == deadlines
    summary = unpack_summary(pack(second))
    assert summary.deadlines.pending == [PendingBackfill("s", 1, 2, [(3, 4)], (5, 6))]
    assert (summary.heart_rate, summary.log_packets_left, summary.stay_end_us) == (10, 18, 26)
    assert (summary.deadlines.aside_ms, summary.doubt_ms, summary.admitting) == (22, 30, True)
    assert unpack(pack_summary(summary), list)[: len(second)] == second
