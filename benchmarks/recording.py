"""Measures the time and memory of `pulsewarden score` on a recording of several days."""

import subprocess
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.bench import Bench, ResultRow, growth
from benchmarks.pleth import FS, PACKET_S
from tests.support.service import PROGRAM, clean_environment

_GAIN = 1000
# A process inherits its parent's peak memory figure. So a small process starts the measured one.
_GO_BETWEEN = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def run(bench: Bench) -> Iterator[ResultRow]:
    hours = bench.sizes.history_h
    # The first run may also have to compile the engine's kernels.
    start_up_s = min(_score(bench, 1 / 60)[0] for _ in range(2))
    short_s, _ = _score(bench, hours / 4)
    long_s, peak_mb = _score(bench, hours)
    hops = hours * 3600 / PACKET_S
    short_ms, long_ms = 4000 * (short_s - start_up_s) / hops, 1000 * (long_s - start_up_s) / hops
    result = f"{long_s:.1f} s, of which {start_up_s:.1f} s start-up; {peak_mb:.0f} MB"
    yield ResultRow(f"`score` on {hours} h", result, "under 500 MB", peak_mb < 500)
    yield growth(f"`score` per 5 s hop, from {hours / 4:g} h to {hours} h", short_ms, long_ms)


def _score(bench: Bench, hours: float) -> tuple[float, float]:
    """Processor seconds and peak megabytes on a WFDB record of all our records end to end."""
    length = round(hours * 3600 * FS)
    loop = (bench.pleths.packets.ravel() * _GAIN).round().clip(-32767, 32767).astype("<i2")
    data, header = bench.folder / "long.dat", bench.folder / "long.hea"
    np.resize(loop, length).tofile(data)
    header.write_text(f"long 1 {FS} {length}\nlong.dat 16 {_GAIN}/NU 16 0 0 0 0 PLETH\n")
    command = [sys.executable, "-c", _GO_BETWEEN, *PROGRAM, "score", str(header)]
    done = subprocess.run(command, env=clean_environment(), capture_output=True, text=True)
    data.unlink()
    if done.returncode:
        raise RuntimeError(done.stderr)
    spent_s, peak_bytes = map(float, done.stdout.split())
    return spent_s, peak_bytes / 1e6
