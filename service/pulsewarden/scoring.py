"""Judges recordings with the service's engine, and no service."""

import heapq
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from os import PathLike, fspath
from typing import Any, Literal, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.channels import is_ecg
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.detectors.slow_channels import MAX_TREND_FS
from pulsewarden.dsp.wave_kinds import NOT_PLETH, WaveKind
from pulsewarden.engine import Engine, Outcome, cut_packets
from pulsewarden.errors import PulsewardenError
from pulsewarden.model_files import ModelError, find_model
from pulsewarden.recordings import Signal, at_service_rate
from pulsewarden.recordings.diagnostics import wave_kind
from pulsewarden.recordings.rates import MAX_FILE_FS, MIN_FILE_FS, service_fs
from pulsewarden.signals import (
    MAX_WAVEFORM_FS,
    MAX_WAVEFORM_PACKET_S,
    MIN_WAVEFORM_FS,
    PLETH,
    Floats,
    Packet,
    reading,
)
from pulsewarden.verdicts import Item, Pulse, TrendSample, Verdict, Window

Model = str | PathLike[str] | None
Samples = ArrayLike | Sequence[float | None]
Channels = Samples | Mapping[str, Samples]
Rates = float | Mapping[str, float]
_Row = np.ndarray[Any, Any]

OF_PLETH = (Pulse.kind, Window.kind)
"""The kinds that judge a pleth, and may ask an ECG."""

_BED = "recording"
_PACKETS_A_CALL = 32
"""Half an hour of pleth: enough for the detectors to batch their work, and small in memory."""
_LARGEST_SAMPLE = 1e30
"""The service's limit too. A larger value is a code for a missing sample."""
_HALF_MS = 0.0005001


class InputError(PulsewardenError, ValueError):
    """Samples, or their rate, cannot be judged."""


@overload
def score(
    samples: Channels, fs: Rates, *, kind: Literal["pulses"] = ..., model: Model = ...
) -> list[Pulse]: ...
@overload
def score(samples: Channels, fs: Rates, *, kind: str, model: Model = ...) -> list[Item]: ...
def score(
    samples: Channels, fs: Rates, *, kind: str = Pulse.kind, model: Model = None
) -> Sequence[Item]:
    """Judge a signal, and return the items that the service would publish for it.

    No service is needed. A flat, noisy or short signal gives verdicts, not an error.

    Args:
        samples: A pleth of shape (n,), in any scale. NaN, None, infinity and masked values are
            missing samples. For several channels that start together, map each name to its samples.
        fs: The sample rate in Hz, from 23 to 20,000, or at most 1 for a trend. If the channels
            differ in rate, map each name to its rate.
        kind: The kind of verdict: "pulses", "windows", "ecg", "coherence" or "trends".
        model: The name of a shipped model, or the path of an ONNX file. None is the default model.

    Returns:
        Items of the kind's class in `pulsewarden.verdicts`. Times are seconds from sample 0.

    Raises:
        PulsewardenError: The samples, rate, kind or model cannot be used. The message says why.

    Warns:
        UserWarning: The pleth looks upside down, or like an ECG, a capnogram or breathing.

    Here a simulated patient moves from 20 to 30 s:

    >>> import pulsewarden
    >>> from pulsewarden.simulator import simulate
    >>> patient = simulate(60, fs=125, motion=[(20, 30)])
    >>> pulses = pulsewarden.score(patient.samples, fs=125)
    >>> [p.verdict.value for p in pulses for time_s in (10, 25) if p.start_s <= time_s < p.end_s]
    ['clean', 'artifact']

    With an ECG, each pulse is also checked against the heart's beats:

    >>> channels = {"pleth": patient.samples, "ecg": patient.ecg(500)}
    >>> pulsewarden.score(channels, {"pleth": 125, "ecg": 500})[15].ecg_confirmed
    True
    """
    detectors = detectors_for(kind, model)
    return _score_rows(_as_rows(samples, fs, detectors), detectors)


def mask(
    samples: Channels,
    fs: Rates,
    *,
    model: Model = None,
    keep: Literal["clean", "typical"] = "clean",
) -> Floats:
    """Return a copy of a pleth, of shape (n,), with NaN wherever its pulses are not clean.

    Args:
        samples: The pleth, or a mapping of channels that includes "pleth", as for `score`.
        fs: The sample rate in Hz, or a mapping of rates, as for `score`.
        model: The name of a shipped model, or the path of an ONNX file. None is the default model.
        keep: With "typical", a clean pulse that is unlike its neighbours is NaN too. Use that to
            measure the shape of pulses. It removes real ectopic beats, so use "clean" to count.

    >>> import pulsewarden
    >>> from pulsewarden.simulator import simulate
    >>> pleth = simulate(60, fs=125, motion=[(20, 30)]).samples
    >>> masked = pulsewarden.mask(pleth, fs=125)
    >>> print(masked[10 * 125] == pleth[10 * 125], masked[25 * 125])
    True nan
    """
    if not isinstance(keep, str) or keep not in ("clean", "typical"):
        raise InputError(f"keep must be 'clean' or 'typical', not {keep!r:.40}")
    detectors = detectors_for(Pulse.kind, model)
    rows = _as_rows(samples, fs, detectors)
    row, pleth_fs = rows[PLETH]
    masked = np.full(len(row), np.nan)
    for pulse in cast("list[Pulse]", _score_rows(rows, detectors)):
        if pulse.typical if keep == "typical" else pulse.verdict is Verdict.CLEAN:
            # A sample's time is rounded to the millisecond, as the pulse's were.
            first, stop = (
                max(math.ceil((time_s - _HALF_MS) * pleth_fs), 0)
                for time_s in (pulse.start_s, pulse.end_s)
            )
            masked[first:stop] = _measured(row[first:stop])
    return masked


