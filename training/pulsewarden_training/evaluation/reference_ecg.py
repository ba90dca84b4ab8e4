"""Uses a record's ECG as a reference.

SleepECG finds the beats, so that no measure depends on Pulsewarden's own QRS detector.
"""

import warnings
from typing import NamedTuple

import numpy as np
import sleepecg

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.pulses.steady_rhythm import TOLERANCE
from pulsewarden.dsp.filters import bridge_gaps
from pulsewarden.recordings import Signal
from pulsewarden.recordings.rates import service_fs
from pulsewarden.signals import MAX_WAVEFORM_FS, MIN_WAVEFORM_FS, Floats
from pulsewarden_training.datasets import DataSet, Record
from pulsewarden_training.evaluation.judgement import Bools

_BEFORE_S, _AFTER_S = 2.0, 0.6
_INTERVALS_EACH_SIDE = 7


class Steadiness(NamedTuple):
    """Masks of shape (pulses,). A pulse with no beat interval near it is in neither mask."""

    steady: Bools
    unsteady: Bools


def ecg_leads(data: DataSet, record: Record | str) -> list[Signal]:
    """The record's ECG channels whose sample rate the service takes."""
    return [
        signal
        for signal in data.signals(record)
        if is_ecg(signal.channel) and MIN_WAVEFORM_FS <= service_fs(signal.fs) <= MAX_WAVEFORM_FS
    ]


def find_beats(lead: Signal) -> Floats:
    """The time of each R wave in seconds. A flat or ruined lead has none."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return np.asarray(
                sleepecg.detect_heartbeats(bridge_gaps(lead.samples), lead.fs) / lead.fs
            )
        except (ValueError, IndexError):
            return np.empty(0)


def steadiness(beats_s: Floats, start_s: Floats, end_s: Floats) -> Steadiness:
    """Whether the ECG is steady around each pulse from `start_s` to `end_s`.

    The ECG is steady if every beat interval from 2 s before the pulse to 0.6 s after it is within
    12% of the median of the 15 surrounding intervals. Under a steady ECG, the heart's rhythm cannot
    explain an odd pulse.
    """
    intervals_s, side = np.diff(beats_s), _INTERVALS_EACH_SIDE
    usual_s = [
        np.median(intervals_s[max(k - side, 0) : k + side + 1]) for k in range(len(intervals_s))
    ]
    uneven_before = np.append(0, np.cumsum(np.abs(intervals_s / usual_s - 1) >= TOLERANCE))
    first = np.searchsorted(beats_s[1:], start_s - _BEFORE_S, side="right")
    stop = np.searchsorted(beats_s[:-1], end_s + _AFTER_S)
    unsteady = uneven_before[stop] > uneven_before[first]
    return Steadiness((stop > first) & ~unsteady, unsteady)
