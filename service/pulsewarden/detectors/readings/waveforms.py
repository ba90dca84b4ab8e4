"""What a bed's waveforms have shown lately, and the readings that wait for them.

How far a reading may see is fixed as blocks arrive, never by how far their judging has got. So its
verdict does not depend on how many blocks shared a call.
"""

import math
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from pulsewarden.detectors.evidence.beat_rates import CountedBeats
from pulsewarden.detectors.evidence.heartbeats import BeatLog, is_countable_lead
from pulsewarden.detectors.evidence.pulse_log import PlethSpans, PulseLog
from pulsewarden.detectors.readings import rules
from pulsewarden.detectors.readings.oximeter_rates import OximeterRates
from pulsewarden.detectors.readings.rules import RateJudge, ReadingContext, ReadingFinding
from pulsewarden.detectors.readings.saturation import judge_saturation
from pulsewarden.detectors.slow_channels import DERIVED, Derived
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Block
from pulsewarden.verdicts import Item

LATEST_S = 150.0
"""A reading that comes later than this after its waveform is judged without it."""
PATIENCE_S = 90.0
"""So is one whose waveform sends this much and is still not there: their clocks differ. It allows
for the longest packet and the time that one may be held."""
_PAIRING_S = 5.0
"""An SpO2 waits for its pulse rate while this much pleth comes. They are sent together."""
_MOST_WAITING = 20_000
"""Some two hours of three readings a second, which only a burst ahead of its waveform reaches."""
_BRIDGED_S = 0.5
"""A few lost samples do not break the time for which an ECG was sent."""


def is_asked(channel: str, fs: float) -> bool:
    """Whether readings are judged by this waveform."""
    return (channel == PLETH and fs >= MIN_WAVEFORM_FS) or is_countable_lead(channel, fs)


class Sample(msgspec.Struct, array_like=True):
    """A reading, or one sample of a slow channel."""

    channel: str
    start_s: float
    end_s: float
    value: float


class _Wait(msgspec.Struct, array_like=True):
    """One reading's wait for one waveform."""

    until_s: float
    """How far it may see: infinite for as long as it waits, and minus that for not at all."""
    expires_s: float
    """By `_Source.heard_s`."""


class _Source(msgspec.Struct, array_like=True):
    """The arrival of the pleth, or of the ECG's leads."""

    live: dict[str, float] = {}
    """The channels that have not stopped, and how far each has come."""
    reached_s: float = -math.inf
    heard_s: float = 0.0
    """How much signal has come."""

    def add(self, block: Block) -> None:
        self.live[block.channel] = block.end_s
        if block.end_s > self.reached_s:
            self.heard_s += block.end_s - max(block.start_s, self.reached_s)
            self.reached_s = block.end_s

    def wait(self, at_s: float) -> _Wait:
        if at_s < self.reached_s - LATEST_S:
            return _Wait(-math.inf, math.inf)
        return _Wait(math.inf if self.live else self.reached_s, self.heard_s + PATIENCE_S)

    def cut_short(self, wait: _Wait, at_s: float) -> None:
        if not self.live:
            wait.until_s = min(wait.until_s, self.reached_s)
        elif self.heard_s > wait.expires_s and self.reached_s < at_s:
            wait.until_s = -math.inf


class _Waiting(msgspec.Struct, array_like=True):
    sample: Sample
    pleth: _Wait
    ecg: _Wait
    oximeter_bpm: float | None = None
    """For an SpO2, the pulse rate that was shown with it."""


class _Unpaired(msgspec.Struct, array_like=True):
    """An SpO2 whose pulse rate may be yet to come."""

    waiting: _Waiting
    heard_s: float
    """The pleth's `_Source.heard_s` when the SpO2 came."""


