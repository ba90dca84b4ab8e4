"""Delays a real pleth behind its ECG by known amounts, and measures how `arrival_s` follows."""

from collections.abc import Sequence

import numpy as np

from pulsewarden import score
from pulsewarden.recordings import Signal
from pulsewarden.signals import PLETH
from pulsewarden.verdicts import Pulse
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.evaluation.reference_ecg import ecg_leads
from pulsewarden_training.measurements.matching import column, nearest
from pulsewarden_training.measurements.pooling import OURS, Measures, Pooled
from pulsewarden_training.output import progress

DELAYS_S = 0.037, 1.33
"""A fraction of a beat, and more than a beat at any rate over 45 bpm."""

_SAME_PULSE_S = 0.05
_WRONG_BEAT_S = 0.1
"""Half a beat at 300 bpm."""


def _measured(pleth: Signal, leads: Sequence[Signal], late: int) -> list[Pulse]:
    """The pulses that have an upstroke, when the pleth comes `late` samples later."""
    samples = np.concatenate((np.full(late, np.nan), pleth.samples))[: len(pleth.samples)]
    pulses = score(
        {PLETH: samples} | {lead.channel: lead.samples for lead in leads},
        {PLETH: pleth.fs} | {lead.channel: lead.fs for lead in leads},
    )
    return [pulse for pulse in pulses if pulse.upstroke_s is not None]


def with_delays(
    data: DataSet, records: Sequence[Record], delays_s: Sequence[float] = DELAYS_S
) -> Measures:
    """How far each pulse's change in `arrival_s` is from the delay, and how often it is given."""
    errors, wrong = Pooled.percentile(99), Pooled(np.mean, ".2%")
    given = Pooled.share()
    for record in progress(records, f"Delaying the pleth in {data.name}"):
        pleth, leads = data.pleth(record), ecg_leads(data, record)
        if not (leads and (before := _measured(pleth, leads, 0))):
            continue
        upstrokes_s, arrivals_s = column(before, "upstroke_s"), column(before, "arrival_s")
        given.add(record, ~np.isnan(arrivals_s))
        errors_s = np.empty(0)
        for late in (round(delay_s * pleth.fs) for delay_s in delays_s):
            after = _measured(pleth, leads, late)
            undelayed_s = column(after, "upstroke_s") - late / pleth.fs
            same = nearest(undelayed_s, upstrokes_s)
            changes_s = column(after, "arrival_s") - arrivals_s[same] - late / pleth.fs
            is_same = np.abs(undelayed_s - upstrokes_s[same]) < _SAME_PULSE_S
            errors_s = np.append(errors_s, np.abs(changes_s[is_same & ~np.isnan(changes_s)]))
        errors.add(record, 1000 * errors_s)
        wrong.add(record, errors_s > _WRONG_BEAT_S)
    return {
        "99th percentile of the error, ms": {OURS: errors},
        "Timed from another beat": {OURS: wrong},
        "Measured pulses with a value": {OURS: given},
    }
