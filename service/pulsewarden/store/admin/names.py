"""Remembers the names that gateways' messages are mapped to.

It keeps four records: the bed name of each place, the channel of each of a patient's sensors, the
authorities that use each patient id, and the ids of each bed's recent alarms.
"""

from collections.abc import Sequence
from hashlib import blake2b

import msgspec

from pulsewarden.patients import Claims
from pulsewarden.store.limits import HOUR_S, Limits
from pulsewarden.store.redis.connection import Argument, Connection, Script

PLACES_A_BED = 10
"""Places are limited to this many times `max_beds`.

A limit is needed because a name is never given to a second place, even after a discharge.
"""

# The version of each format is in its key.
_PLACES = "pw:{service}:places:1"
_SENSORS = "pw:{service}:sensors:1:"
_AUTHORITIES = "pw:{service}:authorities:1:"
_ALARMS = "pw:{service}:alarms:1:"
_ALARMS_KEPT_MS = round(24 * HOUR_S * 1000)
_CLAIM, _SWAP = Script(__package__, "name_claim"), Script(__package__, "record_swap")
_CLAIMS_OUTLAST_S = 24 * HOUR_S
"""Claims outlast a patient's data by this, so that a second authority never inherits the data."""


class NameRegistry:
    """Reads and changes the records in the store."""

    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection, self._limits = connection, limits

    async def claim(
        self, scope: str, place: str, wanted: Sequence[str], alias: str = "", device: str = ""
    ) -> str | None:
        """Return a place's name. A new place gets the first of `wanted` that is free in `scope`.

        A place shares its name with the place `alias`, unless two values of `device` have been
        given with that alias. Returns None if the limit on places is reached.
        """
        most = PLACES_A_BED * self._limits.max_beds
        arguments: list[Argument] = [most, scope, place, alias, device, *wanted]
        name = await self._connection.run(_CLAIM, [_PLACES], arguments)
        return name.decode() if name else None

    async def swap_sensors(self, bed: str, patient: str | None, old: bytes, new: bytes) -> bytes:
        """Replace a patient's record of sensors if it equals `old`. Returns the stored record."""
        keep_ms = round(self._limits.verdict_retention_s * 1000)
        key = _sensors_key(bed, patient)
        return bytes(await self._connection.run(_SWAP, [key], [old, new, keep_ms]))

    async def claims(self, patient: str) -> Claims:
        """The authorities that use a patient id."""
        record = await self._connection.call("GET", _claims_key(patient))
        return msgspec.msgpack.decode(record, type=Claims) if record else ()

    async def swap_claims(self, patient: str, old: bytes, new: bytes) -> bytes:
        """As `swap_sensors`, for the authorities that use a patient id."""
        retention_s = max(self._limits.verdict_retention_s, self._limits.waveform_retention_s)
        keep_ms = round((retention_s + _CLAIMS_OUTLAST_S) * 1000)
        return bytes(await self._connection.run(_SWAP, [_claims_key(patient)], [old, new, keep_ms]))

    async def swap_alarms(self, bed: str, old: bytes, new: bytes) -> bytes:
        """As `swap_sensors`, for the record of a bed's recent alarms."""
        key = _ALARMS + _digest(bed)
        return bytes(await self._connection.run(_SWAP, [key], [old, new, _ALARMS_KEPT_MS]))

    async def forget_sensors(self, bed: str) -> None:
        """Forget the sensors of a bed whose messages name no patient.

        Such messages cannot show that the next patient has come.
        """
        await self._connection.call("DEL", _sensors_key(bed, None))


def _claims_key(patient: str) -> str:
    return _AUTHORITIES + _digest(patient)


def _sensors_key(bed: str, patient: str | None) -> str:
    return _SENSORS + _digest((bed, patient))


def _digest(key: object) -> str:
    return blake2b(ascii(key).encode(), digest_size=16).hexdigest()
