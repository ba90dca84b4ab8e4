"""Turns readings, and the samples of slow channels, into `TrendSample` items.

A value takes one of three paths:

- The pressure of a *line*, which is a catheter, is judged by the samples around it (`lines`).
- An SpO2, a pulse rate or a heart rate is judged by its waves (`pulsewarden.detectors.readings`).
  So is an arterial line's pressure, while that line's wave arrives.
- Any other value is never called an artifact. Being sudden, brief or extreme does not make it
  wrong.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import msgspec
import numpy as np
from numpy.typing import NDArray

from pulsewarden.channels import ECG, PARTS, is_possible
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.beat_log import TimeSpan
from pulsewarden.detectors.evidence.bed_evidence import LINE, Evidence
from pulsewarden.detectors.evidence.waiting import ChannelProgress, settled_s
from pulsewarden.detectors.readings.pressures import line_and_part
from pulsewarden.detectors.readings.queue import ReadingQueue, SlowSample, upgrade_queue
from pulsewarden.detectors.readings.rules import UNASKED, ReadingFinding
from pulsewarden.detectors.slow_channels import (
    MAX_TREND_FS,
    derived,
    family,
    is_heart_rate,
    is_independent,
    line_kind,
    zero_is_no_value,
)
from pulsewarden.detectors.trends.lines import LineJudge, LineJudgement, LineSamples, are_steady
from pulsewarden.detectors.trends.moves import Moves
from pulsewarden.detectors.trends.series import ReadingSeries, TrendSeries
from pulsewarden.dsp.transients import AFTER, BEFORE, WIDTH
from pulsewarden.model_files import OnnxModel
from pulsewarden.signals import PLETH, READING_S, Block
from pulsewarden.verdicts import ArterialBeat, Item, Pulse, TrendSample, Verdict

INPUT_VERSION = 1
RULES = "rules"
"""The `model` of the items that no model judged."""
IMPOSSIBLE = "impossible"

_BATCH = 1024
_LONGEST_WAIT_S = 300.0
"""The longest wait for another channel's next block, however long its last block was."""
_MOVES_KEPT_S = 600.0
"""Moves are kept for a line whose samples come this much later."""


class TrendState(msgspec.Struct):
    """What the detector keeps of one bed."""

    channels: dict[str, TrendSeries] = {}
    """The slow channels that have a regular rate."""
    readings: dict[str, ReadingSeries] = {}
    """The lines' pressures that come as readings."""
    loose: list[SlowSample] = []
    """New samples that need neither their neighbours nor a wave."""
    moves: dict[str, Moves] = {}
    """When each slow channel changed. A jump in a pressure may be real if another shares it."""
    queue: ReadingQueue = msgspec.field(default_factory=ReadingQueue)
    """The readings that wait to be judged by a wave."""
    by_wave: dict[str, TimeSpan] = {}
    """For a line's pressure, when its samples last went to `queue` in place of its series."""

    def add(self, block: Block, evidence: Evidence) -> None:
        """Take a slow channel's block, or a reading."""
        if (of_line := line_and_part(block.channel)) and evidence.is_following(of_line[0]):
            self._add_by_wave(block, evidence)
        elif not block.is_reading:
            series = self.channels.setdefault(block.channel, TrendSeries.starting(block.start_s))
            series.stopped = False
            series.add(block)
            self.note(block.channel, series, series.newest, evidence)
            self.moves[block.channel].block_s = min(block.end_s - block.start_s, _LONGEST_WAIT_S)
        else:
            self._add_reading(block, evidence)

    def note(self, channel: str, series: TrendSeries, first: int, evidence: Evidence) -> None:
        """Note a regular channel's moves from sample `first` on. Pass on all but a line's
        samples."""
        edges_s, values = series.edges_s.tolist(), series.values.tolist()
        rows = list(zip(edges_s, edges_s[1:], values, strict=False))
        self.moves.setdefault(channel, Moves()).add(channel, rows[first:])
        if not line_kind(channel):
            for row in rows[series.judged :]:
                self._pass_on(SlowSample(channel, *row), evidence)
            series.judged = len(rows)
            series.trim()

    def _add_by_wave(self, block: Block, evidence: Evidence) -> None:
        """Queue a line's samples for its wave. Its earlier samples need wait no longer."""
        channel, since_s = block.channel, block.start_s
        edges_s = np.linspace(block.start_s, block.end_s, len(block.samples) + 1).tolist()
        rows = list(zip(edges_s, edges_s[1:], block.samples.tolist(), strict=False))
        moves = self.moves.setdefault(channel, Moves())
        if block.is_reading:
            moves.add_reading(channel, block.start_s, rows[0][2])
        else:
            moves.add(channel, rows)
            moves.block_s = min(block.end_s - block.start_s, _LONGEST_WAIT_S)
        for row in rows:
            self.queue.add_pressure(SlowSample(channel, *row), evidence)
        if series := (self.readings if block.is_reading else self.channels).get(channel):
            series.stopped, since_s = True, float(series.edges_s[-1])
        self.by_wave[channel] = since_s, block.end_s

    def _add_reading(self, block: Block, evidence: Evidence) -> None:
        channel, at_s, value = block.channel, block.start_s, float(block.samples[0])
        self.moves.setdefault(channel, Moves()).add_reading(channel, at_s, value)
        if line_kind(channel) and not math.isnan(value):
            series = self.readings.setdefault(channel, ReadingSeries.starting(at_s))
            if series.precedes(block):
                series.stopped = False
                series.add(block)
                return
        self._pass_on(SlowSample(channel, at_s, at_s + READING_S, value), evidence)

    def _pass_on(self, sample: SlowSample, evidence: Evidence) -> None:
        if derived(sample.channel):
            self.queue.add(sample, evidence)
        else:
            self.loose.append(sample)


