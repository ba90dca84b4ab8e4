"""Runs beds' packets through their timelines and the detectors."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from pulsewarden.detectors.base import Detector
from pulsewarden.engine import snapshots
from pulsewarden.engine.bed import Bed, Channel
from pulsewarden.engine.outcome import Outcome
from pulsewarden.engine.timeline import REORDER_S, Turn
from pulsewarden.signals import MIN_WAVEFORM_FS, Block, Packet
from pulsewarden.verdicts import Item, Pulse


class Engine:
    """Holds beds, and turns their packets into items.

    A bed's items depend only on its own packets, their order, and where it was flushed. If `push`
    or `flush` raises, the beds of that call are forgotten, since their states are half changed;
    restoring them and trying one at a time finds the bed at fault.
    """

    def __init__(self, detectors: Iterable[Detector[Any]]) -> None:
        """Each of `detectors` must come after the one that it builds on."""
        self._detectors = list(detectors)
        self._beds: dict[str, Bed] = {}

    def __contains__(self, bed: str) -> bool:
        return bed in self._beds

    def push(self, packets: Iterable[Packet]) -> list[Outcome]:
        """Take valid packets in their order of arrival. Gives one outcome a bed."""
        with self._call() as outcomes:
            for packet in packets:
                if (outcome := outcomes.get(packet.bed)) is None:
                    outcome = outcomes[packet.bed] = Outcome(packet.bed)
                self._take(self._bed(packet.bed), packet, outcome)
            self._advance([outcome for outcome in outcomes.values() if outcome.blocks])
        return list(outcomes.values())

    def flush(
        self, beds: Iterable[str], now_us: int | None = None, silent_s: float = math.inf
    ) -> list[Outcome]:
        """Wait no longer for these beds: judge all that they have sent. They may resume.

        A channel whose period is longer than `silent_s` has not stopped: its held packets are
        placed, but its last samples wait for more. A lone packet dated far after `now_us` stays.
        """
        with self._call() as outcomes:
            outcomes.update((name, Outcome(name)) for name in beds if name in self._beds)
            stopped = {}
            for name, outcome in outcomes.items():
                channels = self._beds[name].channels.items()
                names = [each for each, channel in channels if channel.period_s <= silent_s]
                self._release([each for each, it in channels if it.waiting], outcome, now_us)
                stopped[name] = self._stop(names, outcome, now_us)
            self._finish(outcomes.values(), stopped)
        return list(outcomes.values())

    def period_s(self, bed: str) -> float | None:
        """The longest that a working sender stays silent. None if there is nothing to flush."""
        channels = self._beds[bed].channels.values() if bed in self._beds else ()
        return min((each.period_s for each in channels if not each.flushed), default=None)

    def is_waiting(self, bed: str) -> bool:
        """Whether packets are held, which a `flush` after any silence would place."""
        return bed in self._beds and any(each.waiting for each in self._beds[bed].channels.values())

    def use(self, detectors: Iterable[Detector[Any]]) -> None:
        """Go on with other models. A state does not depend on the model, so nothing is lost."""
        self._detectors = list(detectors)

    def invert(self, bed: str, inverted: bool) -> None:
        """Whether to turn the bed's pleth over from now on."""
        self._bed(bed).inverted = inverted

    def snapshot(self, bed: str) -> bytes:
        return snapshots.save(self._beds[bed])

    def restore(self, bed: str, data: bytes) -> None:
        """Raises `NewerSnapshotError` for a newer release's data, `SnapshotError` for damaged."""
        self._beds[bed] = snapshots.load(data, self._detectors)

    def forget(self, bed: str) -> None:
        self._beds.pop(bed, None)

    def _bed(self, name: str) -> Bed:
        if (bed := self._beds.get(name)) is None:
            bed = self._beds[name] = Bed()
        return bed

    @contextmanager
    def _call(self) -> Iterator[dict[str, Outcome]]:
        outcomes: dict[str, Outcome] = {}
        try:
            yield outcomes
        except BaseException:
            for name in outcomes:
                self.forget(name)
            raise
        for name, outcome in outcomes.items():
            bed = self._beds[name]
            outcome.patient = bed.patient
            offsets_us = [channel.timeline.offset_us for channel in bed.channels.values()]
            outcome.clock_offset_s = max(offsets_us, default=0) / 1e6

    def _take(self, bed: Bed, packet: Packet, outcome: Outcome) -> None:
        if packet.patient not in (None, bed.patient) and not self._admit(bed, packet, outcome):
            return
        span_s = len(packet.samples) / packet.fs
        if (channel := bed.channels.get(packet.channel)) is None:
            channel = bed.channels[packet.channel] = Channel(heard_s=bed.heard_s - span_s)
        turn = _turn(bed)
        channel.timeline.offer(packet, turn)
        if turn.placed or channel.timeline.is_keeping(packet):
            channel.fs, channel.span_s, channel.flushed = packet.fs, span_s, False
            if packet.fs >= MIN_WAVEFORM_FS:
                bed.heard_s = max(bed.heard_s, channel.heard_s + span_s)
            channel.heard_s, channel.waiting = bed.heard_s, bool(channel.timeline.held)
        self._feed(bed, packet.channel, turn, outcome)
        if len(bed.channels) > 1:
            if turn.resumed_us is not None:
                self._resume_others(bed, channel, turn.resumed_us, outcome)
            self._stop_the_quiet(bed, outcome)

    def _resume_others(self, bed: Bed, resumed: Channel, stamp_us: int, outcome: Outcome) -> None:
        for name, channel in bed.channels.items():
            if channel is not resumed:
                channel.timeline.resume_with(stamp_us, turn := _turn(bed))
                channel.waiting = channel.waiting and bool(channel.timeline.held)
                self._feed(bed, name, turn, outcome)

    def _admit(self, bed: Bed, packet: Packet, outcome: Outcome) -> bool:
        """Start the bed afresh for a new patient. False for an earlier one's straggler."""
        channel = bed.channels.get(packet.channel)
        if channel and channel.timeline.has_seen(packet):
            outcome.duplicates += 1
            return False
        if packet.patient == bed.previous_patient and packet.start_us <= bed.admitted_us:
            outcome.late += 1
            return False
        self._stop(list(bed.channels), outcome, packet.start_us)
        self._advance([outcome], final={outcome.bed: bed.states.keys()})
        for name, channel in bed.channels.items():
            channel.timeline.restart(turn := _turn(bed))
            self._feed(bed, name, turn, outcome)
        bed.states, bed.origin_ms = {}, None
        bed.previous_patient, bed.patient = bed.patient, packet.patient
        bed.admitted_us = packet.start_us
        return True

    def _stop_the_quiet(self, bed: Bed, outcome: Outcome) -> None:
        """Flush channels that have stopped while others go on, as when a probe is unplugged."""
        live = {name: each for name, each in bed.channels.items() if not each.flushed}
        leads_s = [each.span_s for each in live.values() if each.fs >= MIN_WAVEFORM_FS]
        limit_s = bed.heard_s - REORDER_S - max(leads_s, default=0.0)
        if quiet := [name for name, each in live.items() if each.heard_s + each.period_s < limit_s]:
            clocks = [each.timeline.clock for each in live.values()]
            now_us = max((clock.frontier_us for clock in clocks if clock), default=None)
            self._finish([outcome], {outcome.bed: self._stop(quiet, outcome, now_us)})

    def _release(self, names: Iterable[str], outcome: Outcome, now_us: int | None) -> None:
        bed = self._beds[outcome.bed]
        for name in names:
            channel = bed.channels[name]
            channel.timeline.flush(turn := _turn(bed), now_us)
            channel.waiting = False
            self._feed(bed, name, turn, outcome)

    def _stop(self, names: Iterable[str], outcome: Outcome, now_us: int | None) -> list[str]:
        """Flush channels' timelines. Gives the kinds that this leaves with no live channel."""
        bed = self._beds[outcome.bed]
        stopped = {name: bed.channels[name] for name in names if not bed.channels[name].flushed}
        self._release(stopped, outcome, now_us)
        for channel in stopped.values():
            channel.flushed = True
        live = {name: channel for name, channel in bed.channels.items() if not channel.flushed}
        return [
            detector.kind
            for detector in self._detectors
            if any(detector.wants(name, each.fs) for name, each in stopped.items())
            and not any(detector.starts_on(name, each.fs) for name, each in live.items())
        ]

    def _finish(self, outcomes: Iterable[Outcome], kinds: dict[str, list[str]]) -> None:
        self._advance([each for each in outcomes if each.blocks or kinds[each.bed]], final=kinds)

    def _feed(self, bed: Bed, name: str, turn: Turn, outcome: Outcome) -> None:
        outcome.late += turn.late
        outcome.duplicates += turn.duplicates
        outcome.strays += turn.strays
        for placed in turn.placed:
            anchor_s = placed.anchor_us / 1e6
            if bed.origin_ms is None:
                outcome.patient_since_s = anchor_s
            block = bed.to_block(name, placed)
            start_s, end_s = anchor_s + placed.start_s, anchor_s + placed.end_s
            outcome.blocks.append(
                Block(name, start_s, end_s, block.fs, block.samples, block.follows)
            )
            for detector in self._detectors:
                if (state := bed.states.get(detector.kind)) is not None:
                    if detector.wants(name, block.fs):
                        detector.feed(state, block)
                elif detector.starts_on(name, block.fs):
                    state = bed.states[detector.kind] = detector.new_state()
                    detector.feed(state, block)

    def _advance(
        self, outcomes: Sequence[Outcome], final: Mapping[str, Collection[str]] | None = None
    ) -> None:
        """Run each detector on all these beds at once. `final` gives, by bed, the kinds to end."""
        beds = [self._beds[outcome.bed] for outcome in outcomes]
        found: dict[str | None, dict[int, list[Item]]] = {}
        for detector in self._detectors:
            kind = detector.kind
            states = {i: bed.states[kind] for i, bed in enumerate(beds) if kind in bed.states}
            for i, items in found.get(detector.builds_on, {}).items():
                if items and i in states:
                    detector.observe(states[i], items)
            ending = {
                i: states.pop(i) for i in list(states) if final and kind in final[outcomes[i].bed]
            }
            found[kind] = {}
            for group, last in ((states, False), (ending, True)):
                if group:
                    results = detector.advance(list(group.values()), final=last)
                    found[kind].update(zip(group, results, strict=True))
        for detector in self._detectors:
            for i, items in found[detector.kind].items():
                if items:
                    _publish(beds[i], detector.kind, items, outcomes[i])


def _turn(bed: Bed) -> Turn:
    return Turn([channel.timeline for channel in bed.channels.values()])


def _publish(bed: Bed, kind: str, items: list[Item], outcome: Outcome) -> None:
    bed.date(items)
    if items := bed.tile(items) if kind == Pulse.kind else items:
        outcome.items.setdefault(kind, []).extend(items)
