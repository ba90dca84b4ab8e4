import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.simulator import simulate


def verdicts_within(pulses, start_s, end_s):
    return [each.verdict for each in pulses if start_s <= each.start_s and each.end_s <= end_s]


def test_a_seed_fixes_the_signal():
    np.testing.assert_array_equal(simulate(20, seed=1).samples, simulate(20, seed=1).samples)
    assert (simulate(20, seed=1).samples != simulate(20, seed=2).samples).any()


@pytest.mark.parametrize("rate_bpm", [30, 58, 98, 152, 220, 300])
def test_each_pulse_is_found_where_it_was_put_and_is_clean(rate_bpm):
    simulation = simulate(90, rate_bpm)
    assert 60 / np.diff(simulation.peaks_s).mean() == pytest.approx(rate_bpm, rel=0.02)
    pulses = score(simulation.samples, simulation.fs)
    assert set(verdicts_within(pulses, 3, 87)) == {"clean"}
    true_s = simulation.peaks_s[3:-3]
    found_s = [each.peak_s for each in pulses if true_s[0] - 0.1 < each.peak_s < true_s[-1] + 0.1]
    np.testing.assert_allclose(found_s, true_s, atol=0.05)


def test_atrial_fibrillation_is_irregular_and_not_artifact():
    simulation = simulate(300, 96, af=True)
    intervals_s = np.diff(simulation.peaks_s)
    assert intervals_s.std() > 0.15 * intervals_s.mean()
    verdicts = verdicts_within(score(simulation.samples, simulation.fs), 0, 300)
    assert verdicts.count("clean") > 0.95 * len(verdicts)


def test_motion_is_artifact_and_a_loose_probe_has_no_pulse():
    pulses = score(simulate(120, 120, motion=[(30, 40)], loose=[(70, 90)]).samples, 128)
    moving = verdicts_within(pulses, 30, 40)
    assert moving.count("artifact") > 0.8 * len(moving)
    assert set(verdicts_within(pulses, 71, 89)) == {"no_pulse"}
