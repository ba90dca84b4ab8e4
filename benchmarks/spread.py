"""Peak memory of `pulsewarden-train spread` on half a million real pulses.

    python benchmarks/spread.py ../shared/data/train/icu-alarms [--on pulses]

The records are played at other speeds until there are enough pulses, so no two are the same. Every
twentieth record is labelled by the two-sigma rule: the labels' quality plays no part here.
"""

import argparse
import itertools
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import wfdb

from pulsewarden_training.datasets import DataSet, LabelRow, write_labels
from pulsewarden_training.evaluation.peers import two_sigma
from pulsewarden_training.evaluation.two_sigma import bridge_gaps
from pulsewarden_training.pulses.table import find_pulses

LIMIT_GB = 4.0


def make_data_set(source: DataSet, folder: Path, pulses: int) -> None:
    labels: dict[str, list[LabelRow]] = {}
    speeds = (1 + 0.12 * turn for turn in itertools.count())
    for speed, record in ((speed, record) for speed in speeds for record in source.records):
        pleth = source.pleth(record)
        name, fs, samples = f"r{len(labels)}", round(pleth.fs * speed), bridge_gaps(pleth.samples)
        if not np.ptp(samples):
            continue
        wfdb.wrsamp(name, fs, ["NU"], ["PLETH"], samples[:, None], fmt=["16"], write_dir=folder)
        labels[name] = []
        if len(labels) % 20 == 0:
            rule = two_sigma(samples, fs)
            labels[name] = list(map(LabelRow, rule.start_s, rule.end_s, rule.flagged))
        pulses -= len(find_pulses(samples, fs))
        if pulses <= 0:
            break
    (folder / "records.csv").write_text("record,subject\n" + "".join(f"{n},{n}\n" for n in labels))
    write_labels(folder / "labels.csv", labels)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data_set", type=Path)
    parser.add_argument("--pulses", type=int, default=500_000)
    parser.add_argument("--on", choices=["embeddings", "pulses"], default="embeddings")
    options = parser.parse_args()
    with TemporaryDirectory() as work:
        given, out = Path(work) / "given", Path(work) / "spread"
        given.mkdir()
        make_data_set(DataSet.open(options.data_set), given, options.pulses)
        spread = ["spread", str(given), "--out", str(out), "--on", options.on]
        subprocess.run([sys.executable, "-m", "pulsewarden_training", *spread], check=True)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_gb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"Peak memory: {peak_gb:.2f} GB. Processor: {usage.ru_utime + usage.ru_stime:.0f} s.")
    sys.exit(peak_gb >= LIMIT_GB)


if __name__ == "__main__":
    main()
