"""Gives what came by HL7 or FHIR its final bed, patient id and channel, and each alarm its id.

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
from pulsewarden.gateways.alarm_history import AlarmHistory, follow
from pulsewarden.gateways.measurements import AlarmReport, Measurement, Place, digest
from pulsewarden.gateways.sensors import SensorNumbers, assign, channel_on_probe
from pulsewarden.patients import MAX_AUTHORITIES, NOBODY, Authority, Claims, filed_as, with_claim
from pulsewarden.signals import BedEvent, BedInput, Packet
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
Input = TypeVar("Input", Packet, BedEvent)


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
        self._alarms: _SharedRecords[str, AlarmHistory] = _SharedRecords(
            names.swap_alarms, AlarmHistory, (), most
        )
        self._log_throttle = LogThrottle(_LOG_PERIOD_S)

    async def settle(self, measurements: Sequence[Measurement]) -> list[Packet | Problem]:
        """Return one message's packets under their final names. Raises `Unavailable`."""
        results = [await self._place(each.packet, each.place) for each in measurements]
        groups: dict[tuple[str, str | None], dict[int, Packet]] = {}
        for n, result in enumerate(results):
            if isinstance(result, Packet):
                results[n] = await self._identify(result, measurements[n].authority)
            if isinstance(packet := results[n], Packet):
                groups.setdefault(_whose(packet), {})[n] = packet
        for whose, packets in groups.items():
            heard = [measurements[n] for n in packets]
            channels = await self._sensors.update(whose, partial(assign, measurements=heard))
            for (n, packet), channel in zip(packets.items(), channels, strict=True):
                results[n] = replace(packet, channel=channel)
        return results

    async def settle_alarm(self, report: AlarmReport) -> BedEvent | Problem | None:
        """Like `settle`, for an alarm. Returns None if the report is of no new alarm."""
        event = await self._place(report.event, report.place)
        if not isinstance(event, Problem):
            event = await self._identify(event, report.authority)
        if isinstance(event, Problem):
            return event
        # A second oximeter's alarm must not be held against the first one's readings.
        if isinstance(channel := event.details["channel"], str):
            known = await self._sensors.update(_whose(event), lambda known: (known, known))
            channel = channel_on_probe(known, channel, report.probe)
            event = replace(event, details=event.details | {"channel": channel})
        settled = replace(report, event=event)
        return await self._alarms.update(event.bed, partial(follow, report=settled))

    async def forget_sensors(self, bed: str) -> None:
        """Forget which sensor had which channel, because the bed's patient has left."""
        self._sensors.forget((bed, None))
        await self._names.forget_sensors(bed)

    async def _place(self, packet: Input, place: Place | None) -> Input | Problem:
        if place is None:
            return packet
        known = self._beds.get(place)
        if known is None or known.until_s < time.monotonic():
            known = await self._claim(place, packet, known)
        if known is None:
            accepted = f"a known place: {PLACES_A_BED} times --max-beds have been named"
            return invalid("bed", packet.bed, accepted)
        return replace(packet, bed=known.bed)

    async def _claim(self, place: Place, packet: BedInput, known: _Named | None) -> _Named | None:
        """Ask the store for a place's name, and cache it. None if there are too many places."""
        wanted = [*([known.bed] if known else []), *_wanted_names(packet.bed, place)]
        own, alias, device = (
            digest(parts) if parts else "" for parts in (place.identity, place.alias, place.device)
        )
        bed = await self._names.claim(place.identity[0], own, wanted, alias, device)
        if bed is None:
            return None
        if bed != packet.bed and known is None:
            fields = {"bed": bed, "short_name": packet.bed, "sender": packet.sender}
            log.warning("another place has this bed's short name", extra=fields)
        if len(self._beds) >= self._most_held:
            self._beds.clear()
        self._beds[place] = _Named(bed, time.monotonic() + _FRESH_S)
        return self._beds[place]

    async def _identify(self, packet: Input, authority: Authority | None) -> Input | Problem:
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


def _whose(packet: BedInput) -> tuple[str, str | None]:
    """The bed and the patient whose sensors a packet or an alarm is from."""
    return packet.bed, None if packet.patient == NOBODY else packet.patient


def _wanted_names(short: str, place: Place) -> list[str]:
    """The names to try for a place, best first."""
    stem = short[: MAX_BED_CHARACTERS - _DIGEST_CHARACTERS - 1]
    names = [short, place.full_name, f"{stem}.{digest(place.identity)[:_DIGEST_CHARACTERS]}"]
    return [name for name in names if is_bed(name)]


def is_bed(name: str) -> bool:
    """Whether a bed may have this name."""
    try:
        check_bed(name)
    except BadPacket:
        return False
    return bool(name.strip("."))
