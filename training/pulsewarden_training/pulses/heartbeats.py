"""Heartbeats from the ECG, trusted only where detectors and leads agree."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import neurokit2
import numpy as np
import sleepecg

from pulsewarden.signals import Floats

_SAME_BEAT_S = 0.1


class Heartbeats(NamedTuple):
    trusted_s: Floats
    doubtful_s: Floats
    """Seen by some but not enough: the rhythm around these is unknown."""


def distance_to_nearest(times_s: Floats, others_s: Floats) -> Floats:
    """For each time, how far the nearest of the sorted `others_s` is."""
    padded = np.concatenate(([-np.inf], others_s, [np.inf]))
    after = np.clip(np.searchsorted(padded, times_s), 1, len(padded) - 1)
    return np.asarray(np.minimum(times_s - padded[after - 1], padded[after] - times_s))


def _detect(ecg: Floats, fs: float) -> tuple[Floats, Floats] | None:
    """The beats of one lead by two unrelated detectors."""
    known = np.isfinite(ecg)
    if known.sum() < 10 * fs or np.ptp(ecg[known]) == 0:
        return None
    ecg = np.interp(np.arange(len(ecg)), np.flatnonzero(known), ecg[known])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Both warn about the ruined leads that we sift out.
        try:
            first = sleepecg.detect_heartbeats(ecg, fs)
            cleaned = neurokit2.ecg_clean(ecg, fs)
            upright = cleaned if np.sum(cleaned**3) >= 0 else -cleaned
            second = neurokit2.ecg_findpeaks(upright, fs)["ECG_R_Peaks"]
        except (ValueError, IndexError):
            return None
    return (first / fs, np.asarray(second) / fs) if min(len(first), len(second)) > 5 else None


def _agreement(pair: tuple[Floats, Floats]) -> float:
    return float(np.sum(distance_to_nearest(*pair) < _SAME_BEAT_S) / max(map(len, pair)))


def find_heartbeats(leads: Sequence[tuple[Floats, float]]) -> Heartbeats:
    """`leads` holds each lead's samples and rate. A beat needs most of the detections' votes."""
    pairs = [pair for ecg, fs in leads if (pair := _detect(ecg, fs))]
    pairs.sort(key=_agreement, reverse=True)
    if not pairs:
        return Heartbeats(np.empty(0), np.empty(0))
    voters = [
        *pairs[0],
        *(beats for pair in pairs[1:] if _agreement(pair) > 0.85 for beats in pair),
    ]
    beats_s = voters[0]
    for voter in voters[1:]:
        unseen = distance_to_nearest(voter, beats_s) >= _SAME_BEAT_S
        beats_s = np.sort(np.concatenate((beats_s, voter[unseen])))
    votes = np.sum([distance_to_nearest(beats_s, v) < _SAME_BEAT_S for v in voters], axis=0)
    return Heartbeats(beats_s[2 * votes > len(voters)], beats_s[2 * votes == len(voters)])
