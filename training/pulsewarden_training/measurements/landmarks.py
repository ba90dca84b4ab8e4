"""Measures the landmarks against raters' marks, and heights and widths against made pulses."""

from collections.abc import Iterable, Sequence

import numpy as np

from pulsewarden import score
from pulsewarden.signals import Floats
from pulsewarden.verdicts import Pulse, Verdict
from pulsewarden_training.datasets import Record
from pulsewarden_training.evaluation.peers import neurokit_landmarks
from pulsewarden_training.measurements.made import make_pleth
from pulsewarden_training.measurements.marked import FS, MARKS, MarkedPleth
from pulsewarden_training.measurements.matching import column, nearest
from pulsewarden_training.measurements.pooling import OURS, PEER, Measures, Pooled

_EDGE = 3
"""So many pulses at each end of a signal are left out, for both methods."""
_SAME_PULSE_S = 0.15
"""A point of the peer's that is further from every mark is a false beat, and is not counted."""


def _inner_pulses(samples: Floats, fs: float) -> list[Pulse]:
    return [pulse for pulse in score(samples, fs)[_EDGE:-_EDGE] if pulse.verdict is Verdict.CLEAN]


def against_raters(subjects: Iterable[MarkedPleth], *, with_peer: bool = True) -> Measures:
    """Each landmark's mean absolute error, and how often it is given. Subjects count equally."""
    errors = {field: {OURS: Pooled(), PEER: Pooled()} for field in MARKS}
    given = {field: Pooled.share() for field in MARKS if field != "peak_s"}
    false_notches = Pooled.share(higher_is_better=False)
    for subject, samples, marks_s in subjects:
        record, pulses = Record(subject, subject), _inner_pulses(samples, FS)
        repeats = nearest(column(pulses, "peak_s"), marks_s["peak_s"])
        for field, marked_s in marks_s.items():
            found_s = column(pulses, field)
            is_given, is_marked = ~np.isnan(found_s), not np.isnan(marked_s[0])
            if field in given:
                share = is_given.sum() / max(len(pulses), 1)
                (given[field] if is_marked else false_notches).add(record, share)
            if is_given.any():
                errors_s = np.abs(found_s - marked_s[repeats])[is_given]
                errors[field][OURS].add(record, 1000 * errors_s.mean())
        for field, found_s in (neurokit_landmarks(samples, FS) if with_peer else {}).items():
            inner_s = found_s[_EDGE:-_EDGE]
            errors_s = np.abs(inner_s - marks_s[field][nearest(inner_s, marks_s[field])])
            if len(errors_s := errors_s[errors_s < _SAME_PULSE_S]):
                errors[field][PEER].add(record, 1000 * errors_s.mean())
    return {
        **{f"`{field}`: mean error, ms": row for field, row in errors.items()},
        **{f"`{field}`: given where marked": {OURS: share} for field, share in given.items()},
        "`notch_s`: given where not marked": {OURS: false_notches},
    }


def on_made_pulses(
    rates_bpm: Sequence[float] = (30, 60, 120, 180, 240, 300),
    rates_hz: Sequence[float] = (25, 62.5, 125, 500),
) -> Measures:
    """The errors of the sizes at each pulse rate and sample rate, on pulses without a notch."""
    height, width, interval = Pooled(), Pooled(), Pooled()
    false_notches = Pooled.share(higher_is_better=False)
    for seed, (rate_bpm, fs) in enumerate((a, b) for a in rates_bpm for b in rates_hz):
        made = make_pleth(30, rate_bpm, fs, dicrotic=0, seed=seed)
        name, pulses = f"{rate_bpm:g} bpm at {fs:g} Hz", _inner_pulses(made.samples, fs)
        record, own = Record(name, name), nearest(column(pulses, "peak_s"), made.peak_s)
        intervals_s = np.diff(made.upstroke_s, prepend=np.nan)
        height.add(record, 100 * np.abs(column(pulses, "height") / made.height[own] - 1))
        width.add(record, 1000 * np.abs(column(pulses, "width_s") - made.width_s[own]))
        interval.add(record, 1000 * np.abs(column(pulses, "interval_s") - intervals_s[own]))
        false_notches.add(record, ~np.isnan(column(pulses, "notch_s")))
    return {
        "`height`: mean error, %": {OURS: height},
        "`width_s`: mean error, ms": {OURS: width},
        "`interval_s`: mean error, ms": {OURS: interval},
        "`notch_s`: given where there is none": {OURS: false_notches},
    }