def take_due(state: TrendState, *, final: bool) -> Iterator[LineSamples]:
    """Yield the lines' samples that can be judged now, and count them as judged."""
    for group in (state.channels, state.readings):
        for channel, series in sorted(group.items()):
            if series.judged < len(series.values):
                ends = final or series.stopped
                stop = len(series.values) if ends else _ready(state, group, channel)
                for start in range(series.judged, stop, _BATCH):
                    yield _due(group, channel, np.arange(start, min(start + _BATCH, stop)))
                series.judged = max(series.judged, stop)
        for series in group.values():
            series.trim()


def _due(group: Mapping[str, TrendSeries], channel: str, places: NDArray[np.intp]) -> LineSamples:
    series = group[channel]
    line = np.full((len(places), len(PARTS), WIDTH), np.nan)
    for part, name in enumerate(family(channel)):
        if name != channel and (other := group.get(name)):
            line[:, part] = other.windows(series.shared(other, places), drop_zeros=True)
    return LineSamples(
        channel,
        series.edges_s[places[0] : places[-1] + 2],
        series.values[places],
        series.windows(places, drop_zeros=True),
        line,
        series.first_s,
        series.window_starts_s(places),
        isinstance(series, ReadingSeries),
    )


def _ready(state: TrendState, group: Mapping[str, TrendSeries], channel: str) -> int:
    """The index up to which a line's samples can be judged.

    A sample waits for `AFTER` more of its own channel, and for the other slow channels to get as
    far. A steady reading need not wait.
    """
    series = group[channel]
    stop = len(series.values) - AFTER
    middles_s = series.middles_s(np.arange(len(series.values)))
    # A channel that lags by more than one of this channel's blocks is late.
    due_s = math.nextafter(series.previous_s, math.inf)
    siblings = [
        ChannelProgress(other.edges_s[-1], other.edges_s[max(len(other.values) - AFTER, 0)])
        for name in family(channel)
        if (other := group.get(name))
    ]
    stop = min(stop, int(np.searchsorted(middles_s, settled_s(siblings, due_s))))
    stop = max(stop, series.newest - AFTER)
    # Another vital sign is also allowed one block of its own.
    others = [
        ChannelProgress(moves.until_s + moves.block_s, moves.until_s - 0.01)
        for moves in _others(state, channel)
    ]
    if (others_s := settled_s(others, due_s)) < math.inf:
        stop = min(stop, int(np.searchsorted(series.edges_s, others_s)) - AFTER)
    stop = max(stop, series.judged)
    if isinstance(series, ReadingSeries):
        steady = are_steady(series.windows(np.arange(stop, len(series.values)), drop_zeros=True))
        stop += int(np.cumprod(steady).sum())
    return stop


def _others(state: TrendState, channel: str) -> list[Moves]:
    """The moves of the channels that a fault in this channel's line would not affect."""
    return [moves for name, moves in state.moves.items() if is_independent(name, channel)]


