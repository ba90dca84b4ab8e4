"""What a channel remembers of who sends to it, and by which clock. It outlasts a stay."""

import zlib
from collections.abc import Collection
from enum import StrEnum

import msgspec

from pulsewarden.engine.stays import patient_digest
from pulsewarden.engine.timeline.pace import (
    DOUBT_US,
    EARLY_US,
    JITTER_US,
    LATE_US,
    REORDER_US,
    WITNESSES,
    Pace,
    arrival_us,
    came_together,
    joins,
    last_sample_us,
)
from pulsewarden.signals import MIN_WAVEFORM_FS, Packet

_REMEMBERED_PACKETS = 256
_REMEMBERED = 8  # senders, runs and stored spans
_LONGEST_PERIOD_US = 300_000_000


class State(StrEnum):
    """What a channel's live signal is doing. docs/timing.md has the table of transitions."""

    UNPACED = "unpaced"
    """It is new, or a fast replay. It has not kept pace, so only its stamps count."""
    PRESENT = "present"
    """It has kept pace, and a packet has been on time within 15 s."""
    QUIET = "quiet"
    """It has kept pace, but no packet has been on time since."""


class ClockRun(msgspec.Struct, array_like=True):
    """One patient's live signal by one unbroken run of one sender's clock."""

    offset_us: int
    """What is added to the run's stamps to date them."""
    sender: str | None
    patient: str | None
    """A digest of the patient's id."""
    start_us: int
    end_us: int


class StoredSpan(msgspec.Struct, array_like=True):
    """The stamps of some stored signal, and the offset that was found for them."""

    start_us: int
    end_us: int
    offset_us: int


class Trail(msgspec.Struct, array_like=True):
    """Where the newest packet ended that was not live. The next of its series must wait."""

    sender: str | None
    end_us: int
    """By its stamp."""
    arrived_us: int
    is_own: bool
    """Whether it named no other patient than the open stay's."""
    is_backfill: bool
    """Whether a stay took it as stored signal."""


class Conflict(msgspec.Struct, array_like=True):
    """A second source that has sent packets for time which the live signal had just covered."""

    sender: str | None
    turns: int = 0
    """How often it did so, with live packets in between."""
    at_us: int = 0
    """Where the live signal ended at the last turn."""
    arrived_us: int = 0
    is_blind: bool = False
    """Whether it has the live signal's sender and stamps, so that neither can be taken."""

    @property
    def is_certain(self) -> bool:
        return self.is_blind or self.turns >= WITNESSES


class WaitingPacket(msgspec.Struct, array_like=True):
    packet: Packet
    is_overtaken: bool = False
    """Whether a live packet has come on time since. If so, this one is not live."""


