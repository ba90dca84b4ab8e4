"""Says when a bed has waited long enough, and does what is then due.

Some decisions are made because nothing arrived. A bed has four such deadlines:

    flush    No live signal has come for `flush_after_ms`. Held packets are placed, and the last
             seconds of signal are judged.
    settle   No packet has been set aside or held in doubt for `quiet_after_ms`. The engine stops
             waiting for proof of a clock step or of a new patient.
    fill     The bed has settled, or its backfill covers a whole outage. All its staged backfill
             falls due, and `Deadlines.next_slice` then hands it out.
    judge    The waveforms have reached an alarm's time, or have not in 5.5 s.
             `Deadlines.next_event` then hands the alarm out.

The engine has no clock, so the caller says what time it is. The caller also keeps each bed's
`Deadlines`, apart from the bed's state, and so can check every bed without loading any state.

Times in `_ms` are arrival times, by the store's clock. A wait counts only while the service was
listening. For example, after an hour's outage of the service no bed is silent yet: each sender
first gets its usual time to resume.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from pulsewarden.engine import spans
from pulsewarden.engine.backfill.pending import PendingBackfill
from pulsewarden.engine.engine import Engine
from pulsewarden.engine.outcome import Outcome, PendingEvent
from pulsewarden.engine.timeline.pace import DOUBT_S, JITTER_US
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, Packet

_USUAL_PACKET_S = 5.0
_LONGEST_QUIET_S = 20.0  # a longer `stale_after_s` is meant for live signal, not for backfill
_OTHER_CHANNELS_MS = 1000  # once the pleth has filled an outage, for other channels to do so too
# One usual packet. With two heartbeats for noticing the deadline, an alarm is judged within 10 s,
# unless `events` has held it while its patient or its clock was in doubt.
_EVENT_WAIT_MS = 5500


class Deadlines(msgspec.Struct):
    """What one bed is waiting for. Its lists are replaced, never changed in place."""

    awaits_flush: bool = False
    """Whether any channel is live, and so has signal to flush."""
    awaits_waveform: bool = False
    """Whether a waveform is live. Readings and trends then do not break the silence."""
    heard_ms: int = 0
    """When the last packet that broke the silence arrived."""
    flush_after_ms: int = 0
    stale_after_ms: int = 0
    """How long after its last packet the bed is shown as `stale`."""
    pleth_silent_at_ms: int = 0
    """When the pleth counts as stopped, unless more of it arrives."""
    pleth_current_until_ms: int = 0
    """Until when the newest placed pleth is the present."""
    awaits_quiet: bool = False
    """Whether anything is held in doubt, or staged as backfill."""
    aside_ms: int = 0
    """When the last packet that was not live arrived."""
    quiet_after_ms: int = 0
    pending: list[PendingBackfill] = []
    others_tiled_until_s: float | None = None
    """See `Engine.others_tiled_until_s`."""
    events: list[PendingEvent] = []
    waves_end_us: int | None = None
    """See `Engine.waves_end_us`. It is kept up to date only while there are `events`."""

    @property
    def is_idle(self) -> bool:
        """Whether nothing will fall due until another packet arrives."""
        return not (self.awaits_flush or self.awaits_quiet or self.events)

    def next_event(self, now_ms: int) -> PendingEvent | None:
        """An event that can be judged now, if there is one."""
        for each in self.events:
            waited_ms = now_ms - (each.event.arrived_us or 0) // 1000
            if each.event.start_us <= (self.waves_end_us or 0) or waited_ms >= _EVENT_WAIT_MS:
                return each
        return None

    def next_slice(self, now_ms: int, pulses_end_s: float | None) -> PendingBackfill | None:
        """A stay's backfill of which a slice can be judged now, if there is any.

        Backfill replaces `no_data`, so it waits until the live signal has published that `no_data`.
        It does not wait for a channel that has stopped.
        """
        published_s = []
        if self.awaits_waveform and now_ms < self.pleth_silent_at_ms + self.flush_after_ms:
            published_s.append(pulses_end_s or 0.0)
        if self.others_tiled_until_s is not None:
            published_s.append(self.others_tiled_until_s)
        for each in self.pending:
            if each.due_us and all(end_s * 1e6 >= each.due_us[1] for end_s in published_s):
                return each
        return None

    def note_slice(self, judged: PendingBackfill, until_us: int, *, is_last: bool) -> None:
        """Note that the answer of `next_slice` has been judged up to `until_us`."""
        self.forget_backfill(judged.stay)
        if not is_last:
            self.pending = [*self.pending, judged.after_slice(until_us)]

    def forget_event(self, done: PendingEvent) -> None:
        self.events = [each for each in self.events if each != done]

    def forget_backfill(self, stay: str) -> None:
        self.pending = [each for each in self.pending if each.stay != stay]


class DueWork(NamedTuple):
    """Which of a bed's deadlines have passed. It is false if none has."""

    flush: bool = False
    settle: bool = False
    fill: bool = False

    def __bool__(self) -> bool:
        return any(self)

    def unless_postponed(self, before: Deadlines, after: Deadlines) -> "DueWork":
        """What is still due after new packets have moved the deadlines from `before` to `after`."""
        if not self:
            return self
        is_silent, is_quiet = after.heard_ms == before.heard_ms, after.aside_ms == before.aside_ms
        return DueWork(self.flush and is_silent, self.settle and is_quiet, self.fill and is_quiet)


