"""Measures the cost of reading files: of a usual size, ten times larger, and past each limit.

python -m benchmarks.reader

Each file is read by a new process whose address space is capped at 1 GB.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

FS = 125
CAP_BYTES = 10**9
HOUR_S = 3600


def read(path):
    resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES))
    from pulsewarden.recordings import RecordingError, read_signal

    before_s = time.process_time()
    try:
        outcome = f"{read_signal(path, fs=FS).duration_s:,.0f} s of signal"
    except RecordingError as error:
        outcome = str(error).removeprefix(f"{path}: ")[:60]
    now_s = time.process_time()
    print(f"{now_s - before_s:.2f} s | {now_s:.2f} s | {outcome}")


def measure(label, path):
    print(label, end=" | ", flush=True)
    subprocess.run([sys.executable, __file__, path], check=True)


def main(folder):
    import numpy as np

    from tests.recordings import exports
    from tests.recordings.oversized import OVERSIZED
    from tests.recordings.samples import pleth, save
    from tests.recordings.writers import write

    def wide(samples, columns):
        rows = samples[: 10 * columns].reshape(10, -1)
        return save(folder, [",".join(map(str, row)) for row in rows])

    print("File | Reading | With start-up | Outcome")
    for times in (1, 10):
        size = times * HOUR_S * FS
        samples = np.round(1000 * pleth(times * HOUR_S)) + np.random.default_rng(0).integers(
            0, 9, size
        )
        for suffix in (".csv", ".hea", ".edf", ".vital", ".parquet", ".npz", ".mat"):
            measure(f"{suffix}, {times} h", write(folder, suffix, samples, FS))
        measure(f".xlsx, {3 * times} min", write(folder, ".xlsx", samples[: size // 20], FS))
        for name in ("vscapture", "labchart"):
            lines = getattr(exports, name)(samples[: size // 10], FS)
            measure(f"{name}, {6 * times} min", save(folder, lines))
        measure(f"serial log, {6 * times} min", save(folder, exports.serial(samples[: size // 10])))
        measure(f"{3000 * times:,} columns", wide(samples, 3000 * times))
    for name, (write_oversized, _) in OVERSIZED.items():
        write_oversized(folder / name)
        measure(name, folder / name)


if __name__ == "__main__":
    if sys.argv[1:]:
        read(sys.argv[1])
    else:
        with TemporaryDirectory() as scratch:
            main(Path(scratch))
