"""Finds where an epoch of one ECG lead has beats, and where it is quiet without any.

It accepts a pause on less proof than `qrs` does, because here the harm lies the other way. A pause
that is taken for noise could mute an alarm on an arrest.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pulsewarden.dsp import ecg_waves, qrs
from pulsewarden.dsp.ecg_waves import EcgWaves
from pulsewarden.dsp.resample import FS, resample
from pulsewarden.signals import Floats

_CALM = 0.05
"""In a lull, the trace stays within this share of a complex's height for half of the time."""
_STRAY = 0.3
"""A doubtful wave without twins, and below this share of a complex's strength, ends no lull."""
_LONE_TOWERING, _LONE_RANGE = 4 * qrs.TOWERING, 2.0
"""A wave without twins sets the scale only in a trace that is spotless around it, and that spans no
more than so many of its heights."""
_P_SHARPNESS = 0.42
"""P waves of 60 ms or more are blunter than this."""
_P_INTERVAL = round(0.4 * FS)
"""Faster than 150 a minute, a row of bumps may as well be a ventricular tachycardia."""
_END = round(0.15 * FS)
_FEW_LEVELS = 8


class Survey(NamedTuple):
    """The beats and lulls of one lead in one epoch. Times count from the first sample."""

    length_s: float
    beats_s: Floats = np.empty(0)
    lulls_s: tuple[tuple[float, float], ...] = ()
    """The calm stretches between waves that could be beats."""
    leader: Floats | None = None
    """The leading complex, if it has twins: what to pass as `known` for later epochs."""
    is_plain: bool = False
    """Whether there are only beats and lulls."""
    is_beatless: bool = False
    """Whether the lead plainly has no beats, at any gain: it shows P waves alone, or a level
    line."""


def survey(samples: Floats, fs: float, known: Floats | None) -> Survey:
    """Find a lead's beats and lulls. `known` is the `leader` of an earlier epoch, if any.

    `samples` has shape (n,), lasts several seconds, is finite and is not constant.
    """
    length_s = len(samples) / fs
    if _is_last_bits(samples) and (known is None or np.ptp(samples) < known[qrs.HEIGHT]):
        return Survey(length_s, is_beatless=True)
    level = ecg_waves.remove_spikes(samples - samples[0], fs)
    lead = resample(level, fs, 0, 0, int(length_s * FS))
    waves = ecg_waves.find_waves(lead)
    usual = np.zeros(qrs.MEMORY_SIZE) if known is None else known.copy()
    has_leader = qrs.find_leader(waves, usual)
    if not usual[qrs.STRENGTH]:
        if not len(waves.places):
            return Survey(length_s)
        tallest = int(waves.strength.argmax())
        if _is_p_wave(waves, tallest):
            return Survey(length_s, is_beatless=True)
        qrs.appoint(waves, tallest, usual)
        is_steady = np.ptp(waves.smooth) < _LONE_RANGE * usual[qrs.HEIGHT]
        if not (is_steady and qrs.towers(waves, tallest, _LONE_TOWERING)):
            return Survey(length_s)

    roles = qrs.assign_roles(waves, usual, 0, len(lead))
    shares = waves.strength / usual[qrs.STRENGTH]
    notable = [
        k
        for k in np.flatnonzero(roles != qrs.NO_BEAT).tolist()
        if shares[k] >= _STRAY or len(ecg_waves.twins_of(waves, k)) > 1
    ]
    beats_s = waves.places[roles == qrs.BEAT] / FS
    leader = usual if has_leader else None
    if _has_come_loose(lead, waves, notable, usual if known is None else known):
        return Survey(length_s, beats_s, leader=leader)
    ripple = np.abs(ecg_waves.high_pass(waves.smooth, FS // 8)) / usual[qrs.HEIGHT]
    # No wave is found at the very ends, yet part of a beat may lie there.
    is_busy = waves.envelope > _STRAY / 3 * usual[qrs.STRENGTH]
    head = [_END] if is_busy[:_END].any() else []
    tail = [len(lead) - _END] if is_busy[-_END:].any() else []
    gaps = list(pairwise(sorted([0, *head, *waves.places[notable].tolist(), *tail, len(lead)])))
    lulls = [(a, b) for a, b in gaps if b - a > _END and np.mean(ripple[a:b] < _CALM) >= 0.5]
    is_plain = len(notable) - len(beats_s) <= 1 and all(
        gap in lulls for gap in gaps if gap[1] - gap[0] > FS
    )
    lulls_s = tuple((a / FS, length_s if b == len(lead) else b / FS) for a, b in lulls)
    return Survey(length_s, beats_s, lulls_s, leader, is_plain)


def _is_last_bits(samples: Floats) -> bool:
    """Whether the trace only hops among a few values, as a converter does on a level line."""
    values, counts = np.unique(samples, return_counts=True)
    common = np.argsort(-counts, kind="stable")[:_FEW_LEVELS]
    levels = values[common[counts[common] >= 0.01 * len(samples)]]
    if len(levels) < 3 or counts[common].sum() < 0.7 * len(samples):
        return False
    # A lead that swings from one limit to the other dwells on its outermost values.
    inset = min(levels[0] - levels.min(), levels.max() - levels[0])
    return bool(inset > np.ptp(levels) / 10 and np.ptp(levels) > np.ptp(samples) / 3)


def _is_p_wave(waves: EcgWaves, k: int) -> bool:
    """Whether a wave is one of a row of blunt, single bumps."""
    twins = ecg_waves.twins_of(waves, k)
    if (
        waves.sharpness[k] > _P_SHARPNESS
        or len(twins) < 2
        or not qrs.towers(waves, k, qrs.TOWERING / 2)
    ):
        return False
    if np.abs(waves.places[twins] - waves.places[k]).min() < _P_INTERVAL:
        return False
    turn, scatter = ecg_waves.second_phase(waves, k, twins)
    return turn < 3 * scatter + 0.01 and turn < 2 * qrs.LEAST_TURN


def _has_come_loose(lead: Floats, waves: EcgWaves, notable: list[int], usual: Floats) -> bool:
    """Whether there is the commotion of a failing electrode, after which quiet means nothing."""
    return qrs.is_clipped(lead, 0, len(lead)) or any(
        waves.strength[k] > qrs.GIANT * usual[qrs.STRENGTH] or ecg_waves.is_step(waves, k)
        for k in notable
    )
