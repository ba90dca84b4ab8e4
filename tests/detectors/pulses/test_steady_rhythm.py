import numpy as np
import pytest

from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.pulses.steady_rhythm import is_steady

EVEN_S = np.arange(0, 40, 0.5)


def steady(beats_s, trusted=((0, 40),)):
    """For the pulse from 20.3 to 20.8 s."""
    heart = BeatLog(beats_s=sorted(beats_s), trusted=list(trusted))
    return is_steady(heart, 20.3, 20.8)


def early(at_s, by_s=0.1):
    return np.where(at_s == EVEN_S, at_s - by_s, EVEN_S)


@pytest.mark.parametrize("at_s", [17, 18.5, 19.5, 20, 20.5, 21, 21.5])
def test_an_early_beat_that_could_shape_the_pulse_at_any_delay_counts(at_s):
    assert not steady(early(at_s))
    assert steady(early(at_s, by_s=0.04))


@pytest.mark.parametrize("at_s", [15.5, 22.5])
def test_one_further_off_does_not(at_s):
    assert steady(early(at_s))


def test_a_pause_that_has_not_ended_counts():
    assert not steady(EVEN_S[EVEN_S <= 20.5])


def test_a_tachycardia_that_has_just_begun_is_not_yet_steady():
    assert not steady([*EVEN_S[EVEN_S < 16.5], *np.arange(16.5, 40, 0.3)])


@pytest.mark.parametrize("trusted", [[], [(0, 19), (20, 40)], [(0, 21)], [(19, 40)]])
def test_the_ecg_must_be_trusted_throughout(trusted):
    assert not steady(EVEN_S, trusted)


def test_the_slowest_heart_can_be_steady():
    assert steady(np.arange(0, 40, 2.0))
