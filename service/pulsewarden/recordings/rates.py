"""Brings a file's channels to rates that the service takes, and moves them in time."""

import math
from dataclasses import replace

import numpy as np

from pulsewarden.channels import is_possible
from pulsewarden.recordings.channels import is_numeric
from pulsewarden.recordings.signal import CHUNK_SAMPLES, Signal, SpooledArray, UnbrokenSpan, runs_at
from pulsewarden.signals import MAX_WAVEFORM_FS, MIN_WAVEFORM_FS

MIN_FILE_FS = 23.0
"""A sensor set to 25 Hz runs off an RC oscillator, which may be several per cent slow."""
MAX_FILE_FS = 20_200.0
"""Laboratory recorders go up to 20 kHz; a rate fitted to their times may be 1% above."""
MAX_TREND_FS = 1.0
_MAX_NUMERIC_CHANGES_HZ = 5.0
"""A numeric changes at most once a beat. A "pulse" that changes faster than this is a wave."""
_MAX_NOISE = 0.02
"""The exception is a numeric from an analogue output, which wavers by this share in a second."""


def service_fs(fs: float) -> float:
    """The rate that `at_service_rate` gives a signal of this one."""
    if MAX_WAVEFORM_FS < fs <= MAX_FILE_FS:
        return fs / math.ceil(fs / MAX_WAVEFORM_FS)
    return 2 * fs if MIN_FILE_FS <= fs < MIN_WAVEFORM_FS else fs


def at_service_rate(signal: Signal) -> Signal:
    """Resample a wave that is too fast or slightly too slow. Return any other as it is."""
    fs = service_fs(signal.fs)
    if fs < signal.fs:
        return _decimated(signal, round(signal.fs / fs))
    return _doubled(signal) if fs > signal.fs else signal


def as_trend(signal: Signal) -> Signal:
    """Thin a numeric that is stored at a wave's rate to its own pace, or to 1 Hz at most.

    Tables repeat such a number in every row of the wave beside it, or fill a row now and then. Any
    other signal is returned as it is.
    """
    # `resp` is both the wave of breathing and its rate.
    is_rate = signal.channel == "resp" and "rate" in signal.name.casefold()
    if signal.fs <= MAX_TREND_FS or not (is_rate or is_numeric(signal.channel)):
        return signal
    seconds, values, swings, changes = [np.empty(0)], [np.empty(0)], 0, 0
    for start_s, samples in signal.pieces(CHUNK_SAMPLES / signal.fs):
        filled = np.flatnonzero(np.isfinite(samples))
        changes += int(np.count_nonzero(np.diff(samples[filled])))
        whole_s, firsts = np.unique(np.floor(start_s + filled / signal.fs), return_index=True)
        seconds.append(whole_s)
        values.append(samples[filled[firsts]])
        if len(filled):
            highest = np.maximum.reduceat(samples[filled], firsts)
            lowest = np.minimum.reduceat(samples[filled], firsts)
            swings += int(np.count_nonzero(lowest < (1 - _MAX_NOISE) * highest))
    times_s, firsts = np.unique(np.concatenate(seconds), return_index=True)
    if not len(times_s):
        return signal
    if changes > _MAX_NUMERIC_CHANGES_HZ * len(times_s):
        is_steady = swings < len(times_s) / 2
        if not (is_steady and is_possible(signal.channel, np.median(np.concatenate(values)))):
            return signal
    period_s = round(float(np.median(np.diff(times_s)))) if len(times_s) > 1 else 1
    places, kept = np.unique(np.floor(times_s / period_s + 0.5), return_index=True)
    spool = SpooledArray(np.concatenate(values)[firsts][kept])
    return replace(signal, fs=1 / period_s, spool=spool, runs=runs_at(places))


def shifted(signal: Signal, by_s: float) -> Signal:
    """Move a signal later, by the nearest number of samples, and cut off what falls before 0."""
    periods, runs, lost = round(by_s * signal.fs), [], 0
    for at, first, length in signal.runs:
        cut = min(max(-at - periods, 0), length)
        lost += cut
        if at + periods + cut >= 0:
            runs.append(UnbrokenSpan(at + periods + cut, first + cut, length - cut))
    notes = [f"{signal.name} has {lost:,} values from before the start, which are left out"]
    is_noted = lost and signal.fs <= MAX_TREND_FS
    return replace(signal, runs=runs, warnings=[*signal.warnings, *(notes if is_noted else [])])


def _decimated(signal: Signal, factor: int) -> Signal:
    """Replace each `factor` samples with their mean.

    A moving average has its nulls at the frequencies that would alias into the pulse's band. It
    also keeps a constant exactly constant, which is how flat lines and clipping are detected.
    """
    spool, runs, step = SpooledArray(), [], CHUNK_SAMPLES // factor * factor
    for at, first, length in signal.runs:
        skipped = min(-at % factor, length)
        count = (length - skipped) // factor
        runs.append(UnbrokenSpan(math.ceil(at / factor), len(spool), count))
        stop = first + skipped + count * factor
        for begin in range(first + skipped, stop, step):
            samples = signal.spool.read(begin, min(begin + step, stop))
            spool.append((samples / factor).reshape(-1, factor).sum(axis=1))
    return replace(signal, fs=signal.fs / factor, spool=spool, runs=runs)


def _doubled(signal: Signal) -> Signal:
    """Double the rate by cubic interpolation. Between two equal samples it stays flat."""
    spool, runs = SpooledArray(), []
    for at, first, length in signal.runs:
        runs.append(UnbrokenSpan(2 * at, len(spool), 2 * length))
        for begin in range(first, first + length, CHUNK_SAMPLES):
            stop = min(begin + CHUNK_SAMPLES, first + length)
            low, high = max(first, begin - 1), min(first + length, stop + 2)
            padded = np.pad(
                signal.spool.read(low, high), (low - begin + 1, stop + 2 - high), "edge"
            )
            before, left, right, after = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
            with np.errstate(over="ignore", invalid="ignore"):
                bend = np.nan_to_num((left - before + right - after) / 16) * (left != right)
                between = np.where(np.isnan(right), left, (left + right) / 2 + bend)
            spool.append(np.column_stack([left, between]).ravel())
    return replace(signal, fs=2 * signal.fs, spool=spool, runs=runs)
