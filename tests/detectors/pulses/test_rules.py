import numpy as np
import pytest

from pulsewarden.detectors.pulses.rules import judge
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.stream import PulseStream

BEAT = np.interp(np.arange(FS), [0, 20, 30, 100, FS], [0, 0.95, 1, 0.1, 0])


def flagged_with_a_model_that_doubts_nothing(samples):
    verdicts = [
        judgement.verdict
        for hop in PulseStream(FS).push(samples)
        for judgement in judge(hop, [0.0] * (hop.stop - hop.first), 0.5, None)[0]
    ]
    assert len(verdicts) > 15
    return len(verdicts) - verdicts.count("clean")


@pytest.mark.parametrize(
    ("cut", "step", "seconds", "flagged"),
    [
        (60, 0.4, 0.4, 1),  # short, with a clear step
        (80, 0.12, 0.9, 1),  # long, with a slight one
        (80, 0.12, 0.3, 0),
        (100, 0.1, 0.9, 0),  # a pause, resting in the trough
    ],
)
def test_a_held_value_is_flagged_by_rule_and_a_pause_is_not(cut, step, seconds, flagged):
    level = BEAT[cut] - step
    spoilt = [BEAT[:cut], np.full(round(seconds * FS), level), np.linspace(level, 0, FS - cut)]
    samples = np.concatenate([*[BEAT] * 12, *spoilt, *[BEAT] * 12])
    assert flagged_with_a_model_that_doubts_nothing(samples) == flagged
