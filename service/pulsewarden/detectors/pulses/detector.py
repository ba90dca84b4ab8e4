"""Turns a bed's pleth into `Pulse` items that tile its time."""

from collections.abc import Sequence

import msgspec

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.pulses import rules
from pulsewarden.detectors.pulses.model import PulseModel
from pulsewarden.detectors.pulses.track import TimedHop, Track
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import (
    END,
    FRAGMENT,
    KIND,
    MISSING,
    PEAK,
    PULSE,
    START,
)
from pulsewarden.dsp.stream import Hop
from pulsewarden.dsp.tokens import FLAT_TOP, LOG_HEIGHT
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Block
from pulsewarden.verdicts import Item, Pulse, Verdict

_SHORTEST_SIGNAL = 4 * FS
"""Less than this holds too few pulses to compare."""
_HOPS_AT_ONCE = 64
"""Hops wait for the model with their signals, some 40 kB each."""


class PulseState(msgspec.Struct):
    blocks: list[Block] = []
    track: Track | None = None
    published_s: float | None = None
    """Where the last item ended."""
    clean_log_height: float | None = None
    """That of the last clean pulse."""


class PulseDetector(Detector[PulseState]):
    kind = Pulse.kind
    state_type = PulseState

    def __init__(self, model: PulseModel) -> None:
        self._model = model
        self.model_name = model.name

    def wants(self, channel: str, fs: float) -> bool:
        return channel == PLETH and fs >= MIN_WAVEFORM_FS

    def new_state(self) -> PulseState:
        return PulseState()

    def feed(self, state: PulseState, block: Block) -> None:
        state.blocks.append(block)

    def advance(self, states: Sequence[PulseState], *, final: bool = False) -> list[list[Item]]:
        results: list[list[Item]] = [[] for _ in states]
        waiting: list[tuple[PulseState, TimedHop, list[Item]]] = []
        for state, items in zip(states, results, strict=True):
            for block in state.blocks:
                state.track = state.track or Track.starting_at(block)
                waiting += [(state, hop, items) for hop in state.track.push(block)]
                if len(waiting) >= _HOPS_AT_ONCE:
                    self._judge(waiting)
            state.blocks = []
            if final and state.track:
                waiting += [(state, hop, items) for hop in state.track.finish()]
        self._judge(waiting)
        for state in states:
            if state.track:
                state.track.trim()
        return results

    def _judge(self, waiting: list[tuple[PulseState, TimedHop, list[Item]]]) -> None:
        scores = self._model.score([timed.hop for _, timed, _ in waiting])
        for (state, timed, items), p in zip(waiting, scores, strict=True):
            if len(timed.hop.segments):
                items += self._publish(state, timed, p)
        waiting.clear()

    def _publish(self, state: PulseState, timed: TimedHop, scores: list[float]) -> list[Pulse]:
        hop, name = timed.hop, self.model_name
        rows = hop.segments.tolist()
        edges = [hop.origin + rows[0][START]] + [hop.origin + row[END] for row in rows]
        edges_s = timed.clock.times_s(edges)
        peaks_s = timed.clock.times_s([hop.origin + row[PEAK] for row in rows])
        judged = iter(self._verdicts(state, hop, scores))
        items = []
        for row, start_s, end_s, peak_s in zip(rows, edges_s, edges_s[1:], peaks_s, strict=False):
            if row[KIND] == PULSE:
                verdict, p, reason = next(judged)
            elif row[KIND] == FRAGMENT:
                verdict, p, reason = Verdict.ARTIFACT, 1.0, "incomplete"
            else:
                verdict = Verdict.NO_DATA if row[KIND] == MISSING else Verdict.NO_PULSE
                p = reason = None
            items.append(
                Pulse(start_s, end_s, verdict, p, reason, name, None if p is None else peak_s)
            )
        if rows[0][KIND] == FRAGMENT or rows[-1][KIND] == FRAGMENT:
            _vouch_for_ends(hop, rows, items)
        if len(scores) != len(rows) or any(item.p_artifact is None for item in items):
            items = _join_pulseless(items)
        self._tile(state, items)
        return items

    def _verdicts(
        self, state: PulseState, hop: Hop, scores: list[float]
    ) -> list[tuple[Verdict, float | None, str | None]]:
        if len(hop.wide) < _SHORTEST_SIGNAL:
            return [(Verdict.ARTIFACT, 1.0, "incomplete")] * len(scores)
        threshold = self._model.threshold
        flat_tops = hop.tokens[hop.first : hop.stop, FLAT_TOP].tolist()
        log_heights = hop.notes[hop.first : hop.stop, LOG_HEIGHT].tolist()
        verdicts: list[tuple[Verdict, float | None, str | None]] = []
        for i, p in enumerate(scores):
            if flat_tops[i] >= rules.CLIPPED:
                p = 1.0
            if p < threshold:
                state.clean_log_height = log_heights[i]
                verdicts.append((Verdict.CLEAN, p, None))
            elif reason := rules.explain(hop, hop.first + i, state.clean_log_height):
                verdicts.append((Verdict.ARTIFACT, p, reason))
            else:
                verdicts.append((Verdict.NO_PULSE, None, None))
        return verdicts

    def _tile(self, state: PulseState, items: list[Pulse]) -> None:
        """Join `items` to the bed's last one, with `no_data` if a long gap lies between."""
        first, since_s = items[0], state.published_s
        if since_s is not None and first.start_s - since_s > 1 / FS:
            gap = Pulse(since_s, first.start_s, Verdict.NO_DATA, None, None, self.model_name, None)
            items.insert(0, gap)
        elif since_s is not None:
            first.start_s = since_s
            if first.peak_s is not None and first.peak_s < since_s:
                first.peak_s = since_s
        state.published_s = items[-1].end_s


def _vouch_for_ends(hop: Hop, rows: list[list[int]], items: list[Pulse]) -> None:
    """A signal begins and ends in mid-pulse. Such a part shares the verdict of the clean pulse
    next to it if it looks the same, and becomes part of that pulse if it has no peak of its own.
    """
    if len(rows) < 4:
        return
    at_end, at_start = rows[-1][END] == len(hop.wide), hop.origin + rows[0][START] == 0
    for outermost, edge, inner in ((at_end, -1, -2), (at_start, 0, 1)):
        part, whole = items[edge], items[inner]
        if not outermost or rows[edge][KIND] != FRAGMENT or whole.verdict != Verdict.CLEAN:
            continue
        if not rules.repeats(hop, rows[edge], rows[inner]):
            continue
        if rules.holds_peak(rows[edge], rows[inner]):
            part.verdict, part.p_artifact, part.reason = whole.verdict, whole.p_artifact, None
        else:
            whole.start_s = min(whole.start_s, part.start_s)
            whole.end_s = max(whole.end_s, part.end_s)
            del items[edge]


def _join_pulseless(items: list[Pulse]) -> list[Pulse]:
    joined = items[:1]
    for item in items[1:]:
        if item.verdict == joined[-1].verdict == Verdict.NO_PULSE:
            joined[-1].end_s = item.end_s
        else:
            joined.append(item)
    return joined
