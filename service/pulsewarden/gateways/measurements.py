"""What is read from an HL7 message or a FHIR resource, before its bed and channel are settled."""

from collections.abc import Iterable
from enum import Enum, StrEnum, auto
from hashlib import blake2b
from typing import NamedTuple, TypeAlias

import msgspec

from pulsewarden.gateways.waves import BadMessage
from pulsewarden.patients import Authority
from pulsewarden.signals import BedEvent, Packet


class Place(NamedTuple):
    """A bed as its sender describes it.

    `Packet.bed` holds only the bed's short name, which another place may also have.
    """

    identity: tuple[str, ...]
    """Everything that tells it from other places. The first part is the protocol."""
    full_name: str
    alias: tuple[str, ...] = ()
    """The identity that the same device's messages have if they name it only in their header."""
    device: tuple[str, ...] = ()
    """The device's ids that the header lacks. If several devices have one alias, none shares it."""


class Sensor(NamedTuple):
    """Tells apart two sources of one channel on one bed, such as two oximeters.

    Both fields are digests.
    """

    probe: str
    """What an oximeter's wave and its numbers have in common: a site, a module or a device."""
    detail: str


class Measurement(msgspec.Struct, frozen=True, eq=False):
    """A wave or a reading."""

    packet: Packet
    place: Place | None
    """None if the request's URL named the bed."""
    sensor: Sensor
    flagged: bool = False
    """Whether the device called the wave invalid, so that all its samples were made missing."""
    authority: Authority | None = None
    """Who assigned the patient's id, if the sender says."""


class Phase(Enum):
    """How far an alarm has come."""

    START = auto()
    ONGOING = auto()
    LATCHED = auto()
    """Its cause is over, but the monitor still shows it."""
    END = auto()


class AlarmReport(msgspec.Struct, frozen=True, eq=False):
    """What one message says of an alarm. An alarm usually has several such messages."""

    event: BedEvent
    place: Place
    authority: Authority | None
    probe: str
    """As in `Sensor`."""
    condition: str
    """The event's own code, which says more than the alarm's type."""
    source: str
    """The code of the measurement or the part that the alarm is about. It may be empty."""
    phase: Phase
    is_linked: bool
    """Whether the event's id is known to be that of the alarm's first message."""


class Skip(StrEnum):
    """Why something that was well formed is not stored."""

    UNKNOWN_CODE = "unknown_code"
    """A wave with no channel."""
    UNUSED_CODE = "unused_code"
    """Any other row or Observation with no channel."""
    UNUSED_MESSAGE = "unused_message"
    UNKNOWN_UNIT = "unknown_unit"
    INVALID = "invalid"
    """The device had no value, or marked its value as invalid."""
    TEST_SIGNAL = "test_signal"
    WITHDRAWN = "withdrawn"
    OFF_SCALE = "off_scale"
    """The value is only the end of the device's scale."""
    SETTING = "setting"
    ALARM_UPDATE = "alarm_update"
    """A message about an alarm that is stored already, or that is over."""
    NO_OPEN_STAY = "no_open_stay"
    """A discharge or a transfer that ends no stay."""
    OTHER_AUTHORITY = "other_authority"
    """The same, but an open stay has the patient's id from another assigning authority."""

    @property
    def is_routine(self) -> bool:
        """Whether sound feeds send it all day, so that it is no cause for a warning."""
        return self not in _WORTH_A_WARNING


_WORTH_A_WARNING = (
    Skip.UNKNOWN_CODE,
    Skip.UNKNOWN_UNIT,
    Skip.TEST_SIGNAL,
    Skip.WITHDRAWN,
    Skip.OTHER_AUTHORITY,
)


class Skipped(NamedTuple):
    """Something that is acknowledged and counted, but not stored."""

    reason: Skip
    code: str
    """A coded value as `code^name^system`, or else the channel or the message's type."""
    likely: str | None = None
    """The channel that an unknown code's name and unit bear out."""


Finding: TypeAlias = Measurement | AlarmReport | Skipped | BadMessage


def digest(parts: Iterable[str]) -> str:
    return blake2b(ascii(tuple(parts)).encode(), digest_size=12).hexdigest()


def coded(code: str, name: str, system: str) -> str:
    """A coded value as `code^name^system`, cut short enough for a log line."""
    text = f"{code:.32}^{name:.38}^{system:.28}".rstrip("^")
    return text.encode(errors="replace").decode()


def sender_name(*parts: str) -> str:
    """The parts that are not empty, as printable text that stays distinct if it is cut short."""
    name = " ".join(filter(None, parts))
    if len(name) <= 120 and name.isprintable():
        return name
    return f"{''.join(filter(str.isprintable, name[:110]))} {digest(parts):.8}"
