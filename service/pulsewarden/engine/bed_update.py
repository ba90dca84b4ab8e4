"""Carries one bed's packets from admission, through their timelines, to the detectors.

`admission` and the timelines only decide. This module acts on their decisions: it opens and closes
stays, feeds placed samples to the detectors, and records everything in the `Outcome`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.engine import admission, events
from pulsewarden.engine.bed import BedState, ChannelState
from pulsewarden.engine.dispatch import Dispatch
from pulsewarden.engine.outcome import Fate, Outcome
from pulsewarden.engine.stays import StayRecord, new_stay, patient_digest, stay_id
from pulsewarden.engine.timeline import past, source_conflicts
from pulsewarden.engine.timeline.pace import FAR_US, JITTER_US, REORDER_S, REORDER_US
from pulsewarden.engine.timeline.past_run import MAX_WAITING
from pulsewarden.engine.timeline.placement import PlacedPacket, Placement
from pulsewarden.engine.timeline.readings import ReadingLog
from pulsewarden.signals import (
    MIN_WAVEFORM_FS,
    READING_S,
    BedEvent,
    BedInput,
    Block,
    Packet,
    PlacedEvent,
)


class BedUpdate:
    """The work on one bed during one call to the engine. It changes `bed` and fills `outcome`."""

    def __init__(self, bed: BedState, outcome: Outcome, detectors: Sequence[Detector[Any]]) -> None:
        self.bed, self.outcome, self.dispatch = bed, outcome, Dispatch(bed, outcome, detectors)
        if bed.channels and not bed.stays:  # a state from before there were stays
            start_us = 1000 * (bed.origin_ms or 0)
            first = StayRecord(
                stay_id(outcome.bed, b""), patient_digest(bed.patient), start_us, start_us
            )
            bed.open(first, bed.patient, outcome)

    def take(self, arrived: BedInput) -> None:
        """Take the bed's next packet or event."""
        if isinstance(arrived, BedEvent):
            self.bed.events.append(arrived)
        else:
            self._take_packet(arrived)
        self._feed_events()
        if self.bed.events and self.bed.events[-1] is arrived:
            self.outcome.aside = arrived

    def _take_packet(self, packet: Packet) -> None:
        bed = self.bed
        if not bed.stays:
            bed.open(new_stay([], packet), packet.patient, self.outcome)
        # A stay from `Engine.adopt` has only a digest of the id, so learn the id from a packet.
        if packet.patient and not bed.patient and (stay := bed.stay):
            bed.patient = packet.patient if stay.patient == patient_digest(packet.patient) else None
        staged = len(self.outcome.backfill)
        if admission.is_live(bed, packet, self.outcome):
            self._offer(packet)
        elif bed.newcomers:
            self._admit()
        bed.evidence.settle()
        # A packet that was set aside or held in doubt postpones the deadline for settling.
        if self.outcome.heard.get(packet.channel) is not packet and (
            packet in bed.newcomers[-1:]
            or packet in bed.undated[-1:]
            or any(packet in timeline.behind[-1:] for timeline in bed.timelines)
            or len(self.outcome.backfill) > staged
        ):
            self.outcome.aside = packet

    def flush(self, now_us: int | None, silent_s: float) -> None:
        """Place the held packets, and stop each channel whose period is at most `silent_s`."""
        channels = self.bed.channels.items()
        names = [name for name, channel in channels if channel.period_s <= silent_s]
        self._release([name for name, channel in channels if channel.waiting], now_us)
        self._feed_events()
        self._stop(names, now_us)

    def settle(self) -> None:
        """Decide on everything that waits for evidence of a new patient or of a clock step."""
        self._admit(is_silent=True)
        self._settle_timelines()
        self._feed_events(is_settled=True)

    def end(self, stay_id: str, *, erase: bool) -> None:
        """Close a stay on request. With `erase`, also discard its input that is still waiting."""
        bed = self.bed
        if (stay := next((each for each in bed.stays if each.id == stay_id), None)) is None:
            return
        if stay.is_open:
            self._close(None)
        stay.is_ended, self.outcome.stays[stay.id] = True, stay
        if erase:
            bed.newcomers = [p for p in bed.newcomers if patient_digest(p.patient) != stay.patient]
            for event in list(bed.events):
                if patient_digest(event.patient) in (None, stay.patient):
                    bed.events.remove(event)
                    self.outcome.drop(event, Fate.LATE)
            stay.erase()

    # Stays

    def _admit(self, *, is_silent: bool = False) -> None:
        """Begin a stay for each patient among the newcomers for whom there is enough evidence."""
        while self.bed.newcomers and (
            packets := admission.take_admissible(self.bed, self.outcome, is_silent=is_silent)
        ):
            self._begin(packets, next((p.patient for p in packets if p.patient), None))

    def _begin(self, packets: Sequence[Packet], patient: str | None) -> None:
        """Close the open stay, and begin a new one with these packets, which are not yet placed."""
        bed = self.bed
        if bed.stay:
            self._close(packets[-1].start_us)
        end_us, arrived_us = bed.stays[-1].end_us, packets[-1].arrived_us
        dated = [bed.dated(packet) for packet in packets]
        first = next((p for p in dated if p.end_us > end_us), None)
        stay = new_stay(bed.stays, replace(first or dated[0], patient=patient))
        if first is None and arrived_us is not None and end_us > arrived_us + REORDER_US:
            # The last stay was dated in the future, so the new one cannot begin after it. Start
            # the timelines and the tiling again from the present.
            bed.channels, bed.tiled_end_ms = {}, {}
        else:
            stay.start_us = stay.end_us = max(stay.start_us, end_us)
        bed.open(stay, patient, self.outcome)
        for packet in packets:  # otherwise they would be taken for duplicates
            bed.channel(packet.channel).timeline.forget(packet)
        for packet in packets:
            self._offer(packet)

    def _close(self, now_us: int | None) -> None:
        """Judge the open stay's last signal, close the stay, and discard the detectors' states."""
        bed, stay = self.bed, self.bed.stays[-1]
        self._settle_timelines()
        self._stop(list(bed.channels), now_us)
        self.dispatch.run(final=True)
        stay.is_open, self.outcome.stays[stay.id] = False, stay
        for name, channel in list(bed.channels.items()):
            timeline, placement = channel.timeline, bed.placement()
            bed.channels[name] = ChannelState(
                timeline.restarted(placement, bed.floor_us(timeline.frontier_us))
            )
            self._follow(name, placement)
        bed.states, bed.origin_ms, bed.observed_s, bed.patient = {}, None, {}, None
        bed.evidence = Evidence()

    # Live packets

    def _offer(self, packet: Packet) -> None:
        """Give one of the open stay's packets to its timeline, and act on what that decides."""
        bed, name = self.bed, packet.channel
        channel = bed.channel(name)
        timelines = bed.timelines
        has_others = len(timelines) > 1
        if has_others and any(
            source_conflicts.shuns(t, packet) for t in timelines if t is not channel.timeline
        ):
            self.outcome.drop(packet, Fate.CONFLICT)
            return
        if packet.is_reading:
            bed.undated.append(packet)
        else:
            channel.timeline.offer(packet, placement := Placement(timelines))
            if placement.is_live:
                self._hear(channel, packet)
            self._follow(name, placement)
            if placement.successors:
                self._begin(placement.successors, bed.patient)
                return
            if has_others and placement.resumed_us is not None:
                self._resume_others(channel, placement.resumed_us)
        if bed.undated:
            self._date_readings()
        if has_others:
            self._stop_the_quiet(packet)

    def _hear(self, channel: ChannelState, packet: Packet) -> None:
        """Note that a channel is live: this packet was placed, or is held for its place."""
        bed, name, fs, span_s = self.bed, packet.channel, packet.fs, packet.span_s
        if not channel.span_s:
            channel.heard_s = bed.heard_s - span_s
        if fs >= MIN_WAVEFORM_FS:
            bed.heard_s = max(bed.heard_s, channel.heard_s + span_s)
        is_news = channel.flushed or fs != channel.fs
        channel.fs, channel.span_s, channel.flushed = fs, span_s, False
        channel.heard_s, channel.waiting = bed.heard_s, bool(channel.timeline.held)
        self.outcome.heard[name] = packet
        bed.named[name] = bed.named.get(name, 0) + 1 if packet.patient else 0
        if is_news:
            self.dispatch.announce(name, fs)

    def _date_readings(self, *, at_once: bool = False) -> None:
        """Feed, set aside or drop the waiting readings, unless their clock may have stepped."""
        bed, waiting = self.bed, self.bed.undated
        bed.undated = []
        at_once = at_once or len(waiting) > MAX_WAITING
        for packet in waiting:
            if not at_once and bed.may_step(packet):
                bed.undated.append(packet)
                continue
            channel, dated = bed.channel(packet.channel), bed.dated(packet)
            readings = channel.readings = channel.readings or ReadingLog()
            is_earlier = len(bed.stays) > 1 and dated.start_us < bed.stays[-1].start_us - JITTER_US
            if is_earlier or readings.is_past(dated, bed.waveform_us):
                admission.set_aside(bed, dated, self.outcome)
            elif fate := readings.take(dated, bed.waveform_us):
                self.outcome.drop(packet, fate)
            else:
                self._hear(channel, packet)
                self._feed(
                    dated.channel, PlacedPacket(dated.start_us, 0, READING_S, 0.0, dated, False)
                )

    def _resume_others(self, resumed: ChannelState, stamp_us: int) -> None:
        """One channel has given up a hole. Make the others give up the same hole."""
        for name, channel in self.bed.channels.items():
            if channel is not resumed:
                channel.timeline.resume_with(stamp_us, placement := self.bed.placement())
                channel.waiting = channel.waiting and bool(channel.timeline.held)
                self._follow(name, placement)

    # Silence

    def _stop_the_quiet(self, newest: Packet) -> None:
        """Flush channels that have stopped while others go on, as when a probe is unplugged."""
        bed = self.bed
        live = {name: each for name, each in bed.channels.items() if not each.flushed}
        leads = {name: each for name, each in live.items() if each.fs >= MIN_WAVEFORM_FS}
        limit_s = bed.heard_s - REORDER_S - max((e.span_s for e in leads.values()), default=0.0)
        quiet = [name for name, each in live.items() if each.heard_s + each.period_s < limit_s]
        # A recording never falls silent, but its packets come in order of time. So a reading far
        # beyond the waveforms shows that they have stopped.
        if newest.arrived_us is None and newest.fs < MIN_WAVEFORM_FS and leads:
            ends_us = [held.packet.end_us for e in leads.values() for held in e.timeline.held]
            if newest.start_us > max([bed.waveform_us or 0, *ends_us]) + FAR_US:
                quiet += leads.keys() - quiet
        if quiet:
            clocks = [each.timeline.clock for each in live.values()]
            self._stop(quiet, max((clock.frontier_us for clock in clocks if clock), default=None))
            self.dispatch.run()

    def _settle_timelines(self) -> None:
        for name, channel in self.bed.channels.items():
            past.settle(channel.timeline, placement := self.bed.placement())
            self._follow(name, placement)
        self._date_readings(at_once=True)

    def _release(self, names: Iterable[str], now_us: int | None) -> None:
        """Give up these channels' holes, and place their held packets."""
        for name in names:
            channel = self.bed.channels[name]
            channel.timeline.flush(placement := self.bed.placement(), now_us)
            channel.waiting = False
            self._follow(name, placement)

    def _stop(self, names: Iterable[str], now_us: int | None) -> None:
        """Release these channels, and tell the detectors that they have stopped."""
        bed = self.bed
        stopped = {name: bed.channels[name].fs for name in names if not bed.channels[name].flushed}
        self._release(stopped, now_us)
        for name in stopped:
            bed.channels[name].flushed = True
        self.dispatch.stop(stopped)

    # What a timeline has decided

    def _follow(self, name: str, placement: Placement) -> None:
        outcome = self.outcome
        # The timeline holds packets at a start or a gap, and then places them all at once.
        was_held = not all(placed.follows for placed in placement.placed)
        for placed in placement.placed:
            self._feed(name, placed, was_held=was_held)
        for packet in placement.backfill:
            admission.set_aside(self.bed, packet, outcome)
        for packet, fate in placement.dropped:
            outcome.drop(packet, fate)
        for packet in placement.strays:
            outcome.count(packet, Fate.LATE)
            outcome.strays += 1
        outcome.in_doubt |= placement.in_doubt
        outcome.check_until_us = placement.check_until_us or outcome.check_until_us

    def _feed(self, name: str, placed: PlacedPacket, *, was_held: bool = False) -> None:
        """Extend the open stay over a placed packet, and give its samples to the detectors."""
        bed, outcome, stay = self.bed, self.outcome, self.bed.stays[-1]
        start_us = placed.anchor_us + round(placed.start_s * 1e6)
        end_us = placed.anchor_us + round(placed.end_s * 1e6)
        if 0 < placed.fs < MIN_WAVEFORM_FS:  # a trend's last sample spans time that is yet to come
            end_us -= round(1e6 / placed.fs) - 1000
        anchor_s = placed.anchor_us / 1e6
        if bed.origin_ms is None and not stay.origins_us:
            outcome.patient_since_s, stay.start_us, stay.end_us = anchor_s, start_us, end_us
        if name not in stay.origins_us or start_us < stay.start_us:
            stay.origins_us.setdefault(name, start_us)
            stay.start_us, outcome.stays[stay.id] = min(stay.start_us, start_us), stay
        stay.end_us = max(stay.end_us, end_us)

        block = bed.to_block(name, placed)
        start_s, end_s = anchor_s + placed.start_s, anchor_s + placed.end_s
        outcome.add_block(stay, Block(name, start_s, end_s, block.fs, block.samples, block.follows))
        is_wanted = self.dispatch.feed(block, was_held=was_held)
        outcome.count(placed.packet, Fate.SCORED if is_wanted else Fate.UNJUDGED)

    # Events

    def _feed_events(self, *, is_settled: bool = False) -> None:
        if not self.bed.events:
            return
        for event in events.take_ready(self.bed, self.outcome, is_settled=is_settled):
            time_s = (event.start_us - 1000 * (self.bed.origin_ms or 0)) / 1e6
            is_wanted = self.dispatch.feed_event(PlacedEvent(event.name, time_s, event.details))
            self.outcome.count(event, Fate.SCORED if is_wanted else Fate.UNJUDGED)


def score_afresh(packets: Iterable[Packet], detectors: Sequence[Detector[Any]]) -> Outcome:
    """Score packets, in the order of their starts, as a recording on a new bed."""
    update = BedUpdate(BedState(), Outcome(""), detectors)
    for packet in packets:
        update.take(Packet("", packet.start_us, packet.fs, packet.samples, packet.channel))
    update.flush(None, math.inf)
    update.dispatch.run()
    return update.outcome
