"""Simulated waves that are sent as a pleth by mistake, and a pleth that looks upside down."""

import numpy as np
from scipy.signal import butter, lfilter

from pulsewarden.simulator import simulate


def _phases(seconds, rate_bpm, fs, rng):
    starts_s = np.cumsum(60 / rate_bpm * rng.normal(1, 0.05, round(seconds * rate_bpm / 40) + 4))
    times_s = np.arange(round(seconds * fs)) / fs
    return np.interp(times_s, starts_s - starts_s[0], np.arange(len(starts_s))) % 1


def _lagged(samples, lag_s, fs):
    keep = np.exp(-1 / (lag_s * fs))
    return lfilter([1 - keep], [1, -keep], samples)


def ecg(seconds, rate_bpm, fs=125, seed=0):
    return simulate(seconds, rate_bpm, seed=seed).ecg(fs)


def capnogram(seconds, rate_bpm, fs=125, seed=0):
    """In mmHg: nothing while the child breathes in, then a rising plateau."""
    rng = np.random.default_rng(seed)
    phases = _phases(seconds, rate_bpm, fs, rng)
    mmhg = np.where(phases < 0.4, 0, 30 + 8 * phases)
    return np.round(_lagged(_lagged(mmhg, 0.04, fs), 0.04, fs) + rng.normal(0, 0.05, len(mmhg)), 1)


def breathing(seconds, rate_bpm, fs=125, seed=0):
    """The chest's impedance, which rises for 45% of each breath."""
    rng = np.random.default_rng(seed)
    turns = np.interp(_phases(seconds, rate_bpm, fs, rng), [0, 0.45, 1], [0, 0.5, 1])
    return -np.cos(2 * np.pi * turns) + rng.normal(0, 0.003, len(turns))


def filtered_pleth(seconds, rate_bpm, fs=125, seed=0):
    """An upright pleth with narrow peaks, from a monitor whose filters make it fall steeply."""
    phases = _phases(seconds, rate_bpm, fs, np.random.default_rng(seed))
    peaks = np.exp(-0.5 * ((phases - 0.4) / np.where(phases < 0.4, 0.1, 0.13)) ** 2)
    return lfilter(*butter(1, rate_bpm / 100, "highpass", fs=fs), peaks)
