"""`score_table` gives one table for one signal, whatever holds the signal."""

import io
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from pandas.testing import assert_frame_equal

import pulsewarden
from pulsewarden import PulsewardenError, score, score_table
from pulsewarden.batch.tables import Table
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import KINDS, Pulse

ROOT = Path(__file__).parents[1]
PATIENT = simulate(40, 110, 125, motion=[(20, 26)])
TIMES_S = np.arange(len(PATIENT.samples)) / 125
DATES = pd.Timestamp("2026-03-29T00:59:50Z") + pd.to_timedelta(TIMES_S, "s")
CHANNELS = {"PLETH": PATIENT.samples, "II": PATIENT.ecg(125)}
FRAME = pd.DataFrame({"time_s": TIMES_S, **CHANNELS})


@pytest.fixture(scope="module")
def checked():
    return score_table(CHANNELS, 125)


def test_the_table_has_the_commands_columns_and_values(checked):
    Table(Pulse).write_csv(text := io.StringIO(), score(CHANNELS, 125))
    written = pd.read_csv(io.StringIO(text.getvalue()), dtype=checked.dtypes.to_dict())
    assert_frame_equal(checked, written)
    assert 30 < len(checked[checked.typical]) < len(checked)
    assert {type(verdict) for verdict in checked.verdict} == {str}


def test_an_empty_table_has_the_same_columns_and_types(checked):
    assert_frame_equal(score_table([], 125), checked[:0])


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_a_table(kind):
    assert list(Table(KINDS[kind]).to_frame([]))[:2] == ["start_s", "end_s"]


@pytest.mark.parametrize(
    ("frame", "fs"),
    [
        (FRAME, None),
        (FRAME.set_index("time_s"), None),
        (pd.DataFrame(CHANNELS), 125),
        (pd.DataFrame(CHANNELS), np.array([[125]])),  # as from a MATLAB file
        (pd.DataFrame(CHANNELS), {"PLETH": 125, "II": 125}),
        (pd.DataFrame(CHANNELS, DATES), None),
        (pd.DataFrame(CHANNELS, DATES.tz_convert("Europe/Paris")), None),  # The clocks go forward.
        (pd.DataFrame(CHANNELS, pd.to_timedelta(TIMES_S, "s")), 125),
        (pd.DataFrame({"when": DATES, "note": "a", "RESP": 0.0, **CHANNELS}), None),
        (FRAME.convert_dtypes(), None),
    ],
)
def test_a_dataframe_gives_the_table_of_its_samples(frame, fs, checked):
    before = frame.copy()
    assert_frame_equal(score_table(frame, fs), checked)
    assert_frame_equal(frame, before)


def test_a_file_is_checked_by_its_ecg_unless_told_otherwise(tmp_path, checked):
    FRAME.to_csv(path := tmp_path / "a.csv", index=False)
    assert_frame_equal(score_table(path), checked)
    alone = score_table(PATIENT.samples, 125)
    assert alone.ecg_confirmed.isna().all()
    assert_frame_equal(score_table(str(path), with_ecg=False), alone)
    assert_frame_equal(score_table(pd.Series(PATIENT.samples, DATES, name="finger")), alone)
    assert_frame_equal(score_table(pd.DataFrame(PATIENT.samples), 125), alone)


def test_rows_that_were_dropped_are_a_gap():
    with pytest.warns(UserWarning, match="times jump ahead") as warnings:
        table = score_table(FRAME[~FRAME.time_s.between(10, 14.999)])
    assert warnings[0].filename == __file__
    gap = table[table.verdict == "no_data"]
    assert (gap.start_s.min(), gap.end_s.max(), table.end_s.max()) == (10, 15, 40)


def test_advice_names_keywords_that_work(checked):
    odd = FRAME.rename(columns={"PLETH": "finger"}).assign(finger=-PATIENT.samples)
    with pytest.raises(PulsewardenError, match=r"`channel`: 'finger', 'II'.* are 'pleth'"):
        score_table(odd)
    with pytest.warns(UserWarning, match="invert=True"):
        score_table(odd, channel="finger")
    assert_frame_equal(score_table(odd, channel="finger", invert=True), checked)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (PATIENT.samples, {}, "fs must be a number"),
        (pd.DataFrame(CHANNELS), {}, "give `fs`"),
        (FRAME, {"fs": "125"}, "fs must be a number of samples a second, not '125'"),
        (FRAME, {"kind": "coherence"}, "needs a channel named 'ir' or 'red', but has only"),
        ({}, {"fs": 125}, "but has none"),
        (FRAME[:0], {}, "no samples"),
        (FRAME, {"kind": "beats"}, "choose from pulses"),
        ("absent.csv", {}, "absent.csv: No such file"),
        (PATIENT.samples, {"fs": 125, "invert": True}, "invert applies only to a file"),
        (FRAME, {"alarms": []}, "go together"),
    ],
)
def test_bad_input_is_explained(source, options, message):
    with pytest.raises(PulsewardenError, match=message):
        score_table(source, **options)


def test_the_package_and_its_citation_state_one_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert pulsewarden.__version__ == citation["version"] == version
    assert {"cff-version", "message", "title"} <= set(citation)
    assert [list(author) for author in citation["authors"]] == [["name"]]  # a group, not a person
