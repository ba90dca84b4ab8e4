"""What is read from an HL7 message or a FHIR resource, before its bed and channel are settled."""

from collections.abc import Iterable
from enum import StrEnum
from hashlib import blake2b
from typing import NamedTuple, TypeAlias

import msgspec

from pulsewarden.gateways.waves import BadMessage
from pulsewarden.patients import Authority
from pulsewarden.signals import Packet


class Place(NamedTuple):
    """A bed as its sender describes it.

    `Packet.bed` holds only the bed's short name, which another place may also have.
    """

    identity: tuple[str, ...]
    """Everything that tells it from other places. The first part is the protocol."""
    full_name: str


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


class Skipped(NamedTuple):
    reason: Skip
    code: str
    """A coded value as `code^name^system`, or else the channel or the message's type."""


Finding: TypeAlias = Measurement | Skipped | BadMessage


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
