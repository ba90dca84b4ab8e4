"""Measures `variation` on made signals, and compares it with an arterial line's on real records."""

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
from scipy.signal import find_peaks

from pulsewarden import score
from pulsewarden.dsp.variation import height_variation
from pulsewarden.recordings import Signal
from pulsewarden.signals import PLETH
from pulsewarden.verdicts import Item
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.measurements.made import make_pleth
from pulsewarden_training.measurements.matching import column
from pulsewarden_training.measurements.pooling import OURS, Measures, Pooled
from pulsewarden_training.output import progress

PATIENTS = (40, 10), (70, 15), (100, 33), (120, 30), (140, 60), (180, 40), (240, 50), (300, 60)
"""Pulses and breaths a minute."""
VARIATIONS = 0, 5, 10, 20, 40

_HIGH = 13.0
"""The usual limit on an adult's pulse pressure variation, in percent."""
_PROMINENCE = 0.4
"""A systolic peak stands out by this share of the pressure's range."""
_MOST_MISCOUNT, _MOST_UNEVEN = 0.05, 0.2


def on_made_signals(
    patients: Sequence[tuple[float, float]] = PATIENTS, variations: Sequence[float] = VARIATIONS
) -> Measures:
    """The error, and the share of windows given a value, for each patient at each variation."""
    mean, largest, given = Pooled(), Pooled(np.max), Pooled.share()
    for seed, ((rate_bpm, breaths), true) in enumerate(product(patients, variations)):
        made = make_pleth(
            50, rate_bpm, variation=true, breaths_a_minute=breaths, dicrotic=0.1, seed=seed
        )
        found = column(score(made.samples, made.fs, kind="windows"), "variation")
        name = f"{true:g}% at {rate_bpm:g} bpm and {breaths:g} breaths"
        mean.add(record := Record(name, name), np.abs(found - true))
        largest.add(record, np.abs(found - true))
        given.add(record, ~np.isnan(found))
    return {
        "Mean error, points": {OURS: mean},
        "Largest error, points": {OURS: largest},
        "Windows with a value": {OURS: given},
    }


def _pressure_variation(line: Signal, window: Item, rate_bpm: float) -> float | None:
    """The same measure of the line's pulse pressures. None unless they are even, at that rate."""
    pressure = line.samples[round(window.start_s * line.fs) : round(window.end_s * line.fs)]
    if np.isnan(pressure).any():
        return None
    prominence = _PROMINENCE * np.ptp(np.percentile(pressure, [5, 95]))
    peaks, _ = find_peaks(pressure, distance=0.6 * 60 / rate_bpm * line.fs, prominence=prominence)
    if len(intervals_s := np.diff(peaks) / line.fs) < 2:
        return None
    is_other_rate = abs(intervals_s.sum() * rate_bpm / 60 / len(intervals_s) - 1) > _MOST_MISCOUNT
    if is_other_rate or np.ptp(intervals_s) > 2 * _MOST_UNEVEN * intervals_s.mean():
        return None
    if peaks[-1] - peaks[0] < 0.8 * len(pressure):
        return None
    heights = np.array(
        [pressure[peak] - pressure[last:peak].min() for last, peak in pairwise(peaks)]
    )
    return height_variation(heights, float(intervals_s.mean()))


def against_arterial_line(data: DataSet, records: Sequence[Record]) -> Measures:
    """How a window's `variation` differs from that of the line. Records need both waves."""
    bias, errors, given = Pooled(), Pooled.percentile(95), Pooled.share()
    if_low, if_high = Pooled.share(higher_is_better=False), Pooled.share()
    for record in progress(records, f"Comparing with the line in {data.name}"):
        waves = {s.channel: s for s in data.signals(record, lambda name, _: name in (PLETH, "abp"))}
        if len(waves) < 2:
            continue
        windows = score(waves[PLETH].samples, waves[PLETH].fs, kind="windows")
        ours, rates_bpm = column(windows, "variation"), column(windows, "heart_rate")
        given.add(record, ~np.isnan(ours))
        lines = np.full(len(windows), np.nan)
        for k in np.flatnonzero(~np.isnan(ours)):
            lines[k] = _pressure_variation(waves["abp"], windows[k], rates_bpm[k])
        bias.add(record, ours - lines)
        errors.add(record, np.abs(ours - lines))
        if_low.add(record, ours[lines <= _HIGH] > _HIGH)
        if_high.add(record, ours[lines > _HIGH] > _HIGH)
    return {
        "Mean excess over the line's, points": {OURS: bias},
        "95th percentile of the difference, points": {OURS: errors},
        f"Over {_HIGH:g}% when the line's is": {OURS: if_high},
        f"Over {_HIGH:g}% when the line's is not": {OURS: if_low},
        "Windows with a value": {OURS: given},
    }
