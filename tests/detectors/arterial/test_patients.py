"""Made patients on a line that works: nothing is artifact, and the pressures are right."""

import numpy as np
import pytest

from pulsewarden_training.arterial import patients
from pulsewarden_training.arterial.patients import AGES, ONSET_S, SECONDS, TROUBLES
from pulsewarden_training.arterial.report import largest_errors
from tests.detectors.arterial.bedside import judge, shares

PULSELESS = {
    "arrest": (4, 35),
    "compressions": (4, 9.5),
    "recovery": (4, 9.5),
    "fading to nothing": (22, 35),
}
"""The seconds after the onset in which there is no pulse."""


@pytest.mark.parametrize("age", AGES)
@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize("rate_bpm", [30, 150, 300])
def test_a_collapse_is_clean_until_it_is_no_pulse(rate_bpm, trouble, age):
    wave = patients.make_wave(TROUBLES[trouble](patients.steady(rate_bpm)), *AGES[age])
    items = judge(wave.samples)
    assert shares(items, 0, SECONDS).keys() <= {"clean", "no_pulse"}
    if trouble in PULSELESS:
        assert shares(items, *np.add(ONSET_S, PULSELESS[trouble])).keys() == {"no_pulse"}
    else:
        assert shares(items, 0, SECONDS)["clean"] > 0.95
    if trouble in ("compressions", "recovery"):
        assert shares(items, ONSET_S + 12, SECONDS).keys() == {"clean"}


@pytest.mark.parametrize("rate_bpm", [60, 150])
@pytest.mark.parametrize("after_s", [1, 1.5, 2, 2.5])
def test_an_arrest_is_no_artifact_in_a_recording_that_ends_as_it_begins(rate_bpm, after_s):
    wave = patients.make_wave(TROUBLES["arrest"](patients.steady(rate_bpm)))
    items = judge(wave.samples[: round((ONSET_S + after_s) * 125)])
    assert shares(items, 0, SECONDS).keys() <= {"clean", "no_pulse"}


@pytest.mark.parametrize("fs", [100, 125, 500])
@pytest.mark.parametrize("rate_bpm", [30, 150, 300])
def test_every_beats_pressures_are_within_1_mmhg(rate_bpm, fs):
    assert max(largest_errors(rate_bpm, AGES["adult"], fs).values()) <= 1


def test_noise_does_not_widen_the_pulse():
    assert max(largest_errors(60, AGES["adult"], 125, noise_mmhg=0.5).values()) <= 0.7


def test_a_premature_beat_is_clean_but_not_typical():
    times_s, volumes = patients.steady(80)
    early = np.searchsorted(times_s, 30)
    times_s[early] -= 0.3
    volumes[early] = 0.4
    items = judge(patients.make_wave(patients.Strokes(times_s, volumes)).samples)
    assert shares(items, 0, SECONDS).keys() == {"clean"}
    odd = [item.start_s for item in items[2:-1] if not item.typical]
    assert np.abs(np.subtract(odd, times_s[early])).min() < 0.1
    assert len(odd) <= 3
