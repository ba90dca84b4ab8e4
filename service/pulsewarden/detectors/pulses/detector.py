"""Turns a bed's pleth into `Pulse` items that tile its time."""

from collections.abc import Sequence

import msgspec

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.pulses import rules
from pulsewarden.detectors.pulses.ends import vouch_for_ends
from pulsewarden.detectors.pulses.model import PulseModel
from pulsewarden.detectors.pulses.track import TimedHop, Track
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import END, FRAGMENT, KIND, MISSING, PEAK, PULSE, PULSELESS, START
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Block
from pulsewarden.verdicts import Item, Pulse, Verdict

_SHORTEST_SIGNAL = 4 * FS
"""Less than this holds too few pulses to compare."""
_UNSCORED = {FRAGMENT: rules.INCOMPLETE, PULSELESS: rules.NO_PULSE, MISSING: rules.NO_DATA}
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
        hop, rows = timed.hop, timed.hop.segments.tolist()
        if len(hop.wide) < _SHORTEST_SIGNAL:
            judgements = [rules.INCOMPLETE] * len(scores)
        else:
            judgements, state.clean_log_height = rules.judge(
                hop, scores, self._model.threshold, state.clean_log_height
            )
        judged = iter(judgements)
        places = [hop.origin + row[column] for row in rows for column in (START, PEAK)]
        times_s = timed.clock.times_s([*places, hop.origin + rows[-1][END]])
        items = []
        for k, row in enumerate(rows):
            verdict, p, reason = next(judged) if row[KIND] == PULSE else _UNSCORED[row[KIND]]
            start_s, peak_s, end_s = times_s[2 * k : 2 * k + 3]
            items.append(
                Pulse(
                    start_s,
                    end_s,
                    verdict,
                    p,
                    reason,
                    self.model_name,
                    None if p is None else peak_s,
                )
            )
        vouch_for_ends(hop, rows, items)
        items = _join_pulseless(items)
        self._tile(state, items)
        return items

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


def _join_pulseless(items: list[Pulse]) -> list[Pulse]:
    """Make one item of a stretch without a pulse, and of any scrap that it ends with."""
    joined = items[:1]
    for item in items[1:]:
        pulseless = item.verdict == Verdict.NO_PULSE or item.reason == rules.INCOMPLETE.reason
        if pulseless and joined[-1].verdict == Verdict.NO_PULSE:
            joined[-1].end_s = item.end_s
        else:
            joined.append(item)
    return joined
