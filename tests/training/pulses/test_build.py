"""A tiny training, end to end, and what the shipped model makes of subjects that it never saw."""

import subprocess
import sys

import numpy as np
import pytest

import pulsewarden
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.tokens import INPUT_VERSION
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import OnnxModel
from pulsewarden.simulator import simulate
from pulsewarden_training.pulses.alignment import steady_pulses
from pulsewarden_training.pulses.comparison import compare, keep_labels
from pulsewarden_training.pulses.corpus import label_record, open_data_sets
from pulsewarden_training.pulses.labels import ARTIFACT
from pulsewarden_training.pulses.rhythms import RHYTHMS, respace
from pulsewarden_training.pulses.table import find_pulses
from pulsewarden_training.pulses.workspace import Recipe, Workspace


def provenance(model):
    return OnnxModel.open(model, kind="pulses", input_version=INPUT_VERSION).provenance


@pytest.mark.starts_first
def test_one_command_makes_two_models_that_tell_motion_from_rest(data_dir, tmp_path):
    sizes = "--most-records 8 --excerpts 300 --pretraining-steps 10 --steps 120"
    command = [sys.executable, "-m", "pulsewarden_training", "build", data_dir / "train"]
    subprocess.run([*command, *sizes.split()], cwd=tmp_path, check=True)
    samples = simulate(90, motion=[(40, 60)]).samples
    for name in ("knn", "transformer"):
        path = tmp_path / "runs" / "models" / f"{name}.onnx"
        items = [i for i in pulsewarden.score(samples, FS, model=str(path)) if i.peak_s]
        moving = np.mean([item.p_artifact for item in items if 42 < item.peak_s < 58])
        resting = np.mean([item.p_artifact for item in items if 5 < item.peak_s < 38])
        assert moving > resting + 0.3
        assert 10 <= len(provenance(path)["trained_on"]) < 16
        assert sys.prefix.encode() not in path.read_bytes()


def test_a_new_finder_learns_where_beats_are(data_dir, tmp_path):
    recipe = Recipe(0, 60, 2, 2, 0.5, most_records=6, finder_steps=300)
    work, simulation = Workspace(data_dir / "train", tmp_path, recipe), simulate(60, 90)
    assert work.finder_path.parent == tmp_path
    pulses = find_pulses(simulation.samples, FS, finder=work.finder)
    assert len(pulses) == pytest.approx(len(simulation.peaks_s), abs=4)


def test_the_comparison_covers_every_method_and_share(data_dir, tmp_path):
    work = Workspace(data_dir / "train", tmp_path, Recipe(0, 60, 2, 2, 0.5, most_records=3))
    results = list(compare(work))
    assert len({(r.method, r.gated, r.label_share) for r in results}) == 20
    assert len({r.figures["auroc"] for r in results}) > 4

    half = keep_labels(work.examples, 0.5, 0)
    sources = len(set(work.examples.source))
    assert len(set(half.source[np.isfinite(half.targets).any(axis=1)])) == round(sources / 2)

    with pytest.raises(PulsewardenError, match="a run with another seed"):
        Workspace(data_dir / "train", tmp_path, Recipe(1, 60, 2, 2, 0.5, most_records=3))


@pytest.fixture(scope="module")
def unseen(data_dir):
    seen = set(provenance("transformer")["trained_on"])
    return [
        label_record(data, record)
        for data in open_data_sets(data_dir / "train")
        for record in data.records
        if record.subject not in seen
    ]


def test_rhythms_that_the_ecg_confirms_are_left_alone(unseen):
    flagged = []
    for item in unseen:
        items = pulsewarden.score(item.samples, FS)
        which = np.searchsorted([i.end_s for i in items], item.pulses.upstroke_s)
        flagged += [items[k].verdict != "clean" for k in which]
    confirmed, irregular, rate_bpm, label = (
        np.concatenate([getattr(item.labels, name) for item in unseen])
        for name in ("confirmed", "irregular", "rate_bpm", "label")
    )
    confirmed &= label != ARTIFACT
    for chosen in (irregular, rate_bpm > 140, rate_bpm < 50):
        assert np.sum(confirmed & chosen) > 100
        assert np.mean(np.array(flagged)[confirmed & chosen]) <= 0.05


@pytest.mark.parametrize("rhythm", RHYTHMS)
def test_clean_pulses_stay_clean_in_any_rhythm(unseen, rhythm):
    rng, flagged = np.random.default_rng(0), []
    for runs in filter(None, map(steady_pulses, unseen[::2])):
        items = pulsewarden.score(respace(runs[0], RHYTHMS[rhythm](rng, 80), rng), FS)
        flagged += [item.verdict != "clean" for item in items if item.peak_s]
    assert len(flagged) > 1000
    assert np.mean(flagged) <= 0.05
