import json
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

from pulsewarden_training.datasets import DataSet
from pulsewarden_training.evaluation.measures import ONE_SUBJECT, Cases
from pulsewarden_training.labelling.pulses import LabelsError
from pulsewarden_training.study.methods import CLASSIFIERS, RESAMPLINGS, balance
from pulsewarden_training.study.pool import LabelSource, Pool, gather
from pulsewarden_training.study.protocol import (
    BEST,
    Split,
    StudyProtocol,
    folds,
    pool_of,
    run_study,
    task_of,
)
from tests.training.labelled_sets import make_set, train


def make_pool(pulses=1000, subjects=10):
    """One pulse in five has two humps in place of one."""
    rng = np.random.default_rng(0)
    classes = (rng.random(pulses) < 0.2).astype(np.intp)
    phase = np.linspace(0, 2 * np.pi, 256)
    forms = np.sin(np.outer(1 + 3 * classes, phase) + rng.normal(0, 0.3, (pulses, 1)))
    owners = rng.integers(subjects, size=pulses)
    return Pool(forms.astype(np.float32), classes, owners, np.arange(pulses), np.ones(pulses))


def test_only_the_random_split_has_subjects_on_both_sides():
    pool = make_pool()
    found = [*folds(pool, seed=0), *folds(pool, seed=1)]
    assert [fold.split for fold in found] == [Split.RANDOM, Split.SUBJECT] * 2
    for fold in found:
        assert sorted([*fold.train, *fold.test]) == list(range(1000))
        assert len(fold.test) == pytest.approx(300, abs=50)
        shared = np.intersect1d(pool.subjects[fold.train], pool.subjects[fold.test])
        assert len(shared) == (10 if fold.split == Split.RANDOM else 0)


def test_nothing_of_the_test_pulses_or_hidden_labels_reaches_training():
    pool = make_pool()
    fold = next(folds(pool, 0))
    task, _ = task_of(pool, fold, BEST, epochs=1)
    pool.forms[fold.test] = 0
    pool.classes[np.r_[fold.test, fold.train[50:]]] = 1
    again, _ = task_of(pool, fold, BEST, epochs=1)
    for part in ("forms", "classes", "unlabelled"):
        np.testing.assert_array_equal(getattr(again, part), getattr(task, part))
    assert (len(task.test), len(task.unlabelled)) == (300, 650)


def test_the_papers_protocol_splits_a_small_pool_of_whole_windows():
    place = np.arange(10_000)
    windows = place // 50
    pool = Pool(
        place[:, None].astype(np.float32), place % 2, windows % 100, windows, np.ones(10_000)
    )
    paper = BEST._replace(protocol=StudyProtocol.PAPER, resampling="None")
    small = pool_of(pool, paper, seed=0)
    assert len(small.classes) == 4006  # a twentieth of 1,571 windows of 51 pulses
    assert sorted(np.unique(small.windows, return_counts=True)[1]) == [6] + [50] * 80
    assert len(np.unique(small.subjects)) == 81

    fold = next(folds(small, 0))
    task, _ = task_of(small, fold, paper, epochs=1)
    assert (len(task.forms), len(task.unlabelled), len(task.test)) == (1402, 1402, 1202)
    supervised, _ = task_of(small, fold, paper._replace(classifier="KNN"), epochs=1)
    assert len(supervised.forms) == 2804
    assert not np.isin(task.test, supervised.forms).any()


def test_an_artifact_that_differs_only_in_height_is_found_only_with_height_kept():
    pool = make_pool()
    tall = np.random.default_rng(1).random(1000) < 0.2
    pool = replace(pool, classes=tall.astype(np.intp), heights=np.where(tall, 3.0, 1.0))

    def f1(keep_height):
        setting = BEST._replace(protocol=StudyProtocol.PAPER, keep_height=keep_height)
        own = pool_of(pool, setting, seed=0)
        fold = next(folds(own, 0))
        score = CLASSIFIERS[setting.classifier](task_of(own, fold, setting, epochs=1)[0])
        return Cases.of(0, score, score > 0.5, own.classes[fold.test] == 1).f1(ONE_SUBJECT)

    assert f1(keep_height=False) < 0.5 < 0.9 < f1(keep_height=True)


@pytest.mark.parametrize(
    ("name", "counts"),
    list(zip(RESAMPLINGS, [(80, 20), (20, 20), *[(80, 80)] * 3, (40, 40)], strict=True)),
)
def test_resampling_gives_the_expected_classes(name, counts):
    forms, classes = np.random.default_rng(0).normal(size=(100, 4)), np.repeat([0, 1], [80, 20])
    assert np.bincount(balance(name, forms, classes, 0)[1]) == pytest.approx(counts, abs=4)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_every_classifier_learns_an_easy_task(name):
    pool = make_pool()
    fold = next(folds(pool, 0))
    task, _ = task_of(pool, fold, BEST._replace(label_share=0.1), epochs=12)
    score = CLASSIFIERS[name](task)
    assert Cases.of(0, score, score > 0.5, pool.classes[fold.test] == 1).f1(ONE_SUBJECT) > 0.9


def test_a_handful_of_pulses_is_too_few():
    with pytest.raises(LabelsError, match="too few for the study"):
        run_study(make_pool(pulses=20), repeats=1, epochs=1, seed=0)


def test_rule_labels_come_from_the_ecg(data_dir):
    pool = gather(
        DataSet.open(data_dir / "train" / "icu-alarms"), LabelSource.RULE, 500, 10, seed=0
    )
    assert pool.forms.shape == (500, 256)
    assert 0 < pool.classes.mean() < 0.5
    assert np.median(pool.heights) == pytest.approx(1, abs=0.05)
    assert 5 < len(np.unique(pool.subjects)) <= 10


@pytest.mark.parametrize("flags", [[], ["--protocol", "paper", "--keep-height"]])
def test_the_command_writes_tables_and_figures(tmp_path, flags):
    folder, out = make_set(tmp_path / "ward", subjects=5), tmp_path / "out"
    train("study", folder, "--out", out, "--repeats", 1, "--epochs", 1, *flags)
    study, tables = json.loads((out / "study.json").read_text()), (out / "study.md").read_text()

    assert (study["labels"], study["subjects"]) == ("given", 5)
    assert {result["split"] for result in study["results"]} == set(Split)
    for name in [*CLASSIFIERS, *RESAMPLINGS, "2.5%", "5%", "7.5%", "10%"]:
        assert f"| {name} " in tables
    knn = [(r["protocol"], r["keep_height"]) for r in study["results"] if r["classifier"] == "KNN"]
    assert set(knn) == {("paper", True) if flags else ("whole", False)}
    assert all(f"| {name} " in tables for name in ("whole, z-scored", "paper, height kept"))
    assert "0.89 / 0.95 / 0.92 / 0.98" in tables  # the paper's KNN
    assert all(imread(out / f"{name}.png").std() for name in ("comparison", "propagation", "fcn"))
