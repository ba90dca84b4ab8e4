"""Sorts a bed's packets into live, stored and dropped ones, and keeps those that must wait."""

from collections.abc import Callable, Iterable, Sequence

import msgspec

from pulsewarden.engine.bed import BedState
from pulsewarden.engine.dating import conflicts, history, live, takeover
from pulsewarden.engine.dating.context import Context
from pulsewarden.engine.outcome import Arrived, Fate, Outcome
from pulsewarden.engine.stays import patient_digest
from pulsewarden.engine.timeline import stored
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    JITTER_US,
    MAX_WAITING,
    REORDER_US,
    SAME_LAG_US,
    arrival_us,
    is_faster,
    is_future,
    lag_us,
)
from pulsewarden.engine.timeline.source import Source, State, StoredSpan, Trail, WaitingPacket
from pulsewarden.signals import Packet


class Dated(msgspec.Struct):
    """The packets that one step has dated."""

    live: list[Packet] = []
    """In order of arrival."""
    begins_stay: bool = False
    """Whether they cannot be joined to the signal before them."""
    stored: list[Packet] = []
    is_bed_present: bool = False
    """Whether a live signal keeps the pace of real time. Stored signal then changes no stay."""


class Dating:
    """Dates one bed's packets, during one call to the engine. It counts those that it drops."""

    def __init__(self, bed: BedState, outcome: Outcome) -> None:
        self._bed, self._outcome = bed, outcome
        self._now_us = 0

    def take(self, packet: Packet) -> Dated:
        """Take the bed's next packet. It may release others that were waiting."""
        source = self._bed.channel(packet.channel).source
        for channel in self._bed.channels.values():
            channel.source.note_silence(arrival_us(packet))
        context, self._now_us = Context(self._bed, packet), arrival_us(packet)
        if not packet.is_reading and source.is_copy(packet):
            self._outcome.drop(packet, Fate.DUPLICATE)
        elif packet.arrived_us is None:  # a recording has one clock, and no present
            return Dated([packet])
        elif conflicts.is_second_source_elsewhere(context):
            self._outcome.drop(packet, Fate.CONFLICT)
        elif twin := conflicts.twin_of(context):
            is_conflict = conflicts.note_twins(context)
            self._drop([twin, packet], Fate.CONFLICT if is_conflict else Fate.LATE)
        elif (
            not conflicts.is_blind(context)
            and (offset_us := live.live_offset_us(context)) is not None
        ):
            return Dated([packet.dated(offset_us)])
        else:
            source.waiting.append(WaitingPacket(packet))
            self._outcome.aside = packet
            return self._weigh(context)
        return Dated()

    def review(self) -> Dated:
        """Date the waiting packets that have been overtaken, or have waited too long."""
        lists = [each.source.waiting for each in self._bed.channels.values() if each.source.waiting]
        if any(len(waiting) > MAX_WAITING for waiting in lists):
            return self._release(lambda _: True, is_final=True)
        oldest = (waiting[0].packet for waiting in lists)
        if any(self._now_us > arrival_us(p) + DOUBT_US + 2e6 * p.span_s for p in oldest):
            return self._release(lambda each: not self._may_precede_a_step(each), is_final=True)
        return self._release(lambda each: each.is_overtaken, is_final=False) if lists else Dated()

    def settle(self) -> Dated:
        """Nothing more has come for a while, so wait for no more evidence."""
        lists = (channel.source.waiting for channel in self._bed.channels.values())
        newest_us = max((arrival_us(each[-1].packet) for each in lists if each), default=0)
        self._now_us = newest_us + 2 * REORDER_US
        return self._release(lambda _: True, is_final=True)

    def is_present(self, dated: Packet) -> bool:
        """Whether a packet arrived when a live packet of its time was due."""
        return dated.arrived_us is not None and Context(self._bed, dated).is_on_time(0)

    def arrival_of(self, dated: Packet) -> Arrived:
        """When a placed packet counts as having arrived."""
        context = Context(self._bed, dated)
        if context.state is State.UNPACED:
            return Arrived(context.now_us, dated.span_s, 0.0)
        at_us = context.now_us - max(context.lateness_us(0) - SAME_LAG_US, 0)
        # A rate is counted over 15 s, and what ends an outage may be stored signal.
        is_resuming = context.now_us < context.source.resumed_us + REORDER_US - JITTER_US
        return Arrived(0 if is_resuming else at_us, dated.span_s, lag_us(dated) / 1e6)

    def note_live(self, dated: Packet) -> None:
        """The open stay's live signal has taken this packet."""
        if dated.arrived_us is None:
            return
        context = Context(self._bed, dated)
        source, stay = context.source, self._bed.stays[-1]
        # The end of a catch-up is on time too, but shows nothing about the sender's present clock.
        if context.state is State.UNPACED or (
            source.is_after_pause(dated) and context.is_on_time(0)
        ):
            self._overtake(source, dated.sender)
        source.note_sender(dated.sender)
        source.extend(dated, stay.patient)

    def note_not_live(self, packet: Packet, *, is_backfill: bool = False) -> None:
        """This packet was set aside or dropped."""
        if packet.arrived_us is not None and not packet.is_reading:
            context, end_us = Context(self._bed, packet), packet.end_us - packet.offset_us
            trail = Trail(packet.sender, end_us, packet.arrived_us, context.is_own, is_backfill)
            context.source.trail = trail

    def _overtake(self, source: Source, sender: str | None) -> None:
        """Mark the waiting packets that an on-time packet of this channel shows not to be live.

        Those are the channel's own, and the same sender's in channels with no pace of their own.
        """
        for each in source.waiting:
            each.is_overtaken = True
        for other in (channel.source for channel in self._bed.channels.values()):
            if other.pace.lag_us is None:
                for each in other.waiting:
                    each.is_overtaken |= each.packet.sender == sender and not is_future(each.packet)

    # A packet has begun to wait

    def _weigh(self, context: Context) -> Dated:
        """Decide on the newest packet's series, if its pace now shows what it is."""
        series, offset_us = takeover.newest_series(context), context.source.offset_us
        if tail := takeover.paced_tail(context, series):
            if not takeover.is_stored(context, series, tail):
                return self._go_live(context, tail, takeover.new_offset_us(context, tail))
            self._outcome.in_doubt |= self._now_us > context.source.pace.on_time_us + DOUBT_US
        is_replay, is_fast = context.state is State.UNPACED, is_faster(series)
        if is_replay and is_fast and not context.is_taken(offset_us):
            return self._resume_replay(context, series)
        is_sure = is_replay or context.source.follows_trail(series[0])
        is_sure |= is_fast and context.state is State.PRESENT
        dated = context.packet.dated(offset_us)
        if is_sure and not dated.is_reading and context.timeline.is_in_gap(dated):
            return self._as_stored(self._date(series, is_final=False))
        return Dated()

    def _resume_replay(self, context: Context, series: Sequence[Packet]) -> Dated:
        """Make a fast replay's series live at its own stamps, unless a second source sent it."""
        offset_us, frontier_us = context.source.offset_us, context.timeline.frontier_us or 0
        claims = [p for p in series if Context(self._bed, p).is_taken(offset_us)]
        if claims and conflicts.is_second_source(Context(self._bed, claims[-1]), claims):
            conflicts.make_blind(context)  # the series went on where the live signal would have
            self._drop(series, Fate.CONFLICT)
            return Dated()
        if conflicts.is_party(context) and context.packet.start_us < frontier_us + DOUBT_US:
            return Dated()
        return self._go_live(context, series, offset_us)

    def _go_live(self, context: Context, packets: Sequence[Packet], offset_us: int) -> Dated:
        """Make waiting packets the live signal, with those of channels that share its clock."""
        bed, source, timeline = self._bed, context.source, context.timeline
        dated = [packet.dated(offset_us) for packet in packets]
        has_stepped, frontier_us = offset_us != source.offset_us, timeline.frontier_us
        is_behind = timeline.is_taken(dated[0]) if dated[0].fs else False
        is_stranger = not context.packet.patient and context.packet.sender not in source.senders
        is_far_behind = dated[-1].end_us < (frontier_us or 0) - DOUBT_US
        begins_stay = conflicts.is_party(context) or (has_stepped and is_stranger) or is_far_behind
        result = Dated(dated, begins_stay and context.is_own and timeline.clock is not None)

        source.remove(packets)
        if has_stepped or not source.runs:
            source.start_run(dated[0], patient_digest(context.packet.patient or bed.patient))
        if has_stepped or is_behind:  # nothing shows that no signal was lost there
            timeline.seam_us = frontier_us
        self._outcome.in_doubt |= is_behind and len(dated) > 1 and timeline.is_taken(dated[1])
        if not is_faster(packets):
            source.pace.lag_us, source.pace.on_time_us = min(map(lag_us, dated)), context.now_us
            source.note_sender(context.packet.sender)
            result.live += self._adopt(context)
        result.live.sort(key=arrival_us)
        return result

    def _adopt(self, leader: Context) -> list[Packet]:
        """Look again at the other channels' waiting packets, now that their sender has a run."""
        adopted = []
        for channel in self._bed.channels.values():
            if (source := channel.source) is not leader.source:
                waiting, source.waiting = source.waiting, []
                for each in waiting:
                    context = Context(self._bed, each.packet)
                    offset_us = None if each.is_overtaken else live.live_offset_us(context)
                    if offset_us == leader.source.offset_us and context.is_on_time(offset_us):
                        adopted.append(each.packet.dated(offset_us))
                        channel.timeline.seam_us = channel.timeline.frontier_us
                    else:
                        source.waiting.append(each)
        return adopted

    # Stored signal

    @property
    def _is_bed_present(self) -> bool:
        sources = (channel.source for channel in self._bed.channels.values())
        return any(source.state(self._now_us) is State.PRESENT for source in sources)

    def _as_stored(self, dated: Iterable[Packet]) -> Dated:
        in_order = sorted(dated, key=lambda packet: packet.start_us)
        return Dated(stored=in_order, is_bed_present=self._is_bed_present)

    def _may_precede_a_step(self, waiting: WaitingPacket) -> bool:
        """Whether a packet may be stored signal of a clock whose live signal is still to come."""
        if waiting.is_overtaken or self._is_bed_present:
            return False
        context = Context(self._bed, waiting.packet)
        return context.is_taken(context.source.offset_us)

    def _release(self, is_chosen: Callable[[WaitingPacket], bool], *, is_final: bool) -> Dated:
        """Date the chosen packets. Waveforms come first, since readings take their offsets."""
        series = [
            each
            for channel in self._bed.channels.values()
            if channel.source.waiting
            for each in stored.split_into_series(
                waiting.packet for waiting in channel.source.waiting if is_chosen(waiting)
            )
        ]
        series.sort(key=lambda each: (each[0].is_reading, arrival_us(each[0])))
        return self._as_stored([p for each in series for p in self._date(each, is_final=is_final)])

    def _date(self, series: Sequence[Packet], *, is_final: bool) -> list[Packet]:
        """Date or drop a series. Unless `is_final`, one that two runs may have stamped waits on."""
        context = Context(self._bed, series[-1])
        if conflicts.is_second_source(context, series):
            self._drop(series, Fate.CONFLICT)
            return []
        if not is_final and history.is_ambiguous(context, series):
            return []
        offset_us = history.offset_us(context, series, is_bed_present=self._is_bed_present)
        if offset_us is None:
            self._drop(series, Fate.LATE)
            return []
        outside = history.outside(context, series, offset_us, is_bed_present=self._is_bed_present)
        self._drop(outside, Fate.LATE)
        context.source.remove(series)
        self._outcome.in_doubt |= history.may_be_a_step(context, series, offset_us)
        if not series[0].is_reading and len(context.source.runs) > 1:
            context.source.note_stored(StoredSpan(series[0].start_us, series[-1].end_us, offset_us))
        return [packet.dated(offset_us) for packet in series if packet not in outside]

    def _drop(self, packets: Sequence[Packet], fate: Fate) -> None:
        for packet in packets:
            self._outcome.drop(packet, fate)
            self._outcome.in_doubt |= fate is Fate.LATE
            self.note_not_live(packet)
        if packets:
            self._bed.channel(packets[0].channel).source.remove(packets)
