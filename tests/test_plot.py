"""What a plot of pulses shows."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from pulsewarden.plot import draw
from pulsewarden.recordings import Signal
from pulsewarden.verdicts import Pulse, Verdict


def pulse(start_s, verdict=Verdict.CLEAN, typical=True):
    return Pulse(start_s, start_s + 1, verdict, 0.1, None, "m", start_s + 0.25, typical=typical)


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Draws pulses on a pleth and an ECG, and gives the figure that was saved."""

    def figure_of(pulses):
        figures, save = [], Figure.savefig
        monkeypatch.setattr(
            Figure, "savefig", lambda own, *a, **k: (figures.append(own), save(own, *a, **k))
        )
        wave = np.sin(2 * np.pi * np.arange(50 * len(pulses)) / 50)
        signals = [Signal.from_samples(wave, 50, channel) for channel in ("pleth", "ecg")]
        draw(tmp_path / "plot.png", "title", signals, pulses)
        return figures[0]

    return figure_of


def test_the_three_classes_of_pulse_differ_without_colour(drawn):
    figure = drawn([pulse(0), pulse(1, typical=False), pulse(2, Verdict.ARTIFACT, False)])
    strip = figure.axes[1]
    marks = [line for line in strip.lines if line.get_linestyle() == "None"]
    assert [list(line.get_xdata()) for line in marks] == [[0.25], [1.25], [2.25]]  # on no ECG
    assert len({line.get_marker() for line in marks}) == 3
    (hatched,) = [bars for bars in strip.collections if bars.get_hatch()]
    assert [tuple(bar.get_extents().intervalx) for bar in hatched.get_paths()] == [(1, 2)]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels[:3] == ["clean, typical", "clean, not typical", "artifact"]


def test_a_long_clean_recording_shows_its_untypical_pulse(drawn):
    figure = drawn([pulse(start_s, typical=start_s != 580) for start_s in range(600)])
    assert figure.axes[-1].get_xlim() == (570, 600)
