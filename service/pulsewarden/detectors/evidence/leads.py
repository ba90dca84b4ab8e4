"""Merges the beats of a bed's ECG leads into one log, a whole second at a time."""

import math
from collections.abc import Collection, Iterable

import msgspec

from pulsewarden.detectors.evidence import waiting
from pulsewarden.detectors.evidence.beat_counter import BeatCounter, Second
from pulsewarden.detectors.evidence.beat_log import BeatLog
from pulsewarden.detectors.evidence.waiting import SKIP_AHEAD_S, WAVE_PATIENCE_S, ChannelProgress
from pulsewarden.dsp import qrs
from pulsewarden.signals import Block

MAX_LEADS = 3
"""Each lead costs time and 8 kB of state. A monitor shows its best two or three first."""
_SAME_BEAT_S = 0.15
"""The tolerance of ANSI/AAMI EC57 for two marks of one beat."""


class CountedLead(msgspec.Struct, array_like=True):
    """One lead whose beats are counted."""

    counter: BeatCounter
    reached_s: float = -math.inf
    judged: dict[int, Second] = {}
    """The seconds that the counter has judged, until every log has them."""


class LeadChoice(msgspec.Struct, array_like=True):
    """Which leads one log waits for, and which lead times its beats."""

    due_s: float = -math.inf
    """A lead that has not reached this time is late. It is awaited again once it catches up."""
    timing_lead: str = ""
    """Leads time a beat slightly differently, so this one gives the times while it has beats."""


class EcgView(msgspec.Struct, array_like=True):
    """The ECG's beats as one waiting wave sees them.

    A wave gives up on a lead that lags the wave, and is then checked against the other leads. The
    bed's log, which judges readings, must still wait for that lead. Otherwise one lead could
    contradict a true alarm although another lead, only a packet behind it, disagrees.
    """

    log: BeatLog
    choice: LeadChoice