def score_signals(
    signals: Iterable[Signal],
    *,
    kind: str = Pulse.kind,
    model: Model = None,
    readings: Iterable[tuple[float, str, float]] = (),
) -> Iterator[Item]:
    """Like `score`, for the channels of a file of any length, which are read piece by piece.

    For the kind `trends`, `readings` adds single values, each as (seconds, channel, value).
    """
    detectors = detectors_for(kind, model)
    signals = list(signals)
    loose = [reading(_BED, round(at_s * 1e6), name, x) for at_s, name, x in sorted(readings)]
    rates = {signal.channel: signal.fs for signal in signals}
    _check_channels(detectors[-1], rates | {packet.channel: MAX_TREND_FS for packet in loose})
    return _judge([*map(_packets_to_the_ends, signals), iter(loose)], detectors)


def packets_of(
    signal: Signal, bed: str, start_us: int = 0, packet_s: float = 5.0, patient: str | None = None
) -> Iterator[Packet]:
    """A file's channel as packets, with short gaps as missing samples and long ones left out."""
    for start_s, samples in signal.pieces(MAX_WAVEFORM_PACKET_S):
        stamp_us = start_us + round(start_s * 1e6)
        samples = np.where(np.abs(samples) > _LARGEST_SAMPLE, np.nan, samples)
        yield from cut_packets(bed, samples, signal.fs, stamp_us, packet_s, signal.channel, patient)


def detectors_for(kind: str, model: Model = None) -> list[Detector[Any]]:
    """The detectors that `kind` needs, with its own last. `model` may be for any of them."""
    if model is None:
        return _build(kind, None, 0)
    path = find_model(fspath(model)).resolve()
    return _build(kind, str(path), path.stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _build(kind: str, path: str | None, _modified_ns: int) -> list[Detector[Any]]:
    try:
        return build_detectors([kind], {kind: path})
    except ModelError:
        if kind in (Window.kind, TrendSample.kind):
            with suppress(ModelError):
                return build_detectors([kind], {Pulse.kind: path})
        raise


def _as_rows(
    samples: Channels, fs: Rates, detectors: list[Detector[Any]]
) -> dict[str, tuple[_Row, float]]:
    """Each channel's samples and rate, checked."""
    kind = detectors[-1].kind
    if not isinstance(samples, Mapping):
        if (wave := detectors[-1].only_wave) is None:
            raise InputError(f"for {kind}, name each channel, as in score({{'red': ...}}, fs)")
        samples = {wave: samples}
    rates: dict[str, float] = {}
    for channel in samples:
        if not isinstance(channel, str):
            raise InputError(f"a channel's name must be text, not {channel!r:.40}")
        if isinstance(fs, Mapping) and channel not in fs:
            raise InputError(f"fs gives no rate for the channel {channel!r}")
        if not isinstance(rate := fs[channel] if isinstance(fs, Mapping) else fs, Real):
            raise InputError(f"fs must be a number of samples a second, not {rate!r:.40}")
        rates[channel] = float(rate)
    _check_channels(detectors[-1], {channel: service_fs(fs) for channel, fs in rates.items()})
    return {channel: (_as_row(samples[channel]), rate) for channel, rate in rates.items()}


def _check_channels(detector: Detector[Any], rates: Mapping[str, float]) -> None:
    kind = detector.kind
    for channel, fs in rates.items():
        is_waveform = MIN_WAVEFORM_FS <= fs <= MAX_WAVEFORM_FS
        if kind == TrendSample.kind:
            if not (0 < fs <= MAX_TREND_FS or (is_waveform and detector.wants(channel, fs))):
                raise InputError(
                    f"a trend has at most one sample a second, but {channel!r} has {fs:g}"
                )
        elif not is_waveform:
            raise InputError(
                f"fs is {fs:g}, but a waveform has {MIN_WAVEFORM_FS:g} to {MAX_WAVEFORM_FS:g} "
                f"samples a second, and from {MIN_FILE_FS:g} to {round(MAX_FILE_FS, -3):g} is "
                "resampled to that. Slower channels are judged as the kind 'trends'"
            )
        elif not (detector.wants(channel, fs) or (kind in OF_PLETH and is_ecg(channel))):
            raise InputError(f"the kind {kind!r} takes no channel named {channel!r}")
    if kind in OF_PLETH and PLETH not in rates:
        raise InputError(f"the kind {kind!r} needs a channel named {PLETH!r}")
    if kind == TrendSample.kind and rates and min(rates.values()) > MAX_TREND_FS:
        raise InputError(
            "no channel suits the kind 'trends': a trend has at most one sample a second"
        )


def _score_rows(rows: dict[str, tuple[_Row, float]], detectors: list[Detector[Any]]) -> list[Item]:
    row, fs = rows.get(PLETH, (np.empty(0), 0.0))
    wave = wave_kind(Signal.from_samples(_measured(row), fs)) if fs >= MIN_FILE_FS else None
    if wave in NOT_PLETH:
        warnings.warn(f"this is not a pleth: it looks like {NOT_PLETH[wave]}", stacklevel=3)
    elif wave is WaveKind.UPSIDE_DOWN:
        warnings.warn(
            "the pleth looks upside down, as raw red or infra-red light is: pass its negative",
            stacklevel=3,
        )
    sources = [_packets_of_array(row, fs, channel) for channel, (row, fs) in rows.items()]
    return list(_judge(sources, detectors))


def _as_row(samples: Samples) -> _Row:
    """`samples` with shape (n,), not copied if it is an array of numbers already."""
    try:
        row = np.asanyarray(samples)
        if row.dtype.kind == "O":
            row = row.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"samples must be one row of numbers: {error}") from error
    if row.dtype.kind not in "fiu":
        raise InputError(f"samples must be real numbers, not {row.dtype.type.__name__}")
    if row.ndim == 0 or sum(length > 1 for length in row.shape) > 1:
        raise InputError(f"samples must be one row of numbers, but their shape is {row.shape}")
    return row.ravel() if row.ndim > 1 else row


