"""Hands a bed's blocks to the detectors that want them, and runs each on many beds at once."""

from collections.abc import Mapping, Sequence
from typing import Any

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.heartbeats import BeatLog, is_countable_lead
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.outcome import Outcome
from pulsewarden.signals import Block, PlacedEvent
from pulsewarden.verdicts import Item


class Dispatch:
    """One bed's dealings with the detectors, during one call to the engine."""

    def __init__(self, bed: BedState, outcome: Outcome, detectors: Sequence[Detector[Any]]) -> None:
        self.bed, self.outcome, self._detectors = bed, outcome, detectors
        self.is_due = False
        """Whether the detectors have been told anything since they last ran."""
        self.final: set[str] = set()
        """The kinds that are then to judge all that is left."""

    def announce(self, name: str, fs: float) -> None:
        """A channel has begun to arrive, or changed its rate."""
        for detector in self._detectors:
            if (state := self.bed.states.get(detector.kind)) is None:
                self._start(detector, name, fs)
            elif detector.wants(name, fs):
                detector.notice(state, name, fs, live=True)

    def feed(self, block: Block) -> bool:
        """Whether any detector wants the block's channel."""
        name, fs, is_wanted = block.channel, block.fs, False
        self.is_due = True
        for detector in self._detectors:
            if detector.wants(name, fs):
                is_wanted, state = True, self.bed.states.get(detector.kind)
                if state is None:
                    state = self._start(detector, name, fs)
                if state is not None:
                    detector.feed(state, block)
        if is_countable_lead(name, fs):
            self.bed.counters.add(block, self._hearts())
        return is_wanted

    def feed_event(self, event: PlacedEvent) -> bool:
        """Give an event to the detectors that want it. Returns whether there are any."""
        wanting = [each for each in self._detectors if event.name in each.event_names]
        for detector in wanting:
            if detector.kind not in self.bed.states:
                self._new_state(detector)
            detector.feed_event(self.bed.states[detector.kind], event)
            self.is_due = True
        return bool(wanting)

    def stop(self, stopped: Mapping[str, float]) -> None:
        """These channels, of these rates, were flushed. A kind with no live one left ends."""
        bed = self.bed
        for name in stopped.keys() & bed.counters.leads.keys():
            bed.counters.finish(name, self._hearts())
        live = {name: channel.fs for name, channel in bed.channels.items() if not channel.flushed}
        for detector in self._detectors:
            wanted = {name: fs for name, fs in stopped.items() if detector.wants(name, fs)}
            if wanted and (state := bed.states.get(detector.kind)) is not None:
                self.is_due = True
                for name, fs in wanted.items():
                    detector.notice(state, name, fs, live=False)
                if not any(detector.starts_on(name, fs) for name, fs in live.items()):
                    self.final.add(detector.kind)

    def run(self, *, final: bool = False) -> None:
        """Run the detectors now, on this bed alone. With `final`, every kind ends."""
        if final:
            self.final = set(self.bed.states)
        advance([self], self._detectors)

    def _start(self, detector: Detector[Any], name: str, fs: float) -> Any:
        """A detector's new state, if this channel gives it one."""
        return self._new_state(detector) if detector.starts_on(name, fs) else None

    def _new_state(self, detector: Detector[Any]) -> Any:
        state = self.bed.states[detector.kind] = detector.new_state()
        for other, channel in self.bed.channels.items():
            if not channel.flushed and detector.wants(other, channel.fs):
                detector.notice(state, other, channel.fs, live=True)
        return state

    def _hearts(self) -> list[BeatLog]:
        states = self.bed.states
        hearts = (d.heartbeats(states[d.kind]) for d in self._detectors if d.kind in states)
        return [heart for heart in hearts if heart is not None]


def advance(beds: Sequence[Dispatch], detectors: Sequence[Detector[Any]]) -> None:
    """Run each detector on all these beds at once, and publish what they find."""
    found: dict[str | None, dict[Dispatch, list[Item]]] = {}
    for detector in detectors:
        kind = detector.kind
        states = {each: each.bed.states[kind] for each in beds if kind in each.bed.states}
        for each, items in found.get(detector.builds_on, {}).items():
            if items and each in states:
                detector.observe(states[each], items)
        ending = {each: states.pop(each) for each in list(states) if kind in each.final}
        found[kind] = {}
        for group, last in ((states, False), (ending, True)):
            if group:
                results = detector.advance(list(group.values()), final=last)
                for each, items in zip(group, results, strict=True):
                    found[kind][each] = each.bed.join(kind, items)
    for detector in detectors:
        for each, items in found[detector.kind].items():
            if items:
                each.bed.date(items)
                each.bed.publish(detector.kind, items, each.outcome)
    for each in beds:
        each.is_due, each.final = False, set()