class LeadMerger(msgspec.Struct, array_like=True):
    """Counts up to `MAX_LEADS` leads. `add` their blocks, and `settle` after each packet.

    The methods fill the bed's `log`, which they are given, and the logs of the `views`.
    """

    leads: dict[str, CountedLead] = {}
    choice: LeadChoice = msgspec.field(default_factory=LeadChoice)
    """For the bed's log."""
    views: dict[str, EcgView] = {}
    """By the wave that waits."""

    def add(self, block: Block, log: BeatLog, *, was_held: bool = False) -> None:
        """Take a lead's next block, and give up on the leads that lag it too far."""
        if lead := self.leads.get(block.channel) or self._take_on(block):
            lead.judged |= lead.counter.push(block)
            lead.reached_s = block.end_s
            if not was_held:
                self.give_up(block.start_s - WAVE_PATIENCE_S, log)

    def finish(self, channels: Iterable[str]) -> None:
        """Judge the last seconds of leads that have stopped."""
        for channel in channels:
            if lead := self.leads.get(channel):
                lead.judged |= lead.counter.finish()

    def give_up(self, due_s: float, log: BeatLog) -> None:
        """Stop waiting for the leads that have not reached `due_s`."""
        for each in self._all(log):
            each.choice.due_s = max(each.choice.due_s, due_s)
            if self._settled_s(each) == math.inf:
                self._merge(math.ceil(due_s), each)

    def give_up_stopped(self, live: Collection[str], due_s: float, log: BeatLog) -> None:
        """Stop waiting for the leads that are not `live` and have not reached `due_s`."""
        for name, lead in self.leads.items():
            if name not in live and lead.reached_s < due_s:
                self.give_up(math.nextafter(lead.reached_s, math.inf), log)

    def give_up_for(self, wave: str, due_s: float, end_s: float) -> None:
        """Make one wave, which has arrived up to `end_s`, stop waiting for the late leads.

        For example, the leads have arrived up to 40 s, and a pleth packet of 50 to 55 s arrives.
        They were due at 43.5 s, so all are late. The pulses from 40 to 57 s then go unchecked.
        """
        view = self.views[wave]
        view.choice.due_s = max(view.choice.due_s, due_s)
        if self._settled_s(view) == math.inf:
            self._merge(math.ceil(end_s + SKIP_AHEAD_S), view)

    def settle(self, log: BeatLog, *, final: bool = False) -> None:
        """Log the seconds that every awaited lead has judged or, with `final`, that any has."""
        if not self.leads:
            return
        views = self._all(log)
        for each in views:
            seconds = (lead.counter.second for lead in self.leads.values())
            if (until := max(seconds) if final else self._settled_s(each)) < math.inf:
                self._merge(until, each)
        logged_s = min(each.log.settled_s for each in views)
        for lead in self.leads.values():
            lead.judged = {at: second for at, second in lead.judged.items() if at >= logged_s}

    def _all(self, log: BeatLog) -> list[EcgView]:
        return [EcgView(log, self.choice), *self.views.values()]

    def _settled_s(self, view: EcgView) -> float:
        leads = (ChannelProgress(e.reached_s, e.counter.second) for e in self.leads.values())
        return waiting.settled_s(leads, view.choice.due_s)

    def _take_on(self, block: Block) -> CountedLead | None:
        """Start to count a lead. At `MAX_LEADS`, it replaces a late one or one that sorts later."""
        if len(self.leads) == MAX_LEADS:
            late = [name for name, lead in self.leads.items() if lead.reached_s < self.choice.due_s]
            leaving = max(late or self.leads)
            if not late and leaving < block.channel:
                return None
            del self.leads[leaving]
        lead = self.leads[block.channel] = CountedLead(BeatCounter.starting_at(block.start_s))
        return lead

    def _merge(self, until: float, view: EcgView) -> None:
        log, leads = view.log, self.leads
        if until <= log.settled_s:
            return
        ready = {at for lead in leads.values() for at in lead.judged if log.settled_s <= at < until}
        for second in sorted(ready):
            by_lead = {name: e.judged[second] for name, e in leads.items() if second in e.judged}
            if (beats_s := _agreed(second, by_lead, view.choice)) is not None:
                _log_second(log, second, beats_s)
        log.settled_s = float(until)


def _agreed(second: int, by_lead: dict[str, Second], choice: LeadChoice) -> list[float] | None:
    """The second's beats, or None if the second cannot be trusted.

    Beats are trusted if all the leads that count beats agree. A pause is trusted if all the leads
    are quiet.
    """
    beating = {name: at_s for name, (state, at_s) in by_lead.items() if state == qrs.BEATING}
    if not beating:
        return [] if all(state == qrs.QUIET for state, _ in by_lead.values()) else None
    if choice.timing_lead not in beating:
        choice.timing_lead = min(beating)
    beats_s = beating[choice.timing_lead]
    return beats_s if all(_agree(second, beats_s, each) for each in beating.values()) else None


def _log_second(log: BeatLog, second: int, beats_s: list[float]) -> None:
    """`beats_s` includes beats just outside the second, which its neighbours may also have."""
    joins = bool(log.trusted) and log.trusted[-1][1] == second
    log.trusted.append((log.trusted.pop()[0] if joins else float(second), second + 1.0))
    for beat_s in beats_s:
        is_new = not log.beats_s or beat_s - log.beats_s[-1] > _SAME_BEAT_S
        if is_new and beat_s < second + 1 and (joins or beat_s >= second):
            log.beats_s.append(max(beat_s, float(second)))


def _agree(second: int, ones_s: list[float], others_s: list[float]) -> bool:
    """Whether each lead has a mark near every mark that the other has within the second."""
    return ones_s is others_s or all(
        any(abs(beat_s - mark_s) <= _SAME_BEAT_S for mark_s in marks_s)
        for beats_s, marks_s in ((ones_s, others_s), (others_s, ones_s))
        for beat_s in beats_s
        if second <= beat_s < second + 1
    )
