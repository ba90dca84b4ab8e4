"""How many of a real oximeter's SpO2 readings are clean: python -m benchmarks.oximetry FOLDER

The folder holds WFDB records with PLETH and II, and the monitor's SpO2, PULSE and HR once a second.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb

from pulsewarden import score

CHANNELS = {"PLETH": "pleth", "II": "ecg", "SpO2": "spo2", "PULSE": "pulse", "HR": "hr"}
FAR = 0.15


class Seconds(NamedTuple):
    """Masks over a record's seconds."""

    shown: np.ndarray
    """The monitor showed an SpO2."""
    far: np.ndarray
    """The monitor showed an SpO2, and its pulse rate differed from its ECG rate by over `FAR`."""
    clean: np.ndarray


def judge_record(header, seconds=None):
    record = wfdb.rdrecord(str(header.with_suffix("")), sampto=seconds, smooth_frames=False)
    names = [CHANNELS[name] for name in record.sig_name]
    signals = dict(zip(names, record.e_p_signal, strict=True))
    rates = dict(zip(names, record.samps_per_frame, strict=True))
    clean = np.zeros(record.sig_len, bool)
    for item in score(signals, rates, kind="trends"):
        if item.channel == "spo2" and item.verdict == "clean":
            clean[round(item.start_s)] = True
    shown, pulse, heart = signals["spo2"] > 0, signals["pulse"], signals["hr"]
    far = shown & (pulse > 0) & (heart > 0) & (abs(pulse - heart) > FAR * heart)
    return Seconds(shown, far, clean)


def main(folder):
    for header in sorted(folder.glob("*.hea")):
        shown, far, clean = judge_record(header)
        print(
            f"{header.stem}: clean are {clean[far].sum()} of {far.sum()} with the rates far apart,"
            f" and {clean[shown].mean():.1%} of all {shown.sum()}"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
