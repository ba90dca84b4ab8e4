import numpy as np
import pytest

from pulsewarden.dsp.transients import (
    BEFORE,
    WIDTH,
    deviations,
    gabor_dictionary,
    matching_pursuit,
    transient_part,
)

OFFSETS = np.arange(WIDTH) - BEFORE


def test_the_pursuit_recovers_the_atoms_of_a_signal():
    atoms = gabor_dictionary()[0]
    early, late = atoms[:, 3].argmax(), atoms[:, 20].argmax()
    chosen, weights = matching_pursuit((5 * atoms[early] - 2 * atoms[late])[None], 2)
    assert chosen.tolist() == [[early, late]]
    assert weights[0] == pytest.approx([5, -2])


def test_only_short_or_fast_atoms_are_transient():
    swell = 10 * np.exp(-np.pi * (OFFSETS / 8) ** 2)
    signals = np.array([10.0 * (OFFSETS == 0), swell, swell * np.cos(np.pi * OFFSETS)])
    assert transient_part(signals, 2, 0.5) == pytest.approx([10, 0, 10], abs=0.5)


def test_a_step_a_slope_and_nothing_at_all_do_not_deviate():
    windows = np.array([20.0 + 30 * (OFFSETS >= 0), 50.0 + OFFSETS, np.full(WIDTH, np.nan)])
    assert deviations(windows).deviation[:, BEFORE].tolist() == [0, 0, 0]
