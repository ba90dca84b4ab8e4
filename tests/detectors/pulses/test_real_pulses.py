"""Beat finding and verdicts on a rater's peaks, at the recorded rate and at others."""

import numpy as np
import pytest

import pulsewarden
from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.measures import count_matches


@pytest.fixture(scope="module")
def children(data_dir):
    """The pleth and marked peaks of each child's record in which the rater found no artifact."""
    data = DataSet.open(data_dir / "evaluate" / "capnobase")
    return [
        (data.pleth(record), data.peaks(record))
        for record in data.records
        if float(record.columns["age_years"]) < 18
        and not any(label.artifact for label in data.labels(record))
    ]


@pytest.mark.filterwarnings("error:.*(upside down|not a pleth)")
@pytest.mark.parametrize("rate_bpm", [30, 40, 60, 100, 150, 200, 250, 300])
def test_a_childs_pulses_are_found_and_clean_at_any_rate(children, rate_bpm):
    assert len(children) >= 3
    for pleth, marked_s in children:
        speed = rate_bpm / 60 * np.median(np.diff(marked_s))
        items = pulsewarden.score(pleth.samples, pleth.fs * speed)
        found_s = speed * np.array([item.peak_s for item in items if item.peak_s is not None])
        assert count_matches(found_s, marked_s) >= 0.99 * max(len(found_s), len(marked_s))
        clean_s = sum(item.end_s - item.start_s for item in items if item.verdict == "clean")
        assert clean_s >= 0.98 * items[-1].end_s