class TrendDetector(Detector[TrendState]):
    """Judges slow channels. It builds on the pulses and beats by which readings are judged."""

    kind = TrendSample.kind
    builds_on, checks_against = (Pulse.kind, ArterialBeat.kind), (PLETH, ECG, LINE)
    state_type = TrendState

    def __init__(self, model: OnnxModel) -> None:
        self._lines = LineJudge(model)
        self.model_name = model.name

    def wants(self, channel: str, fs: float) -> bool:
        # A wave starts the state too, since a bed's first reading looks back at earlier signal.
        return fs <= MAX_TREND_FS or super().wants(channel, fs)

    def new_state(self) -> TrendState:
        return TrendState()

    def load_state(self, data: bytes, version: int) -> TrendState:
        state = super().load_state(data, version)
        if version == 2:
            state.queue = upgrade_queue(data)
        # Version 1 recorded no moves, and held back the last samples of every channel.
        for channel in state.channels.keys() - state.moves.keys():
            state.note(channel, state.channels[channel], 0, Evidence())
        return state

    def feed(self, state: TrendState, block: Block, evidence: Evidence) -> None:
        if block.fs > MAX_TREND_FS:
            state.queue.note_wave(block, evidence)
        else:
            state.add(block, evidence)

    def notice(
        self, state: TrendState, channel: str, fs: float, evidence: Evidence, *, live: bool
    ) -> None:
        if fs <= MAX_TREND_FS:
            state.queue.note_slow_channel(channel, evidence, is_regular=live and fs > 0)
            for group in (state.channels, state.readings):
                if not live and (series := group.get(channel)):
                    series.stopped = True
        elif not live:
            state.queue.update_waits(evidence)

    def observe(self, state: TrendState, items: Sequence[Item]) -> None:
        state.queue.observe(items)

    def advance(self, states: Sequence[TrendState], *, final: bool = False) -> list[list[Item]]:
        # Most beds send only waves, and have no slow channel to judge.
        return [self._judge_alone(state, final) if state.moves else [] for state in states]

    def cross_check(
        self, state: TrendState, items: list[Item], evidence: Evidence, *, final: bool
    ) -> list[Item]:
        samples = [_to_item(*each) for each in state.queue.take_judged(evidence)]
        samples += cast("list[TrendSample]", items)
        return [*sorted(samples, key=lambda item: (round(item.start_s, 3), item.channel))]

    def needs_since_s(self, state: TrendState) -> float:
        return state.queue.needs_since_s

    def _judge_alone(self, state: TrendState, final: bool) -> list[Item]:
        """Judge the samples that need no wave."""
        items: list[Item] = [_to_item(sample, UNASKED) for sample in state.loose]
        state.loose = []
        for due in take_due(state, final=final):
            # The series takes the time that the wave judged for a gap, but that time has its items.
            since_s, until_s = state.by_wave.get(due.channel, (0.0, 0.0))
            judged = self._judge_line(due, _others(state, due.channel))
            items += (
                i for i in judged if i.value is not None or not since_s <= i.start_s < until_s
            )
        _forget_moves(state)
        return items

    def _judge_line(self, due: LineSamples, others: list[Moves]) -> Iterator[TrendSample]:
        edges_s, values = due.edges_s.tolist(), due.sent.tolist()
        for row, judgement in enumerate(self._lines.judge(due, others)):
            start_s, end_s, value = edges_s[row], edges_s[row + 1], values[row]
            if due.of_readings and math.isnan(value):
                continue  # Readings have no fixed rate, so a gap between them gets no item.
            if judgement.verdict is Verdict.CLEAN and not is_possible(due.channel, value):
                judgement = LineJudgement(Verdict.NO_DATA, reason=IMPOSSIBLE)
            yield TrendSample(
                start_s=start_s,
                end_s=start_s + READING_S if due.of_readings else end_s,
                verdict=judgement.verdict,
                p_artifact=judgement.p_artifact,
                reason=judgement.reason,
                model=self.model_name,
                channel=due.channel,
                value=None if math.isnan(value) else value,
                repaired=judgement.repaired,
                trusted=None if judgement.verdict is Verdict.CLEAN else False,
            )


def _to_item(sample: SlowSample, finding: ReadingFinding) -> TrendSample:
    """The item for a sample that no model judged. Having no real value overrides the finding."""
    basis, verdict, reason, is_borne_out = finding
    if math.isnan(sample.value):
        verdict, reason = Verdict.NO_DATA, "gap"
    elif not is_possible(sample.channel, sample.value):
        verdict, reason = Verdict.NO_DATA, IMPOSSIBLE
    elif sample.value == 0 and zero_is_no_value(sample.channel) and reason != "contradicted":
        # A heart rate of 0 may be a cardiac arrest, however poor the signal.
        arrest = is_heart_rate(sample.channel) or verdict is Verdict.NO_PULSE
        verdict, reason = Verdict.NO_PULSE if arrest else Verdict.NO_DATA, "zero"
    return TrendSample(
        start_s=sample.start_s,
        end_s=sample.end_s,
        verdict=verdict,
        p_artifact={Verdict.CLEAN: 0.0, Verdict.ARTIFACT: 1.0}.get(verdict),
        reason=reason,
        model=RULES,
        channel=sample.channel,
        value=None if math.isnan(sample.value) else sample.value,
        repaired=None,
        basis=basis,
        trusted=(is_borne_out or None) if verdict is Verdict.CLEAN else False,
    )


def _forget_moves(state: TrendState) -> None:
    lines = (*state.channels.values(), *state.readings.values())
    waiting = [each for each in lines if each.judged < len(each.values)]
    asked_s = min(
        (each.edges_s[max(each.judged - BEFORE, 0)] for each in waiting), default=math.inf
    )
    for moves in state.moves.values():
        moves.forget(min(asked_s, moves.newest_s) - _MOVES_KEPT_S)


def load(model: str | None = None) -> TrendDetector:
    return TrendDetector(
        OnnxModel.open(model or "trends", kind="trends", input_version=INPUT_VERSION)
    )
