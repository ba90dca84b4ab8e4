"""Carries one bed's packets from dating, through admission and their timelines, to the detectors.

Those three only decide. This module acts on their decisions: it opens and closes stays, feeds
placed samples to the detectors, and records everything in the `Outcome`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.engine import admission, events
from pulsewarden.engine.admission import Owner
from pulsewarden.engine.bed import BedState, ChannelState
from pulsewarden.engine.dating.dating import Dated, Dating
from pulsewarden.engine.dispatch import Dispatch
from pulsewarden.engine.outcome import Fate, Outcome
from pulsewarden.engine.stays import StayRecord, patient_digest, stay_id
from pulsewarden.engine.timeline.pace import FAR_US, REORDER_S, REORDER_US
from pulsewarden.engine.timeline.readings import ReadingLog
from pulsewarden.engine.timeline.timeline import PlacedPacket, Placement, Timeline
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, READING_S, BedEvent, BedInput, Block, Packet


class BedUpdate:
    """The work on one bed during one call to the engine. It changes `bed` and fills `outcome`."""

    def __init__(self, bed: BedState, outcome: Outcome, detectors: Sequence[Detector[Any]]) -> None:
        self.bed, self.outcome, self.dispatch = bed, outcome, Dispatch(bed, outcome, detectors)
        self._dating = Dating(bed, outcome)
        # A state of version 1 has signal, but no stays.
        if not bed.stays and any(each.span_s for each in bed.channels.values()):
            start_us = 1000 * (bed.origin_ms or 0)
            first = StayRecord(
                stay_id(outcome.bed, b""), patient_digest(bed.patient), start_us, start_us
            )
            bed.open(first, bed.patient, outcome)

    def take(self, arrived: BedInput) -> None:
        """Take the bed's next packet or event."""
        bed = self.bed
        if isinstance(arrived, BedEvent):
            bed.events.append(arrived)
        else:
            self._take_packet(arrived)
        if bed.events:
            events.place_ready(bed, self.outcome, is_settled=False)
            if bed.events and bed.events[-1] is arrived:
                self.outcome.aside = arrived

    def _take_packet(self, packet: Packet) -> None:
        bed = self.bed
        # A stay from `Engine.adopt` has only a digest of the id, so learn the id from a packet.
        if packet.patient and not bed.patient and (stay := bed.stay):
            bed.patient = packet.patient if stay.patient == patient_digest(packet.patient) else None
        staged = len(self.outcome.backfill)
        self._route(self._dating.take(packet))
        while (dated := self._dating.review()).stored:
            self._route(dated)
        bed.evidence.settle()
        if len(self.outcome.backfill) > staged:
            self.outcome.aside = packet

    def flush(self, now_us: int | None, silent_s: float) -> None:
        """Place the held packets, and stop each channel whose period is at most `silent_s`."""
        channels = self.bed.channels.items()
        names = [name for name, channel in channels if channel.period_s <= silent_s]
        self._release([name for name, channel in channels if channel.waiting], now_us)
        self._stop(names, now_us)

    def settle(self) -> None:
        """Decide on everything that waits for evidence of a new patient or of a clock step."""
        self._route(self._dating.settle())
        self._admit(is_silent=True)
        if events.names_the_next_patient(self.bed):
            self._close(None)
        events.place_ready(self.bed, self.outcome, is_settled=True)

    def end(self, stay_id: str, *, erase: bool) -> None:
        """Close a stay on request. With `erase`, also discard its input that is still waiting."""
        bed = self.bed
        if (stay := next((each for each in bed.stays if each.id == stay_id), None)) is None:
            return
        if stay.is_open:
            self._route(self._dating.settle())
            self._close(None)
        stay.is_ended, self.outcome.stays[stay.id] = True, stay
        if erase:
            bed.newcomers = [p for p in bed.newcomers if patient_digest(p.patient) != stay.patient]
            for source in (channel.source for channel in bed.channels.values()):
                source.forget(stay.patient)
            for event in list(bed.events):
                if patient_digest(event.patient) in (None, stay.patient):
                    bed.events.remove(event)
                    self.outcome.drop(event, Fate.LATE)
            stay.erase()

    # Stays

    def _route(self, dated: Dated) -> None:
        """Give dated packets to their stays."""
        bed = self.bed
        live = dated.live
        if dated.begins_stay and (own := [p for p in live if p.patient in (None, bed.patient)]):
            live = [packet for packet in live if packet not in own]
            self._begin(own, bed.patient)
        for packet in live:
            self._give(packet, admission.owner_of(bed, packet))
        for packet in dated.stored:
            owner = admission.owner_of_stored(bed, packet, is_bed_present=dated.is_bed_present)
            self._give(packet, owner)

    def _give(self, packet: Packet, owner: Owner) -> None:
        bed = self.bed
        if not bed.stays:
            bed.open_next(packet, packet.patient, self.outcome)
            self._offer(packet)
        elif owner is Owner.OPEN_STAY:
            if bed.newcomers:
                admission.note_own(bed, packet, self.outcome)
            self._offer(packet)
        elif owner is Owner.PAST:
            self._set_aside(packet)
        else:
            bed.newcomers.append(packet)
            self.outcome.aside = packet
            self._admit()

    def _set_aside(self, packet: Packet) -> None:
        staged = len(self.outcome.backfill)
        admission.set_aside(self.bed, packet, self.outcome)
        self._dating.note_not_live(packet, is_backfill=len(self.outcome.backfill) > staged)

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
        first = next((packet for packet in packets if packet.end_us > end_us), None)
        stay = bed.open_next(first or packets[0], patient, self.outcome)
        if first is None and arrived_us is not None and end_us > arrived_us + REORDER_US:
            # A replay took the last stay past the present, so the new one cannot begin after it.
            # Start the timelines and the tiling again from the present.
            stay.start_us = stay.end_us = packets[0].start_us
            bed.tiled_end_ms = {}
            for channel in bed.channels.values():
                channel.timeline, channel.source.runs = Timeline(), []
        for packet in packets:
            self._offer(packet)

    def _close(self, now_us: int | None) -> None:
        """Judge the open stay's last signal, close the stay, and discard the detectors' states."""
        bed, stay = self.bed, self.bed.stays[-1]
        self._stop(list(bed.channels), now_us)
        self.dispatch.run(final=True)
        stay.is_open, self.outcome.stays[stay.id] = False, stay
        for name, channel in list(bed.channels.items()):
            timeline, source = channel.timeline, channel.source
            self._follow(name, Placement(strays=[held.packet for held in timeline.held]))
            source.senders, source.conflict = [], None
            restarted = Timeline(floor_us=bed.floor_us(timeline.frontier_us))
            bed.channels[name] = ChannelState(restarted, source=source)
        bed.states, bed.origin_ms, bed.observed_s, bed.patient = {}, None, {}, None
        bed.evidence = Evidence()

    # Live packets

    def _offer(self, packet: Packet) -> None:
        """Give one of the open stay's packets to its timeline, and act on what that decides."""
        name, channel = packet.channel, self.bed.channel(packet.channel)
        if packet.is_reading:
            self._offer_reading(channel, packet)
        else:
            placement = channel.timeline.offer(packet, is_present=self._dating.is_present(packet))
            if placement.is_live:
                self._hear(channel, packet)
            self._follow(name, placement)
            if placement.resumed_us is not None:
                self._resume_others(channel, placement.resumed_us)
        if len(self.bed.channels) > 1:
            self._stop_the_quiet(packet)

    def _offer_reading(self, channel: ChannelState, packet: Packet) -> None:
        readings = channel.readings = channel.readings or ReadingLog()
        waveform_us = self.bed.waveform_us
        if readings.is_past(packet, waveform_us):
            self._set_aside(packet)
        elif fate := readings.take(packet, waveform_us):
            self.outcome.drop(packet, fate)
        else:
            self._hear(channel, packet)
            self._feed(
                packet.channel, PlacedPacket(packet.start_us, 0, READING_S, 0, packet, False)
            )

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
        self._dating.note_live(packet)
        bed.named[name] = bed.named.get(name, 0) + 1 if packet.patient else 0
        if is_news:
            self.dispatch.announce(name, fs)

    def _resume_others(self, resumed: ChannelState, stamp_us: int) -> None:
        """One channel has given up a hole. Make the others give up the same hole."""
        for name, channel in self.bed.channels.items():
            if channel is not resumed:
                placement = channel.timeline.resume_with(stamp_us)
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

    def _release(self, names: Iterable[str], now_us: int | None) -> None:
        """Give up these channels' holes, and place their held packets."""
        for name in names:
            channel = self.bed.channels[name]
            placement = channel.timeline.flush(now_us)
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
        if name == PLETH and placement.placed:
            outcome.pleth = self._dating.arrival_of(placement.placed[-1].packet)
            outcome.is_lossy |= placement.is_lossy
        for packet in placement.set_aside:
            self._set_aside(packet)
        for packet in placement.strays:
            outcome.count(packet, Fate.LATE)
            outcome.strays += 1

    def _feed(self, name: str, placed: PlacedPacket, *, was_held: bool = False) -> None:
        """Extend the open stay over a placed packet, and give its samples to the detectors."""
        bed, outcome, stay = self.bed, self.outcome, self.bed.stays[-1]
        start_us = placed.anchor_us + round(placed.start_s * 1e6)
        end_us = placed.anchor_us + round(placed.end_s * 1e6)
        if 0 < placed.fs < MIN_WAVEFORM_FS:  # a trend's last sample spans time that is yet to come
            end_us -= round(1e6 / placed.fs) - 1000
        anchor_s = placed.anchor_us / 1e6
        is_first = bed.origin_ms is None and not stay.origins_us
        if is_first:
            outcome.patient_since_s, stay.end_us = anchor_s, end_us
        if name not in stay.origins_us or start_us < stay.start_us:
            stay.origins_us.setdefault(name, start_us)
            earliest_us = start_us if is_first else min(stay.start_us, start_us)
            stay.start_us, outcome.stays[stay.id] = bed.after_last_stay_us(earliest_us), stay
        stay.end_us = max(stay.end_us, stay.start_us, end_us)

        block = bed.to_block(name, placed)
        start_s, end_s = anchor_s + placed.start_s, anchor_s + placed.end_s
        outcome.add_block(stay, Block(name, start_s, end_s, block.fs, block.samples, block.follows))
        is_wanted = self.dispatch.feed(block, was_held=was_held)
        outcome.count(placed.packet, Fate.SCORED if is_wanted else Fate.UNJUDGED)


def score_afresh(packets: Iterable[Packet], detectors: Sequence[Detector[Any]]) -> Outcome:
    """Score packets, in the order of their starts, as a recording on a new bed."""
    update = BedUpdate(BedState(), Outcome(""), detectors)
    for packet in packets:
        update.take(Packet("", packet.start_us, packet.fs, packet.samples, packet.channel))
    update.flush(None, math.inf)
    update.dispatch.run()
    return update.outcome