class Waveforms(msgspec.Struct):
    pleth: _Source = msgspec.field(default_factory=_Source)
    pulses: PulseLog = msgspec.field(default_factory=PulseLog)
    ecg: _Source = msgspec.field(default_factory=_Source)
    beats: BeatLog | None = None
    ecg_sent: list[tuple[float, float]] = []
    """The spans in which some lead had samples."""
    lead_stopped_s: float | None = None
    """How far a lead had come that has stopped since the last `take_judged`."""
    waiting: list[_Waiting] = []
    failed_bpm: dict[str, float] = {}
    """By channel, that of `RateJudge`."""
    oximeter: OximeterRates = msgspec.field(default_factory=OximeterRates)
    unpaired: list[_Unpaired] = []
    """These go on to `waiting`, in order."""

    def add(self, block: Block) -> None:
        """Take a block of a waveform that `is_asked`."""
        if block.channel == PLETH:
            self.pleth.add(block)
        else:
            self.ecg.add(block)
            self._note_sent(block)
        self._cut_waits_short()

    def observe(self, pulses: Sequence[Item]) -> None:
        self.pulses.add(pulses)

    def expect(self, channel: str) -> None:
        """Have readings wait for a waveform whose first samples are on their way."""
        (self.pleth if channel == PLETH else self.ecg).live.setdefault(channel, -math.inf)

    def stop(self, channel: str) -> None:
        """Wait no longer for a waveform. `take_judged` must follow before its next block."""
        if channel == PLETH:
            self.pleth.live.clear()
        elif (reached_s := self.ecg.live.pop(channel, None)) is not None:
            self.lead_stopped_s = max(reached_s, self.lead_stopped_s or -math.inf)
        self._cut_waits_short()

    def notice_slow(self, channel: str, *, is_regular: bool) -> None:
        """Say whether more packets of a slow channel are on their way. Of readings, none are."""
        if DERIVED.get(channel) is Derived.PULSE_RATE:
            self.oximeter.set_regular(channel, is_regular)
            self._pair()

    def stop_all(self) -> None:
        for channel in [*self.pleth.live, *self.ecg.live]:
            self.stop(channel)

    def ask(self, sample: Sample) -> None:
        """Take a sample of a channel in `DERIVED`."""
        waiting = _Waiting(sample, self.pleth.wait(sample.start_s), self.ecg.wait(sample.start_s))
        if DERIVED[sample.channel] is Derived.SATURATION:
            waiting.ecg.until_s = -math.inf
            self.unpaired.append(_Unpaired(waiting, self.pleth.heard_s))
        else:
            self.waiting.append(waiting)
        if DERIVED[sample.channel] is Derived.PULSE_RATE:
            self.oximeter.add(sample.start_s, sample.end_s, sample.value, sample.start_s - LATEST_S)
        self._pair()

    def take_judged(self) -> list[tuple[Sample, ReadingFinding]]:
        """The samples that need wait no longer, each channel's in their order of arrival."""
        if self.beats:
            self._settle(self.beats)
        judged = list(self._judge_ready()) if self.waiting else []
        oldest_s = min((each.sample.start_s for each in self._all_waiting()), default=math.inf)
        self.pulses.forget(min(oldest_s, self.pleth.reached_s - LATEST_S) - rules.MEMORY_S)
        if self.beats:
            before_s = min(oldest_s, self.ecg.reached_s - LATEST_S) - rules.MEMORY_S
            self.beats.forget(before_s)
            self.ecg_sent = [span for span in self.ecg_sent if span[1] >= before_s]
        return judged

    def _note_sent(self, block: Block) -> None:
        known = np.concatenate([[False], np.isfinite(block.samples), [False]])
        edges = np.flatnonzero(np.diff(known)) / len(block.samples)
        spans_s = (block.start_s + edges * (block.end_s - block.start_s)).reshape(-1, 2).tolist()
        merged: list[tuple[float, float]] = []
        for start_s, end_s in sorted([*self.ecg_sent, *map(tuple, spans_s)]):
            if merged and start_s <= merged[-1][1] + _BRIDGED_S:
                merged[-1] = merged[-1][0], max(merged[-1][1], end_s)
            else:
                merged.append((start_s, end_s))
        self.ecg_sent = merged

    def _all_waiting(self) -> list[_Waiting]:
        return [*self.waiting, *(each.waiting for each in self.unpaired)]

    def _cut_waits_short(self) -> None:
        for each in self._all_waiting():
            self.pleth.cut_short(each.pleth, each.sample.start_s)
            self.ecg.cut_short(each.ecg, each.sample.start_s)
        self._pair()

    def _pair(self) -> None:
        """Give each SpO2 its pulse rate, once that has come or is no longer awaited."""
        oximeter, count = self.oximeter, 0
        # A bed's very first pulse rate is awaited only until the next block of pleth.
        patience_s = PATIENCE_S if oximeter.regular else _PAIRING_S if oximeter.recent else 0.0
        for each in self.unpaired:
            at_s = each.waiting.sample.start_s
            if (
                oximeter.reached_s <= at_s
                and each.waiting.pleth.until_s == math.inf
                and self.pleth.heard_s <= each.heard_s + patience_s
                and len(self.unpaired) - count <= _MOST_WAITING
            ):
                break
            each.waiting.oximeter_bpm = oximeter.shown_at(at_s)
            self.waiting.append(each.waiting)
            count += 1
        del self.unpaired[:count]

    def _settle(self, beats: BeatLog) -> None:
        stopped_s, self.lead_stopped_s = self.lead_stopped_s, None
        if stopped_s is not None and self.ecg.live:
            beats.give_up(math.nextafter(stopped_s, math.inf))
        beats.settle(final=stopped_s is not None and not self.ecg.live)

    def _judge_ready(self) -> Iterator[tuple[Sample, ReadingFinding]]:
        settled_s = self.beats.settled_s if self.beats else -math.inf
        pulses, held_up, still_waiting = None, set(), []
        for index, each in enumerate(self.waiting):
            sample = each.sample
            waits = (each.pleth.until_s == math.inf and self.pulses.end_s < sample.start_s) or (
                each.ecg.until_s == math.inf and settled_s < sample.start_s
            )
            if (waits or sample.channel in held_up) and index >= len(self.waiting) - _MOST_WAITING:
                held_up.add(sample.channel)
                still_waiting.append(each)
            else:
                pulses = pulses or self.pulses.read()
                yield sample, self._judge(each, pulses)
        self.waiting = still_waiting

    def _judge(self, waiting: _Waiting, pulses: PlethSpans) -> ReadingFinding:
        channel, value = waiting.sample.channel, waiting.sample.value
        if math.isnan(value):
            return rules.UNASKED
        evidence = self._evidence(waiting, pulses)
        if DERIVED[channel] is Derived.SATURATION:
            return judge_saturation(evidence, waiting.oximeter_bpm)
        judge = RateJudge(value, evidence, self.failed_bpm.get(channel, math.inf))
        self.failed_bpm[channel] = judge.failed_bpm
        return judge.heart_rate() if DERIVED[channel] is Derived.HEART_RATE else judge.pulse_rate()

    def _evidence(self, waiting: _Waiting, pulses: PlethSpans) -> ReadingContext:
        at_s = waiting.sample.start_s
        since_s, recent_s = at_s - rules.MEMORY_S, at_s - rules.AVERAGED_S
        pleth_s, ecg_s = (max(min(at_s, w.until_s), since_s) for w in (waiting.pleth, waiting.ecg))
        beats = self.beats or BeatLog()
        ecg = CountedBeats(
            np.array(beats.beats(since_s, ecg_s)), np.reshape(beats.spans(since_s, ecg_s), (-1, 2))
        )
        sent_s = sum(max(min(b, ecg_s) - max(a, recent_s), 0.0) for a, b in self.ecg_sent)
        return ReadingContext(at_s, pulses.between(since_s, pleth_s), ecg, sent_s)
