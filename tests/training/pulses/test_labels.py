import numpy as np

from pulsewarden.dsp.resample import FS
from pulsewarden.simulator import simulate
from pulsewarden_training.pulses.heartbeats import Heartbeats, find_heartbeats
from pulsewarden_training.pulses.labels import ARTIFACT, CLEAN, UNKNOWN, label_pulses
from pulsewarden_training.pulses.table import find_pulses


def labelled(simulation):
    pulses = find_pulses(simulation.samples, FS, forms=True)
    return pulses, label_pulses(pulses, find_heartbeats([(simulation.ecg(250), 250)]))


def test_motion_under_a_steady_ecg_is_artifact_and_the_rest_is_clean():
    pulses, labels = labelled(simulate(180, 90, motion=[(60, 80)]))
    moving = (pulses.start_s > 62) & (pulses.end_s < 78)
    still = (pulses.end_s < 58) | (pulses.start_s > 82)
    assert np.mean(labels.label[moving] == ARTIFACT) > 0.6
    assert np.mean(labels.label[still] == CLEAN) > 0.9


def test_fibrillation_is_irregular_and_clean():
    _, labels = labelled(simulate(180, 90, af=True))
    assert labels.irregular.mean() > 0.8
    assert np.mean(labels.label == CLEAN) > 0.6
    assert np.mean(labels.label == ARTIFACT) < 0.02


def test_without_an_ecg_nothing_is_labelled():
    pulses = find_pulses(simulate(60).samples, FS, forms=True)
    heart = find_heartbeats([(np.zeros(15000), 250), (np.full(15000, np.nan), 250)])
    assert set(label_pulses(pulses, heart).label) == {UNKNOWN}


def test_another_patients_heartbeats_confirm_nothing():
    pulses = find_pulses(simulate(180, 90, seed=1).samples, FS, forms=True)
    heart = Heartbeats(simulate(180, 70, seed=2).peaks_s, np.empty(0))
    assert not label_pulses(pulses, heart).confirmed.any()


def test_the_papers_form_has_256_z_scored_points():
    forms = find_pulses(simulate(30, 120).samples, FS, forms=True).forms
    assert forms.shape[1] == 256
    assert 56 <= len(forms) <= 61
    np.testing.assert_allclose(forms.mean(axis=1), 0, atol=1e-5)
    np.testing.assert_allclose(forms.std(axis=1), 1, atol=1e-5)
