"""Turns samples in memory into `Signal`s: an array, a Series, a DataFrame or a mapping."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.channels import ARTERIAL, find_channel
from pulsewarden.dsp.wave_kinds import NOT_PLETH, WaveKind
from pulsewarden.recordings import Signal, at_service_rate
from pulsewarden.recordings.diagnostics import wave_kind
from pulsewarden.recordings.rates import MIN_FILE_FS, service_fs
from pulsewarden.recordings.tables.layout import is_time_name
from pulsewarden.recordings.units import in_service_unit
from pulsewarden.scoring.channels import (
    channel_named,
    check_channels,
    is_judged,
    names_that_work,
    of_other_kinds,
)
from pulsewarden.scoring.detectors import Detectors
from pulsewarden.scoring.errors import InputError
from pulsewarden.scoring.packets import LARGEST_SAMPLE
from pulsewarden.signals import MAX_WAVEFORM_FS, PLETH, Floats
from pulsewarden.verdicts import ArterialBeat, Pulse, TrendSample

Samples: TypeAlias = ArrayLike | Sequence[float | None]
Channels: TypeAlias = Samples | Mapping[str, Samples]
Rates: TypeAlias = float | Mapping[str, float]


@dataclass(frozen=True)
class GivenChannel:
    """One channel as the caller gave it."""

    name: str
    channel: str
    """The service's name for it."""
    fs: float
    samples: Any

    def measured(self) -> Floats:
        """A copy of shape (n,), in which NaN is the only mark of a missing sample."""
        samples: Floats = np.ma.filled(_as_row(self.samples).astype(np.float64), np.nan)
        samples[np.abs(samples) > LARGEST_SAMPLE] = np.nan
        return samples

    def signal(self) -> Signal:
        """The samples at a rate and in a unit that the service takes, with any warnings."""
        signal = Signal.from_samples(self.measured(), self.fs, self.channel)
        signal.name = self.name
        wave = wave_kind(signal) if self.channel == PLETH and self.fs >= MIN_FILE_FS else None
        if wave in NOT_PLETH:
            signal.warnings.append(f"this is not a pleth: it looks like {NOT_PLETH[wave]}")
        elif wave is WaveKind.UPSIDE_DOWN:
            signal.warnings.append(
                "the pleth looks upside down, as raw red or infra-red light is: pass its negative"
            )
        return in_service_unit(at_service_rate(signal))


def given_channels(samples: Channels, fs: Rates | None, detectors: Detectors) -> list[GivenChannel]:
    """The channels that the last detector can use, with their names and rates checked."""
    given: dict[str, GivenChannel] = {}
    for name, values in _by_name(samples, detectors).items():
        if not isinstance(name, str):
            raise InputError(
                f"a channel's name must be text, not {name!r:.40}. {names_that_work(detectors)}"
            )
        rate = _rate_of(name, fs)
        channel = channel_named(name, rate)
        if other := given.get(channel):
            raise InputError(f"{other.name!r} and {name!r} both name {channel!r}: leave one out")
        given[channel] = GivenChannel(name, channel, rate, values)
    rates = {channel: service_fs(each.fs) for channel, each in given.items()}
    for channel in of_other_kinds(detectors, rates):
        del rates[channel]
    check_channels(detectors, rates)
    return [given[channel] for channel in rates]


def name_of_lone(samples: Samples, detectors: Detectors) -> str:
    """The name of a row of samples: a Series' own if that suits the kind, or else the kind's."""
    detector = detectors[-1]
    if is_pandas(samples, "Series") and isinstance(name := getattr(samples, "name", None), str):
        is_wave = is_judged(detectors, channel_named(name, MAX_WAVEFORM_FS))
        if is_wave or not detector.only_wave:
            return name
    if not detector.only_wave:
        raise InputError(
            f"for {detector.kind}, name each channel, as in {{name: samples}}. "
            + names_that_work(detectors)
        )
    return detector.only_wave


