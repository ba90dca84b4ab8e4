import numpy as np
import pytest

from pulsewarden import score
from pulsewarden_training.evaluation.hard_cases import FS, make_case

pytestmark = pytest.mark.filterwarnings("ignore:.*upside down")


@pytest.mark.parametrize("rate_bpm", [30, 120, 300])
@pytest.mark.parametrize("case", ["ventilation", "sudden_tachycardia"])
def test_a_hard_cases_ecg_confirms_its_pulses(case, rate_bpm):
    """An ECG that the engine ignored would pass every case that the pleth alone passes."""
    phase = np.linspace(0, 1, 101)
    made = make_case(case, [phase**2 * np.exp(-9 * phase)], rate_bpm, np.random.default_rng(0))
    pulses = score({"pleth": made.samples, "ecg": made.ecg().samples}, FS)
    assert np.mean([pulse.ecg_confirmed is True for pulse in pulses]) > 0.8
