"""Measures window rates against the ECG, and how often a beating heart is called `no_pulse`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pulsewarden.detectors.windows.tally import MIN_RATE_S, STEP_S, WINDOW_S
from pulsewarden.rates import UNEVEN
from pulsewarden.recordings import Signal
from pulsewarden.verdicts import Verdict
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.evaluation.judgement import Judgement, Method
from pulsewarden_training.evaluation.reference_ecg import ecg_leads, find_beats
from pulsewarden_training.evaluation.shares import PooledShare, Shares
from pulsewarden_training.output import progress

WRONG = 0.1
"""A rate is wrong if it differs from the ECG's rate by more than this share."""
_SAME_BEAT_S = 0.15
"""The usual tolerance in scoring QRS detectors (ANSI/AAMI EC57)."""
_FEWEST_BEATS = 10


class EcgWindow(NamedTuple):
    """A 30 s window with the ECG's heart rate, and whether the rhythm is uneven."""

    start_s: float
    rate_bpm: float
    uneven: bool


def ecg_windows(leads: Sequence[Signal]) -> list[EcgWindow]:
    """The windows in which the first two leads agree on every beat."""
    if len(leads) < 2:
        return []
    beats_s, windows = [find_beats(lead) for lead in leads[:2]], []
    for start_s in np.arange(0, leads[0].duration_s - WINDOW_S + 0.01, STEP_S).tolist():
        one, other = (each[(each >= start_s) & (each < start_s + WINDOW_S)] for each in beats_s)
        if len(one) == len(other) >= _FEWEST_BEATS and np.abs(one - other).max() < _SAME_BEAT_S:
            intervals_s = np.diff(one)
            uneven = intervals_s.std() >= UNEVEN * intervals_s.mean()
            windows.append(EcgWindow(start_s, 60 / intervals_s.mean(), bool(uneven)))
    return windows


def rates_bpm(method: Method, pleth: Signal, starts_s: Sequence[float]) -> list[float | None]:
    """The rate that a method gives for each of those windows."""
    if method.windows:
        windows = method.windows(pleth.samples, pleth.fs)
        given = {round(window.start_s): window.heart_rate for window in windows}
        return [given.get(round(start_s)) for start_s in starts_s]
    judgement = method.judge(pleth.samples, pleth.fs)
    return [_rate_of_unflagged(judgement, start_s) for start_s in starts_s]


def _rate_of_unflagged(judgement: Judgement, start_s: float) -> float | None:
    """A window's rate for a peer that has no windows, from intervals between unflagged pulses."""
    peaks_s = judgement.peak_s
    counted = ~judgement.flagged & (peaks_s >= start_s) & (peaks_s < start_s + WINDOW_S)
    intervals_s = np.diff(peaks_s)[counted[1:] & counted[:-1]]
    return 60 / intervals_s.mean() if intervals_s.sum() >= MIN_RATE_S else None


def measure_rates(
    data: DataSet, records: Sequence[Record], methods: Sequence[Method]
) -> list[Shares]:
    """For each method, the share of windows given a rate, and the share of rates that are wrong.

    Records without two ECG leads are left out.
    """
    results = [
        {
            f"{name}_{rhythm}": PooledShare(higher_is_better=name == "rate_given")
            for name in ("wrong_rate", "rate_given")
            for rhythm in ("uneven", "even")
        }
        for _ in methods
    ]
    for record in progress(records, f"Taking rates in {data.name}"):
        if not (windows := ecg_windows(ecg_leads(data, record))):
            continue
        starts_s, true_bpm, uneven = map(np.array, zip(*windows, strict=True))
        pleth = data.pleth(record)
        for method, shares in zip(methods, results, strict=True):
            given_bpm = np.array(rates_bpm(method, pleth, starts_s.tolist()), float)
            given, wrong = np.isfinite(given_bpm), np.abs(given_bpm / true_bpm - 1) > WRONG
            for rhythm, chosen in (("uneven", uneven), ("even", ~uneven)):
                who, count = (record.name, record.subject), np.sum(given & chosen)
                shares[f"wrong_rate_{rhythm}"].add(*who, np.sum(wrong & chosen), count)
                shares[f"rate_given_{rhythm}"].add(*who, count, chosen.sum())
    return results


def measure_no_pulse(
    data: DataSet, records: Sequence[Record], methods: Sequence[Method]
) -> list[Shares]:
    """For each method that has windows, the share of them that it calls `no_pulse`."""
    results = [PooledShare() for _ in methods]
    for record in records:
        pleth = data.pleth(record)
        for method, share in zip(methods, results, strict=True):
            if method.windows:
                verdicts = [each.verdict for each in method.windows(pleth.samples, pleth.fs)]
                share.add(
                    record.name, record.subject, verdicts.count(Verdict.NO_PULSE), len(verdicts)
                )
    return [{"false_no_pulse": share} for share in results]
