"""Measures how often a wave's kind is recognised: for pleths, inverted pleths and ECG leads.

python benchmarks/wave_kinds.py DATA_SET...

Each signal is sent to a bed of its own, in packets of 5 s. An inverted pleth's rate is wrong if it
differs by over 5% from the rate of the same window upright.
"""

import sys
from collections import Counter

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.dsp.wave_kinds import NOT_PLETH, WaveKind
from pulsewarden.engine import Engine, cut_packets
from pulsewarden.recordings import Signal
from pulsewarden.recordings.diagnostics import wave_kind
from pulsewarden_training.datasets import DataSet

DETECTORS = build_detectors(["windows"])
LONGEST_S = 480


def judge(samples, fs, counts):
    """Add a signal to `counts`, and give its windows' rates."""
    samples = samples[: round(LONGEST_S * fs)]
    engine, pulses, windows, warned = Engine(DETECTORS), [], [], set()
    for packet in cut_packets("bed", samples, fs, 0, 5):
        items = engine.push([packet])[0].items
        pulses += items.get("pulses", [])
        windows += items.get("windows", [])
        warned.add(engine.wrong_wave("bed"))
    seconds = Counter()
    for pulse in pulses:
        seconds[pulse.reason or pulse.verdict] += pulse.end_s - pulse.start_s
    of_file = wave_kind(Signal.from_samples(samples, fs))
    counts.update(
        {
            "signals": 1,
            "seconds": seconds.total(),
            **{f"{name} s": seconds[name] for name in ("clean", "not_pleth", "upside_down")},
            "over half clean": seconds["clean"] > seconds.total() / 2,
            "file no pleth": of_file in NOT_PLETH,
            "bed no pleth": bool(warned & NOT_PLETH.keys()),
            "file upside down": of_file is WaveKind.UPSIDE_DOWN,
            "bed upside down": WaveKind.UPSIDE_DOWN in warned,
            "rates": sum(window.heart_rate is not None for window in windows),
        }
    )
    return [window.heart_rate for window in windows]


def main(folders):
    for data in map(DataSet.open, folders):
        counts = {"pleths": Counter(), "turned over": Counter(), "ECG leads": Counter()}
        for record in data.records:
            pleth = data.pleth(record)
            upright = judge(pleth.samples, pleth.fs, counts["pleths"])
            turned = judge(-pleth.samples, pleth.fs, counts["turned over"])
            counts["turned over"]["wrong rates"] += sum(
                abs(given / right - 1) > 0.05
                for right, given in zip(upright, turned, strict=False)
                if right and given
            )
            for lead in data.signals(record, lambda channel, _: is_ecg(channel)):
                judge(lead.samples, lead.fs, counts["ECG leads"])
        for name, found in counts.items():
            print(
                f"{data.name}, {name}:", ", ".join(f"{n:,.0f} {what}" for what, n in found.items())
            )


if __name__ == "__main__":
    main(sys.argv[1:])
