"""Stores access keys.

Only a key's SHA-256 is stored. A key has 256 random bits, so it needs no slow hash.
"""

import hashlib
import secrets
import time
from dataclasses import dataclass

import msgspec

from pulsewarden.errors import PulsewardenError
from pulsewarden.store.errors import LayoutError
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Connection, Script

_VERSION = 1
_MAX_NAME_CHARACTERS = 64
_KEYS = (layout.KEYS, layout.KEYS_REQUIRED)
_ADD = Script(__package__, "key_add")
_CHECK = Script(__package__, "key_check")


class _KeyVersion(msgspec.Struct):
    version: int


class AccessKey(msgspec.Struct, frozen=True):
    name: str
    role: str
    created_s: float
    digest: str
    version: int = _VERSION


@dataclass(frozen=True)
class KeyCheck:
    """The result of looking up a secret."""

    required: bool
    """Whether any key was ever made. Revoking the last key must not open the service to all."""
    key: AccessKey | None
    """The key with that secret, or None."""


class AccessKeys:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def add(self, name: str, role: str) -> str:
        """Make a key and return its secret. The secret cannot be read again later."""
        if not 0 < len(name) <= _MAX_NAME_CHARACTERS or not name.isprintable():
            raise PulsewardenError(
                f"a key's name has 1 to {_MAX_NAME_CHARACTERS} printable characters, not {name!r}"
            )
        secret = f"pw_{secrets.token_urlsafe(32)}"
        key = AccessKey(name, role, time.time(), _digest(secret))
        record = msgspec.json.encode(key)
        if not await self._connection.run(_ADD, _KEYS, [name, key.digest, record]):
            raise PulsewardenError(
                f"a key named {name!r} exists: revoke it, or choose another name"
            )
        return secret

    async def revoke(self, name: str) -> None:
        digests = [key.digest for key in await self.list() if key.name == name]
        if not digests:
            raise PulsewardenError(f"no key is named {name!r}: see `pulsewarden keys list`")
        await self._connection.call("HDEL", layout.KEYS, *digests)

    async def check(self, secret: str | None) -> KeyCheck:
        found, record = await self._connection.run(_CHECK, _KEYS, [_digest(secret or "")])
        return KeyCheck(required=found > 0, key=_decode(record) if record else None)

    async def list(self) -> list[AccessKey]:
        records = await self._connection.call("HVALS", layout.KEYS)
        return sorted(map(_decode, records), key=lambda key: key.name)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="surrogatepass")).hexdigest()


def _decode(record: bytes) -> AccessKey:
    if msgspec.json.decode(record, type=_KeyVersion).version > _VERSION:
        raise LayoutError("a key was made by a newer Pulsewarden: upgrade this one")
    return msgspec.json.decode(record, type=AccessKey)
