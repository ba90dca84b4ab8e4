"""What a bed's clocks say of one packet."""

import math
from collections.abc import Sequence

from pulsewarden.engine.bed import BedState, ChannelState
from pulsewarden.engine.stays import patient_digest
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    EARLY_US,
    LATE_US,
    SAME_LAG_US,
    arrival_us,
    is_future,
    lag_us,
)
from pulsewarden.engine.timeline.source import ClockRun, Source
from pulsewarden.engine.timeline.stored import Reach, reaches
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet


class Context:
    """A packet, as stamped, with the channel that it was sent to."""

    def __init__(self, bed: BedState, packet: Packet) -> None:
        channel = bed.channels.get(packet.channel) or ChannelState()
        self.bed, self.packet, self.now_us = bed, packet, arrival_us(packet)
        self.source, self.timeline = channel.source, channel.timeline
        self.is_own = bed.stay is None or packet.patient in (None, bed.patient)
        """Whether it names no other patient than the open stay's."""
        leader = bed.leader(channel.source)
        self.usual_lag_us = leader.pace.lag_us
        self.state = leader.state(self.now_us)
        self._is_exact = leader is channel.source and packet.fs >= MIN_WAVEFORM_FS
        """Whether the usual lag is that of this very waveform. Readings' lags are rough."""

    def lateness_us(self, offset_us: int) -> int:
        """How much later it came than a live packet would have, if it has that offset."""
        return lag_us(self.packet) - offset_us - (self.usual_lag_us or 0)

    def is_early(self, offset_us: int) -> bool:
        """Whether it came before it can have been taken. No offset may move it into the future."""
        if offset_us > 0:
            return self.lateness_us(offset_us) < -SAME_LAG_US
        is_impossible = self._is_exact or is_future(self.packet.dated(offset_us))
        return is_impossible and self.lateness_us(offset_us) < -EARLY_US

    def is_on_time(self, offset_us: int) -> bool:
        lateness_us = self.lateness_us(offset_us)
        is_early = lateness_us < -SAME_LAG_US if self._is_exact else self.is_early(offset_us)
        return not is_early and lateness_us <= LATE_US

    def is_taken(self, offset_us: int) -> bool:
        """Whether the live signal has passed its time, if it has that offset."""
        dated = self.packet.dated(offset_us)
        if not dated.is_reading:
            return self.timeline.is_taken(dated)
        return bool(self.source.runs) and dated.end_us < self.source.runs[-1].end_us - LATE_US

    def siblings(self) -> list[Source]:
        """The other waveforms of its sender.

        A gateway may name its monitor only in its readings. So a reading whose sender has no
        waveform has all the bed's waveforms as siblings.
        """
        sources = (channel.source for channel in self.bed.channels.values())
        waves = [s for s in sources if s is not self.source and s.runs and s.fs >= MIN_WAVEFORM_FS]
        own = [s for s in waves if self.packet.sender in (s.runs[-1].sender, *s.senders)]
        return waves if self.packet.is_reading and not own else own

    def runs(self) -> Sequence[ClockRun]:
        """The runs of its sender's clock.

        They are a sibling's if the channel is new, or has not been heard since their clock stepped.
        """
        own = self.source.runs
        for sibling in self.siblings():
            newest = sibling.runs[-1]
            if not own or (
                newest.offset_us != own[-1].offset_us
                and newest.start_us > own[-1].end_us - EARLY_US
                and any(run.offset_us == own[-1].offset_us for run in sibling.runs)
            ):
                return sibling.runs
        return own

    def reaches(self) -> list[Reach]:
        """The reaches of the runs that may be its own, by their senders and their patients."""
        latest_us = math.inf
        if self.usual_lag_us is not None:
            latest_us = self.now_us - min(self.usual_lag_us, 0) + EARLY_US
        runs, sender = self.runs(), self.packet.sender
        found = list(reaches(runs, latest_us))
        if not any(run.offset_us for run in runs):  # a right clock is anyone's
            return found or [_own_stamps(latest_us)]
        if sender not in self.source.senders and not self.is_on_time(self.source.offset_us):
            found = [each for each in found if each.run.sender == sender]
            if not found and self.source.runs:  # its clock may be as wrong, so it fills no past
                return [_own_stamps(latest_us, runs[-1].end_us)]
        digest = patient_digest(self.packet.patient)
        if digest and any(each.run.patient == digest for each in found):
            found = [each for each in found if each.run.patient in (None, digest)]
        return found or [_own_stamps(latest_us)]

    def is_contested(self, offset_us: int) -> bool:
        """Whether it could be stored signal from the end of an earlier run with another offset."""
        if all(run.offset_us == offset_us for run in self.runs()):
            return False
        newest, packet = self.runs()[-1], self.packet
        earlier = (each for each in self.reaches() if each.run is not newest and each.run.end_us)
        return any(
            each.run.end_us - each.run.offset_us - DOUBT_US < packet.end_us <= each.end_us + LATE_US
            for each in earlier
            if each.run.offset_us != offset_us
        )


def _own_stamps(latest_us: float, earliest_us: float = -math.inf) -> Reach:
    """The reach of a clock of which nothing is known. Its stamps stand."""
    return Reach(ClockRun(0, None, None, 0, 0), earliest_us, latest_us)