class Source(msgspec.Struct, array_like=True):
    """One channel of one bed. Times are dated, except in `waiting`, `trail` and `stored`."""

    runs: list[ClockRun] = []
    """The newest is the live signal's."""
    pace: Pace = msgspec.field(default_factory=Pace)
    fs: float = 0.0
    period_us: int = 0
    """The time between its last two live packets' ends."""
    arrived_us: int = 0
    """When its newest live packet arrived."""
    pause_us: int = 0
    """The last pause between live packets. Packets that come together count as one."""
    resumed_us: int = 0
    """When the packet arrived that ended the last outage."""
    senders: list[str | None] = []
    """Those that have carried the open stay's live signal."""
    waiting: list[WaitingPacket] = []
    """Packets that cannot be dated yet, in order of arrival."""
    stored: list[StoredSpan] = []
    trail: Trail | None = None
    conflict: Conflict | None = None
    fingerprints: bytes = b""

    @property
    def offset_us(self) -> int:
        return self.runs[-1].offset_us if self.runs else 0

    def state(self, now_us: int) -> State:
        if self.pace.lag_us is None:
            return State.UNPACED
        is_heard = now_us <= self.pace.on_time_us + self.period_us + REORDER_US
        return State.PRESENT if is_heard else State.QUIET

    def note_silence(self, now_us: int) -> None:
        """A waveform that reached the present in a burst, and then fell silent, is in an outage.

        So is one that began in the future. A replay that only ran on into the future is not.
        """
        is_heard_wave = self.runs and self.arrived_us and self.fs >= MIN_WAVEFORM_FS
        if self.pace.lag_us is not None or not is_heard_wave:
            return
        run = self.runs[-1]
        lag_us = self.arrived_us - run.end_us
        is_present = -EARLY_US - self.period_us <= lag_us <= LATE_US
        is_silent = now_us > self.arrived_us + self.period_us + REORDER_US
        if is_silent and (is_present or run.start_us > self.arrived_us + EARLY_US):
            self.pace.lag_us = lag_us

    def is_copy(self, packet: Packet) -> bool:
        """Whether one of the recent packets is the same. If not, this one is remembered."""
        who = zlib.crc32(f"{packet.start_us} {packet.patient!r}".encode())
        data = packet.samples.tobytes()
        fingerprint = zlib.crc32(data, who).to_bytes(4) + who.to_bytes(4)[:2]
        if fingerprint in self.fingerprints:
            return True
        self.fingerprints = self.fingerprints[6 - 6 * _REMEMBERED_PACKETS :] + fingerprint
        return False

    # The live signal

    def start_run(self, first: Packet, patient: str | None) -> None:
        run = ClockRun(first.offset_us, first.sender, patient, first.start_us, first.start_us)
        self.runs = [*self.runs[1 - _REMEMBERED :], run]
        self.fs = first.fs

    def extend(self, packet: Packet, patient: str | None) -> None:
        """Note a dated packet that the live signal has taken."""
        end_us = last_sample_us(packet)
        if self.runs and end_us <= self.runs[-1].end_us:
            return
        if self.runs:
            step_us = end_us - self.runs[-1].end_us if packet.is_reading else packet.span_s * 1e6
            self.period_us = min(round(step_us), _LONGEST_PERIOD_US)
        if not self.runs or (self.offset_us, self.runs[-1].patient) != (packet.offset_us, patient):
            self.start_run(packet, patient)
        self.runs[-1].end_us, self.runs[-1].sender = end_us, packet.sender
        if self.is_after_pause(packet):
            pause_us = arrival_us(packet) - self.arrived_us
            if self.arrived_us and pause_us > max(self.pause_us, self.period_us) + REORDER_US:
                self.resumed_us = arrival_us(packet)
            self.pause_us = pause_us if self.arrived_us else 0
        self.fs, self.arrived_us = packet.fs, arrival_us(packet)
        self.pace.note(packet)
        if self.conflict and end_us > self.conflict.at_us + self.period_us + DOUBT_US:
            self.conflict = None

    def is_after_pause(self, packet: Packet) -> bool:
        """Whether a packet came by itself or began a batch, rather than with the one before it."""
        return arrival_us(packet) - self.arrived_us >= packet.span_s * 1e6 / 2

    def note_sender(self, sender: str | None) -> None:
        if sender not in self.senders:
            self.senders = [*self.senders[1 - _REMEMBERED :], sender]

    def note_stored(self, span: StoredSpan) -> None:
        for known in self.stored:
            if known.offset_us == span.offset_us and abs(known.end_us - span.start_us) < JITTER_US:
                known.end_us = span.end_us
                return
        self.stored = [*self.stored[1 - _REMEMBERED :], span]

    # The packets that wait

    def candidates(self, like: Packet) -> list[Packet]:
        """The waiting packets of that sender and patient that may yet prove to be live."""
        waiting = (each.packet for each in self.waiting if not each.is_overtaken)
        return [each for each in waiting if is_same_source(each, like)]

    def is_in_burst(self, packet: Packet) -> bool:
        """Whether a packet came together with a waiting one that it continues."""
        earlier = (w.packet for w in self.waiting if arrival_us(w.packet) <= arrival_us(packet))
        return any(joins(each.end_us, packet) and came_together(each, packet) for each in earlier)

    def remove(self, packets: Collection[Packet]) -> None:
        gone = set(map(id, packets))
        self.waiting = [each for each in self.waiting if id(each.packet) not in gone]

    def forget(self, patient: str | None) -> None:
        """Keep nothing that names the patient with this digest. The clock is the monitor's."""
        if patient:
            waiting = (each.packet for each in self.waiting)
            self.remove([packet for packet in waiting if patient_digest(packet.patient) == patient])
        for run in self.runs:
            run.patient = None if run.patient == patient else run.patient

    def follows_trail(self, packet: Packet) -> bool:
        trail = self.trail
        return trail is not None and trail.sender == packet.sender and joins(trail.end_us, packet)


def is_same_source(one: Packet, other: Packet) -> bool:
    """A packet that names no patient may be anyone's."""
    patients = {one.patient, other.patient} - {None}
    return one.sender == other.sender and len(patients) < 2
