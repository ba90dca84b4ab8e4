"""A simulated patient, for the demo and for tests. No model is trained or judged on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pulsewarden.signals import Floats

Spans = Sequence[tuple[float, float]]

_LEAD_IN_S = 4.0  # beats before the first sample, so that the signal opens in mid-stride
_TRANSIT_S = 0.2  # from the R wave to the foot of the pulse
_PULSE_COUNTS, _MID_SCALE_COUNTS = 1000.0, 2048.0  # of a 12-bit monitor
_BEATS_A_BREATH = 4.3
_EJECTION_S = 0.12  # from the R wave to the foot of the pressure wave
_FLUSH_MMHG, _FILLING_MMHG = 300.0, 12.0  # of a flush bag, and of all vessels once the heart stops
# The P, Q, R, S and T waves at 60 bpm: time from R in s, width in s, height in mV.
_ECG_WAVES = np.array(
    [
        (-0.17, 0.025, 0.12),
        (-0.028, 0.008, -0.12),
        (0.0, 0.011, 1.1),
        (0.03, 0.01, -0.25),
        (0.27, 0.05, 0.3),
    ]
)


@dataclass(frozen=True)
class Simulation:
    """A simulated pleth with its true beats, and the other signals of the same heart."""

    samples: Floats
    """The pleth in whole counts; shape (n,)."""
    fs: float
    peaks_s: Floats
    """When each pulse of the undisturbed pleth peaks."""
    beats_s: Floats
    """When each R wave falls."""
    af: bool
    seed: int

    def ecg(self, fs: float = 250.0) -> Floats:
        """One lead of the same heart, in mV."""
        rng = np.random.default_rng([self.seed, 1])
        count = round(len(self.samples) / self.fs * fs)
        scale = np.sqrt(np.median(np.diff(self.beats_s)))
        at_s, width_s, height_mv = _ECG_WAVES[1:].T if self.af else _ECG_WAVES.T

        def beat(_: int, since_s: Floats) -> Floats:
            waves: Floats = _bell(since_s[:, None] / scale - 0.3, at_s, width_s) @ height_mv
            return waves

        lead = _sum_beats(self.beats_s - 0.3 * scale, scale, beat, count, fs)
        fibrillation = 0.025 * self.af * _band_noise(rng, count, fs, 5, 8)
        wander = 0.03 * _band_noise(rng, count, fs, 0.1, 0.4)
        return np.round(lead + fibrillation + wander + rng.normal(0, 0.006, count), 3)

    def light(self) -> tuple[Floats, Floats]:
        """Red and infra-red counts at `fs`. More blood lets less light through: pulses dip."""
        rng = np.random.default_rng([self.seed, 2])
        absorbed = 0.02 * (self.samples - _MID_SCALE_COUNTS) / _PULSE_COUNTS
        red, infra_red = rng.normal(0, 3, (2, len(absorbed)))
        return np.round(red + 9e4 * (1 - 0.5 * absorbed)), np.round(
            infra_red + 12e4 * (1 - absorbed)
        )

    def pressure(
        self,
        fs: float = 125.0,
        systolic: float = 100.0,
        diastolic: float = 55.0,
        *,
        flush: Spans = (),
        zeroing: Spans = (),
        damped: Spans = (),
        swing: Spans = (),
        arrest: Spans = (),
    ) -> Floats:
        """An arterial line's wave of the same heart, in mmHg.

        Args:
            fs: The sample rate in Hz.
            systolic: The usual beat's highest pressure.
            diastolic: The usual beat's lowest pressure.
            flush: Spans in seconds in which the line is open to its flush bag.
            zeroing: Spans in which the transducer is open to the air.
            damped: Spans in which an air bubble blunts the wave.
            swing: Spans in which the tubing swings.
            arrest: Spans in which the heart ejects nothing. Pass them to `simulate` as `loose`
                to stop the pleth too.

        >>> wave = simulate(30, 120).pressure(125, 80, 45, flush=[(10, 12)], zeroing=[(20, 25)])
        >>> [round(wave[second * 125]) for second in (11, 22)]
        [300, 0]
        """
        rng = np.random.default_rng([self.seed, 3])
        count = round(len(self.samples) / self.fs * fs)
        times_s = np.arange(count) / fs
        period_s = float(np.median(np.diff(self.beats_s)))
        wave = _pressure_beats(self.beats_s, period_s, count, fs)
        wave = diastolic + (systolic - diastolic) * wave
        for start_s, end_s in arrest:
            inside = (times_s >= start_s) & (times_s < end_s)
            left = wave[inside][:1] - _FILLING_MMHG
            stopped = _FILLING_MMHG + left * np.exp((start_s - times_s[inside]) / 1.5)
            wave[inside] = stopped
            after = times_s >= end_s
            wave[after] -= (diastolic - stopped[-1:].sum()) * np.exp(end_s - times_s[after])
        for start_s, end_s in damped:
            lag = np.exp(-np.arange(round(2 * period_s * fs)) / (0.4 * period_s * fs))
            blunt = np.convolve(wave - diastolic, lag / lag.sum())[:count] + diastolic
            wave += _ramped(times_s, start_s, end_s) * (blunt - wave)
        for start_s, end_s in swing:
            shaking = 0.3 * (systolic - diastolic) * _band_noise(rng, count, fs, 2, 12)
            wave += _ramped(times_s, start_s, end_s) * shaking
        for spans, level in ((flush, _FLUSH_MMHG), (zeroing, 0.0)):
            for start_s, end_s in spans:
                wave += _ramped(times_s, start_s, end_s, 0.05) * (level - wave)
        for _, end_s in flush:  # The tubing rings when the valve snaps shut.
            since_s = np.maximum(times_s - end_s, 0)
            wave -= 80 * np.exp(-since_s / 0.06) * np.sin(2 * np.pi * 15 * since_s)
        return np.round(wave + rng.normal(0, 0.1, count), 2)

    def heart_rates_bpm(self) -> Floats:
        """The beats in each whole minute."""
        edges_s = np.arange(0, len(self.samples) / self.fs + 1e-6, 60)
        return np.diff(np.searchsorted(self.beats_s, edges_s)).astype(np.float64)


def simulate(
    seconds: float,
    rate_bpm: float = 75.0,
    fs: float = 128.0,
    seed: int = 0,
    *,
    af: bool = False,
    motion: Spans = (),
    loose: Spans = (),
) -> Simulation:
    """A pleth as a monitor shows it. `motion` and `loose` (the probe is off) are spans in s."""
    rng = np.random.default_rng(seed)
    count, period_s = round(seconds * fs), 60 / rate_bpm
    times_s = np.arange(count) / fs
    breath_hz = min(1 / (_BEATS_A_BREATH * period_s), 0.9)
    beats_s, heights = _beats(rng, seconds, period_s, breath_hz, af)

    rise_s = min(0.17 * period_s**0.6, 0.2)  # systole shortens less than the cycle does
    run_off_s = 0.45 * period_s
    feet_s = beats_s + _TRANSIT_S

    def pulse(index: int, since_s: Floats) -> Floats:
        x = since_s / rise_s
        ejection = x**3 * np.exp(3 * (1 - x))
        reflection = 0.22 * min(period_s, 1.0) * _bell(x, 2.6, 0.55)
        run_off = 0.75 * (1 - np.exp(-(x**3))) * np.exp(-since_s / run_off_s)
        shape: Floats = heights[index] * (ejection + reflection + run_off) / 1.3
        return shape

    wave = _sum_beats(feet_s, 4 * period_s, pulse, count, fs)
    peaks_s = _peaks_s(wave, fs, feet_s, 1.8 * rise_s)
    wave += 0.05 * np.sin(2 * np.pi * breath_hz * times_s) - (wave.mean() if count else 0)
    for start_s, end_s in motion:
        weight = _ramped(times_s, start_s, end_s)
        shaking = _band_noise(rng, count, fs, 0.3, 2) + 0.4 * _band_noise(rng, count, fs, 2, 6)
        wave = (1 - 0.6 * weight) * wave + 0.6 * weight * shaking
    wave += rng.normal(0, 0.002, count)
    for start_s, end_s in loose:
        wave *= 1 - _ramped(times_s, start_s, end_s)
    samples = np.clip(np.round(_MID_SCALE_COUNTS + _PULSE_COUNTS * wave), 0, 4095)
    return Simulation(samples, fs, peaks_s, beats_s, af, seed)


def _beats(
    rng: np.random.Generator, seconds: float, period_s: float, breath_hz: float, af: bool
) -> tuple[Floats, Floats]:
    """Each beat's time, and its pulse's height."""
    count = int(1.3 * (seconds + 2 * _LEAD_IN_S) / period_s) + 8
    breath = np.sin(2 * np.pi * breath_hz * period_s * np.arange(count))
    slow = _band_noise(rng, count, 1 / period_s, 0.005, 0.1)
    if af:
        intervals = np.clip(rng.lognormal(-0.02, 0.2, count), 0.62, 1.7)
    else:
        intervals = 1 + 0.02 * breath + 0.015 * slow + rng.normal(0, 0.004, count)
    # A longer interval fills the heart more, so the pulse that ends it is taller.
    heights = intervals**0.8 * (1 + 0.05 * breath - 0.03 * slow)
    return period_s * np.cumsum(intervals) - _LEAD_IN_S, heights


def _pressure_beats(beats_s: Floats, period_s: float, count: int, fs: float) -> Floats:
    """A pressure wave whose usual beat runs from 0 to 1."""
    rise_s = 0.11 * period_s**0.5
    filling = np.diff(beats_s, prepend=beats_s[0] - period_s) / period_s
    breath = np.sin(2 * np.pi * np.arange(len(beats_s)) / _BEATS_A_BREATH)
    strokes = np.minimum(filling, 1.5) ** 0.8 * (1 + 0.03 * breath)

    def shape(since_s: Floats) -> Floats:
        x = since_s / rise_s
        run_off = 0.8 * (1 - np.exp(-(x**3))) * np.exp(-since_s / (0.5 * period_s))
        beat: Floats = x**3 * np.exp(3 * (1 - x)) + 0.17 * _bell(x, 3.3, 0.4) + run_off
        return beat

    usual = shape(np.linspace(0, 4 * period_s, 800, endpoint=False)).reshape(4, -1).sum(axis=0)
    wave = _sum_beats(
        beats_s + _EJECTION_S, 4 * period_s, lambda k, at_s: strokes[k] * shape(at_s), count, fs
    )
    scaled: Floats = (wave - usual.min()) / np.ptp(usual)
    return scaled


def _sum_beats(
    starts_s: Floats, length_s: float, shape: Callable[[int, Floats], Floats], count: int, fs: float
) -> Floats:
    total = np.zeros(count)
    for index, start_s in enumerate(starts_s):
        at = np.arange(
            max(int(np.ceil(start_s * fs)), 0), min(int((start_s + length_s) * fs), count)
        )
        total[at] += shape(index, at / fs - start_s)
    return total


def _peaks_s(wave: Floats, fs: float, feet_s: Floats, within_s: float) -> Floats:
    width = int(within_s * fs) + 1
    feet = [foot for foot in np.ceil(feet_s * fs).astype(int) if 0 <= foot <= len(wave) - width]
    return np.array([(foot + np.argmax(wave[foot : foot + width])) / fs for foot in feet])


def _bell(x: Floats, centre: float | Floats, width: float | Floats) -> Floats:
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def _ramped(times_s: Floats, start_s: float, end_s: float, edge_s: float = 0.25) -> Floats:
    inside_s: Floats = np.minimum(times_s - start_s, end_s - times_s)
    return np.clip(inside_s / edge_s + 0.5, 0, 1)


def _band_noise(
    rng: np.random.Generator, count: int, fs: float, low_hz: float, high_hz: float
) -> Floats:
    """Gaussian noise of unit variance within a band."""
    size = 1 << max(count, round(4 * fs / (high_hz - low_hz))).bit_length()
    spectrum = np.fft.rfft(rng.normal(size=size))
    frequencies_hz = np.fft.rfftfreq(size, 1 / fs)
    spectrum[(frequencies_hz < low_hz) | (frequencies_hz > high_hz)] = 0
    noise = np.fft.irfft(spectrum)
    scaled: Floats = noise[:count] / noise.std()
    return scaled
