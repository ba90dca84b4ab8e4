"""Judges recordings with the service's engine, and no service."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from os import PathLike, fspath
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.catalog import build_detectors
from pulsewarden.detectors.onnx_model import ModelError, find_model
from pulsewarden.engine import Engine, Outcome, cut_packets
from pulsewarden.errors import PulsewardenError
from pulsewarden.recordings import Signal
from pulsewarden.signals import (
    MAX_WAVEFORM_FS,
    MAX_WAVEFORM_PACKET_S,
    MIN_WAVEFORM_FS,
    PLETH,
    Packet,
)
from pulsewarden.verdicts import EcgEpoch, Item, Pulse, TrendSample, Window

Model = str | PathLike[str] | None
Samples = ArrayLike | Sequence[float | None]

_BED = "recording"
_ONLY_CHANNEL = {Pulse.kind: PLETH, Window.kind: PLETH, EcgEpoch.kind: "ecg"}
_PACKETS_A_CALL = 32
"""Half an hour of pleth: enough for the detectors to batch their work, little to hold."""
_LARGEST_SAMPLE = 1e30
"""As in the service. Anything beyond is a code for a missing sample, not a measurement."""


class InputError(PulsewardenError, ValueError):
    """Samples, or their rate, cannot be judged."""


@overload
def score(
    samples: Samples, fs: float, *, kind: Literal["pulses"] = ..., model: Model = ...
) -> list[Pulse]: ...
@overload
def score(
    samples: Samples | Mapping[str, Samples], fs: float, *, kind: str, model: Model = ...
) -> list[Item]: ...
def score(
    samples: Samples | Mapping[str, Samples],
    fs: float,
    *,
    kind: str = Pulse.kind,
    model: Model = None,
) -> Sequence[Item]:
    """The items that the service would publish for a signal, in seconds from its first sample.

    `samples` has shape (n,), with NaN or None for a missing sample, and `fs` is its rate in Hz.
    For a kind that takes several channels, map their names to their samples. `model` is the name
    of a shipped model or the path of an ONNX file.
    """
    detectors = detectors_for(kind, model)
    if not isinstance(samples, Mapping):
        if kind not in _ONLY_CHANNEL:
            raise InputError(f"for {kind}, name each channel, as in score({{'red': ...}}, fs)")
        samples = {_ONLY_CHANNEL[kind]: samples}
    if not isinstance(fs, Real):
        raise InputError(f"fs must be a number of samples a second, not {fs!r:.40}")
    sources = []
    for channel, values in samples.items():
        _check_channel(detectors[-1], channel, fs)
        sources.append(_packets_of_array(_as_row(values), float(fs), channel))
    return list(_judge(sources, detectors))


def score_signals(
    signals: Iterable[Signal], *, kind: str = Pulse.kind, model: Model = None
) -> Iterator[Item]:
    """Like `score`, for the channels of a file of any length, which are read piece by piece."""
    detectors = detectors_for(kind, model)
    sources = []
    for signal in signals:
        _check_channel(detectors[-1], signal.channel, signal.fs)
        sources.append(packets_of(signal, _BED, packet_s=MAX_WAVEFORM_PACKET_S))
    return _judge(sources, detectors)


def packets_of(
    signal: Signal, bed: str, start_us: int = 0, packet_s: float = 5.0, patient: str | None = None
) -> Iterator[Packet]:
    """A file's channel as packets, with short gaps as missing samples and long ones left out."""
    for start_s, samples in signal.pieces(MAX_WAVEFORM_PACKET_S):
        stamp_us = start_us + round(start_s * 1e6)
        samples = np.where(np.abs(samples) > _LARGEST_SAMPLE, np.nan, samples)
        yield from cut_packets(bed, samples, signal.fs, stamp_us, packet_s, signal.channel, patient)


def detectors_for(kind: str, model: Model = None) -> list[Detector[Any]]:
    """The detector of `kind`, after the one that it builds on. `model` may be for either."""
    if model is None:
        return _build(kind, None, 0)
    path = find_model(fspath(model)).resolve()
    return _build(kind, str(path), path.stat().st_mtime_ns)


@lru_cache(maxsize=8)
def _build(kind: str, path: str | None, _modified_ns: int) -> list[Detector[Any]]:
    try:
        return build_detectors([kind], {kind: path})
    except ModelError:
        if kind == Window.kind:
            with suppress(ModelError):
                return build_detectors([kind], {Pulse.kind: path})
        raise


def _check_channel(detector: Detector[Any], channel: str, fs: float) -> None:
    if detector.kind == TrendSample.kind:
        if not (0 < fs < math.inf and detector.wants(channel, fs)):
            raise InputError(f"a trend has at most one sample a second, but fs is {fs:g}")
    elif not MIN_WAVEFORM_FS <= fs <= MAX_WAVEFORM_FS:
        raise InputError(
            f"fs is {fs:g}, but a waveform has {MIN_WAVEFORM_FS:g} to {MAX_WAVEFORM_FS:g} samples "
            "a second. Slower channels are judged as the kind 'trends'"
        )
    elif not detector.wants(channel, fs):
        raise InputError(f"the kind {detector.kind!r} takes no channel named {channel!r}")


def _as_row(samples: Samples) -> np.ndarray[Any, Any]:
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


def _packets_of_array(row: np.ndarray[Any, Any], fs: float, channel: str) -> Iterator[Packet]:
    for packet in cut_packets(_BED, row, fs, 0, MAX_WAVEFORM_PACKET_S, channel):
        samples = np.ma.filled(packet.samples.astype(np.float64), np.nan)
        samples[np.abs(samples) > _LARGEST_SAMPLE] = np.nan
        yield Packet(_BED, packet.start_us, fs, samples, channel)


def _judge(sources: list[Iterator[Packet]], detectors: list[Detector[Any]]) -> Iterator[Item]:
    def items_of(outcomes: list[Outcome]) -> list[Item]:
        return outcomes[0].items.get(detectors[-1].kind, []) if outcomes else []

    engine = Engine(detectors)
    batch: list[Packet] = []
    for packet in heapq.merge(*sources, key=lambda packet: packet.start_us):
        # Channels that start together go in together, or one would seem to lag.
        if len(batch) >= _PACKETS_A_CALL and packet.start_us > batch[-1].start_us + 1_000_000:
            yield from items_of(engine.push(batch))
            batch = []
        batch.append(packet)
    yield from items_of(engine.push(batch))
    yield from items_of(engine.flush([_BED]))
