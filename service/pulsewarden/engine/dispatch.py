"""Feeds a bed's blocks to the detectors, and runs each on many beds at once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from pulsewarden.detectors.base import Detector
from pulsewarden.engine.bed import BedState
from pulsewarden.engine.outcome import Outcome
from pulsewarden.signals import Block
from pulsewarden.verdicts import Item


class Dispatch:
    """Passes one bed's input to the detectors, during one call to the engine.

    Feeding a detector is cheap. The heavy work is left to `advance`.
    """

    def __init__(self, bed: BedState, outcome: Outcome, detectors: Sequence[Detector[Any]]) -> None:
        self.bed, self.outcome, self._detectors = bed, outcome, detectors
        self.is_due = False
        """Whether the detectors have been told anything since they last ran."""
        self.final: set[str] = set()
        """The kinds that must judge all their remaining signal when they next run."""

    def announce(self, name: str, fs: float) -> None:
        """Tell the detectors that a channel has begun to arrive, or has changed its rate."""
        self.bed.evidence.announce(name, fs)
        for detector in self._detectors:
            if (state := self.bed.states.get(detector.kind)) is None:
                if detector.starts_on(name, fs):
                    self._start(detector)
            elif detector.wants(name, fs):
                detector.notice(state, name, fs, self.bed.evidence, live=True)

    def feed(self, block: Block, *, was_held: bool) -> bool:
        """Hand on a block, and return whether any detector wants its channel."""
        bed, name, fs = self.bed, block.channel, block.fs
        wanting = [detector for detector in self._detectors if detector.wants(name, fs)]
        for detector in wanting:
            if detector.kind not in bed.states and detector.starts_on(name, fs):
                self._start(detector)
        if bed.evidence.needs_measuring(block, was_held=was_held):
            self.run()
        bed.evidence.add(block, was_held=was_held)
        for detector in wanting:
            if detector.kind in bed.states:
                detector.feed(bed.states[detector.kind], block, bed.evidence)
        self.is_due = True
        return bool(wanting)

    def stop(self, stopped: Mapping[str, float]) -> None:
        """Tell the detectors that these channels, given with their rates, have stopped.

        A kind with no live channel left then judges all its remaining signal.
        """
        bed = self.bed
        bed.evidence.stop(stopped)
        live = {name: channel.fs for name, channel in bed.channels.items() if not channel.flushed}
        for detector in self._detectors:
            wanted = {name: fs for name, fs in stopped.items() if detector.wants(name, fs)}
            if wanted and (state := bed.states.get(detector.kind)) is not None:
                self.is_due = True
                for name, fs in wanted.items():
                    detector.notice(state, name, fs, bed.evidence, live=False)
                if not any(detector.starts_on(name, fs) for name, fs in live.items()):
                    self.final.add(detector.kind)

    def run(self, *, final: bool = False) -> None:
        """Run the detectors now, on this bed alone. With `final`, they judge all that is left."""
        if final:
            self.final = set(self.bed.states)
        advance([self], self._detectors)

    def _start(self, detector: Detector[Any]) -> None:
        """Give a detector a new state, and tell it which of its channels are live."""
        evidence = self.bed.evidence
        state = self.bed.states[detector.kind] = detector.new_state()
        evidence.follow(detector.wave, detector.checks_against)
        for other, channel in self.bed.channels.items():
            if not channel.flushed and detector.wants(other, channel.fs):
                evidence.announce(other, channel.fs)
                detector.notice(state, other, channel.fs, evidence, live=True)


def _measure(beds: Sequence[Dispatch], detector: Detector[Any]) -> dict[Dispatch, list[Item]]:
    """Run a detector on all the beds that have a state of its kind."""
    kind, measured = detector.kind, dict[Dispatch, list[Item]]()
    for final in (False, True):
        if group := [b for b in beds if kind in b.bed.states and (kind in b.final) == final]:
            results = detector.advance([each.bed.states[kind] for each in group], final=final)
            measured.update(zip(group, results, strict=True))
    return measured


def advance(beds: Sequence[Dispatch], detectors: Sequence[Detector[Any]]) -> None:
    """Run each detector on all these beds at once, and publish what they find.

    Every wave is measured before any is cross-checked, so two waves can check each other. A
    detector that builds on another kind runs once that kind's items are finished.
    """
    for each in beds:
        each.bed.evidence.settle()
    found: dict[str, dict[Dispatch, list[Item]]] = {}
    for detector in detectors:
        if not detector.builds_on:
            found[detector.kind] = _measure(beds, detector)
            for each, items in found[detector.kind].items():
                each.bed.evidence.add_measured(detector.wave, items)
    for detector in detectors:
        kind = detector.kind
        for other in detector.builds_on:
            for each, items in found.get(other, {}).items():
                if items and kind in each.bed.states:
                    detector.observe(each.bed.states[kind], items)
        if detector.builds_on:
            found[kind] = _measure(beds, detector)
        for each, items in found[kind].items():
            bed, final = each.bed, kind in each.final
            items = detector.cross_check(bed.states[kind], items, bed.evidence, final=final)
            found[kind][each] = bed.join(kind, items)
    for detector in detectors:
        for each, items in found[detector.kind].items():
            if items:
                each.bed.date(items)
                each.bed.publish(detector.kind, items, each.outcome)
    for each in beds:
        states = each.bed.states
        needs_s = (d.needs_since_s(states[d.kind]) for d in detectors if d.kind in states)
        each.bed.evidence.forget(min(needs_s, default=math.inf))
        each.is_due, each.final = False, set()
