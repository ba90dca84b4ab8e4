"""The readings that wait for their waves, and the signal that each is then judged by."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

import msgspec
import numpy as np

from pulsewarden.channels import ECG, is_ecg, is_possible
from pulsewarden.detectors.evidence.beat_log import BeatLog, TimeSpan, merge_spans
from pulsewarden.detectors.evidence.bed_evidence import LINE, Evidence
from pulsewarden.detectors.evidence.waiting import (
    LATEST_READING_S,
    READING_PATIENCE_S,
    ReadingWait,
    pairing_patience_s,
)
from pulsewarden.detectors.readings import pressures, rules
from pulsewarden.detectors.readings.beat_rates import CountedBeats
from pulsewarden.detectors.readings.oximeter_rates import OximeterRates
from pulsewarden.detectors.readings.pressures import PressureLog
from pulsewarden.detectors.readings.pulse_log import PlethSpans, PulseLog
from pulsewarden.detectors.readings.rules import RateJudge, ReadingContext, ReadingFinding
from pulsewarden.detectors.readings.saturation import judge_saturation
from pulsewarden.detectors.slow_channels import Derived, derived
from pulsewarden.packing import pack, unpack
from pulsewarden.signals import PLETH, Block
from pulsewarden.verdicts import ArterialBeat, Item

_MOST_WAITING = 20_000
"""About two hours at three readings a second. Only a burst far ahead of its waves gets there."""
_BRIDGED_S = 0.5
"""A gap this short in the ECG still counts as time for which an ECG was sent."""


class SlowSample(msgspec.Struct, array_like=True):
    """A reading, or one sample of a slow channel."""

    channel: str
    start_s: float
    end_s: float
    value: float


class _QueuedReading(msgspec.Struct, array_like=True):
    sample: SlowSample
    pleth: ReadingWait
    ecg: ReadingWait
    oximeter_bpm: float | None = None
    """For an SpO2, the pulse rate that was shown with it."""
    line: ReadingWait | None = None
    """Only an arterial line's reading waits for that line's wave, and for no other."""


class ReadingQueue(msgspec.Struct):
    """One bed's readings between their arrival and their verdict. `add`, then `take_judged`."""

    unpaired: list[_QueuedReading] = []
    """SpO2 readings start here, and move on to `waiting` in order."""
    waiting: list[_QueuedReading] = []
    pulses: PulseLog = msgspec.field(default_factory=PulseLog)
    oximeter: OximeterRates = msgspec.field(default_factory=OximeterRates)
    ecg_sent: list[TimeSpan] = []
    """The spans in which some lead had samples, whether or not its beats could be counted."""
    failed_bpm: dict[str, float] = {}
    """By channel, `RateJudge.failed_bpm` of the last reading."""
    pressures: PressureLog | None = None

    def add(self, sample: SlowSample, evidence: Evidence) -> None:
        """Take a sample of a channel that is `derived`."""
        at_s, number = sample.start_s, derived(sample.channel)
        pleth, ecg = evidence.arrived(PLETH), evidence.arrived(ECG)
        queued = _QueuedReading(
            sample, ReadingWait.begin(pleth, at_s), ReadingWait.begin(ecg, at_s)
        )
        if number is Derived.SATURATION:
            queued.ecg.skip(-math.inf, math.inf)  # The ECG says nothing about an SpO2.
            self.unpaired.append(queued)
        else:
            self.waiting.append(queued)
        if number is Derived.PULSE_RATE:
            rate_bpm = sample.value if is_possible(sample.channel, sample.value) else 0.0
            self.oximeter.add(at_s, sample.end_s, rate_bpm, at_s - LATEST_READING_S)
        self._pair(evidence)

    def add_pressure(self, sample: SlowSample, evidence: Evidence) -> None:
        """Take a reading of the arterial line whose wave is arriving."""
        line = ReadingWait.begin(evidence.arrived(LINE), sample.start_s)
        self.waiting.append(_QueuedReading(sample, _no_wait(), _no_wait(), line=line))

    def observe(self, items: Sequence[Item]) -> None:
        """Take the bed's newly published pulses, or its arterial beats."""
        if isinstance(items[0], ArterialBeat):
            self.pressures = self.pressures or PressureLog()
            self.pressures.add(cast("Sequence[ArterialBeat]", items))
        else:
            self.pulses.add(items)

    def note_wave(self, block: Block, evidence: Evidence) -> None:
        """A block of a wave has arrived."""
        if is_ecg(block.channel):
            known = np.concatenate([[False], np.isfinite(block.samples), [False]])
            edges = np.flatnonzero(np.diff(known)) / len(block.samples)
            spans_s = (block.start_s + edges * (block.end_s - block.start_s)).reshape(-1, 2)
            sent = [(start_s, end_s) for start_s, end_s in spans_s.tolist()]
            self.ecg_sent = merge_spans([*self.ecg_sent, *sent], _BRIDGED_S)
        self.update_waits(evidence)

    def note_slow_channel(self, channel: str, evidence: Evidence, *, is_regular: bool) -> None:
        """`is_regular` says that the channel is live and comes in packets, not as readings."""
        if derived(channel) is Derived.PULSE_RATE:
            self.oximeter.set_regular(channel, is_regular)
            self._pair(evidence)

    def update_waits(self, evidence: Evidence) -> None:
        """A wave has sent a block or has stopped, which may end some waits."""
        if queued := self._all():
            pleth, ecg = evidence.arrived(PLETH), evidence.arrived(ECG)
            for each in queued:
                each.pleth.update(pleth, each.sample.start_s)
                each.ecg.update(ecg, each.sample.start_s)
                if each.line:
                    each.line.update(evidence.arrived(LINE), each.sample.start_s)
            self._pair(evidence)

    def take_judged(self, evidence: Evidence) -> list[tuple[SlowSample, ReadingFinding]]:
        """Judge the readings whose waits are over, in order within each channel."""
        judged = list(self._judge_ready(evidence.beats(ECG) or BeatLog())) if self.waiting else []
        needed_s, late_s = self.needs_since_s, LATEST_READING_S + rules.MEMORY_S
        self.pulses.forget(min(needed_s, evidence.arrived(PLETH).reached_s - late_s))
        if self.pressures:
            late_line_s = evidence.arrived(LINE).reached_s - LATEST_READING_S - pressures.MEMORY_S
            self.pressures.forget(min(needed_s, late_line_s))
        if self.ecg_sent:
            before_s = min(needed_s, evidence.arrived(ECG).reached_s - late_s)
            self.ecg_sent = [span for span in self.ecg_sent if span[1] >= before_s]
        return judged

    @property
    def needs_since_s(self) -> float:
        """The earliest signal that a queued reading will be judged by."""
        oldest_s = min((each.sample.start_s for each in self._all()), default=math.inf)
        return oldest_s - rules.MEMORY_S

    def _all(self) -> list[_QueuedReading]:
        return [*self.waiting, *self.unpaired]

    def _pair(self, evidence: Evidence) -> None:
        """Give each SpO2 its pulse rate, once the rate has arrived or is no longer awaited."""
        oximeter, pleth, count = self.oximeter, evidence.arrived(PLETH), 0
        patience_s = pairing_patience_s(
            is_sent=bool(oximeter.recent), is_regular=bool(oximeter.regular)
        )
        for each in self.unpaired:
            is_late = each.pleth.skipped or each.pleth.has_outlasted(pleth, patience_s)
            waits = oximeter.reached_s <= each.sample.start_s and not is_late
            if waits and len(self.unpaired) - count <= _MOST_WAITING:
                break
            each.oximeter_bpm = oximeter.shown_at(each.sample.start_s)
            self.waiting.append(each)
            count += 1
        del self.unpaired[:count]

    def _judge_ready(self, heart: BeatLog) -> Iterator[tuple[SlowSample, ReadingFinding]]:
        pulses, held_up, still_waiting = None, set(), []
        for index, each in enumerate(self.waiting):
            sample = each.sample
            waits = self._settled_s(each, heart) < sample.start_s
            if (waits or sample.channel in held_up) and index >= len(self.waiting) - _MOST_WAITING:
                held_up.add(sample.channel)
                still_waiting.append(each)
            else:
                pulses = pulses or self.pulses.read()
                yield sample, self._judge(each, pulses, heart)
        self.waiting = still_waiting

    def _settled_s(self, queued: _QueuedReading, heart: BeatLog) -> float:
        """How far the waves that a reading waits for are settled."""
        if queued.line:
            return queued.line.settled_s(self.pressures.end_s if self.pressures else -math.inf)
        return min(queued.pleth.settled_s(self.pulses.end_s), queued.ecg.settled_s(heart.settled_s))

    def _judge(self, queued: _QueuedReading, pulses: PlethSpans, heart: BeatLog) -> ReadingFinding:
        channel, value = queued.sample.channel, queued.sample.value
        if math.isnan(value) or not is_possible(channel, value):
            return rules.UNASKED
        if queued.line:
            at_s, log = queued.sample.start_s, self.pressures or PressureLog()
            return log.judge(channel, value, at_s, min(at_s, queued.line.visible_until_s))
        context = self._context(queued, pulses, heart)
        if derived(channel) is Derived.SATURATION:
            return judge_saturation(context, queued.oximeter_bpm)
        judge = RateJudge(value, context, self.failed_bpm.get(channel, math.inf))
        self.failed_bpm[channel] = judge.failed_bpm
        return judge.heart_rate() if derived(channel) is Derived.HEART_RATE else judge.pulse_rate()

    def _context(
        self, queued: _QueuedReading, pulses: PlethSpans, heart: BeatLog
    ) -> ReadingContext:
        """The signal before a reading, without what the reading has given up on."""
        at_s = queued.sample.start_s
        since_s, recent_s = at_s - rules.MEMORY_S, at_s - rules.AVERAGED_S
        pleth_s, ecg_s = (
            max(min(at_s, wait.visible_until_s), since_s) for wait in (queued.pleth, queued.ecg)
        )
        ecg = CountedBeats(
            np.array(heart.beats(since_s, ecg_s)), np.reshape(heart.spans(since_s, ecg_s), (-1, 2))
        )
        sent_s = sum(max(min(b, ecg_s) - max(a, recent_s), 0.0) for a, b in self.ecg_sent)
        return ReadingContext(at_s, pulses.between(since_s, pleth_s), ecg, sent_s)


def _no_wait() -> ReadingWait:
    """The wait for a wave that says nothing about the reading."""
    return ReadingWait([(-math.inf, math.inf)])


def upgrade_queue(trend_state: bytes) -> ReadingQueue:
    """The queue in a packed trends state of snapshot version 2.

    That version stored a wait as the time up to which the wave was visible, and its expiry. An
    unpaired SpO2 also had how much pleth had arrived before it.
    """
    try:
        old = unpack(trend_state, dict[str, Any])["waveforms"]
        unpaired = old.get("unpaired", ())
        old["unpaired"] = [queued for queued, _ in unpaired]
        for queued in (*old["waiting"], *old["unpaired"]):
            for wait in queued[1:3]:
                wait[0] = [] if wait[0] == math.inf else [(wait[0], math.inf)]
                wait[1] -= READING_PATIENCE_S
        for queued, heard_s in unpaired:
            queued[1][1] = heard_s
    except LookupError as error:
        raise ValueError(f"its waiting readings lack {error}") from error
    return unpack(pack(old), ReadingQueue)
