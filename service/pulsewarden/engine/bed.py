"""The state that the engine keeps of one bed between calls.

Snapshots store these structs by position. Add a new field last, with a default.
"""

import math
from typing import Any

import msgspec

from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.engine import tiling
from pulsewarden.engine.outcome import Outcome
from pulsewarden.engine.stays import StayRecord, new_stay, remember
from pulsewarden.engine.timeline.pace import LATE_US, REORDER_US
from pulsewarden.engine.timeline.readings import ReadingLog
from pulsewarden.engine.timeline.source import Source
from pulsewarden.engine.timeline.timeline import PlacedPacket, Timeline
from pulsewarden.item_fields import clear_unless_clean, no_data_item, time_names
from pulsewarden.signals import MIN_WAVEFORM_FS, PLETH, BedEvent, Block, Packet
from pulsewarden.verdicts import Item, Verdict

_TREND_PERIODS = 3  # a trend that misses a sample or two has not stopped

# Half a millisecond rounds up even if float noise has put it a hair below: at 128 Hz, every
# sixteenth sample lies on such a tie.
_ROUNDING_MS = 0.5001


class ChannelState(msgspec.Struct, array_like=True):
    """One channel of a bed: its timeline, and what is needed to see that it has stopped."""

    timeline: Timeline = msgspec.field(default_factory=Timeline)
    fs: float = 0.0
    span_s: float = 0.0
    """The length of its newest packet."""
    heard_s: float = 0.0
    """`BedState.heard_s` as of its newest packet."""
    flushed: bool = True
    """Whether the channel has stopped. If not, it is called live."""
    waiting: bool = False
    """Whether its newest packet left packets held, and no flush has come since."""
    inverted: bool = False
    """Whether its newest block was turned over."""
    readings: ReadingLog | None = None
    """Only a channel of readings has this."""
    source: Source = msgspec.field(default_factory=Source)

    @property
    def period_s(self) -> float:
        """The longest normal pause between two of its packets."""
        if self.fs >= MIN_WAVEFORM_FS:
            return self.span_s
        if not self.fs:
            return _TREND_PERIODS * self.readings.spacing_s if self.readings else 0.0
        return max(self.span_s, _TREND_PERIODS / self.fs)


