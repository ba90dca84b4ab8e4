"""Measures each window's `rmssd_ms` against the RMSSD of the ECG."""

from collections.abc import Sequence

import numpy as np

from pulsewarden import score
from pulsewarden.rates import UNEVEN
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Item
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.evaluation.peers import neurokit_landmarks
from pulsewarden_training.evaluation.reference_ecg import ecg_leads, find_beats
from pulsewarden_training.measurements.matching import column
from pulsewarden_training.measurements.pooling import OURS, PEER, Measures, Pooled
from pulsewarden_training.output import progress

_FEWEST_INTERVALS = 9


def _intervals_s(times_s: Floats, window: Item) -> Floats:
    return np.diff(times_s[(times_s >= window.start_s) & (times_s < window.end_s)])


def _is_even(intervals_s: Floats) -> bool:
    return len(intervals_s) >= _FEWEST_INTERVALS and intervals_s.std() < UNEVEN * intervals_s.mean()


def _rmssds_ms(times_s: Floats, windows: Sequence[Item]) -> Floats:
    changes_s = (np.diff(_intervals_s(times_s, window)) for window in windows)
    return np.array(
        [1000 * np.sqrt(np.mean(each**2)) if len(each) else np.nan for each in changes_s]
    )


def against_ecg(data: DataSet, records: Sequence[Record], *, with_peer: bool = True) -> Measures:
    """The error, and the share of values given, in the windows whose ECG is even.

    Only the pleth is scored. The peer's value is from all of its peaks. Records without an ECG are
    left out.
    """
    errors = {method: Pooled.percentile(95) for method in (OURS, PEER)}
    biases = {method: Pooled() for method in (OURS, PEER)}
    given = {method: Pooled.share() for method in (OURS, PEER)}
    for record in progress(records, f"Taking RMSSD in {data.name}"):
        if not (leads := ecg_leads(data, record)):
            continue
        pleth, beats_s = data.pleth(record), find_beats(leads[0])
        windows = score(pleth.samples, pleth.fs, kind="windows")
        windows = [window for window in windows if _is_even(_intervals_s(beats_s, window))]
        found_ms = {OURS: column(windows, "rmssd_ms")}
        if with_peer:
            peaks_s = neurokit_landmarks(pleth.samples, pleth.fs)["peak_s"]
            found_ms[PEER] = _rmssds_ms(peaks_s, windows)
        true_ms = _rmssds_ms(beats_s, windows)
        for method, own_ms in found_ms.items():
            errors[method].add(record, np.abs(own_ms - true_ms))
            biases[method].add(record, own_ms - true_ms)
            given[method].add(record, ~np.isnan(own_ms))
    return {
        "95th percentile of the error, ms": errors,
        "Mean excess over the ECG's, ms": biases,
        "Even windows with a value": given,
    }
