"""Turns a bed's pleth into `Pulse` items. The engine fills the long gaps between them."""

from collections.abc import Sequence
from typing import cast

from pulsewarden.channels import ECG
from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.detectors.pulses import rules
from pulsewarden.detectors.pulses.ecg_check import Suspect
from pulsewarden.detectors.pulses.ends import vouch_for_ends
from pulsewarden.detectors.pulses.measurements import measure
from pulsewarden.detectors.pulses.model import PulseModel, Scores
from pulsewarden.detectors.pulses.pauses import settle_pauses
from pulsewarden.detectors.pulses.state import PulseState, load_state
from pulsewarden.detectors.pulses.track import PendingHop, PlethTrack
from pulsewarden.dsp.finder import shipped_finder
from pulsewarden.dsp.resample import FS
from pulsewarden.dsp.segments import END, FRAGMENT, KIND, MISSING, PEAK, PULSE, PULSELESS, START
from pulsewarden.dsp.stream import HOP, Hop
from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.signals import PLETH, Block
from pulsewarden.verdicts import Item, Pulse, Verdict

_SHORTEST_SIGNAL = 4 * FS
"""Less than this holds too few pulses to compare."""
_UNSCORED = {FRAGMENT: rules.INCOMPLETE, PULSELESS: rules.NO_PULSE, MISSING: rules.NO_DATA}
_HOPS_AT_ONCE = 256
"""Hops are gathered up to this many, since each step is faster in bulk. Each takes about 70 kB."""
_HEIGHT_LASTS_S = 300.0
"""The clean pulses' height is forgotten after this long, and after a long gap. The probe may have
been moved, or the monitor's gain changed."""


