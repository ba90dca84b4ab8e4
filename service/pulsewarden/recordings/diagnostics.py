"""Warns of a pleth that seems to be misread: a wrong channel, rate or direction.

docs/files.md gives the error rates of the warnings.
"""

from collections import Counter

import numpy as np

from pulsewarden.dsp.conditioning import condition
from pulsewarden.dsp.resample import FS, resample
from pulsewarden.dsp.wave_kinds import NOT_PLETH, WaveKind, identify
from pulsewarden.recordings.signal import Signal
from pulsewarden.signals import Floats

_WINDOW_S = 10.0
_MIN_WINDOW_S = 4.0
"""Two beats of the slowest heart."""
_MAX_MISSING = 0.02
"""Missing samples are interpolated up to this share. A window with more is not used."""
_MAX_WINDOWS = 30
_MIN_WINDOWS = 2
_AGREEMENT = 0.8
"""The share of windows that must show a sign before it is reported."""
_LEAST_IDENTIFIED = 0.3
"""The share of all windows that must be of a kind. The rest may be noise or movement."""
_FASTEST_PULSE_HZ = 10.0
_POSSIBLE_BPM = (25.0, 330.0)
"""A margin around the 30 to 300 a minute that hearts reach."""
_RATE_WINDOW_SAMPLES = 4096
_MIN_LEVELS = 16
"""A window with fewer distinct values is a flat line, with a converter's noise on it."""
_HUM_HZ = (50.0, 60.0, 100.0, 120.0)
"""The mains, and the flicker of lamps at twice their frequency."""
_MAX_BEAT_HZ = 45.0
"""Anything faster is interference, and not a pulse at a wrong sample rate."""
_RIPPLE_POWER = 0.25
"""A fast wave is only ripple on a pulse if its power is below this share of that at heart rates."""
_MAX_TREND_CHANGES_HZ = 2.0
"""Monitors update a numeric about once a second; even the slowest pulse moves far more often."""


