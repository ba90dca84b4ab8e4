"""Which place has which bed name, sensor which channel, and authority which patient id."""

from collections.abc import Sequence
from hashlib import blake2b

import msgspec

from pulsewarden.patients import Claims
from pulsewarden.store.limits import HOUR_S, Limits
from pulsewarden.store.redis.connection import Connection, Script

PLACES_A_BED = 10
"""A name is never given to a second place, even after a discharge. This bounds them instead."""

# The version of each format is in its key.
_PLACES = "pw:{service}:places:1"
_SENSORS = "pw:{service}:sensors:1:"
_AUTHORITIES = "pw:{service}:authorities:1:"
_CLAIM, _SWAP = Script(__package__, "name_claim"), Script(__package__, "record_swap")
_CLAIMS_OUTLAST_S = 24 * HOUR_S
"""Beyond the retention of the patient's data, which a second authority must never inherit."""


class NameRegistry:
    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection, self._limits = connection, limits

    async def claim(self, scope: str, place: str, wanted: Sequence[str]) -> str | None:
        """The name that a place has, or else the first of `wanted` that none in `scope` has.

        None if there is no room for another place.
        """
        most = PLACES_A_BED * self._limits.max_beds
        name = await self._connection.run(_CLAIM, [_PLACES], [most, scope, place, *wanted])
        return name.decode() if name else None

    async def swap_sensors(self, bed: str, patient: str | None, old: bytes, new: bytes) -> bytes:
        """Replace the record of a patient's sensors if it is `old`. Returns what it now is."""
        keep_ms = round(self._limits.verdict_retention_s * 1000)
        key = _sensors_key(bed, patient)
        return bytes(await self._connection.run(_SWAP, [key], [old, new, keep_ms]))

    async def claims(self, patient: str) -> Claims:
        record = await self._connection.call("GET", _claims_key(patient))
        return msgspec.msgpack.decode(record, type=Claims) if record else ()

    async def swap_claims(self, patient: str, old: bytes, new: bytes) -> bytes:
        """As `swap_sensors`, for the authorities that use a patient id."""
        retention_s = max(self._limits.verdict_retention_s, self._limits.waveform_retention_s)
        keep_ms = round((retention_s + _CLAIMS_OUTLAST_S) * 1000)
        return bytes(await self._connection.run(_SWAP, [_claims_key(patient)], [old, new, keep_ms]))

    async def forget_sensors(self, bed: str) -> None:
        """For a bed whose feed names no patient, and so cannot show that the next has come."""
        await self._connection.call("DEL", _sensors_key(bed, None))


def _claims_key(patient: str) -> str:
    return _AUTHORITIES + blake2b(ascii(patient).encode(), digest_size=16).hexdigest()


def _sensors_key(bed: str, patient: str | None) -> str:
    return _SENSORS + blake2b(ascii((bed, patient)).encode(), digest_size=16).hexdigest()
