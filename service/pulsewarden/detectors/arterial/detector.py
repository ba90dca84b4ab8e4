"""Turns a bed's arterial pressure wave into `ArterialBeat` items."""

from collections.abc import Iterator, Sequence
from typing import cast

import msgspec
import numpy as np

from pulsewarden.detectors.arterial.damping import DampingCheck
from pulsewarden.detectors.arterial.segments import Segment, SegmentJudge
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import LINE, Evidence
from pulsewarden.detectors.pulses.track import PendingHop, PlethTrack
from pulsewarden.dsp.finder import shipped_finder
from pulsewarden.dsp.stream import HOP, Hop
from pulsewarden.model_files import ModelError
from pulsewarden.packing import unpack
from pulsewarden.signals import PLETH, Block
from pulsewarden.units import LINE_PRESSURE
from pulsewarden.verdicts import ArterialBeat, Item, Verdict

_HOPS_AT_ONCE = 256
"""Hops are gathered up to this many, since the finder is faster in bulk."""
_DECIMALS = 2
"""No transducer resolves more. Float noise below that would hide samples that repeat."""
_P_ARTIFACT = {Verdict.CLEAN: 0.0, Verdict.ARTIFACT: 1.0}


class LineTrack(msgspec.Struct):
    """One line's wave, and what its earlier hops have shown."""

    channel: str
    wave: PlethTrack
    judge: SegmentJudge = msgspec.field(default_factory=SegmentJudge)


class ArterialState(msgspec.Struct):
    """What the detector keeps of one bed."""

    blocks: list[Block] = []
    """They have been fed, and wait for `advance`."""
    line: LineTrack | None = None
    held: list[ArterialBeat] = []
    """The items that wait for the pleth."""
    damping: dict[str | None, DampingCheck] = {}
    """By line."""


_Pending = tuple[str, SegmentJudge, PendingHop, list[ArterialBeat]]


class ArterialDetector(Detector[ArterialState]):
    """Measures the beats of the bed's line every 5 s, and then looks for damping."""

    kind = ArterialBeat.kind
    wave, checks_against = LINE, (PLETH,)
    state_type = ArterialState
    model_name = "rules"

    def __init__(self) -> None:
        self._finder = shipped_finder()

    def new_state(self) -> ArterialState:
        return ArterialState()

    def load_state(self, data: bytes, version: int) -> ArterialState:
        state = unpack(data, ArterialState)
        if state.line and not state.line.wave.is_sound():
            raise ValueError("its pressure wave does not fit this release's filters and measures")
        return state

    def feed(self, state: ArterialState, block: Block, evidence: Evidence) -> None:
        if block.channel == evidence.line:
            # No patient has such a pressure: it marks a missing sample, or is in another unit.
            possible = (block.samples >= LINE_PRESSURE.lowest) & (
                block.samples <= LINE_PRESSURE.highest
            )
            samples = np.where(possible, block.samples, np.nan).round(_DECIMALS)
            state.blocks.append(msgspec.structs.replace(block, samples=samples))

    def advance(self, states: Sequence[ArterialState], *, final: bool = False) -> list[list[Item]]:
        results: list[list[ArterialBeat]] = [[] for _ in states]
        pending: list[_Pending] = []
        for state, items in zip(states, results, strict=True):
            for channel, judge, due in _take_hops(state, final):
                pending.append((channel, judge, due, items))
                if len(pending) >= _HOPS_AT_ONCE:
                    self._run(pending)
        self._run(pending)
        for state in states:
            if state.line:
                state.line.wave.trim()
        return cast("list[list[Item]]", results)

    def cross_check(
        self, state: ArterialState, items: list[Item], evidence: Evidence, *, final: bool
    ) -> list[Item]:
        queue = state.held + cast("list[ArterialBeat]", items)
        pleth = evidence.beats(PLETH, seen_from=LINE) if queue else None
        done: list[Item] = []
        for beat in queue:
            damping = state.damping.setdefault(beat.channel, DampingCheck())
            if pleth and not final and pleth.settled_s < beat.end_s and damping.needs_pleth(beat):
                break
            damping.check(beat, pleth)
            done.append(beat)
        state.held = queue[len(done) :]
        return done

    def _run(self, pending: list[_Pending]) -> None:
        """Run the finder once on all the hops, and add their items to their lists."""
        outputs = self._finder.expect([due.stretch.waves for _, _, due, _ in pending])
        for (channel, judge, due, items), expected in zip(pending, outputs, strict=True):
            if (hop := due.stream.settle(due.stretch, expected)) and len(hop.segments):
                segments = _join(judge.judge(hop, due.stretch.waves))
                items += (self._to_item(each, channel, hop, due) for each in segments)
        pending.clear()

    def _to_item(self, segment: Segment, channel: str, hop: Hop, due: PendingHop) -> ArterialBeat:
        beat, verdict = segment.beat, segment.verdict
        places = segment.start, segment.end, beat.peak if beat else segment.start
        start_s, end_s, peak_s = due.times.times_s([hop.origin + place for place in places])
        measured = beat if segment.is_whole and verdict is Verdict.CLEAN else None
        return ArterialBeat(
            start_s=start_s,
            end_s=end_s,
            verdict=verdict,
            p_artifact=_P_ARTIFACT.get(verdict),
            reason=segment.reason,
            model=self.model_name,
            channel=None if verdict is Verdict.NO_DATA else channel,
            peak_s=peak_s if beat else None,
            systolic=round(measured.systolic, 1) if measured else None,
            diastolic=round(measured.diastolic, 1) if measured else None,
            mean=round(measured.mean, 1) if measured else None,
            typical=measured is not None and measured.is_typical,
        )


def _take_hops(state: ArterialState, final: bool) -> Iterator[tuple[str, SegmentJudge, PendingHop]]:
    """The hops that the new blocks complete, each with its line's name and its stream's judge."""
    for block in state.blocks:
        line = state.line
        if line and line.channel != block.channel:
            yield from ((line.channel, line.judge, due) for due in line.wave.finish())
        if not line or line.channel != block.channel:
            line = state.line = LineTrack(block.channel, PlethTrack.starting_at(block))
        stream, judge = line.wave.stream, line.judge
        hops = line.wave.push(block, HOP)
        if line.wave.stream is not stream:  # A long gap or a new rate has begun a new stream.
            line.judge = SegmentJudge()
        yield from ((line.channel, judge if d.stream is stream else line.judge, d) for d in hops)
    state.blocks = []
    if final and (line := state.line):
        yield from ((line.channel, line.judge, due) for due in line.wave.finish())


def _join(segments: list[Segment]) -> list[Segment]:
    """Make one segment of neighbours that hold no beat and have the same verdict and reason."""
    joined = segments[:1]
    for each in segments[1:]:
        last = joined[-1]
        if not (last.beat or each.beat) and (last.verdict, last.reason) == (
            each.verdict,
            each.reason,
        ):
            last.end = each.end
        else:
            joined.append(each)
    return joined


def load(model: str | None = None) -> ArterialDetector:
    if model is not None:
        raise ModelError(
            f"arterial beats are judged by rules, so they cannot use the model {model}"
        )
    return ArterialDetector()
