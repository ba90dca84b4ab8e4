import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.detectors.windows.tally import WindowTally
from pulsewarden.verdicts import Pulse, Verdict

CLEAN, ARTIFACT, NO_PULSE, NO_DATA = Verdict


def beats(count, length_s=0.5, verdict=CLEAN, p=0.02, reason=None):
    return [(length_s, verdict, p, reason)] * count


def stretch(length_s, verdict):
    return [(length_s, verdict, None, None)]


def pulses_of(rows):
    edges_s = np.cumsum([0] + [row[0] for row in rows]).tolist()
    return [
        Pulse(
            start_s, end_s, verdict, p, reason, "m", None if p is None else start_s + length_s / 4
        )
        for start_s, end_s, (length_s, verdict, p, reason) in zip(
            edges_s, edges_s[1:], rows, strict=False
        )
    ]


def windows_of(rows):
    return WindowTally(0.0).add(pulses_of(rows))


def test_there_is_a_window_for_every_5_s_once_30_s_have_passed():
    assert windows_of(beats(59)) == []
    windows = windows_of(beats(80))
    assert [(each.start_s, each.end_s) for each in windows] == [(0, 30), (5, 35), (10, 40)]
    assert {(w.verdict, w.artifact_share, w.heart_rate) for w in windows} == {(CLEAN, 0, 120)}


def test_artifact_condemns_the_windows_that_hold_it_and_is_left_out_of_their_rate():
    windows = windows_of(beats(62) + beats(10, 0.3, ARTIFACT, 0.9, "motion") + beats(62))
    assert [each.verdict for each in windows] == [CLEAN] + [ARTIFACT] * 6 + [CLEAN]
    assert {(w.reason, w.artifact_share, w.heart_rate) for w in windows[1:-1]} == {
        ("motion", 0.1, 120)
    }


def test_one_short_pulse_that_is_surely_artifact_is_enough():
    (window,) = windows_of(beats(30) + beats(1, 0.25, ARTIFACT, 1.0, "clipping") + beats(30))
    assert (window.verdict, window.reason) == (ARTIFACT, "clipping")


def test_doubts_about_clean_pulses_raise_the_score_but_never_condemn():
    (sure,), (doubtful,) = windows_of(beats(60)), windows_of(beats(60, p=0.45))
    assert sure.p_artifact < 0.02 < doubtful.p_artifact < 0.5
    assert doubtful.verdict == CLEAN


@pytest.mark.parametrize(("count", "verdict"), [(1, CLEAN), (8, ARTIFACT)])
def test_a_part_of_a_pulse_at_the_signals_edge_is_not_held_against_it(count, verdict):
    (window,) = windows_of(beats(count, 0.6, ARTIFACT, 1.0, "incomplete") + beats(60))[:1]
    assert (window.verdict, window.artifact_share) == (verdict, round(0.02 * count, 3))


@pytest.mark.parametrize("verdict", [NO_PULSE, NO_DATA])
def test_a_window_without_pulses_or_samples_says_so_and_has_no_rate(verdict):
    (window,) = windows_of(beats(20, 1, ARTIFACT, 0.9, "motion") + stretch(3, verdict) + beats(14))
    assert (window.verdict, window.p_artifact, window.heart_rate) == (verdict, None, None)
    assert window.artifact_share == 0.767


@pytest.mark.parametrize(("seconds", "verdict"), [(0.6, NO_PULSE), (0.04, NO_DATA)])
def test_a_sliver_condemns_no_window(seconds, verdict):
    windows = windows_of(beats(40) + stretch(seconds, verdict) + beats(60))
    assert {(each.verdict, each.heart_rate) for each in windows} == {(CLEAN, 120)}


def test_a_pause_in_parts_condemns_every_window_that_it_touches_once_it_is_known():
    windows = windows_of(beats(68) + stretch(1.5, NO_PULSE) * 2 + beats(70))
    assert [each.verdict for each in windows] == [CLEAN] * 2 + [NO_PULSE] * 6 + [CLEAN]


def test_the_rhythm_is_that_of_the_clean_intervals():
    (even,), (uneven,) = windows_of(beats(60)), windows_of((beats(1, 0.35) + beats(1, 0.65)) * 30)
    assert (even.rhythm, uneven.rhythm) == ("even", "uneven")
    assert uneven.heart_rate == pytest.approx(120, abs=1)


@pytest.mark.parametrize(
    "rows", [beats(60, p=0.55), (beats(2, 0.35, p=0.3) + beats(1, 0.8, p=0.3)) * 21]
)
def test_a_rate_in_doubt_is_withheld(rows):
    (window,) = windows_of(rows)
    assert (window.verdict, window.heart_rate, window.rhythm) == (CLEAN, None, None)


def test_too_few_clean_pulses_give_no_rate():
    assert windows_of(beats(18) + beats(42, 0.5, ARTIFACT, 0.9, "motion"))[0].heart_rate is None


def test_a_long_gap_is_one_item_and_the_grid_of_windows_outlasts_it():
    windows = windows_of(beats(60) + stretch(1e6, NO_DATA) + beats(60))
    (long,) = [each for each in windows if each.end_s - each.start_s > 30]
    assert (long.start_s, long.end_s, long.verdict) == (30, 1e6 + 30, NO_DATA)
    assert (windows[-1].start_s, windows[-1].verdict) == (1e6 + 30, CLEAN)


@given(st.integers(0, 2**32 - 1))
def test_shares_and_rates_are_those_of_the_pulses_in_the_window(seed):
    rng = np.random.default_rng(seed)
    rows = []
    for length_s in rng.uniform(0.2, 2, 200):
        rows += (
            beats(1, length_s, ARTIFACT, 0.9, "motion")
            if rng.random() < 0.2
            else beats(1, length_s)
        )
    pulses, tally = pulses_of(rows), WindowTally(0.0)
    windows = [window for pulse in pulses for window in tally.add([pulse])]
    assert windows == windows_of(rows)
    starts_s, ends_s, peaks_s = np.array([(p.start_s, p.end_s, p.peak_s) for p in pulses]).T
    clean = np.array([pulse.verdict == CLEAN for pulse in pulses])
    for window in windows:
        inside_s = np.diff(np.clip([starts_s, ends_s], window.start_s, window.end_s), axis=0)[0]
        assert window.artifact_share == pytest.approx(inside_s[~clean].sum() / 30, abs=6e-4)
        counted = clean & (peaks_s >= window.start_s) & (peaks_s < window.end_s)
        intervals_s = np.diff(peaks_s)[counted[1:] & counted[:-1]]
        rate_bpm = 60 / intervals_s.mean() if intervals_s.sum() >= 10 else None
        assert window.heart_rate == pytest.approx(rate_bpm, abs=0.06)
