"""Pseudonyms of patients for data sets. Without the store's salt they identify nobody."""

import hmac
import logging
import secrets
from collections.abc import Sequence

from pulsewarden.engine.stays import patient_digest
from pulsewarden.patients import NOBODY
from pulsewarden.store.beds.stays import StayInfo, stays_of
from pulsewarden.store.errors import DiskFull, MemoryFull
from pulsewarden.store.redis.connection import Connection

log = logging.getLogger(__name__)

_SALT = "pw:{labels}:salt"
_SALT_BYTES = 32


async def read_salt(connection: Connection) -> bytes:
    """The store's secret salt. The first call creates it."""
    if (salt := await connection.call("GET", _SALT)) is None:
        await connection.call("SET", _SALT, secrets.token_bytes(_SALT_BYTES), "NX")
        salt = await connection.call("GET", _SALT)
    return bytes(salt)


def subject(salt: bytes, bed: str, digest: str | None) -> str:
    """The pseudonym of the patient with this digest. If no patient is named, the bed stands in."""
    who = f"bed {bed}" if digest in (None, patient_digest(NOBODY)) else f"patient {digest}"
    return "s" + hmac.digest(salt, who.encode(), "sha256")[:6].hex()


async def subjects_of(connection: Connection, stays: Sequence[StayInfo]) -> dict[str, str]:
    """The pseudonym of each stay's patient, by the stay's id."""
    try:
        salt = await read_salt(connection)
    except (DiskFull, MemoryFull):
        log.warning("the store is full: this export's subjects will differ from later ones")
        salt = secrets.token_bytes(_SALT_BYTES)
    digests = {
        stay.id: stay.patient
        for bed in {stay.bed for stay in stays}
        for stay in await stays_of(connection, bed)
    }
    return {stay.stay: subject(salt, stay.bed, digests.get(stay.stay)) for stay in stays}