def kind_of_samples(samples: object) -> str:
    """The kind of beats that samples hold: pulses, unless their names show a line and no pleth."""
    names: Iterable[object] = ()
    if is_pandas(samples, "Series"):
        names = [getattr(samples, "name", None)]
    elif is_pandas(samples, "DataFrame") or isinstance(samples, Mapping):
        names = samples  # type: ignore[assignment]
    channels = {find_channel(name) for name in names if isinstance(name, str)}
    return ArterialBeat.kind if PLETH not in channels and channels & {*ARTERIAL} else Pulse.kind


def as_rate(fs: object) -> float:
    """One sample rate. NumPy's and MATLAB's files give it as an array of one number.

    >>> as_rate(np.array([[125]]))
    125.0
    """
    rate = fs.item() if isinstance(fs, np.ndarray) and fs.size == 1 else fs
    if not isinstance(rate, Real):
        raise InputError(f"fs must be a number of samples a second, not {fs!r:.40}")
    return float(rate)


def is_pandas(value: object, class_name: str) -> bool:
    """Whether a value is of this class of pandas. It does not load pandas, which is slow."""
    return "pandas" in sys.modules and isinstance(value, getattr(sys.modules["pandas"], class_name))


def warn_of(signals: Iterable[Signal]) -> None:
    """Give each of the signals' warnings once, at the line that called our caller."""
    for warning in dict.fromkeys(each for signal in signals for each in signal.warnings):
        warnings.warn(warning, stacklevel=3)


def _by_name(samples: Any, detectors: Detectors) -> Mapping[Any, Samples]:
    if isinstance(samples, Mapping):
        return samples
    if isinstance(samples, str | PathLike):
        raise InputError("samples must be real numbers. For a file, use score_table")
    if is_pandas(samples, "DataFrame"):
        if samples.shape[1] > 1:
            return _columns(samples, detectors[-1].kind)
        samples = samples.squeeze("columns")
    return {name_of_lone(samples, detectors): samples}


def _columns(frame: Any, kind: str) -> dict[Any, Samples]:
    """The columns that may be channels. A trend may have any name, but a wave has a usual one."""
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f"two columns are named {twice!r:.40}: leave one out")
    names = [name for name in frame if isinstance(name, str)]
    if kind == TrendSample.kind:
        names = [n for n in names if frame[n].dtype.kind in "fiu" and not is_time_name(n)]
    else:
        names = [name for name in names if find_channel(name)]
    return {name: frame[name] for name in names or frame}


def _rate_of(name: str, fs: Rates | None) -> float:
    rate: object = fs
    if isinstance(fs, Mapping):
        channel = find_channel(name) or name
        alike = [key for key in fs if isinstance(key, str) and find_channel(key) == channel]
        if name not in fs and len(alike) != 1:
            raise InputError(
                f"fs gives no rate for the channel {name!r}, only for {', '.join(map(repr, fs))}"
            )
        rate = fs[name if name in fs else alike[0]]
    if rate is None:
        raise InputError(
            "fs must be a number of samples a second. Only score_table and plot can do without it, "
            "for a file, a DataFrame or a Series that has dates or times named such as 'time_s'"
        )
    return as_rate(rate)


def _as_row(samples: Any) -> np.ndarray:
    """`samples` with shape (n,), not copied if it is an array of numbers already."""
    try:
        if is_pandas(samples, "Series") and samples.dtype.kind == "O":
            samples = samples.to_numpy(na_value=np.nan)
        row: np.ndarray = np.asanyarray(samples)
        if row.dtype.kind == "O":
            row = row.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"samples must be one row of numbers: {error}") from error
    if row.dtype.kind not in "fiu":
        raise InputError(f"samples must be real numbers, not {row.dtype.type.__name__}")
    if row.ndim == 0 or sum(length > 1 for length in row.shape) > 1:
        raise InputError(f"samples must be one row of numbers, but their shape is {row.shape}")
    return row.ravel() if row.ndim > 1 else row
