"""What the detector keeps of a bed, and how it reads what earlier releases kept."""

import math

import msgspec
import numpy as np

from pulsewarden.detectors.pulses.arrival import ArrivalTimer
from pulsewarden.detectors.pulses.ecg_check import EcgCheck
from pulsewarden.detectors.pulses.measurements import PulseSeries
from pulsewarden.detectors.pulses.track import PlethTrack, StreamTimes
from pulsewarden.detectors.pulses.wave_check import WaveCheck
from pulsewarden.dsp import measures as m
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.stream import HOP, PulseStream
from pulsewarden.dsp.tokens import ENCODERS, Tokens
from pulsewarden.packing import unpack
from pulsewarden.signals import Block, Floats
from pulsewarden.verdicts import Verdict


class PulseState(msgspec.Struct):
    """What the detector keeps of one bed. `blocks` have been fed and wait for `advance`."""

    blocks: list[Block] = []
    track: PlethTrack | None = None
    clean_log_height: float | None = None
    """The logarithm of recent clean pulses' height."""
    height_seen_s: float = 0.0
    """When that height was last used for a verdict."""
    last_verdict: Verdict | None = None
    hop: int = HOP
    """In samples at 128 Hz."""
    paused_s: float = -math.inf
    """Where the last stretch without a pulse ended."""
    ecg: EcgCheck = msgspec.field(default_factory=EcgCheck)
    wave: WaveCheck = msgspec.field(default_factory=WaveCheck)
    series: PulseSeries = msgspec.field(default_factory=PulseSeries)
    arrival: ArrivalTimer = msgspec.field(default_factory=ArrivalTimer)


def load_state(data: bytes, version: int) -> PulseState:
    """Raises `ValueError` unless `data` is a state that the detector can go on from."""
    state = _from_version_1(unpack(data, _State1)) if version == 1 else unpack(data, PulseState)
    if state.hop not in (FS, HOP) or (state.track and not state.track.is_sound()):
        raise ValueError("its pleth does not fit this release's filters and measures")
    return state


class _Stream1(msgspec.Struct):
    """A stream of version 1. It kept tokens in place of measures, and `notes` in the signal's
    unit."""

    fs: float
    received: int
    samples: Floats
    hop_end: int
    tail: Floats
    frontier: int
    anchor: int
    tokens: Tokens
    notes: Floats


class _Track1(msgspec.Struct):
    stream: _Stream1
    clock: StreamTimes
    end_s: float


class _State1(msgspec.Struct):
    blocks: list[Block]
    track: _Track1 | None
    published_s: float | None
    clean_log_height: float | None


_NOTES_1 = [
    m.END_S,
    m.LOG_HEIGHT,
    m.LOG_DURATION,
    m.LOG_SLOPE,
    m.LOG_RISE,
    m.LOG_NOISE,
    m.BASELINE,
    m.TRUST,
]


def _from_version_1(old: _State1) -> PulseState:
    track = None
    if old.track:
        *kept, tokens, notes = msgspec.structs.astuple(old.track.stream)
        if tokens.shape[1:] != (ENCODERS[1].size,) or notes.shape != (len(tokens), len(_NOTES_1)):
            raise ValueError(f"its tokens have the shape {tokens.shape}, which version 1's had not")
        stream = PulseStream(*kept)
        stream.hop_end = max(stream.hop_end - HOP, 0)  # It kept the end of the next.
        stream.curves, measures = ENCODERS[1].decode(tokens)
        measures[:, _NOTES_1] = notes
        measures[:, m.NEIGHBOURS] = np.round(measures[:, m.NEIGHBOURS])
        # Later pulses are compared with these two measures, which version 1 did not have.
        measures[:, [m.LOG_INTERVAL, m.LOG_AMPLITUDE]] = measures[:, [m.LOG_DURATION, m.LOG_HEIGHT]]
        stream.measures = measures
        track = PlethTrack(stream, old.track.clock, old.track.end_s)
    return PulseState(old.blocks, track, old.clean_log_height, old.published_s or 0.0)
