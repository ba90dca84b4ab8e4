"""Simulates signals that the recordings lack: children's, paced and arrested ECGs, and patting."""

from typing import TypeAlias

import numpy as np

from pulsewarden.signals import Floats

Waves: TypeAlias = tuple[tuple[float, float, float], ...]
"""One beat at 60 bpm as Gaussian bumps: (time from the beat in s, width in s, height in mV)."""

_P = (-0.17, 0.024, 0.15)
_QRS = ((-0.028, 0.008, -0.1), (0.0, 0.011, 1.0), (0.03, 0.01, -0.25))
_T = (0.27, 0.05, 0.3)
_WIDE = ((0.0, 0.028, -1.2), (0.065, 0.022, 0.3), (0.3, 0.06, 0.45))

SHAPES: dict[str, Waves] = {
    "narrow": (_P, *_QRS, _T),
    "newborn": ((-0.15, 0.018, 0.2), (0.0, 0.007, 1.0), (0.018, 0.007, -0.5), _T),
    "tall T": (_P, *_QRS, (0.27, 0.042, 1.1)),
    "tall P": ((-0.19, 0.022, 0.4), *_QRS, _T),
    "wide": _WIDE,
    "notched": (
        _P,
        (-0.03, 0.012, 0.7),
        (0.0, 0.012, -0.3),
        (0.045, 0.018, 0.9),
        (0.3, 0.05, -0.3),
    ),
}
P_ALONE: Waves = (_P,)


def draw(beats_s: Floats, waves: Waves, seconds: float, fs: float) -> Floats:
    """A lead without noise. As in life, a fast heart shortens its P and T more than its QRS."""
    times_s = np.arange(round(seconds * fs)) / fs
    lead = np.zeros(len(times_s))
    pace = min(float(np.median(np.diff(beats_s))), 1.5) if len(beats_s) > 1 else 1.0
    for beat_s in beats_s:
        near = slice(*np.searchsorted(times_s, (beat_s - 0.5, beat_s + 0.7)))
        for at_s, width_s, height_mv in waves:
            scale = pace**0.5 if abs(at_s) > 0.1 else min(pace, 1.0) ** 0.15
            since_s = times_s[near] - beat_s - at_s * scale
            lead[near] += height_mv * np.exp(-0.5 * (since_s / (width_s * scale)) ** 2)
    return lead


def pacing_spikes(times_s: Floats, seconds: float, fs: float) -> Floats:
    """Spikes of 3 mV that last 2 ms, or one sample."""
    lead = np.zeros(round(seconds * fs))
    for time_s in times_s[times_s > 0]:
        first = round(time_s * fs)
        lead[first : first + max(1, round(0.002 * fs))] = 3.0
    return lead


def recorded(lead: Floats, fs: float, rng: np.random.Generator) -> Floats:
    """Add what a good electrode still picks up: sway with each breath, a little hiss and hum."""
    times_s = np.arange(len(lead)) / fs
    breath = np.sin(2 * np.pi * (rng.uniform(0.2, 0.7) * times_s + rng.random()))
    hum = 0.02 * np.sin(2 * np.pi * 50 * times_s + 1)
    noisy: Floats = lead * (1 + 0.1 * breath) + 0.1 * breath + hum + rng.normal(0, 0.01, len(lead))
    return np.round(noisy, 3)


def patted(
    pleth: Floats, fs: float, start_s: float, rate_bpm: float, seed: int, jitter: float = 0.02
) -> Floats:
    """Replace the pleth from `start_s` on with the pulse-like waves of a patting hand."""
    rng = np.random.default_rng(seed)
    first, period_s = round(start_s * fs), 60 / rate_bpm
    times_s = np.arange(len(pleth) - first) / fs
    count = int(1.5 * times_s[-1] / period_s) + 2
    pats_s = np.r_[0, np.cumsum(period_s * (1 + jitter * rng.standard_normal(count)))]
    heights = 1 + 0.06 * rng.standard_normal(count + 1)
    pat, phase = np.divmod(np.interp(times_s, pats_s, np.arange(count + 1)), 1)
    rise = phase / 0.22
    waves = heights[pat.astype(int)] * rise**2 * np.exp(2 * (1 - rise)) * (1 - phase**8)
    low, high = np.nanpercentile(pleth, (5, 95))
    patted = low + (high - low) * (waves + rng.normal(0, 0.003, len(waves)))
    return np.concatenate((pleth[:first], patted))
