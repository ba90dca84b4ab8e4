"""The lines that recorders' own tools write for a wave."""

import json
from datetime import timedelta

from tests.recordings.samples import START


def empatica(samples, fs, start="1772668790.000000"):
    return [start, f"{fs:.6f}", *(f"{value:.3f}" for value in samples)]


def biopac(samples, fs, names=("RSP100C", "Pulse - PPG100C"), timed=True, separator="\t"):
    def row(time, cells):
        return separator.join([time] * timed + list(cells))

    others = ["0.25"] * (len(names) - 1)
    return [
        "C:\\lab\\visit 3.acq",
        f"{1000 / fs:g} msec/sample",
        f"{len(names)} channels",
        *(line for name in names for line in (name, "Volts")),
        row("min", (f"CH{n + 1}" for n in range(len(names)))) + separator,
        row("", [str(len(samples))] * len(names)) + separator,
        *(row(f"{n / fs / 60:g}", [*others, f"{v:.3f}"]) for n, v in enumerate(samples)),
    ]


def labchart(samples, fs, start_s=0.0, timed=True):
    rows = [f"{n / fs:g}\t" * timed + f"1.5\t{value:.3f}" for n, value in enumerate(samples)]
    for place in (0, 7, len(rows) - 9):
        rows[place] += "\t#* cuff up to 120"
    return [
        f"Interval=\t{1 / fs:g} s",
        f"ExcelDateTime=\t{46085.5 + start_s / 86400:.16e}\t04/03/2026 12:00:00.000000",
        "TimeFormat=\tStartOfBlock",
        "DateFormat=\t",
        "ChannelTitle=\tBelt\tFinger PPG",
        "Range=\t10.000 V\t2.000 V",
        "TopValue=\t5\t1",
        *rows,
    ]


def vscapture(samples, fs, first_tick=4_294_967_296 - 20_480, second_clock=False):
    """Packets of 256 ms that reach the computer in bursts, with ticks that soon start again."""
    size, rows = round(0.256 * fs), []
    for n, value in enumerate(samples):
        packet = n // size
        came = START + timedelta(seconds=packet // 4 * 1.024 + packet % 4 * 0.002)
        stamp = f"{came:%d-%m-%Y %H:%M:%S.%f}"[:-3]
        ticks = (first_tick + 2048 * packet) % 2**32
        rows.append(f"{stamp},{ticks}," + f"{stamp}," * second_clock + f"{value:.3f},")
    return rows


def serial(samples, pattern="red={red}, ppg={value}"):
    rows = (pattern.format(red=90_000 + n % 5, value=f"{v:.3f}") for n, v in enumerate(samples))
    return ["Initializing MAX30102...", "Place your finger", *"\n".join(rows).split("\n")]


def opensignals(samples, fs, sensors=("ECGBIT", "BVPBIT"), turn=16):
    """A BITalino numbers its rows from 0 to 15, and a biosignalsplux from 0 to 65,535."""
    labels = [f"A{n + 1}" for n in range(len(sensors))]
    device = {
        "sensor": sensors,
        "column": ["nSeq", "I1", "O1", *labels],
        "label": labels,
        "sampling rate": fs,
        "date": "2026-3-4",
        "time": "23:59:50.0",
        "comments": "a long remark " * 20,
    }
    others = "512\t" * (len(sensors) - 1)
    return [
        "# OpenSignals Text File Format. Version 1",
        f"# {json.dumps({'20:16:00:00:00:01': device})}",
        "# EndOfHeader",
        *(f"{n % turn}\t0\t0\t{others}{value:.3f}\t" for n, value in enumerate(samples)),
    ]


def shimmer(samples, fs, header="Consensys"):
    rows = [f"{1.77e12 + 1000 * n / fs:.15E}\t3.1\t{v:.3f}\t-1.0\t" for n, v in enumerate(samples)]
    names = ["Timestamp_Unix", "GSR_Skin_Resistance", "PPG_A13", "PPGtoHR_PPG_A13"]
    units = "ms\tkOhms\tmV\tBPM\t"
    if header == "Consensys":
        return ['"sep=\t"', "".join(f"Wrist_{name}_CAL\t" for name in names), units, *rows]
    return ["Shimmer\t" * 4, "\t".join(names), "CAL\t" * 4, units, *rows]
