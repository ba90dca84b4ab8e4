"""Measures `pulsewarden score` on a 12 s file, and compares it with an earlier release."""

import compileall
import resource
import shutil
import statistics
import subprocess
from collections.abc import Iterator
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from benchmarks.bench import ROOT, Bench, ResultRow
from benchmarks.pleth import FS
from tests.support.service import PROGRAM, clean_environment

_RECORDING_S = 12


class _Install:
    """A copy of a checkout's packages as pip leaves them: with bytecode, and no machine code."""

    def __init__(self, bench: Bench, checkout: Path) -> None:
        self._folder = folder = Path(mkdtemp(dir=bench.folder))
        for package in ("service/pulsewarden", "models/pulsewarden_models"):
            left_out = shutil.ignore_patterns("__pycache__")
            shutil.copytree(checkout / package, folder / Path(package).name, ignore=left_out)
        compileall.compile_dir(folder, quiet=1)
        self._file = folder / "short.csv"
        np.savetxt(self._file, bench.pleths.packets[0].ravel()[: _RECORDING_S * FS], "%.4f")

    def make_read_only(self) -> None:
        """Put a file wherever Numba would make a cache folder. Permissions would not stop root."""
        for cache in (self._folder / "pulsewarden" / "dsp" / "__pycache__", self._folder / "home"):
            shutil.rmtree(cache, ignore_errors=True)
            cache.touch()

    def score_s(self) -> float:
        """The processor time of one run of `score`."""
        home = str(self._folder / "home")
        env = clean_environment(PYTHONPATH=str(self._folder), HOME=home, XDG_CACHE_HOME=home)
        env.pop("NUMBA_CACHE_DIR", None)
        before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        command = [*PROGRAM, "score", str(self._file), "--fs", str(FS)]
        done = subprocess.run(command, env=env, cwd=self._folder, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def run(bench: Bench) -> Iterator[ResultRow]:
    installs = [_Install(bench, checkout) for checkout in (ROOT, bench.release) if checkout]

    def row(state: str, turns: int, times: int) -> ResultRow:
        runs_s = [[install.score_s() for install in installs] for _ in range(turns)]
        ours_s, *release_s = map(statistics.median, zip(*runs_s, strict=True))
        measure, result = f"`score` on {_RECORDING_S} s, {state}", f"{ours_s:.2f} s"
        if not release_s:
            return ResultRow(measure, result)
        result += (
            f": {release_s[0] / ours_s:.1f} times less than the release's {release_s[0]:.1f} s"
        )
        return ResultRow(measure, result, f"{times} times less", release_s[0] >= times * ours_s)

    yield row("cold", 1, 3)
    yield row("warm", min(bench.sizes.repeats, 3), 2)
    for install in installs:
        install.make_read_only()
    yield row("read-only", 1, 3)
