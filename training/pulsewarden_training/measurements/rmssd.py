"""Measures each window's `rmssd_ms` against the RMSSD of the ECG."""

import math
from collections.abc import Sequence

import numpy as np

from pulsewarden import score
from pulsewarden.rates import UNEVEN
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Item
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.evaluation.judgement import Bools
from pulsewarden_training.evaluation.peers import neurokit
from pulsewarden_training.evaluation.reference_ecg import ecg_leads, find_beats
from pulsewarden_training.measurements.matching import column
from pulsewarden_training.measurements.pooling import OURS, PEER, Measures, Pooled
from pulsewarden_training.output import progress

_FEWEST_INTERVALS = 9


def _is_even(beats_s: Floats, window: Item) -> bool:
    intervals_s = np.diff(beats_s[(beats_s >= window.start_s) & (beats_s < window.end_s)])
    return len(intervals_s) >= _FEWEST_INTERVALS and intervals_s.std() < UNEVEN * intervals_s.mean()


def _rmssd_ms(times_s: Floats, window: Item, is_left_out: Bools | None = None) -> float:
    inside = (times_s >= window.start_s) & (times_s < window.end_s)
    kept_s = times_s if is_left_out is None else np.where(is_left_out, np.nan, times_s)
    changes_s = np.diff(kept_s[inside], 2)
    changes_s = changes_s[~np.isnan(changes_s)]
    return 1000 * math.sqrt(np.mean(changes_s**2)) if len(changes_s) else math.nan


def against_ecg(data: DataSet, records: Sequence[Record], *, with_peer: bool = True) -> Measures:
    """The error, and the share of values given, in the windows whose ECG is even.

    Only the pleth is scored. The peer's value is from the peaks that its template match accepts.
    Records without an ECG are left out.
    """
    errors = {method: Pooled.percentile(95) for method in (OURS, PEER)}
    biases = {method: Pooled() for method in (OURS, PEER)}
    given = {method: Pooled.share() for method in (OURS, PEER)}
    for record in progress(records, f"Taking RMSSD in {data.name}"):
        if not (leads := ecg_leads(data, record)):
            continue
        pleth, beats_s = data.pleth(record), find_beats(leads[0])
        windows = score(pleth.samples, pleth.fs, kind="windows")
        windows = [window for window in windows if _is_even(beats_s, window)]
        found_ms = {OURS: column(windows, "rmssd_ms")}
        if with_peer:
            peer = neurokit(pleth.samples, pleth.fs, "elgendi")
            found_ms[PEER] = np.array([_rmssd_ms(peer.peak_s, w, peer.flagged) for w in windows])
        true_ms = np.array([_rmssd_ms(beats_s, window) for window in windows])
        for method, own_ms in found_ms.items():
            errors[method].add(record, np.abs(own_ms - true_ms))
            biases[method].add(record, own_ms - true_ms)
            given[method].add(record, ~np.isnan(own_ms))
    return {
        "95th percentile of the error, ms": errors,
        "Mean excess over the ECG's, ms": biases,
        "Even windows with a value": given,
    }
