"""Labels from the arterial line."""

import numpy as np
import pytest

from pulsewarden.dsp.resample import FS
from pulsewarden.errors import PulsewardenError
from pulsewarden.simulator import simulate
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.pulses.corpus import add_pressure, read_record
from pulsewarden_training.pulses.labels import ARTIFACT, CLEAN, with_pressure
from pulsewarden_training.pulses.pressure import compare_with_pressure
from tests.training.pulses.test_labels import labelled


def pressure_of(simulation):
    """In mmHg, and 0.4 s ahead of the pleth."""
    return 80 + 10 * np.roll(simulation.samples - simulation.samples.mean(), -51) / 300


def between(pulses, start_s, end_s):
    return (pulses.start_s > start_s) & (pulses.end_s < end_s)


def both_labels(simulation, pressure):
    pulses, labels = labelled(simulation)
    comparison = compare_with_pressure(pulses, simulation.samples, pressure)
    return pulses, labels.label, with_pressure(labels, pulses, comparison).label


def test_movement_in_fibrillation_is_labelled_where_the_ecg_cannot_tell():
    heart = simulate(180, 90, af=True)
    pressure = pressure_of(heart)
    heart.samples[60 * FS : 68 * FS] += np.ptp(heart.samples) * np.sin(np.arange(8 * FS) / 32)
    pulses, by_ecg, by_both = both_labels(heart, pressure)
    moving, still = between(pulses, 60, 68), ~between(pulses, 58, 70)
    assert np.sum(by_both[moving] == ARTIFACT) > np.sum(by_ecg[moving] == ARTIFACT)
    assert not np.any(by_both[moving] == CLEAN)
    assert np.mean(by_both[still] == CLEAN) > 0.9


def test_a_weak_beat_that_the_line_has_too_is_the_hearts():
    heart = simulate(180, 90)
    pulses, _ = labelled(heart)
    start, end = round(pulses.start_s[100] * FS), round(pulses.end_s[100] * FS)
    foot = heart.samples[start]
    heart.samples[start:end] = foot + 0.4 * (heart.samples[start:end] - foot)
    _, by_ecg, by_both = both_labels(heart, pressure_of(heart))
    assert (by_ecg[100], by_both[100]) == (ARTIFACT, CLEAN)


@pytest.mark.parametrize("fault", ["flush", "missing", "another patient"])
def test_a_faulty_line_condemns_no_pulse(fault):
    heart = simulate(180, 90, af=True)
    pressure = pressure_of(simulate(180, 70, seed=5) if fault == "another patient" else heart)
    if fault == "flush":
        pressure[60 * FS : 63 * FS] = 300
    if fault == "missing":
        pressure[:] = np.nan
    _, by_ecg, by_both = both_labels(heart, pressure)
    assert np.array_equal(by_both == ARTIFACT, by_ecg == ARTIFACT)


def test_a_record_takes_the_line_of_its_own_name(data_dir):
    data, lines = (DataSet.open(data_dir / part / "icu-alarms") for part in ("train", "arterial"))
    without, has_one = (read_record(data, r) for r in data.records if r.name in ("a103l", "v571l"))
    first, second = add_pressure([without, has_one], lines)
    assert first.pressure is None
    assert second.pressure.shape == has_one.samples.shape
    assert 40 < np.nanmedian(second.pressure) < 140
    with pytest.raises(PulsewardenError, match="no record in icu-alarms has a channel 'abp'"):
        add_pressure([without], lines)
