"""Builds the report's tables: beats, rates, pauses, and verdicts with and without the ECG."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from pulsewarden import score
from pulsewarden.channels import is_ecg
from pulsewarden.detectors.evidence.epochs import EPOCH_S
from pulsewarden.detectors.pulses.ecg_check import ECG_MISMATCH
from pulsewarden.errors import PulsewardenError
from pulsewarden.signals import PLETH, Floats
from pulsewarden.simulator import simulate
from pulsewarden.verdicts import Item, Pulse, Verdict, Window
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.figures import Figures
from pulsewarden_training.heartbeats.counting import against_marks, agreed_rates_bpm
from pulsewarden_training.heartbeats.made import patted
from pulsewarden_training.output import progress

_PATTING = {
    "0.6 to 0.85 times": (0.6, 0.85),
    "1.15 to 1.8 times": (1.15, 1.8),
    "twice": (2.0, 2.0),
    "half": (0.5, 0.5),
    "5 to 10% faster": (1.05, 1.1),
    "within 3%": (0.97, 1.03),
}
"""Ranges of the patting rate divided by the heart rate."""
_PATTED_FROM_S, _PATTED_FOR_S = 30.0, 60.0


class BedsideSignals(NamedTuple):
    """A record's pleth and ECG leads, at one rate."""

    fs: float
    pleth: Floats
    leads: dict[str, Floats]

    @classmethod
    def read(cls, data: DataSet, record: Record) -> "BedsideSignals":
        signals = data.signals(record, lambda channel, _: channel == PLETH or is_ecg(channel))
        leads = {each.channel: each.samples for each in signals}
        if PLETH not in leads or len({each.fs for each in signals}) > 1:
            raise PulsewardenError(f"{record.name} needs a pleth and an ECG at the same rate")
        return cls(signals[0].fs, leads.pop(PLETH), leads)

    def judge(self, kind: str, *, with_ecg: bool) -> list[Item]:
        channels = {PLETH: self.pleth, **(self.leads if with_ecg else {})}
        # `score` warns of an upside-down pleth. That advice is of no use in a report.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return score(channels, self.fs, kind=kind)


def beats_table(records: Sequence[Path]) -> Figures:
    """Beat counts against the records' marks: in total, and for the worst records."""
    counts = [against_marks(record) for record in progress(records, "Counting beats")]
    rows = {
        "all": sum(counts, Counter[str]()),
        "least trusted record": min(counts, key=lambda c: c["trusted"] / c["beats"]),
        "most wrong record": max(counts, key=lambda c: (c["missed"] + c["invented"]) / c["beats"]),
    }
    return {
        name: {
            "beats": c["beats"],
            "in trusted spans": c["trusted"] / c["beats"],
            "missed there": c["missed"],
            "invented": c["invented"],
        }
        for name, c in rows.items()
    }


def alarm_tables(data: DataSet, records: Sequence[Record]) -> dict[str, Figures]:
    """Windows' rates where two leads agree, and the verdict on the epoch before each alarm."""
    errors: defaultdict[str, list[float]] = defaultdict(list)
    verdicts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for record in progress(records, f"Judging {data.name}"):
        bed = BedsideSignals.read(data, record)
        rates_bpm = dict(agreed_rates_bpm(list(bed.leads.values()), bed.fs))
        checked, alone = (
            bed.judge(Window.kind, with_ecg=with_ecg) if rates_bpm else []
            for with_ecg in (True, False)
        )
        for name, field, windows in (
            ("ecg_rate", "ecg_rate", checked),
            ("heart_rate, with the ECG", "heart_rate", checked),
            ("heart_rate, without", "heart_rate", alone),
        ):
            given = {round(window.start_s): getattr(window, field) for window in windows}
            for start_s, true_bpm in rates_bpm.items():
                rate_bpm = given.get(round(start_s))
                errors[name].append(np.nan if rate_bpm is None else abs(rate_bpm / true_bpm - 1))
        if bed.leads and record.columns["alarm"] in ("asystole", "bradycardia"):
            end = round(float(record.columns["alarm_at_s"]) * bed.fs)
            first = end - round(12 * EPOCH_S * bed.fs)
            epochs = score({n: x[first:end] for n, x in bed.leads.items()}, bed.fs, kind="ecg")
            label = f"{record.columns['alarm_was']} {record.columns['alarm']}"
            verdicts[label][epochs[-1].verdict if epochs else Verdict.NO_DATA] += 1
    return {
        "Rates of windows in which two leads agree": {
            name: {
                "windows": len(values),
                "given": float(np.isfinite(values).mean()),
                "within 5%": float(np.mean(np.less_equal(values, 0.05))),
                "over 10% out": float(np.mean(np.greater(values, 0.1))),
            }
            for name, values in errors.items()
        },
        "The ECG epoch before an alarm": {
            label: {verdict.value: counts[verdict] for verdict in Verdict}
            for label, counts in sorted(verdicts.items())
        },
    }


