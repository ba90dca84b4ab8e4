"""What the parts of the benchmark share: their sizes, their inputs and their rows."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.pleth import Pleths

ROOT = Path(__file__).parents[1]


def _size(default: int, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Sizes:
    """How large each benchmark is. Each field is also a command-line flag."""

    repeats: int = _size(10, "scales the work that each cost is averaged over")
    beds: int = _size(3000, "of the whole service, and of the load with one request a packet")
    batch_beds: int = _size(5000, "of the load on the batch route")
    live_s: int = _size(600, "length of those loads")
    workers: int = _size(2, "of `serve` under a load")
    archive_after_s: int = _size(90, "under a load: short, so that the steady state comes early")
    monitors: int = _size(200, "real beds in the search's first trial")
    trial_s: int = _size(30, "length of each trial")
    search_s: int = _size(240, "time that the search may take")
    history_h: int = _size(96, "length of the long stay and the long recording")
    backfill_beds: int = _size(50, "beds that catch up; ten times as many are live")
    backfill_s: int = _size(3600, "length of their outage")
    faults: int = _size(1000, "how many")
    faults_s: int = _size(900, "time after which no more are made, and the results are compared")
    seed: int = _size(0, "of the faults' order and signals")

    @property
    def load_flags(self) -> tuple[object, ...]:
        return "--workers", self.workers, "--archive-after-s", self.archive_after_s


QUICK = Sizes(
    repeats=3,
    beds=600,
    batch_beds=600,
    live_s=20,
    monitors=30,
    trial_s=10,
    search_s=0,
    history_h=8,
    backfill_beds=5,
    backfill_s=900,
    faults=50,
)
TINY = Sizes(
    repeats=1,
    beds=10,
    batch_beds=10,
    live_s=5,
    workers=1,
    monitors=2,
    trial_s=5,
    search_s=0,
    history_h=2,
    backfill_beds=1,
    backfill_s=60,
    faults=6,
)
"""Sizes for the tests. They show that a part still runs, and are too small to measure anything."""


@dataclass(frozen=True)
class ResultRow:
    """One row of the printed table. `met` is None if the measure has no target."""

    measure: str
    result: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        met = "" if self.met is None else "yes" if self.met else "**no**"
        return f"| {self.measure} | {self.result} | {self.target} | {met} |"


@dataclass
class Bench:
    """The inputs that every part of the benchmark gets."""

    sizes: Sizes
    data_set: Path
    folder: Path
    """For scratch files, on the disk under test."""
    release: Path | None = None
    """A checkout to compare the start with."""

    @cached_property
    def pleths(self) -> Pleths:
        return Pleths.load(self.data_set)


def growth(measure: str, before_ms: float, after_ms: float, allowed: float = 0.2) -> ResultRow:
    """A row whose target is that the cost grows by at most the share `allowed`."""
    change = after_ms / before_ms - 1
    result = f"{before_ms:.3f} to {after_ms:.3f} ms: {change:+.0%}"
    return ResultRow(measure, result, f"at most {allowed:+.0%}", change <= allowed)
