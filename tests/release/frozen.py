"""The fixtures that each release made. A release is a folder here that has a release.json."""

import json
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

T0_S = 1_767_254_340
"""When the signal of every data folder begins."""
SCORED_S, QUEUED_S, WHOLE_S = 125, 135, 180
"""Packets before the first were scored, and those up to the second only acknowledged."""
KEEP_ALL = [f"--{what}-retention-h=unlimited" for what in ("verdict", "waveform", "feed")]
"""Retention counts from when a thing was stored, and the fixtures get older every day."""


@dataclass(frozen=True)
class Release:
    folder: Path

    def __str__(self):
        return self.folder.name

    @property
    def model(self):
        """The path of a user's own model."""
        return str(self.folder / "ward.onnx")

    @cached_property
    def facts(self):
        """The model's name and input version, and what each bed state had been sent."""
        return json.loads((self.folder / "release.json").read_text())

    @cached_property
    def arrays(self):
        """A signal, with the bed states and tokens that were made from it."""
        return dict(np.load(self.folder / "pulses.npz"))

    @cached_property
    def known(self):
        """The data folder's keys, what its service answered, and the packets that follow."""
        with zipfile.ZipFile(self.folder / "data_folder.zip") as archive:
            return json.loads(archive.read("known.json"))

    def has(self, name):
        return (self.folder / f"{name}.zip").exists()

    def unpack(self, name, target):
        """`data_folder` becomes `target`/data, and `backup` becomes `target`/backup."""
        with zipfile.ZipFile(self.folder / f"{name}.zip") as archive:
            archive.extractall(target)


RELEASES = [Release(each.parent) for each in sorted(Path(__file__).parent.glob("*/release.json"))]
FIRST = Release(Path(__file__).with_name("fd8806c"))


def at(seconds):
    return datetime.fromtimestamp(T0_S + seconds, UTC).isoformat()


def seconds(text):
    return round(datetime.fromisoformat(text).timestamp() - T0_S, 3)


def assert_begins_with(new, old):
    """Items are compared on the fields that the release had, and in order within a channel."""
    for channel in {item.get("channel") for item in old}:
        now, then = ([x for x in items if x.get("channel") == channel] for items in (new, old))
        assert len(now) >= len(then), f"{len(then) - len(now)} items are gone"
        for item, stored in zip(now, then, strict=False):
            assert {key: item[key] for key in stored} == stored, f"{stored} became {item}"