class Scheduler:
    """Sets and checks the deadlines of an engine's beds.

    In each round the caller asks `due`, pushes any new packets, and calls `run`. It passes every
    outcome to `note`, and ends with `renew`.
    """

    def __init__(self, engine: Engine, stale_after_s: float) -> None:
        """`stale_after_s` is the silence after which a sender of 5 s packets has stopped."""
        self._engine, self._stale_after_s = engine, stale_after_s

    def due(self, bed: str, deadlines: Deadlines, listening_ms: tuple[int, int]) -> DueWork:
        """What is due, given the latest span of time in which packets could be delivered."""
        since_ms, until_ms = listening_ms
        silent_ms = until_ms - max(since_ms, deadlines.heard_ms)
        flush = deadlines.awaits_flush and silent_ms >= deadlines.flush_after_ms
        pending = deadlines.pending
        if not deadlines.awaits_quiet or (pending and all(each.due_us for each in pending)):
            return DueWork(flush)
        quiet_ms = until_ms - max(since_ms, deadlines.aside_ms)
        settle = quiet_ms >= deadlines.quiet_after_ms
        fill = settle or (quiet_ms >= _OTHER_CHANNELS_MS and self._fills_an_outage(bed, deadlines))
        return DueWork(flush, settle, fill)

    def run(self, work: Mapping[str, tuple[DueWork, Deadlines]], now_us: int) -> list[Outcome]:
        """Settle and flush the beds for which that is due."""
        outcomes = self._engine.settle(bed for bed, (due, _) in work.items() if due.settle)
        by_silence: dict[float, list[str]] = {}
        for bed, (due, deadlines) in work.items():
            if due.flush:
                by_silence.setdefault(self._silence_s(bed, deadlines), []).append(bed)
        for silent_s, beds in by_silence.items():
            outcomes += self._engine.flush(beds, now_us, silent_s)
        return outcomes

    def note(self, deadlines: Deadlines, outcome: Outcome, now_ms: int) -> None:
        """Restart the waits that an outcome's packets interrupt, and note its backfill.

        Only live signal breaks a silence. Otherwise backfill would keep an old heart rate on show.
        """
        for channel, packet in outcome.heard.items():
            time_ms, is_waveform = (packet.arrived_us or 0) // 1000, packet.fs >= MIN_WAVEFORM_FS
            if is_waveform or not deadlines.awaits_waveform:
                deadlines.heard_ms = max(deadlines.heard_ms, time_ms)
                deadlines.awaits_waveform = is_waveform
            if channel == PLETH:
                deadlines.pleth_silent_at_ms = time_ms + self._patience_ms(packet.span_s)
        if pleth := outcome.pleth:
            deadlines.pleth_current_until_ms = pleth.at_us // 1000 + self._patience_ms(pleth.span_s)
        if (aside := outcome.aside) is not None:
            deadlines.aside_ms = (aside.arrived_us or 0) // 1000
            period_s = min(aside.span_s, DOUBT_S) if isinstance(aside, Packet) else 0.0
            deadlines.quiet_after_ms = self._patience_ms(period_s, _LONGEST_QUIET_S)
        if outcome.events:
            deadlines.events = [*deadlines.events, *outcome.events]
        for stay in dict.fromkeys(each.stay for each in outcome.backfill):
            packets = [each.packet for each in outcome.backfill if each.stay == stay]
            known = (each for each in deadlines.pending if each.stay == stay)
            old = next(known, PendingBackfill(stay, now_ms))
            new = old.add_packets(packets, now_ms)
            deadlines.forget_backfill(stay)
            deadlines.pending = [*deadlines.pending, new]

    def renew(
        self, bed: str, deadlines: Deadlines, done: DueWork, now_ms: int, *, had_input: bool
    ) -> None:
        """Set the next deadlines from the bed's state at the end of a round."""
        engine = self._engine
        if done.fill:
            deadlines.pending = [each.all_due() for each in deadlines.pending]
        if done.flush:  # a slower channel may still be live, and its wait starts again
            deadlines.heard_ms, deadlines.awaits_waveform = now_ms, False
        deadlines.awaits_quiet = engine.is_unsettled(bed) or bool(deadlines.pending)
        deadlines.others_tiled_until_s = engine.others_tiled_until_s(bed)
        if deadlines.events:
            deadlines.waves_end_us = engine.waves_end_us(bed)
        period_s = engine.period_s(bed)
        deadlines.awaits_flush = period_s is not None
        if period_s is None:
            deadlines.awaits_waveform = False
        else:
            deadlines.flush_after_ms = self._patience_ms(period_s)
        if had_input:
            deadlines.stale_after_ms = deadlines.flush_after_ms
        if engine.is_waiting(bed):  # held packets get the shortest wait, whatever their period
            deadlines.flush_after_ms = self._patience_ms(0.0)

    def _patience_ms(self, period_s: float, longest_s: float = math.inf) -> int:
        """The silence after which a sender has stopped. Longer packets than usual extend it."""
        usual_s = min(self._stale_after_s, longest_s)
        return round(1000 * (usual_s + max(period_s - _USUAL_PACKET_S, 0)))

    def _silence_s(self, bed: str, deadlines: Deadlines) -> float:
        """The `silent_s` for `Engine.flush`, which stops each channel of at most that period."""
        period_s, silent_ms = self._engine.period_s(bed) or 0.0, deadlines.flush_after_ms
        has_stopped = silent_ms >= self._patience_ms(period_s)
        return max(silent_ms / 1000, period_s if has_stopped else 0.0)

    def _fills_an_outage(self, bed: str, deadlines: Deadlines) -> bool:
        """Whether the staged backfill is unbroken, and covers a gap from end to end."""
        covered = spans.union((s for each in deadlines.pending for s in each.spans_us), JITTER_US)
        return len(covered) == 1 and self._engine.is_outage(bed, *covered[0])
