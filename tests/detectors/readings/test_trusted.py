"""`trusted` is true only where a wave bears a reading out."""

import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Verdict

SECONDS = 60


def judged(channel, value, waves=(), **options):
    """Items of a channel that shows `value` each second, beside those waves of a heart at 120."""
    patient = simulate(SECONDS, 120, **options)
    signals = {"pleth": (patient.samples, patient.fs), "ecg": (patient.ecg(), 250.0)}
    sent = {wave: signals[wave] for wave in waves} | {channel: (np.resize(value, SECONDS), 1.0)}
    samples, rates = ({name: each[part] for name, each in sent.items()} for part in (0, 1))
    return score(samples, rates, kind="trends")


@pytest.mark.parametrize(
    ("channel", "value", "waves", "trusted"),
    [
        ("spo2", 97, ["pleth"], True),
        ("spo2", 45, ["pleth"], True),
        ("spo2", [97, 12], [], None),
        ("spo2", 97, ["ecg"], None),
        ("spo2_2", 97, ["pleth"], None),
        ("pulse", 120, ["pleth"], True),
        ("pulse", 120, ["ecg"], None),
        ("pulse", 146, ["pleth"], None),
        ("pulse", 200, ["pleth", "ecg"], False),
        ("hr", 120, ["ecg"], True),
        ("hr", 120, ["pleth"], True),
        ("hr", 146, ["ecg"], None),
        ("hr", 200, ["pleth"], None),
        ("hr", 30, ["ecg"], False),
        ("temp", 37, ["pleth", "ecg"], None),
        ("cvp_mean", [7, 8], ["pleth", "ecg"], None),
    ],
)
def test_only_a_wave_that_fits_the_value_makes_it_trusted(channel, value, waves, trusted):
    assert {item.trusted for item in judged(channel, value, waves)[20:]} == {trusted}


def test_a_reading_is_distrusted_exactly_when_it_is_not_clean():
    items = judged("spo2", [97] * 9 + [np.nan], ["pleth"], motion=[(15, 20)], loose=[(40, 50)])
    assert {item.verdict for item in items} == set(Verdict)
    assert all((item.trusted is False) == (item.verdict != Verdict.CLEAN) for item in items)


@pytest.mark.parametrize(
    ("channel", "value"),
    [("spo2", 101), ("spo2", -1), ("spo2_2", 255), ("pulse", 65535), ("abp_mean", -999)],
)
@pytest.mark.parametrize("waves", [[], ["pleth"]])
def test_an_impossible_value_is_no_value(channel, value, waves):
    items = judged(channel, value, waves)
    assert {(each.verdict, each.trusted) for each in items} == {(Verdict.NO_DATA, False)}
    assert items[-1].value == value
