"""Waves that are drawn from a list of beats, and the finding for an alarm at their end."""

from functools import cache

import numpy as np

from pulsewarden.alarm_events import alarm_event
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.engine.excerpts import judge_event
from pulsewarden.signals import Packet, reading

ALARM_S = 60.0
FS = 250.0
TIMES_S = np.arange(0, ALARM_S + 5, 1 / FS)
FLAT = np.zeros(len(TIMES_S))

detectors = cache(build_detectors)


def rhythm(*parts, seed=0):
    """Beat times from pairs of (from when, beats a minute). A rate of 0 is a standstill."""
    rng, beats_s = np.random.default_rng(seed), []
    for (start_s, bpm), (end_s, _) in zip(parts, [*parts[1:], (TIMES_S[-1], 0)], strict=True):
        time_s = max(start_s, beats_s[-1] + 60 / bpm if beats_s and bpm else start_s)
        while bpm and time_s < end_s:
            beats_s.append(time_s)
            time_s += 60 / bpm * rng.normal(1, 0.01)
    return np.array(beats_s)


def bumps(beats_s, *waves):
    """At each beat, a bell for each (delay, width, height)."""
    total = FLAT.copy()
    for beat_s in beats_s:
        near = slice(*np.searchsorted(TIMES_S, [beat_s - 0.5, beat_s + 1.5]))
        for delay_s, width_s, height in waves:
            total[near] += height * np.exp(
                -0.5 * ((TIMES_S[near] - beat_s - delay_s) / width_s) ** 2
            )
    return total


def hiss(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(TIMES_S))


def squeeze(beats_s):
    """By how much the waves of a beat shorten at this rate."""
    return min(np.median(np.diff(beats_s)), 1.0) ** 0.5


def ecg(beats_s, qrs_s=0.011, p_height=0.12):
    k = squeeze(beats_s)
    p, t = (-0.17 * k, 0.025 * k, p_height), (0.28 * k, 0.05 * k, 0.25)
    r, s = (0, qrs_s * k, 1), (2.5 * qrs_s * k, qrs_s * k, -0.25)
    return bumps(beats_s, p, r, s, t) + hiss(0.008)


def ventricular(beats_s, width_s=0.04):
    return bumps(beats_s, (0, width_s, -1.4), (5 * width_s, 1.5 * width_s, 0.6))


def pleth(beats_s, delay_s=0.3):
    k = squeeze(beats_s) ** 1.5
    waves = (
        (delay_s, 0.08 * k, 1),
        (delay_s + 0.15 * k, 0.12 * k, 0.6),
        (delay_s + 0.4 * k, 0.2 * k, 0.35),
    )
    breath = np.sin(2 * np.pi * 0.3 * TIMES_S)
    return 2000 + 500 * bumps(beats_s, *waves) * (1 + 0.05 * breath) + hiss(0.5, 1)


def shaking(start_s=0.0, seed=0):
    """Noise of the height of a complex, as from a rubbed electrode."""
    rough = np.convolve(hiss(1, seed), np.hanning(15), "same")
    return (start_s <= TIMES_S) * rough / rough.std()


def between(samples, start_s, end_s, value):
    return np.where((start_s <= TIMES_S) & (end_s > TIMES_S), value, samples)


def judge(alarm_type, channel=None, limit=None, *, readings=(), fs=FS, **waves):
    """Each wave is its samples at `fs`. Each reading is (time, channel, value)."""
    packets = [Packet("bed", 0, fs, samples, name) for name, samples in waves.items()]
    packets += [reading("bed", round(t * 1e6), name, value) for t, name, value in readings]
    at_us = round(ALARM_S * 1e6)
    event = alarm_event("bed", at_us, alarm_type, channel=channel, limit=limit, alarm_id="a17")
    return judge_event(event, packets, detectors())
