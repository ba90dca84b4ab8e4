"""What the engine asks of a detector."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, TypeVar

from pulsewarden.channels import WAVES
from pulsewarden.detectors.evidence.heartbeats import BeatLog
from pulsewarden.dsp.wave_kinds import WaveKind
from pulsewarden.packing import unpack
from pulsewarden.signals import MAX_WAVEFORM_FS, Block, PlacedEvent
from pulsewarden.verdicts import Item

State = TypeVar("State")


class Detector(ABC, Generic[State]):
    """Turns blocks of samples into one kind of item, for many beds a call.

    A detector holds only its model. All that it knows of a bed is in that bed's `State`, a struct
    that `pulsewarden.packing` can store. Its items must not depend on how the signal was cut into
    blocks, on which beds share a call, or on the state having been stored in between.
    """

    kind: ClassVar[str]
    builds_on: ClassVar[str | None] = None
    """The kind whose items this detector is given through `observe`."""
    event_names: ClassVar[tuple[str, ...]] = ()
    """The events that it is given through `feed_event`. The first one gives a bed a state."""
    state_type: type[State]
    model_name: str

    @abstractmethod
    def wants(self, channel: str, fs: float) -> bool:
        """Whether to be fed this channel."""

    def starts_on(self, channel: str, fs: float) -> bool:
        """Whether this channel gives a bed a state. Until it has one, the bed costs nothing."""
        return self.wants(channel, fs)

    @property
    def only_wave(self) -> str | None:
        """The waveform that samples without a name are, if this detector starts on just one."""
        waves = [wave for wave in WAVES if self.starts_on(wave, MAX_WAVEFORM_FS)]
        return waves[0] if len(waves) == 1 else None

    @abstractmethod
    def new_state(self) -> State: ...

    def load_state(self, data: bytes, version: int) -> State:
        """A state as it was packed in a snapshot of that version.

        Raises `ValueError` or `TypeError` unless it is one that this detector can go on from.
        """
        return unpack(data, self.state_type)

    def adjust(self, state: State) -> bool:
        """Have a state go on with this detector's settings. Whether it was made with others."""
        return False

    @abstractmethod
    def feed(self, state: State, block: Block) -> None:
        """Take a channel's next block. Heavy work waits for `advance`."""

    def notice(self, state: State, channel: str, fs: float, *, live: bool) -> None:
        """Learn that a wanted channel is arriving, ahead of its first block, or has stopped."""

    def heartbeats(self, state: State) -> BeatLog | None:
        """Where it wants the beats of the bed's ECG, if it does. The engine counts them."""

    def wrong_wave(self, state: State) -> WaveKind | None:
        """What the bed's pleth has been found to be, if not an upright pleth."""

    def feed_event(self, state: State, event: PlacedEvent) -> None:
        """Take an event of the open stay. The blocks around its time may not have been fed yet."""

    def observe(self, state: State, items: Sequence[Item]) -> None:
        """Take the bed's new `builds_on` items, which stay unchanged, ahead of `advance`."""

    @abstractmethod
    def advance(self, states: Sequence[State], *, final: bool = False) -> list[list[Item]]:
        """Return each state's new items, oldest first.

        With `final`, judge all that is left, as at the end of a recording. Blocks may still follow.
        """