class BedState(msgspec.Struct, array_like=True):
    """A bed's channels, its stays, and each detector's state."""

    channels: dict[str, ChannelState] = {}
    states: dict[str, Any] = {}
    """Each detector's state, by kind. They are discarded when a stay closes."""
    origin_ms: int | None = None
    """The time of the open stay's first sample. Detectors count seconds from it."""
    tiled_end_ms: dict[str, int] = {}
    """For each tiling kind, where its published items end. It carries over to the next stay."""
    heard_s: float = 0.0
    """Seconds of waveform received. A channel whose own count falls behind has stopped."""
    inverted: bool = False
    patient: str | None = None
    """The id of the open stay's patient."""
    conflicting_patient: str | None = None
    """A digest of the last other patient whose packet claimed this bed and was refused."""
    conflicting_us: int = 0
    """The dated start of that packet."""
    stays: list[StayRecord] = []
    """In the order of their starts. Only the last can be open."""
    newcomers: list[Packet] = []
    """Packets that are not the open stay's, held until it is clear whether they begin a stay."""
    events: list[BedEvent] = []
    """Events that wait until their stay and their time are certain."""
    tiled_start_ms: dict[str, int] = {}
    """For each tiling kind, where its published items start."""
    observed_s: dict[str, float] = {}
    """For each tiling kind, where the items given to other detectors end, since the origin."""
    named: dict[str, int] = {}
    """By channel, how many of the newest live packets in a row have named the patient."""
    evidence: Evidence = msgspec.field(default_factory=Evidence)
    """What the detectors know of each other's waves, for their cross-checks."""
    seen_events: dict[str, int] = {}
    """Digests of the newest events, each with when it was last mentioned."""

    @property
    def stay(self) -> StayRecord | None:
        """The open stay, if there is one."""
        return self.stays[-1] if self.stays and self.stays[-1].is_open else None

    @property
    def timelines(self) -> list[Timeline]:
        return [channel.timeline for channel in self.channels.values()]

    @property
    def waveform_us(self) -> int | None:
        """The end of the stay's newest waveform."""
        clocks = (channel.timeline.clock for channel in self.channels.values())
        ends_us = (clock.frontier_us for clock in clocks if clock and clock.fs >= MIN_WAVEFORM_FS)
        return max(ends_us, default=None)

    @property
    def is_unsettled(self) -> bool:
        """Whether any input waits for evidence of a clock step or of a new patient."""
        has_waiting = any(channel.source.waiting for channel in self.channels.values())
        return has_waiting or bool(self.newcomers or self.events)

    def leader(self, source: Source) -> Source:
        """The source that shows when live packets are due: this one, if it has kept pace."""
        if source.pace.lag_us is not None:
            return source
        paced = (c.source for c in self.channels.values() if c.source.pace.lag_us is not None)
        return max(paced, key=lambda other: other.pace.on_time_us, default=source)

    def channel(self, name: str) -> ChannelState:
        """The channel of this name, which is created if it is new."""
        if (channel := self.channels.get(name)) is None:
            timeline = Timeline(floor_us=self.floor_us(None))
            channel = self.channels[name] = ChannelState(timeline)
        return channel

    def floor_us(self, frontier_us: int | None) -> int | None:
        """The earliest time at which a channel's live signal may start, or None for any time.

        `frontier_us` is where the channel ended in the previous stay. Channels need not end
        together, so one may start again up to 15 s before the end of that stay.
        """
        if self.stay and self.stay.origins_us and self.origin_ms is None:  # its state was lost
            return self.stay.end_us - REORDER_US
        earlier = [stay for stay in self.stays if not stay.is_open]
        if not earlier or (self.stay and self.stay.start_us < earlier[-1].end_us - REORDER_US):
            return None
        end_us = earlier[-1].end_us
        return max(min(frontier_us or 0, end_us), end_us - REORDER_US)

    def after_last_stay_us(self, start_us: int) -> int:
        """The open stay's start. A channel may begin before the last stay ends, but a stay not."""
        end_us = self.stays[-2].end_us if len(self.stays) > 1 else 0
        return end_us if end_us - LATE_US <= start_us < end_us else start_us

    def open(self, stay: StayRecord, patient: str | None, outcome: Outcome) -> None:
        """Make `stay` the open stay. `patient` is the id of which the stay holds a digest."""
        if self.stays and self.stays[-1].patient != stay.patient:
            self.named = {}
        stay.is_open, self.patient, self.conflicting_patient = True, patient, None
        remember(self.stays, stay)
        outcome.stays[stay.id] = stay

    def open_next(self, first: Packet, patient: str | None, outcome: Outcome) -> StayRecord:
        """Open a stay that starts with a dated packet, or else where the last stay ended."""
        stay = new_stay(self.stays, msgspec.structs.replace(first, patient=patient))
        if self.stays:
            stay.start_us = stay.end_us = max(stay.start_us, self.stays[-1].end_us)
        self.open(stay, patient, outcome)
        return stay

    def to_block(self, name: str, placed: PlacedPacket) -> Block:
        """Convert a placed packet for the detectors. The stay's first packet sets the origin."""
        if self.origin_ms is None:
            self.origin_ms = placed.anchor_us // 1000
        samples, follows = placed.packet.samples, placed.follows
        if name == PLETH:
            channel = self.channels[name]
            follows = follows and channel.inverted == self.inverted
            channel.inverted = self.inverted
            samples = -samples if self.inverted else samples
        base_s = (placed.anchor_us - 1000 * self.origin_ms) / 1e6
        start_s, end_s = base_s + placed.start_s, base_s + placed.end_s
        return Block(name, start_s, end_s, placed.fs, samples, follows)

    def join(self, kind: str, items: list[Item]) -> list[Item]:
        """A detector's new items as other detectors get them: tiled, if their kind tiles."""
        if not (items and items[0].tiles):
            return items
        if items := tiling.tile(items, self.observed_s.get(kind)):
            self.observed_s[kind] = items[-1].end_s
        for item in items:
            clear_unless_clean(item)
        return items

    def date(self, items: list[Item]) -> None:
        """Make the items' times count from 1970 instead of the origin, and round them to 1 ms."""
        origin_ms = self.origin_ms or 0
        floor = math.floor
        for item in items:
            for name in time_names(type(item)):
                if (time_s := getattr(item, name)) is not None:
                    setattr(item, name, (origin_ms + floor(time_s * 1000 + _ROUNDING_MS)) / 1000)

    def publish(self, kind: str, items: list[Item], outcome: Outcome) -> None:
        """Add one kind's new items, already dated, to the outcome under the newest stay."""
        if items[0].tiles:
            items = self._continue_tiling(kind, items)
            if items and items[0].verdict is Verdict.NO_DATA:
                items = self._give_gap_to_previous_stay(kind, items, outcome)
        outcome.add_items(self.stays[-1], kind, items)

    def _continue_tiling(self, kind: str, items: list[Item]) -> list[Item]:
        """Make the items begin where the kind's published items end."""
        end_ms = self.tiled_end_ms.get(kind)
        if items := tiling.tile(items, None if end_ms is None else end_ms / 1000):
            self.tiled_end_ms[kind] = round(items[-1].end_s * 1000)
            if end_ms is None:
                self.tiled_start_ms.setdefault(kind, round(items[0].start_s * 1000))
        return items

    def _give_gap_to_previous_stay(
        self, kind: str, items: list[Item], outcome: Outcome
    ) -> list[Item]:
        """File the `no_data` between two patients under the first, and return the other items.

        Nothing says when the first patient left, unless that stay was ended on request.
        """
        gap, start_s = items[0], round(self.stays[-1].start_us / 1000) / 1000
        if gap.start_s >= start_s or len(self.stays) < 2 or self.stays[-2].is_ended:
            return items
        end_s = min(gap.end_s, start_s)
        between = no_data_item(type(gap), gap.start_s, end_s, gap.model)
        outcome.add_items(self.stays[-2], kind, [between])
        return tiling.tile(items, end_s)
