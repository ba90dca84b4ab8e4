"""The tutorial's code runs, and gives what the page says.

To draw its pictures again, run this with `--basetemp DIR` and copy the PNG files to docs/images.
"""

import io
import re
import shlex
from contextlib import chdir
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from pulsewarden.cli import sample
from pulsewarden.simulator import simulate

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "tutorial.md").read_text()
SPOILT_S = [(42, 50), (95, 107), (141, 147)]


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S)


def is_spoilt(times_s):
    return np.any([(start_s < times_s) & (times_s < end_s) for start_s, end_s in SPOILT_S], axis=0)


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    """The variables that the page's code leaves behind, and the `folder` that it ran in."""
    names = {"folder": tmp_path_factory.mktemp("tutorial")}
    ((*command, file),) = map(shlex.split, blocks("sh"))
    assert command == ["pulsewarden", "sample"]
    with chdir(names["folder"]):
        sample.command(Path(file))
        for code in blocks("python"):
            exec(code, names)
    plt.close("all")
    return names


def test_the_table_is_the_one_shown(names):
    head, _, *rows = re.search(r"^\| foot_s.*?\n\n", PAGE, re.M | re.S)[0].strip().splitlines()
    text = "\n".join(line.strip("| ").replace(" | ", ",") for line in [head, *rows])
    shown = names["shown"].reset_index(drop=True)
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text)), shown, rtol=1e-4, atol=0.003)


def test_the_pictures_are_those_that_the_code_draws(names):
    pictures = re.findall(r"\]\(images/(\S+)\)", PAGE)
    assert sorted(pictures) == sorted(path.name for path in names["folder"].glob("*.png"))
    for name in pictures:
        drawn, kept = imread(names["folder"] / name), imread(DOCS / "images" / name)
        assert drawn.shape == kept.shape
        # Another Matplotlib may move a line by a pixel, so only the amount of each colour counts.
        np.testing.assert_allclose(drawn.mean(axis=(0, 1)), kept.mean(axis=(0, 1)), atol=0.01)


def test_the_comparison_is_the_one_reported(names):
    child = simulate(180, 110, 125)
    assert f"has {(~is_spoilt(child.peaks_s)).sum()} pulses outside" in PAGE
    for library, table in ("Pulsewarden", names["typical"]), ("NeuroKit2", names["theirs"]):
        spoilt = is_spoilt(table.peak_s).sum()
        beats = np.searchsorted(child.beats_s, table.peak_s) - 1
        error_s = (table.interval_s - (child.beats_s[beats] - child.beats_s[beats - 1])).abs()
        row = f"| {library} | {len(table) - spoilt} | {spoilt} | {1000 * error_s.mean():.1f} ms |"
        assert row in PAGE
