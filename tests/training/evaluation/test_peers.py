import numpy as np
import pytest

from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.peers import peers
from pulsewarden_training.evaluation.run import run_trials


def test_peers_keep_their_known_strength(data_dir):
    """A peer that is run badly would flatter every model."""
    elgendi, _, two_sigma = peers()
    trials = run_trials(DataSet.open(data_dir / "evaluate" / "troika"), [elgendi, two_sigma])
    aurocs = [trial.ranked.auroc(trial.everyone) for trial in trials]
    assert aurocs == pytest.approx([0.78, 0.585], abs=0.01)


@pytest.mark.parametrize("peer", peers(), ids=lambda peer: peer.name)
def test_peers_take_a_fractional_rate_and_a_gap(peer):
    made = simulate(30, fs=62.5)
    made.samples[900:950] = np.nan
    found_s = peer.judge(made.samples, made.fs).peak_s
    assert np.mean([np.abs(found_s - time_s).min() < 0.15 for time_s in made.peaks_s]) > 0.9


@pytest.mark.parametrize("peer", peers(), ids=lambda peer: peer.name)
@pytest.mark.parametrize("samples", [np.zeros(1000), np.full(1000, np.nan), np.arange(5.0)])
def test_what_a_peer_cannot_judge_is_flagged(peer, samples):
    _, flagged = peer.judge(samples, 100).paint(np.arange(len(samples)) / 100)
    assert flagged.all()
