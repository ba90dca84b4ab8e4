"""The interface between the engine and a detector of events, such as alarms."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from pulsewarden.detectors.base import Detector
from pulsewarden.detectors.evidence.bed_evidence import Evidence
from pulsewarden.signals import BedEvent, Block
from pulsewarden.verdicts import Item


@dataclass(frozen=True)
class Excerpt:
    """One stay's signal up to an event. Times are seconds since 1970 UTC.

    Any channel may be absent, have gaps, or end before the event.
    """

    blocks: Mapping[str, Sequence[Block]]
    """The samples of each channel, oldest first. A reading is a block of one sample."""
    items: Mapping[str, Sequence[Item]]
    """By kind, what the detectors make of these samples alone, as if they were a recording."""


class EventDetector(Detector[None]):
    """Turns each event into one item, from the signal before the event.

    It keeps no state and is fed no live signal, so a bed without events pays nothing for it.
    """

    event_name: ClassVar[str]
    looks_back_s: ClassVar[float]
    """How long its excerpts are."""

    @abstractmethod
    def judge(self, event: BedEvent, excerpt: Excerpt) -> Item:
        """The event's item, which starts at the event's time. An excerpt may be empty."""

    def wants(self, channel: str, fs: float) -> bool:
        return False

    def new_state(self) -> None:
        pass

    def feed(self, state: None, block: Block, evidence: Evidence) -> None:
        pass

    def advance(self, states: Sequence[None], *, final: bool = False) -> list[list[Item]]:
        return [[] for _ in states]
