"""`pulsewarden score --jobs`: how much sooner two cores finish a folder than one."""

import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, ResultRow
from benchmarks.pleth import FS
from tests.support.service import PROGRAM, clean_environment

_RECORDINGS = 12
_GAIN = 1000


def run(bench: Bench) -> Iterator[ResultRow]:
    """Measure wall time, start-up included. This needs two idle cores."""
    hours = bench.sizes.history_h / 8
    folder = bench.folder / "catalogue"
    _write_recordings(bench, folder / "in", hours)
    _score(bench, folder / "in" / "0.hea", folder / "warm-up", 1)  # may have to compile
    turns = range(max(bench.sizes.repeats // 3, 1))
    pairs = [
        [_score(bench, folder / "in", folder / f"{turn}-{jobs}", jobs) for jobs in (1, 2)]
        for turn in turns
    ]
    ratios = [one_s / two_s for one_s, two_s in pairs]
    one_s, two_s = np.median(pairs, axis=0)
    ratio = statistics.median(ratios)
    same = _tables(folder / "0-1") == _tables(folder / "0-2")
    yield ResultRow(
        f"`score --jobs 2` on {_RECORDINGS} recordings of {hours:g} h",
        f"{two_s:.1f} s against {one_s:.1f} s: {ratio:.2f} times as fast "
        f"({min(ratios):.2f} to {max(ratios):.2f}), with {'the same' if same else 'other'} rows",
        "1.7 times, the same rows",
        same and ratio >= 1.7,
    )
    yield ResultRow(
        "The same when all is done", f"{_score(bench, folder / 'in', folder / '0-2', 2):.1f} s"
    )


def _write_recordings(bench: Bench, folder: Path, hours: float) -> None:
    """Write WFDB records. Each joins all the real pleths, starting at a different point."""
    folder.mkdir(parents=True)
    length = round(hours * 3600 * FS)
    loop = (bench.pleths.packets.ravel() * _GAIN).round().clip(-32767, 32767).astype("<i2")
    for n in range(_RECORDINGS):
        np.resize(np.roll(loop, n * len(loop) // _RECORDINGS), length).tofile(folder / f"{n}.dat")
        header = f"{n} 1 {FS} {length}\n{n}.dat 16 {_GAIN}/NU 16 0 0 0 0 PLETH\n"
        (folder / f"{n}.hea").write_text(header)


def _score(bench: Bench, recordings: Path, out: Path, jobs: int) -> float:
    command = [*PROGRAM, "score", recordings, "--out", out, "--jobs", str(jobs)]
    environment = clean_environment(XDG_CACHE_HOME=str(bench.folder))
    started_s = time.monotonic()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.monotonic() - started_s


def _tables(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}
