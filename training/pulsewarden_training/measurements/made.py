"""Makes a pleth whose landmarks and heights are known exactly."""

from dataclasses import dataclass

import numpy as np

from pulsewarden.signals import Floats

_COUNTS = 1000.0
"""The height of the highest pulse."""
_FINE_S = 0.0005
"""The step at which a pulse's true notch and width are read."""


@dataclass(frozen=True)
class MadePleth:
    """A pleth in whole counts, with the truth about each of its pulses.

    The truth has the names of the fields of `Pulse`. `notch_s` is NaN where the fall has no dip.
    """

    samples: Floats
    fs: float
    foot_s: Floats
    upstroke_s: Floats
    peak_s: Floats
    notch_s: Floats
    height: Floats
    width_s: Floats


def make_pleth(
    seconds: float,
    rate_bpm: float,
    fs: float = 125.0,
    *,
    variation: float = 10.0,
    breaths_a_minute: float | None = None,
    dicrotic: float = 0.25,
    noise: float = 0.002,
    seed: int = 0,
) -> MadePleth:
    """Make pulses in an even rhythm, whose height swings with each breath.

    Args:
        seconds: The signal's length.
        rate_bpm: The mean pulse rate.
        fs: The sample rate in Hz.
        variation: The swing of the height, in percent of the highest.
        breaths_a_minute: By default, a breath lasts 4.3 beats.
        dicrotic: The size of the wave after the notch, as a share of the height. 0 makes none.
        noise: The standard deviation of white noise, as a share of the height.
        seed: Chooses the noise, the intervals and the phase of the breathing.

    >>> made = make_pleth(60, 120, variation=20)
    >>> len(made.samples), round(made.height.max()), round(made.height.min())
    (7500, 1000, 800)
    """
    rng, period_s = np.random.default_rng(seed), 60 / rate_bpm
    intervals_s = period_s * rng.normal(1, 0.01, round(1.1 * seconds / period_s) + 3)
    feet_s = np.cumsum(intervals_s) - intervals_s - period_s / 2
    breath_hz = (breaths_a_minute or rate_bpm / 4.3) / 60
    breath = np.sin(2 * np.pi * (breath_hz * feet_s + rng.random()))
    heights = _COUNTS * (1 - variation / 100 * (1 + breath) / 2)
    rise_s = min(0.17 * period_s**0.5, 0.2)

    times_s = np.arange(round(seconds * fs)) / fs
    beat = np.searchsorted(feet_s, times_s, side="right") - 1
    wave = heights[beat] * _pulse(times_s - feet_s[beat], intervals_s[beat], rise_s, dicrotic)
    samples = np.round(wave + rng.normal(0, noise * _COUNTS, len(wave)))

    since_s = np.arange(rise_s, 0.9 * period_s, _FINE_S)
    falls = _pulse(since_s, intervals_s[:, None], rise_s, dicrotic)
    rises = np.diff(falls) > 0
    notches_s = np.where(rises.any(axis=1), since_s[rises.argmax(axis=1)], np.nan)
    widths_s = since_s[(falls < 0.5).argmax(axis=1)] - rise_s / 2
    landmarks_s = feet_s, feet_s + rise_s / 2, feet_s + rise_s, feet_s + notches_s
    return MadePleth(samples, fs, *landmarks_s, heights, widths_s)


def _pulse(since_s: Floats, interval_s: Floats, rise_s: float, dicrotic: float) -> Floats:
    """A pulse of height 1. It rises as half a cosine, and falls to 0 by the end of its interval."""

    def fall(x: Floats) -> Floats:
        decay = 1.4 * (x - 1)
        wave = np.exp(-0.5 * ((x - 2.75) / 0.33) ** 2)
        return np.asarray((1 + decay) * np.exp(-decay) + dicrotic * wave)

    x, last = since_s / rise_s, interval_s / rise_s
    falling = fall(x) - fall(last) * ((x - 1) / (last - 1)) ** 2
    return np.where(x < 1, (1 - np.cos(np.pi * x)) / 2, falling)
