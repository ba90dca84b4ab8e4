"""Bed states, token values and a model file of each release open and go on."""

import msgspec
import numpy as np
import pytest

from pulsewarden import score
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp import measures
from pulsewarden.dsp.beats import STEPS
from pulsewarden.dsp.conditioning import condition
from pulsewarden.dsp.measuring import measure_pulses
from pulsewarden.dsp.resample import resample
from pulsewarden.dsp.segments import END, START
from pulsewarden.dsp.tokens import ENCODERS
from pulsewarden.engine import Engine, SnapshotError, cut_packets
from pulsewarden.signals import reading
from pulsewarden_training.labelling.tuning import save_tuned
from pulsewarden_training.pulses.examples import Examples
from pulsewarden_training.pulses.fitting import fine_tune
from pulsewarden_training.pulses.network import load_network
from pulsewarden_training.pulses.table import find_pulses
from tests.engine.toy import assert_tiled
from tests.release.frozen import RELEASES

FS, START_S, WHOLE_S = 125, 1_767_254_400, 100
STATES = [(release, name) for release in RELEASES for name in release.facts["states"]]
each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def pleth_of(release):
    return release.arrays["pleth"].astype(float)


def go_on(release, name, model):
    """The items by kind, once a state has been sent the rest of what it was being sent."""
    sent_s = release.facts["states"][name]["sent_s"]
    packets = [
        reading("bed", (START_S + at_s) * 10**6, channel, value)
        for at_s in range(sent_s.get("readings", WHOLE_S), WHOLE_S)
        for channel, value in release.facts["readings"].items()
    ]
    for channel in ("pleth", "ecg"):
        since_s = sent_s.get(channel, WHOLE_S)
        samples = release.arrays[channel][since_s * FS :].astype(float)
        packets += cut_packets("bed", samples, FS, (START_S + since_s) * 10**6, channel=channel)
    packets.sort(key=lambda packet: (packet.start_us, packet.is_reading))

    engine, items = Engine(build_detectors(models={"pulses": model})), {}
    engine.restore("bed", release.arrays[f"{name}_state"].tobytes())
    outcomes = [outcome for packet in packets for outcome in engine.push([packet])]
    for outcome in outcomes + engine.flush(["bed"]):
        for kind, found in outcome.items.items():
            items.setdefault(kind, []).extend(found)
    return items


@pytest.mark.parametrize("whose", ["own model", "shipped model"])
@pytest.mark.parametrize(("release", "name"), STATES, ids=str)
def test_a_state_goes_on_where_it_stopped(release, name, whose):
    state, model = release.facts["states"][name], release.model if whose == "own model" else None
    items = go_on(release, name, model)
    pulses, windows = items["pulses"], items["windows"]
    assert_tiled(pulses)
    assert pulses[0].start_s == release.arrays[f"{name}_end_s"]
    assert pulses[-1].end_s == START_S + WHOLE_S

    # Pulses that were waiting for the ECG keep the scores that the release gave them.
    held = pulses[: len(state.get("held_scores", []))]
    assert [pulse.p_artifact for pulse in held] == state.get("held_scores", [])
    assert all(pulse.verdict == "clean" and pulse.ecg_confirmed for pulse in held)

    # After a silence, the first pulse is one that was cut in two.
    fresh = {round(each.peak_s, 2): each for each in score(pleth_of(release), FS, model=model)}
    for pulse in pulses[len(held) + state.get("flushed", False) :]:
        if not 68 < pulse.start_s - START_S < 80:
            twin = fresh[round(round(pulse.peak_s - START_S, 3), 2)]
            assert pulse.verdict == twin.verdict
            assert pulse.p_artifact == pytest.approx(twin.p_artifact, abs=0.05)

    assert np.diff([window.start_s for window in windows]).tolist() == [5] * (len(windows) - 1)
    rates_bpm = [window.heart_rate for window in windows if window.heart_rate]
    assert len(rates_bpm) >= len(windows) - 2
    assert rates_bpm == pytest.approx([110] * len(rates_bpm), rel=0.03)
    if "ecg" in state["sent_s"]:
        assert items["ecg"][-1].end_s == START_S + WHOLE_S

    for channel, judged in state.get("judged_readings", {}).items():
        own = [item for item in items["trends"] if item.channel == channel]
        assert [item.start_s - START_S for item in own] == list(range(judged, WHOLE_S))
        still = [item for item in own if item.start_s < START_S + 68]
        assert all(item.verdict == "clean" and item.basis != "series" for item in still)