def _measured(row: _Row) -> Floats:
    """A copy in which NaN is the only mark of a missing sample."""
    samples: Floats = np.ma.filled(row.astype(np.float64), np.nan)
    samples[np.abs(samples) > _LARGEST_SAMPLE] = np.nan
    return samples


def _packets_of_array(row: _Row, fs: float, channel: str) -> Iterator[Packet]:
    if service_fs(fs) != fs:
        resampled = at_service_rate(Signal.from_samples(_measured(row), fs, channel))
        row, fs = resampled.samples, resampled.fs
    for packet in cut_packets(_BED, row, fs, 0, MAX_WAVEFORM_PACKET_S, channel):
        yield Packet(_BED, packet.start_us, fs, _measured(packet.samples), channel)


def _packets_to_the_ends(signal: Signal) -> Iterator[Packet]:
    """A channel's packets, padded with missing samples if it starts late or stops early.

    The engine sees a gap between two packets, but not before the first packet or after the last.
    """

    def missing(first: int, stop: int) -> Packet:
        start_us = round(first * 1e6 / signal.fs)
        return Packet(_BED, start_us, signal.fs, np.full(stop - first, np.nan), signal.channel)

    most, reached = max(int(MAX_WAVEFORM_PACKET_S * signal.fs), 1), 0
    for packet in packets_of(signal, _BED, packet_s=MAX_WAVEFORM_PACKET_S):
        first = round(packet.start_us * signal.fs / 1e6)
        if first and not reached:
            yield missing(0, min(first, most))
        yield packet
        reached = first + len(packet.samples)
    if (count := round(signal.duration_s * signal.fs)) > reached:
        if not reached and count > most:
            yield missing(0, reached := most)
        yield missing(max(reached, count - most), count)


def _order_key(packet: Packet) -> tuple[int, bool, bool]:
    """The sort key that puts each packet after the waveforms that it is judged by.

    A pleth comes after the ECG. A slow channel comes after both, at the time of its last sample.
    """
    if packet.fs <= MAX_TREND_FS:
        last_s = 0 if packet.is_reading else (len(packet.samples) - 1) / packet.fs
        return packet.start_us + round(last_s * 1e6), True, False
    return packet.start_us, False, packet.channel == PLETH


def _judge(sources: list[Iterator[Packet]], detectors: list[Detector[Any]]) -> Iterator[Item]:
    def items_of(outcomes: list[Outcome]) -> list[Item]:
        return outcomes[0].items.get(detectors[-1].kind, []) if outcomes else []

    engine = Engine(detectors)
    batch: list[Packet] = []
    for packet in heapq.merge(*sources, key=_order_key):
        # Channels that start together go in together, or one would seem to lag.
        if (
            len(batch) >= _PACKETS_A_CALL
            and _order_key(packet)[0] > _order_key(batch[-1])[0] + 1_000_000
        ):
            yield from items_of(engine.push(batch))
            batch = []
        batch.append(packet)
    yield from items_of(engine.push(batch))
    yield from items_of(engine.flush([_BED]))
