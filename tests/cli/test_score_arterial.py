"""`score --kind arterial`, and the same from Python."""

import heapq
import io
import re

import numpy as np
import pandas as pd
import pytest

from pulsewarden import PulsewardenError, mask, plot, score, score_table
from pulsewarden.batch.tables import Table
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import KINDS
from tests.cli.test_score import rows_of, save

PATIENT = simulate(120, 120, 125)
PRESSURE = PATIENT.pressure(fs=125, flush=[(30, 33)], damped=[(80, 110)]).round(3)
WAVES = {"ecg_ii": PATIENT.ecg(125), "pleth": PATIENT.samples, "abp": PRESSURE}
MEANS = np.full(120, 70.0)


@pytest.fixture(scope="module")
def live():
    """Each kind's table, from every detector and from packets of 5 s, as in the service."""
    sources = [cut_packets("b", wave, 125, channel=name) for name, wave in WAVES.items()]
    sources.append(cut_packets("b", MEANS, 1, channel="abp_mean"))
    engine, packets = Engine(build_detectors()), heapq.merge(*sources, key=lambda p: p.start_us)
    outcomes = [each for packet in packets for each in engine.push([packet])] + engine.flush(["b"])
    tables = {kind: io.StringIO() for kind in ("arterial", "trends")}
    for kind, text in tables.items():
        Table(KINDS[kind]).write_csv(text, (x for o in outcomes for x in o.items.get(kind, [])))
    return {kind: text.getvalue() for kind, text in tables.items()}


@pytest.mark.parametrize(
    ("line", "flags"), [("ABP", []), ("ABP", ["--channel", "ABP"]), ("P7", ["--channel", "P7"])]
)
def test_beats_are_those_of_a_bed_that_also_sends_its_pleth_and_ecg(run, live, line, flags):
    path = save("a.csv", II=WAVES["ecg_ii"], PLETH=WAVES["pleth"], **{line: PRESSURE})
    assert run(path, "--kind", "arterial", *flags)[:2] == (0, live["arterial"])
    assert {"flush", "damped"} <= {row["reason"] for row in rows_of(live["arterial"])}


def test_a_lines_readings_are_judged_by_its_wave(run, live):
    columns = {**WAVES, "ABPm": MEANS.repeat(125)}
    _, out, _ = run(save("a.csv", **columns), "--kind", "trends")
    assert out == live["trends"]
    rows = rows_of(out)
    assert [(rows[at_s]["verdict"], rows[at_s]["basis"]) for at_s in (20, 33)] == [
        ("clean", "arterial"),
        ("artifact", "arterial"),
    ]


def test_a_file_without_a_line_is_explained(run):
    status, out, err = run(save("a.csv", PLETH=WAVES["pleth"], P7=PRESSURE), "--kind", "arterial")
    assert (status, out) == (1, "")
    assert re.search("it has 'PLETH', 'P7'.* --channel NAME=abp", err)
    save("a.csv", PLETH=WAVES["pleth"][:500], **{"ABP (mV)": PRESSURE[:500]})
    err = run("a.csv", "--kind", "arterial")[2]
    assert ("no unit of pressure" in err, "--channel" in err) == (True, False)
    with pytest.raises(PulsewardenError, match="needs a channel named 'abp' or 'art' or 'uap'"):
        score({"pleth": WAVES["pleth"]}, 125, kind="arterial")


def test_of_two_lines_the_one_that_is_judged_can_be_chosen(run):
    path = save("a.csv", UAP=PRESSURE[:1500], ABP=PRESSURE[:1500])
    for flags, channel in ([], "abp"), (["--channel", "UAP"], "uap"):
        _, out, err = run(path, "--kind", "arterial", *flags)
        assert {row["channel"] for row in rows_of(out)} == {channel}
        assert ("'UAP', 'ABP', only one" in err) == (not flags)


def test_a_files_only_column_is_the_line_if_its_name_says_nothing(run):
    rows = rows_of(run(save("a.csv", value=PRESSURE[:2500]), "--kind", "arterial")[1])
    assert ("abp", "clean") in {(row["channel"], row["verdict"]) for row in rows}


def test_a_unit_in_a_channels_name_is_converted_or_refused():
    kpa = PRESSURE[:2500] / 7.50062
    wanted = score_table(PRESSURE[:2500], 125, kind="arterial").systolic
    for source in ({"ABP (kPa)": kpa}, pd.DataFrame({"ABP (kPa)": kpa})):
        np.testing.assert_allclose(
            score_table(source, 125, kind="arterial").systolic, wanted, atol=0.11
        )
    with pytest.raises(PulsewardenError, match="mV"):
        score({"ABP (mV)": kpa}, 125, kind="arterial")


def test_a_mask_hides_the_flush_and_keeps_the_pressure():
    masked = mask(PRESSURE, 125, kind="arterial")
    assert np.isnan(masked[30 * 125 : 33 * 125]).all()
    np.testing.assert_array_equal(masked[5 * 125 : 25 * 125], PRESSURE[5 * 125 : 25 * 125])
    np.testing.assert_array_equal(mask({"ART": PRESSURE}, 125), masked)
    np.testing.assert_array_equal(mask(pd.Series(PRESSURE, name="ABP"), 125), masked)


def test_a_plot_marks_the_peaks_on_the_line():
    (strip,) = plot(WAVES, 125, kind="arterial", start_s=10, end_s=20).axes
    names = [label.get_text().split()[0] for label in strip.get_yticklabels()]
    assert names == ["abp", "pleth", "ecg_ii"]
    _, pleth, _, *marks = strip.lines
    heights = np.concatenate([line.get_ydata() for line in marks])
    assert len(heights) >= 19
    assert heights.min() > pleth.get_ydata().max()