def diagnose(signal: Signal) -> list[str]:
    """Warnings about a signal that is to be scored as a pleth."""
    windows = _windows(signal, round(_WINDOW_S * signal.fs))
    changes_hz = [np.count_nonzero(np.diff(window)) / _WINDOW_S for window in windows]
    if len(windows) >= _MIN_WINDOWS and max(changes_hz) <= _MAX_TREND_CHANGES_HZ:
        return [
            f"{signal.name} changes value at most {max(changes_hz):.1f} times a second: it looks "
            "like a trend, not a waveform. Choose the pleth with --channel"
        ]
    kind = wave_kind(signal)
    # An ECG's spikes would pass for an impossible rate, and so would slow breaths.
    if kind in (WaveKind.ECG, WaveKind.CAPNOGRAM):
        return [_no_pleth(signal, kind)]
    size = min(max(_RATE_WINDOW_SAMPLES, round(_WINDOW_S * signal.fs)), len(signal.spool) // 2)
    if rate_bpm := _impossible_rate_bpm(_windows(signal, size), signal.fs):
        other = ", or this is breathing, not a pleth" if kind is WaveKind.BREATHING else ""
        return [
            f"at {signal.fs:g} Hz, {signal.name} beats {rate_bpm:,.0f} times a minute, which no "
            f"heart does: the sample rate is probably wrong{other}. Check --fs and --time-unit"
        ]
    if kind is WaveKind.BREATHING:
        return [_no_pleth(signal, kind)]
    if kind is WaveKind.UPSIDE_DOWN:
        remedy = "Leave out --invert" if signal.inverted else "Turn it with --invert"
        return [f"{signal.name} looks upside down, as raw red or infra-red light is. {remedy}"]
    return []


def looks_upside_down(samples: Floats, fs: float) -> bool:
    """Whether a pleth's pulses point down. It needs at least 8 s of them to say so."""
    return wave_kind(Signal.from_samples(samples, fs)) is WaveKind.UPSIDE_DOWN


def wave_kind(signal: Signal) -> WaveKind | None:
    """The kind of wave that most of a signal is, if any. It needs at least 8 s to say."""
    fs = float(signal.fs)
    window_s = np.clip(len(signal.spool) // _MIN_WINDOWS / fs, _MIN_WINDOW_S, _WINDOW_S)
    windows = _windows(signal, round(window_s * fs))
    kinds = Counter(
        identify(condition(resample(window, fs, 0, 0, int(len(window) * FS / fs))))
        for window in windows
    )
    del kinds[None]
    least = max(_MIN_WINDOWS, _LEAST_IDENTIFIED * len(windows), _AGREEMENT * kinds.total())
    return next((kind for kind, count in kinds.items() if count >= least), None)


def _no_pleth(signal: Signal, kind: WaveKind) -> str:
    return (
        f"{signal.name} is not a pleth: it looks like {NOT_PLETH[kind]}. "
        "Check the channel and the sample rate"
    )


def _windows(signal: Signal, size: int) -> list[Floats]:
    """Stretches from all over a signal, scaled to 0..1; none flat or with many missing samples."""
    count = len(signal.spool) // size if size > 90 else 0
    places = np.unique(np.linspace(0, count - 1, min(count, _MAX_WINDOWS)).astype(int))
    windows = [signal.spool.read(place * size, (place + 1) * size) / 2 for place in places]
    windows = [_bridged(w) for w in windows if np.isnan(w).mean() <= _MAX_MISSING]
    sign = -1 if signal.inverted else 1
    return [sign * (w - w.min()) / np.ptp(w) for w in windows if np.ptp(w) > 0]


def _bridged(window: Floats) -> Floats:
    places = np.flatnonzero(~np.isnan(window))
    return np.interp(np.arange(len(window)), places, window[places])


def _slope_spectrum(window: Floats, fs: float) -> tuple[np.ndarray, np.ndarray]:
    slope = np.diff(window)
    return np.fft.rfftfreq(len(slope), 1 / fs), np.fft.rfft(slope - slope.mean())


def _impossible_rate_bpm(windows: list[Floats], fs: float) -> float | None:
    rates_bpm = []
    for window in windows:
        hz, spectrum = (part[3:] for part in _slope_spectrum(window, fs))
        # Use a spectrum halfway between the wave's and its slope's. Breathing may dominate the
        # first, and the pulse's harmonics the second.
        power = np.abs(spectrum) ** 2 / hz
        possible = (60 * hz >= _POSSIBLE_BPM[0]) & (60 * hz <= _POSSIBLE_BPM[1])
        for hum_hz in _HUM_HZ:
            folded_hz = abs(hum_hz - fs * round(hum_hz / fs))
            power[(np.abs(hz - folded_hz) < 0.5) & ~possible & (hz > 1)] = 0
        peak = int((power * (hz <= _MAX_BEAT_HZ)).argmax())
        near = np.abs(hz - hz[peak]) <= max(0.1 * hz[peak], hz[0] / 2)
        is_wave = len(np.unique(window)) >= _MIN_LEVELS
        wave_power = power / hz
        is_ripple = (
            hz[peak] > _FASTEST_PULSE_HZ
            and wave_power[near].sum() < _RIPPLE_POWER * wave_power[possible].sum()
        )
        if is_wave and not is_ripple and power[near].sum() > 0.25 * power.sum() > 0:
            rates_bpm.append(60 * hz[peak])
    if len(rates_bpm) < max(_MIN_WINDOWS, len(windows) / 2):
        return None
    typical_bpm = float(np.median(rates_bpm))
    slow, fast = np.array(rates_bpm) < _POSSIBLE_BPM[0], np.array(rates_bpm) > _POSSIBLE_BPM[1]
    return typical_bpm if max(slow.mean(), fast.mean()) >= _AGREEMENT else None
