"""Gives what came by HL7 or FHIR its final bed, patient id and channel.

Two places may have the same short name, two hospitals the same patient id, and two oximeters the
same code. The first keeps the plain name, and each later one gets a name of its own. The names are
kept in the store, so all API processes agree on them.
"""

import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
from msgspec.structs import replace

from pulsewarden.api.log_throttle import LogThrottle
from pulsewarden.api.payloads.problems import Problem, invalid
from pulsewarden.gateways.measurements import Measurement, Place, digest
from pulsewarden.gateways.sensors import SensorNumbers, assign
from pulsewarden.patients import MAX_AUTHORITIES, NOBODY, Authority, Claims, filed_as, with_claim
from pulsewarden.signals import Packet
from pulsewarden.store import Store, Unavailable
from pulsewarden.store.admin.names import PLACES_A_BED, NameRegistry
from pulsewarden.store.queue.checks import MAX_BED_CHARACTERS, BadPacket, check_bed

log = logging.getLogger("pulsewarden.api.naming")

_FRESH_S = 60.0
"""How long a name is cached. Asking the store again also restores a name that a failover lost."""
_SWAP_TRIES = 10
_DIGEST_CHARACTERS = 8
_LOG_PERIOD_S = 3600

Key = TypeVar("Key")
Value = TypeVar("Value")
Result = TypeVar("Result")


class _Named(NamedTuple):
    bed: str
    until_s: float


class _SharedRecords(Generic[Key, Value]):
    """A cache of records in the store that any API process may change by compare-and-swap."""

    def __init__(
        self,
        swap: Callable[[Key, bytes, bytes], Awaitable[bytes]],
        kind: Any,
        empty: Value,
        most: int,
    ) -> None:
        self._swap, self._empty, self._most = swap, empty, most
        self._decode: Callable[[bytes], Value] = msgspec.msgpack.Decoder(kind).decode
        self._copies: dict[Key, tuple[bytes, Value, float]] = {}

    async def update(self, key: Key, change: Callable[[Value], tuple[Value, Result]]) -> Result:
        """Apply `change`, which returns the new value and a result.

        The result is returned once the store holds the new value.
        """
        record, value, until_s = self._copies.get(key) or (b"", self._empty, 0.0)
        for _ in range(_SWAP_TRIES):
            wanted, result = change(value)
            if wanted == value and time.monotonic() < until_s:
                return result
            record = await self._swap(key, record, msgspec.msgpack.encode(wanted))
            value = self._decode(record) if record else self._empty
            until_s = time.monotonic() + _FRESH_S
            if len(self._copies) >= self._most:
                self._copies.clear()
            self._copies[key] = record, value, until_s
            if value == wanted:
                return result
        raise Unavailable("other requests keep changing the names of the bed's sources")

    def forget(self, key: Key) -> None:
        self._copies.pop(key, None)


class Naming:
    """Claims names in the store, and caches them for this process."""

    def __init__(self, store: Store) -> None:
        names = self._names = NameRegistry(store.connection, store.limits)
        most = self._most_held = 2 * store.limits.max_beds
        self._beds: dict[Place, _Named] = {}
        self._sensors: _SharedRecords[tuple[str, str | None], SensorNumbers] = _SharedRecords(
            lambda whose, old, new: names.swap_sensors(*whose, old, new), SensorNumbers, {}, most
        )
        self._claims: _SharedRecords[str, Claims] = _SharedRecords(
            names.swap_claims, Claims, (), most
        )
        self._log_throttle = LogThrottle(_LOG_PERIOD_S)

    async def settle(self, measurements: Sequence[Measurement]) -> list[Packet | Problem]:
        """Return one message's packets under their final names. Raises `Unavailable`."""
        results = [await self._place(each) for each in measurements]
        groups: dict[tuple[str, str | None], dict[int, Packet]] = {}
        for n, result in enumerate(results):
            if isinstance(result, Packet):
                results[n] = await self._identify(result, measurements[n].authority)
            if isinstance(packet := results[n], Packet):
                patient = None if packet.patient == NOBODY else packet.patient
                groups.setdefault((packet.bed, patient), {})[n] = packet
        for whose, packets in groups.items():
            heard = [measurements[n] for n in packets]
            channels = await self._sensors.update(whose, partial(assign, measurements=heard))
            for (n, packet), channel in zip(packets.items(), channels, strict=True):
                results[n] = replace(packet, channel=channel)
        return results

    async def forget_sensors(self, bed: str) -> None:
        """Forget which sensor had which channel, because the bed's patient has left."""
        self._sensors.forget((bed, None))
        await self._names.forget_sensors(bed)

    async def _place(self, measurement: Measurement) -> Packet | Problem:
        packet, place = measurement.packet, measurement.place
        if place is None:
            return packet
        known = self._beds.get(place)
        if known is None or known.until_s < time.monotonic():
            wanted = [*([known.bed] if known else []), *_wanted_names(packet.bed, place)]
            bed = await self._names.claim(place.identity[0], digest(place.identity), wanted)
            if bed is None:
                accepted = f"a known place: {PLACES_A_BED} times --max-beds have been named"
                return invalid("bed", packet.bed, accepted)
            if bed != packet.bed and known is None:
                fields = {"bed": bed, "short_name": packet.bed, "sender": packet.sender}
                log.warning("another place has this bed's short name", extra=fields)
            if len(self._beds) >= self._most_held:
                self._beds.clear()
            known = self._beds[place] = _Named(bed, time.monotonic() + _FRESH_S)
        return replace(packet, bed=known.bed)

    async def _identify(self, packet: Packet, authority: Authority | None) -> Packet | Problem:
        if authority is None or packet.patient is None:
            return packet
        patient = packet.patient

        def claim(claims: Claims) -> tuple[Claims, str | None]:
            claims = with_claim(claims, authority)
            return claims, filed_as(patient, claims, authority)

        if (filed := await self._claims.update(patient, claim)) is None:
            accepted = f"an id that at most {MAX_AUTHORITIES} assigning authorities use"
            return invalid("patient", f"({len(patient)} characters)", accepted)
        if filed == patient:
            return packet
        if self._log_throttle.allows(packet.bed, filed):
            fields = {"bed": packet.bed, "sender": packet.sender}
            log.warning("another assigning authority uses this patient's id", extra=fields)
        return replace(packet, patient=filed)


def _wanted_names(short: str, place: Place) -> list[str]:
    """The names to try for a place, best first."""
    stem = short[: MAX_BED_CHARACTERS - _DIGEST_CHARACTERS - 1]
    names = [short, place.full_name, f"{stem}.{digest(place.identity)[:_DIGEST_CHARACTERS]}"]
    return [name for name in names if _is_bed(name)]


def _is_bed(name: str) -> bool:
    try:
        check_bed(name)
    except BadPacket:
        return False
    return bool(name.strip("."))