@each_release
@pytest.mark.parametrize(
    ("fields", "value"),
    [
        (("tokens", "curves"), ("<f4", (2, 41), bytes(2 * 41 * 4))),
        (("notes", "measures"), ("<f8", (1, 8), bytes(64))),
        (("tail",), ("<f8", (3,), bytes(24))),
        (("samples",), ("<f4", (2,), bytes(8))),
        (("frontier",), 10**6),
        (("anchor",), 5),
        (("received",), 10**7),
        (("fs",), 0.0),
    ],
)
def test_a_state_that_does_not_fit_is_refused_on_loading(release, fields, value):
    data = release.arrays["steady_state"].tobytes()
    bed, states = msgspec.msgpack.decode(data[1:])
    stream = states["pulses"]["track"]["stream"]
    (field,) = stream.keys() & fields  # Its name in this release.
    stream[field] = value
    with pytest.raises(SnapshotError, match="damaged"):
        Engine(build_detectors()).restore("bed", data[:1] + msgspec.msgpack.encode((bed, states)))


@each_release
def test_the_same_cuts_give_the_same_tokens(release):
    raw = resample(pleth_of(release)[55 * FS : 90 * FS], float(FS), 0, 0, 35 * 128)
    rows, old = release.arrays["segments"], release.arrays["tokens"]
    assert (rows[1:, START] == rows[:-1, END]).all()
    nothing = (
        np.empty((0, measures.CURVE_POINTS), np.float32),
        np.empty((0, measures.MEASURE_COUNT)),
    )
    found = measure_pulses(*condition(raw), np.zeros(STEPS, np.float32), rows, 0.0, *nothing)
    # Features that later encoders added need the finder's output, which is left out here.
    new = ENCODERS[1].encode(*found)
    # A hop's filters see 12 s and these see it all, which moves the band-passed shape a little.
    np.testing.assert_allclose(new, old[:, : ENCODERS[1].size], atol=0.05)
    steady = [ENCODERS[1].place_of(name) for name in ("height_to_usual", "noise", "bend", "jump")]
    np.testing.assert_allclose(new[:, steady], old[:, steady], atol=0.002)


@each_release
def test_a_quiet_signal_is_cut_and_encoded_as_it_was(release):
    old = release.arrays["tokens"][:20]
    tokens = find_pulses(pleth_of(release)[55 * FS : 90 * FS], FS).tokens
    np.testing.assert_allclose(tokens[:20, : old.shape[1]], old, atol=1e-4)


@each_release
def test_tokens_decode_to_measures_that_encode_to_them(release):
    tokens, encoder = release.arrays["tokens"], ENCODERS[release.facts["input_version"]]
    np.testing.assert_allclose(encoder.encode(*encoder.decode(tokens)), tokens, atol=1e-4)


def assert_tells_motion(pleth, model, name):
    pulses = score(pleth, FS, model=model)
    assert {pulse.model for pulse in pulses} == {name}
    assert all(pulse.verdict == "clean" for pulse in pulses if 3 < pulse.end_s < 68)
    assert np.mean([pulse.verdict == "artifact" for pulse in pulses if 71 < pulse.end_s < 78]) > 0.8


@each_release
def test_a_users_model_file_keeps_serving(release):
    assert_tells_motion(pleth_of(release), release.model, release.facts["model"])


@each_release
def test_a_users_model_file_can_be_adapted_further(tmp_path, release):
    network, pulses = load_network(release.model), find_pulses(pleth_of(release), FS)
    examples = Examples.of(pulses, (pulses.end_s > 70) * (pulses.start_s < 78.0))
    fine_tune(network, examples, steps=3, seed=0, learning_rate=1e-4)
    save_tuned(network, release.model, tmp_path / "tuned.onnx", "tuned", {})
    assert_tells_motion(pleth_of(release), tmp_path / "tuned.onnx", "tuned")
