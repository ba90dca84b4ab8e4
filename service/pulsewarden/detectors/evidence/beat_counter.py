"""Finds the beats of one ECG lead.

The lead is resampled to a 128 Hz grid on the bed's clock, and is judged a whole second at a time.
The result therefore does not depend on how the signal was cut, and leads can be compared second by
second.
"""

import math
from typing import TypeAlias

import msgspec
import numpy as np
from numpy.typing import NDArray

from pulsewarden.dsp import qrs
from pulsewarden.dsp.ecg_waves import remove_spikes, spike_reach
from pulsewarden.dsp.repeats import CREST_S, RepeatFinder
from pulsewarden.dsp.resample import FS, reach, resample
from pulsewarden.signals import Block, Floats

_MOST_SLIP = 4
"""A drifting sample clock is followed by repeating or dropping up to this many samples."""
_WINDOW = qrs.BEHIND + FS + qrs.AHEAD

Second: TypeAlias = tuple[int, list[float]]
"""One lead's verdict on one second, such as `qrs.DOUBT`, and the times of that second's beats."""


class _LeadResampler(msgspec.Struct, array_like=True):
    """Resamples an unbroken run of one lead to 128 Hz."""

    fs: float
    origin: int
    """The place on the grid of its first sample."""
    raw: Floats
    received: int = 0
    given: int = 0
    repeats: RepeatFinder = msgspec.field(default_factory=RepeatFinder)
    is_frozen: bool = False

    def push(self, block: Block) -> tuple[int, Floats]:
        """Return the place on the grid of the first new sample, and the new samples."""
        drift = block.start_s * FS - (self.origin + self.received * FS / self.fs)
        self.origin += int(drift)
        raw = np.concatenate((self.raw, block.samples))
        self.received += len(block.samples)
        margin = math.ceil(reach(self.fs)) + spike_reach(self.fs) + 1
        first, offset = self.given, self.received - len(raw)
        self.given = max(first, math.floor((self.received - margin) * FS / self.fs))
        self.raw = raw[-3 * margin - 2 * math.ceil(CREST_S * self.fs) :].copy()
        samples = resample(remove_spikes(raw, self.fs), self.fs, offset, first, self.given)
        self._blank_repeats(samples, first, raw, offset)
        return self.origin + first, samples

    def _blank_repeats(self, samples: Floats, first: int, raw: Floats, offset: int) -> None:
        """Mark repeated samples as missing: a looping buffer shows beats that are not happening.

        The decision is made at each whole second of the stream, however the stream was cut.
        """
        place, step = first, self.fs / FS
        while place < self.given:
            end = min(place - place % FS + FS, self.given)
            if self.is_frozen:
                samples[place - first : end - first] = np.nan
            _, until = self.repeats.find(raw, self.fs, offset, int(end * step))
            if end % FS == 0:
                self.is_frozen = until > (end - FS) * step
            place = end


class BeatCounter(msgspec.Struct, array_like=True):
    """Judges one lead, second by second."""

    second: int
    """The next second to be judged."""
    samples: NDArray[np.float32]
    """The samples in hand, which start `qrs.BEHIND` samples before that second."""
    memory: Floats
    stream: _LeadResampler | None = None

    @classmethod
    def starting_at(cls, time_s: float) -> "BeatCounter":
        return cls(math.floor(time_s), np.empty(0, np.float32), np.zeros(qrs.MEMORY_SIZE))

    def push(self, block: Block) -> dict[int, Second]:
        """Take the next block, and give the seconds that it completes. Dead ones are left out."""
        if not (self.stream and block.follows):
            self.stream = _LeadResampler(
                block.fs, math.floor(block.start_s * FS + 0.501), np.empty(0)
            )
        place, samples = self.stream.push(block)
        missing, seconds = place - (self.second * FS - qrs.BEHIND + len(self.samples)), {}
        if missing > _WINDOW:
            seconds = self.finish()
            self.second, self.samples = place // FS, self.samples[:0]
            missing = place % FS + qrs.BEHIND
        slipped = block.follows and missing <= _MOST_SLIP and len(samples)
        filler = np.full(max(missing, 0), samples[0] if slipped else np.nan)
        seconds |= self._extend(np.concatenate((filler, samples[max(-missing, 0) :])))
        return seconds

    def finish(self) -> dict[int, Second]:
        """Judge every second that has begun, as if no more came."""
        seconds = {}
        if (waiting := len(self.samples) - qrs.BEHIND) > 0:
            kept, second = self.samples, self.second
            seconds = self._extend(np.full(-waiting % FS + qrs.AHEAD, np.nan))
            self.samples = kept[(self.second - second) * FS :]
        return seconds

    def _extend(self, samples: Floats) -> dict[int, Second]:
        held = np.concatenate((self.samples, samples), dtype=np.float32)
        beats_s, seconds = np.empty(qrs.MOST_BEATS), {}
        while len(held) >= _WINDOW:
            state, count = qrs.judge_second(held[:_WINDOW], self.memory, beats_s)
            if state != qrs.DEAD:
                # Rounded, so that float noise in a packet's stamp cannot move them.
                times_s = [self.second + round(beat_s, 3) for beat_s in beats_s[:count].tolist()]
                seconds[self.second] = state, times_s
            held, self.second = held[FS:], self.second + 1
        self.samples = held.copy()
        return seconds