def flags_row(data: DataSet, records: Sequence[Record]) -> dict[str, float]:
    """The share of time flagged with and without the ECG, and the share of pulses confirmed.

    Time that is labelled artifact is left out.
    """
    seconds: list[Counter[str]] = []
    for record in progress(records, f"Checking {data.name}"):
        bed = BedsideSignals.read(data, record)
        spoilt = [label for label in data.labels(record) if label.artifact]
        own = Counter[str]()
        for side, with_ecg in (("without", False), ("with", True)):
            for pulse in cast("list[Pulse]", bed.judge(Pulse.kind, with_ecg=with_ecg)):
                if any(a < pulse.end_s and b > pulse.start_s for a, b, *_ in spoilt):
                    continue
                duration_ms = round(1000 * (pulse.end_s - pulse.start_s))
                is_clean = pulse.verdict is Verdict.CLEAN
                own[side] += duration_ms * (not is_clean)
                if with_ecg:
                    own["all"] += duration_ms
                    own["mismatch"] += duration_ms * (pulse.reason == ECG_MISMATCH)
                    own["confirmed"] += is_clean and pulse.ecg_confirmed is True
                    own["pulses"] += is_clean
        seconds.append(own)
    total = sum(seconds, Counter[str]())

    def added(counts: Counter[str]) -> float:
        return 100 * (counts["with"] - counts["without"]) / max(counts["all"], 1)

    return {
        "records": len(records),
        "not clean, without": total["without"] / total["all"],
        "not clean, with": total["with"] / total["all"],
        "added, in %": added(total),
        "in the worst record": max(map(added, seconds)),
        "ecg_mismatch, in %": 100 * total["mismatch"] / total["all"],
        "clean pulses confirmed": total["confirmed"] / max(total["pulses"], 1),
    }


def patting_table(cases: int, seed: int) -> Figures:
    """The share of patted time that is not clean, on simulated hearts of 60 to 200 bpm."""
    rng = np.random.default_rng(seed)
    rows = {}
    for name, ratios in progress(list(_PATTING.items()), "Patting"):
        shares = defaultdict(list)
        for _ in range(cases):
            ratio, case = rng.uniform(*ratios), int(rng.integers(2**31))
            rate_bpm = rng.uniform(max(60, 60 / ratio), min(200, 260 / ratio))
            patient = simulate(_PATTED_FROM_S + _PATTED_FOR_S, rate_bpm, seed=case)
            # Monitors show the pleth late, each by its own amount.
            pleth = np.roll(patient.samples, round(rng.uniform(0, 1) * patient.fs))
            for column, start_s, with_ecg in (
                ("without the ECG", _PATTED_FROM_S, False),
                ("with", _PATTED_FROM_S, True),
                ("with, patted from the start", 0.0, True),
            ):
                waves = patted(pleth, patient.fs, start_s, ratio * rate_bpm, case)
                bed = BedsideSignals(patient.fs, waves, {"ecg": patient.ecg(patient.fs)})
                items = [
                    i for i in bed.judge(Pulse.kind, with_ecg=with_ecg) if i.start_s >= start_s
                ]
                spans_s = [item.end_s - item.start_s for item in items]
                flagged = [item.verdict is not Verdict.CLEAN for item in items]
                shares[column].append(np.average(flagged, weights=spans_s))
        rows[name] = {column: float(np.mean(values)) for column, values in shares.items()}
    return rows
