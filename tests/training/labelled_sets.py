"""Small simulated data sets, and a way to run `pulsewarden-train` on them in this process."""

import sys
from itertools import pairwise
from unittest import mock

import pytest
import wfdb

from pulsewarden.simulator import simulate
from pulsewarden_training.cli import main

FS = 128
SECONDS = 60
MOTION = [(12, 20), (40, 48)]


def true_labels(name):
    edges_s = [0, *(edge for span in MOTION for edge in span), SECONDS]
    return [
        (name, start_s, end_s, "artifact" if (start_s, end_s) in MOTION else "clean")
        for start_s, end_s in pairwise(edges_s)
    ]


def write_table(path, header, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [[header], *rows]))


def set_labels(folder, rows, header="record,start_s,end_s,label"):
    write_table(folder / "labels.csv", header, rows)


def make_set(folder, subjects=3, labels=true_labels):
    """Records r0, r1, ... of subjects s0, s1, ..., each with `MOTION` and marked peaks."""
    folder.mkdir(parents=True)
    names, peaks = [f"r{i}" for i in range(subjects)], []
    for i, name in enumerate(names):
        made = simulate(SECONDS, rate_bpm=90 + 6 * i, fs=FS, seed=i, motion=MOTION)
        write_record(folder, name, made.samples)
        peaks += [(name, time_s) for time_s in made.peaks_s]
    write_table(folder / "records.csv", "record,subject", [(n, f"s{n[1:]}") for n in names])
    write_table(folder / "peaks.csv", "record,time_s", peaks)
    set_labels(folder, [row for name in names for row in labels(name)])
    return folder


def write_record(folder, name, samples):
    wfdb.wrsamp(name, FS, ["NU"], ["PLETH"], samples[:, None], fmt=["16"], write_dir=str(folder))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def exit_of(*arguments):
    """0, or the error message."""
    argv = ["pulsewarden-train", *map(str, arguments)]
    with mock.patch.object(sys, "argv", argv), pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code


def train(*arguments):
    assert exit_of(*arguments) == 0
