"""The interface between the engine and a detector."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, TypeVar

from pulsewarden.channels import WAVES
from pulsewarden.detectors.evidence.bed_evidence import Evidence, wave_of
from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.packing import unpack
from pulsewarden.signals import MAX_WAVEFORM_FS, Block
from pulsewarden.verdicts import Item

State = TypeVar("State")


class Detector(ABC, Generic[State]):
    """Turns blocks of samples into one kind of item, for many beds at a time.

    The engine calls `feed` for each block. At the end of a batch it calls `advance`, which measures
    the detector's own channel, and then `cross_check`, which compares the items with other waves.

    A detector holds only its model. All that it knows of a bed is in that bed's `State`, a struct
    that `pulsewarden.packing` can store. Its items must not depend on how the signal was cut into
    blocks, on which beds share a call, or on the state having been stored in between.
    """

    kind: ClassVar[str]
    wave: ClassVar[str | None] = None
    """The wave that it judges. Unless the detector builds on another kind, each clean item that it
    measures counts as a beat of that wave. A detector without a wave overrides `wants`."""
    checks_against: ClassVar[tuple[str, ...]] = ()
    """The other waves that `cross_check` reads from the bed's `Evidence`."""
    builds_on: ClassVar[tuple[str, ...]] = ()
    """The kinds whose finished items this detector is given through `observe`."""
    state_type: type[State]
    model_name: str

    def wants(self, channel: str, fs: float) -> bool:
        """Whether a bed's state is to be fed this channel."""
        wave = wave_of(channel, fs)
        return wave is not None and wave in (self.wave, *self.checks_against)

    def starts_on(self, channel: str, fs: float) -> bool:
        """Whether this channel gives a bed a state. A bed without a state costs nothing."""
        return wave_of(channel, fs) == self.wave if self.wave else self.wants(channel, fs)

    @property
    def only_wave(self) -> str | None:
        """The channel to assume for samples without a name. None if several could be meant."""
        waves = [wave for wave in WAVES if self.starts_on(wave, MAX_WAVEFORM_FS)]
        return self.wave or (waves[0] if len(waves) == 1 else None)

    @abstractmethod
    def new_state(self) -> State: ...

    def load_state(self, data: bytes, version: int) -> State:
        """Read a state that was packed in a snapshot of that version.

        Raises `ValueError` or `TypeError` if this detector cannot go on from the state.
        """
        return unpack(data, self.state_type)

    def adjust(self, state: State) -> bool:
        """Apply this detector's settings to a state. Returns whether that changed the state."""
        return False

    @abstractmethod
    def feed(self, state: State, block: Block, evidence: Evidence) -> None:
        """Take a channel's next block, which `evidence` has seen. Leave heavy work to `advance`."""

    def notice(
        self, state: State, channel: str, fs: float, evidence: Evidence, *, live: bool
    ) -> None:
        """A wanted channel has begun to arrive (`live`), or has stopped."""

    def observe(self, state: State, items: Sequence[Item]) -> None:
        """Take the bed's new items of one kind in `builds_on`, before `advance`.

        Do not change them.
        """

    @abstractmethod
    def advance(self, states: Sequence[State], *, final: bool = False) -> list[list[Item]]:
        """Measure what was fed, and return each state's new items, oldest first.

        With `final`, judge all that is left, as at the end of a recording. Blocks may still follow.
        """

    def cross_check(
        self, state: State, items: list[Item], evidence: Evidence, *, final: bool
    ) -> list[Item]:
        """Take one bed's items from `advance`, and return the items to publish, oldest first.

        Keep an item in the state until the other waves are settled past it, unless `final`.
        """
        return items

    def needs_since_s(self, state: State) -> float:
        """The earliest beats that a held item needs, if `Evidence` might otherwise drop them."""
        return math.inf

    def wrong_wave(self, state: State) -> WaveKind | None:
        """What the bed's pleth has been found to be, if it is not an upright pleth."""
