"""A window model in the engine, with one made by hand: its score is the window's mean."""

import numpy as np
import onnx
import pytest

from pulsewarden import score
from pulsewarden.detectors.windows import load
from pulsewarden.detectors.windows.model import INPUT_VERSION
from pulsewarden.engine import cut_packets
from pulsewarden.model_files import ModelError
from pulsewarden.scoring import detectors_for
from pulsewarden.simulator import simulate
from pulsewarden_training.export import save_model
from tests.engine.test_properties import new_engine, since, troubled
from tests.engine.toy import T0_US, play, total


def write_model(path, length=3840, threshold=0.45):
    proto = onnx.parser.parse_model(f"""
        <ir_version: 8, opset_import: ["" : 17]>
        mean (float[n, 1, {length}] samples) => (float[n] p) {{
            p = ReduceMean<axes = [1, 2], keepdims = 0>(samples)
        }}""")
    facts = {"input_version": INPUT_VERSION, "threshold": threshold, "provenance": {}}
    save_model(proto, path, kind="windows", name="mean", **facts)
    return str(path)


@pytest.fixture
def model(tmp_path):
    return write_model(tmp_path / "mean.onnx", threshold=0.38)


def test_a_model_judges_exactly_the_windows_samples_and_leaves_the_rest_to_the_pulses(model):
    samples = troubled(128)
    plain = score(samples, 128, kind="windows")
    for default, window in zip(
        plain, score(samples, 128, kind="windows", model=model), strict=True
    ):
        if default.p_artifact is None:
            assert window == default
            continue
        cut = samples[round(128 * window.start_s) : round(128 * window.end_s)]
        assert window.p_artifact == pytest.approx((cut.mean() - cut.min()) / np.ptp(cut), abs=6e-4)
        assert (window.verdict == "artifact") == (window.p_artifact >= 0.38) == bool(window.reason)
        assert (window.model, window.heart_rate) == ("mean", default.heart_rate)


@pytest.mark.parametrize(("fs", "packet_s"), [(62.5, 1), (300, 7.7)])
def test_its_rows_do_not_depend_on_cuts_or_restarts(model, fs, packet_s):
    outcomes, engine, sizes = [], new_engine(model), []
    for packet in cut_packets("bed", troubled(fs), fs, T0_US, packet_s):
        outcomes += engine.push([packet])
        engine.restore("bed", data := engine.snapshot("bed"))
        sizes.append(len(data))
    windows = since(total(outcomes + engine.flush(["bed"])))["windows"]
    assert windows == score(troubled(fs), fs, kind="windows", model=model)
    assert max(sizes) < 50_000 + 8 * 50 * fs


def test_switching_to_a_model_and_back_loses_no_window(model):
    packets, engine = list(cut_packets("bed", simulate(180).samples, 128, T0_US)), new_engine()
    outcomes = engine.push(packets[:12])
    engine.use(detectors_for("windows", model))
    outcomes += engine.push(packets[12:24])
    engine.use(detectors_for("windows"))
    windows = since(total([*outcomes, play(packets[24:], engine)]))["windows"]
    assert [each.start_s for each in windows] == list(range(0, 155, 5))
    assert [each.start_s for each in windows if each.model == "mean"] == list(range(60, 90, 5))


def test_a_model_for_other_inputs_is_refused_at_once(tmp_path):
    with pytest.raises(ModelError, match="does not take"):
        load(write_model(tmp_path / "short.onnx", length=100))
    with pytest.raises(ModelError, match="its kind is 'pulses'"):
        load("transformer")
