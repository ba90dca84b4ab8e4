"""When to wait for another channel, and when to give up on it.

There is one rule. A verdict waits until the channels that it needs are settled past its time, but
never for a channel that is late. A channel is late if it has not reached a due time. Only the due
time differs from one verdict to another:

    This waits           for                  until that lags by
    a wave               another wave         `WAVE_PATIENCE_S`
    the ECG's log        each lead            `WAVE_PATIENCE_S`, behind another lead
    a wave's `EcgView`   each lead            `WAVE_PATIENCE_S`, behind another lead or that wave
    an epoch             all its channels     `EPOCH_PATIENCE_S`
    a line's pressure    other slow channels  one packet
    a reading            its waves            `READING_PATIENCE_S`, or the engine stops the wave
    an SpO2              its pulse rate       `pairing_patience_s`, counted in the pleth's signal

All of these count signal, not time on the wall. A `Wait` records what was given up at the moment
that a block arrives, so a cross-check gives the same result however many blocks share a call.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import msgspec

from pulsewarden.detectors.evidence.beat_log import BeatLog, TimeSpan, merge_spans
from pulsewarden.signals import Block

WAVE_PATIENCE_S = 6.5
"""How far a wave may lag the start of another wave's packet. Packets usually last up to 6 s."""
EPOCH_PATIENCE_S = 20.0
"""How far an epoch's channels may lag one another: enough for a packet that comes out of order."""
READING_PATIENCE_S = 90.0
"""If a wave sends this much and still has not reached a reading, their clocks differ. It allows
for the longest packet, and for the time that a packet may be held."""
LATEST_READING_S = 150.0
"""A reading that arrives more than this behind its wave is judged without the wave."""
SKIP_AHEAD_S = 2.0
"""A late wave is skipped this far past the waiting wave's end, since checks look a little ahead."""


def pairing_patience_s(*, is_sent: bool, is_regular: bool) -> float:
    """How long an SpO2 waits for the pulse rate that was shown with it.

    A reading comes together with its SpO2, but a regular channel may lag by a packet. A bed that
    has never sent a pulse rate waits only until the next block of pleth.
    """
    return READING_PATIENCE_S if is_regular else 5.0 * is_sent


class ChannelProgress(NamedTuple):
    """How far a channel's samples have arrived, and how far they can be used."""

    reached_s: float
    settled_s: float


def settled_s(channels: Iterable[ChannelProgress], due_s: float) -> float:
    """How far all the channels that have reached `due_s` are settled. Infinite if none has."""
    return min((each.settled_s for each in channels if each.reached_s >= due_s), default=math.inf)


class WaveArrivals(msgspec.Struct, array_like=True):
    """How far one wave's samples have arrived."""

    live: dict[str, float] = {}
    """The wave's channels that the engine has not stopped, and how far each has arrived."""
    reached_s: float = -math.inf
    heard_s: float = 0.0
    """Seconds of signal received. Gaps do not count."""

    def add(self, block: Block) -> None:
        self.live[block.channel] = block.end_s
        if block.end_s > self.reached_s:
            self.heard_s += block.end_s - max(block.start_s, self.reached_s)
            self.reached_s = block.end_s


class Wait(msgspec.Struct, array_like=True):
    """The parts of a wave that one waiter has given up on. They stay hidden if they do arrive."""

    skipped: list[TimeSpan] = []
    """Sorted, and apart from each other."""

    def skip(self, start_s: float, end_s: float) -> None:
        if start_s < end_s:
            self.skipped = merge_spans([*self.skipped, (start_s, end_s)])

    def settled_s(self, wave_settled_s: float) -> float:
        """The time up to which this waiter need wait no longer."""
        return max(wave_settled_s, self.skipped[-1][1]) if self.skipped else wave_settled_s

    def visible(self, log: BeatLog) -> BeatLog:
        """The wave's log as this waiter sees it."""
        return log.without(self.skipped, self.settled_s(log.settled_s)) if self.skipped else log


class WaveWait(Wait, array_like=True):
    """One wave's wait for another, which lasts for the whole stay. For the ECG, see `EcgView`.

    For example, a pressure has arrived up to 40 s, and a pleth packet of 50 to 55 s arrives. The
    pressure was due at 43.5 s, so it is late. The pulses up to 57 s are then published unchecked.
    """

    due_s: float = -math.inf
    """The other wave is late if it has not arrived this far."""

    def skip_past(self, log: BeatLog, own_end_s: float) -> None:
        """Give up on the other wave for all that the waiting wave has sent."""
        self.skip(self.settled_s(log.settled_s), math.ceil(own_end_s + SKIP_AHEAD_S))

    def forget(self, before_s: float) -> None:
        self.skipped = [span for span in self.skipped if span[1] > before_s]


class ReadingWait(Wait, array_like=True):
    """One reading's wait for one wave. Giving up skips all the rest of the wave."""

    began_s: float = math.inf
    """The wave's `heard_s` when the reading arrived."""

    @classmethod
    def begin(cls, wave: WaveArrivals, at_s: float) -> "ReadingWait":
        """For a reading of the time `at_s` that has just arrived."""
        wait = cls(began_s=wave.heard_s)
        if at_s < wave.reached_s - LATEST_READING_S:
            wait.skip(-math.inf, math.inf)
        wait.update(wave, at_s)
        return wait

    def update(self, wave: WaveArrivals, at_s: float) -> None:
        """Call whenever the wave has sent a block or has stopped."""
        if not wave.live:
            if not self.skipped:
                self.skip(wave.reached_s, math.inf)
        elif self.has_outlasted(wave, READING_PATIENCE_S) and wave.reached_s < at_s:
            self.skip(-math.inf, math.inf)

    def has_outlasted(self, wave: WaveArrivals, patience_s: float) -> bool:
        """Whether the wave has sent more than that since the reading arrived."""
        return wave.heard_s > self.began_s + patience_s

    @property
    def visible_until_s(self) -> float:
        return self.skipped[0][0] if self.skipped else math.inf
