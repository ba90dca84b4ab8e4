"""What a plot shows."""

import pkgutil

import numpy as np
import pytest

import pulsewarden
from pulsewarden.drawing import draw
from pulsewarden.recordings import Signal
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Pulse, Verdict

PATIENT = simulate(90, 110, 125, motion=[(40, 48)])


def pulse(start_s, verdict=Verdict.CLEAN, typical=True):
    return Pulse(start_s, start_s + 1, verdict, 0.1, None, "m", start_s + 0.25, typical=typical)


def drawn(pulses):
    """The figure of these pulses on a pleth and an ECG."""
    wave = np.sin(2 * np.pi * np.arange(50 * len(pulses)) / 50)
    signals = [Signal.from_samples(wave, 50, channel) for channel in ("pleth", "ecg")]
    return draw("title", "pulses", signals, pulses)


def marks_of(axis):
    return [line for line in axis.lines if line.get_linestyle() == "None"]


def test_the_three_classes_of_pulse_differ_without_colour():
    figure = drawn([pulse(0), pulse(1, typical=False), pulse(2, Verdict.ARTIFACT, False)])
    strip = figure.axes[1]
    marks = marks_of(strip)
    assert [list(line.get_xdata()) for line in marks] == [[0.25], [1.25], [2.25]]  # on no ECG
    assert len({line.get_marker() for line in marks}) == 3
    (hatched,) = [bars for bars in strip.collections if bars.get_hatch()]
    assert [tuple(bar.get_extents().intervalx) for bar in hatched.get_paths()] == [(1, 2)]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels[:3] == ["clean, typical", "clean, not typical", "artifact"]


def test_a_long_clean_recording_shows_its_untypical_pulse():
    figure = drawn([pulse(start_s, typical=start_s != 580) for start_s in range(600)])
    assert figure.axes[-1].get_xlim() == (570, 600)


def test_no_module_can_take_the_functions_name():
    modules = {module.name for module in pkgutil.iter_modules(pulsewarden.__path__)}
    assert modules & set(pulsewarden.__all__) == set()


def test_peaks_lie_on_the_pleth_whichever_channel_comes_first():
    channels = {"II": PATIENT.ecg(250), "PLETH": PATIENT.samples}
    figure = pulsewarden.plot(channels, {"II": 250, "PLETH": 125}, start_s=10, end_s=20)
    (strip,) = figure.axes
    assert [label.get_text() for label in strip.get_yticklabels()] == ["PLETH", "II"]
    pleth, ecg = (line for line in strip.lines if line.get_linestyle() == "-")
    assert (len(pleth.get_xdata()), len(ecg.get_xdata())) == (1251, 2501)
    heights = np.concatenate([line.get_ydata() for line in marks_of(strip)])
    assert len(heights) >= 18
    assert np.median(heights) > np.quantile(pleth.get_ydata(), 0.8)
    assert heights.min() > ecg.get_ydata().max()


@pytest.mark.parametrize(
    ("start_s", "end_s", "strips"),
    [
        (35, 55, [(35, 55)]),
        (20, None, [(20, 90), (20, 130 / 3), (130 / 3, 200 / 3), (200 / 3, 90)]),
    ],
)
def test_a_span_is_drawn_alone_with_the_whole_recordings_verdicts(start_s, end_s, strips):
    figure = pulsewarden.plot(PATIENT.samples, 125, start_s=start_s, end_s=end_s)
    np.testing.assert_allclose([axis.get_xlim() for axis in figure.axes], strips)
    crosses = [m for axis in figure.axes for m in marks_of(axis) if m.get_marker() == "X"]
    table = pulsewarden.score_table(PATIENT.samples, 125)
    wanted = set(table.peak_s[table.verdict == "artifact"].dropna())
    assert {at_s for line in crosses for at_s in line.get_xdata()} == wanted != set()


def test_a_notebook_can_show_the_figure_and_pyplot_does_not_keep_it():
    figure = pulsewarden.plot(PATIENT.samples[:1250], 125)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert figure.canvas.manager is None


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ({"start_s": 20, "end_s": 10}, "must be before end_s"),
        ({"start_s": 90}, "runs from 0 to 90 s"),
        ({"end_s": "1:00"}, "end_s must be a number"),
        ({"start_s": np.nan}, "start_s must be a number"),
    ],
)
def test_a_bad_span_is_explained(span, message):
    with pytest.raises(pulsewarden.PulsewardenError, match=message):
        pulsewarden.plot(PATIENT.samples, 125, **span)


def test_only_trusted_readings_are_drawn_as_such_and_a_code_does_not_flatten_them():
    channels = {"pleth": PATIENT.samples[: 30 * 125], "spo2": [97] * 60 + [65535, 88]}
    (axis,) = pulsewarden.plot(channels, {"pleth": 125, "spo2": 1}, kind="trends").axes
    drawn_s = {
        line.get_label(): set(line.get_xdata()[np.isfinite(line.get_ydata())])
        for line in marks_of(axis)
    }
    assert set(range(10, 30)) <= drawn_s["clean, trusted"] < set(range(40))
    assert {*range(40, 60), 61} <= drawn_s["clean, unchecked"]
    assert axis.get_ylim()[1] < 100