class PulseDetector(Detector[PulseState]):
    """Measures pulses every `hop_s` seconds of signal, and then checks them against the ECG."""

    kind = Pulse.kind
    wave, checks_against = PLETH, (ECG,)
    state_type = PulseState

    def __init__(self, model: PulseModel, hop_s: int = HOP // FS) -> None:
        self._model, self._finder, self._hop = model, shipped_finder(), hop_s * FS
        self.model_name = model.name

    def new_state(self) -> PulseState:
        return PulseState(hop=self._hop)

    def adjust(self, state: PulseState) -> bool:
        before, state.hop = state.hop, self._hop
        return before != state.hop

    def load_state(self, data: bytes, version: int) -> PulseState:
        return load_state(data, version)

    def feed(self, state: PulseState, block: Block, evidence: Evidence) -> None:
        if block.channel == PLETH:
            state.blocks.append(block)

    def wrong_wave(self, state: PulseState) -> WaveKind | None:
        return state.wave.warning

    def advance(self, states: Sequence[PulseState], *, final: bool = False) -> list[list[Item]]:
        results: list[list[Pulse]] = [[] for _ in states]
        waiting: list[tuple[PulseState, PendingHop, list[Pulse]]] = []
        for state, items in zip(states, results, strict=True):
            for block in state.blocks:
                state.track = state.track or PlethTrack.starting_at(block)
                waiting += [(state, due, items) for due in state.track.push(block, state.hop)]
                if len(waiting) >= _HOPS_AT_ONCE:
                    self._run(waiting)
            state.blocks = []
            if final and state.track:
                waiting += [(state, due, items) for due in state.track.finish()]
        self._run(waiting)
        for state in states:
            if state.track:
                state.track.trim()
        return cast("list[list[Item]]", results)

    def cross_check(
        self, state: PulseState, items: list[Item], evidence: Evidence, *, final: bool
    ) -> list[Item]:
        heart = evidence.beats(ECG, seen_from=PLETH)
        pulses = state.ecg.check(cast("list[Pulse]", items), heart, final=final)
        state.series.add(pulses)
        return [*state.arrival.time(pulses, heart, final=final)]

    def _run(self, waiting: list[tuple[PulseState, PendingHop, list[Pulse]]]) -> None:
        """Run each model once on all that is waiting, and add the items to their lists."""
        outputs = self._finder.expect([due.stretch.waves for _, due, _ in waiting])
        settled = [
            (state, hop, due, items)
            for (state, due, items), expected in zip(waiting, outputs, strict=True)
            if (hop := due.stream.settle(due.stretch, expected)) and len(hop.segments)
        ]
        scores = self._model.all_scores([hop for _, hop, _, _ in settled])
        for (state, hop, due, items), p in zip(settled, scores, strict=True):
            items += state.wave.check(self._publish(state, hop, due, p), due, self._finder)
        waiting.clear()

    def _judge(
        self,
        state: PulseState,
        hop: Hop,
        rows: list[list[int]],
        scores: list[float],
        start_s: float,
    ) -> list[rules.PulseJudgement]:
        """Judge each of a hop's settled segments."""
        height = state.clean_log_height
        if len(hop.wide) < _SHORTEST_SIGNAL:
            of_pulses = [rules.INCOMPLETE] * len(scores)
        else:
            paused = state.last_verdict is Verdict.NO_PULSE
            paused = paused or any(row[KIND] == PULSELESS for row in rows)
            # With a short hop, pulses count as near a pause for as long as they would with the
            # usual hop.
            paused = paused or 0 <= start_s - state.paused_s < (HOP - state.hop) / FS
            threshold = self._model.threshold
            of_pulses, height = rules.judge(hop, scores, threshold, height, near_pause=paused)
        judged = iter(of_pulses)
        judgements = [next(judged) if row[KIND] == PULSE else _UNSCORED[row[KIND]] for row in rows]
        judgements = settle_pauses(hop, judgements, height, state.last_verdict)
        for (since, until), ruling in ((hop.tone, rules.TONE), (hop.repeat, rules.REPEATING)):
            if since < until > rows[0][START]:
                for k, row in enumerate(rows):
                    has_wave = judgements[k].p_artifact is not None
                    if has_wave and row[START] < until and row[END] > since:
                        judgements[k] = ruling
        state.clean_log_height = height
        return judgements

    def _publish(
        self, state: PulseState, hop: Hop, due: PendingHop, scores: list[Scores]
    ) -> list[Pulse]:
        rows = hop.segments.tolist()
        places = [hop.origin + row[column] for row in rows for column in (START, PEAK)]
        times_s = due.times.times_s([*places, hop.origin + rows[-1][END]])
        if places[0] == 0 or times_s[0] - state.height_seen_s > _HEIGHT_LASTS_S:
            state.clean_log_height = None
        items = []
        judgements = self._judge(state, hop, rows, [p.p_artifact for p in scores], times_s[0])
        for k, (verdict, p, reason, _) in enumerate(judgements):
            start_s, peak_s, end_s = times_s[2 * k : 2 * k + 3]
            peak = None if p is None else peak_s
            items.append(
                Pulse(start_s, end_s, verdict, p, reason, self.model_name, peak, typical=False)
            )
            # The ripple of a long arrest keeps the height from being forgotten. Without the height,
            # the ripple would no longer look faint, and would stop being `no_pulse`.
            in_use = p is None or reason == rules.TONE.reason
            if verdict is Verdict.CLEAN or (in_use and rows[k][KIND] == PULSE):
                state.height_seen_s = end_s
            if verdict is Verdict.NO_PULSE or rows[k][KIND] == PULSELESS:
                state.paused_s = end_s
        measure(items, hop, due)
        whole = [item for item, row in zip(items, rows, strict=True) if row[KIND] == PULSE]
        self._grade_clean(state, hop, whole, scores)
        vouch_for_ends(hop, rows, items)
        items = _join_pulseless(items)
        state.last_verdict = items[-1].verdict
        return items

    def _grade_clean(
        self, state: PulseState, hop: Hop, pulses: list[Pulse], scores: list[Scores]
    ) -> None:
        """Mark the typical pulses. A pulse that is clean only if the rhythm is abnormal is passed
        to the ECG's check as a suspect."""
        limits = self._model.thresholds
        for place, (pulse, p) in enumerate(zip(pulses, scores, strict=True), hop.first):
            if pulse.verdict is not Verdict.CLEAN or pulse.peak_s is None:
                continue
            if p.p_artifact_if_steady >= limits.p_artifact_if_steady:
                p_artifact = max(p.p_artifact_if_steady, limits.p_artifact)
                reason = rules.likely_reason(hop.measures[place].tolist())
                state.ecg.suspects.append(Suspect(pulse.peak_s, p_artifact, reason))
            else:
                pulse.typical = p.p_atypical < limits.p_atypical


def _join_pulseless(items: list[Pulse]) -> list[Pulse]:
    """Make one item of a stretch without a pulse, and of any fragment that follows it."""
    joined = items[:1]
    for item in items[1:]:
        pulseless = item.verdict == Verdict.NO_PULSE or item.reason == rules.INCOMPLETE.reason
        if pulseless and joined[-1].verdict == Verdict.NO_PULSE:
            joined[-1].end_s = item.end_s
        else:
            joined.append(item)
    return joined
