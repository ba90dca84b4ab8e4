import numpy as np
import pytest

from pulsewarden.errors import PulsewardenError
from pulsewarden_training.ecg.clinical_loss import (
    PAPER_COSTS,
    SCENARIOS,
    Scenario,
    clinical_loss,
    read_costs,
    write_costs,
)

HEADER = "complication,symptoms,notified,called_clean,artifact,cost\n"


def test_calling_everything_clean_costs_what_the_paper_found():
    assert clinical_loss(1, 1) == pytest.approx(-4.04, abs=0.005)


def test_the_scenarios_cover_all_that_can_happen():
    assert clinical_loss(0.8, 0.3, dict.fromkeys(SCENARIOS, 1)) == pytest.approx(1)


def test_the_exact_sum_agrees_with_sampling_the_network():
    draws = np.random.default_rng(0).random((5, 50_000))
    complication, artifact = draws[:2] < 0.15
    symptoms = draws[2] < np.where(complication, 0.9, 0.05)
    called_clean = draws[3] < np.where(artifact, 0.2, 0.7)
    notified = called_clean & (draws[4] < np.where(complication, 0.9, 0.05))
    events = np.array([complication, symptoms, notified, called_clean, artifact], int).T.tolist()
    sampled = np.mean([PAPER_COSTS[Scenario(*row)] for row in events])
    assert clinical_loss(0.7, 0.2) == pytest.approx(sampled, abs=0.06)


def test_costs_can_be_edited(tmp_path):
    path = tmp_path / "costs.csv"
    write_costs(path, PAPER_COSTS)
    assert read_costs(path) == PAPER_COSTS
    path.write_text(HEADER + "0,0,0,1,1,100\n")
    extra = clinical_loss(1, 1, read_costs(path)) - clinical_loss(1, 1)
    assert extra == pytest.approx(100 * 0.85 * 0.95 * 0.95 * 0.15)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0,0,1,0,0,5", "no scenario"),
        ("0,0.5,0,1,0,5", "no scenario"),
        ("0,0,0,1,0,5\n0,0,0,1,0,6", "two costs"),
        ("0,0,0,1,0,much", "must be a number"),
    ],
)
def test_a_bad_table_of_costs_is_refused(tmp_path, rows, cause):
    (tmp_path / "costs.csv").write_text(HEADER + rows)
    with pytest.raises(PulsewardenError, match=cause):
        read_costs(tmp_path / "costs.csv")
