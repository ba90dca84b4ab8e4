"""Stores the choice of models that all workers must use in place of their own settings."""

from hashlib import sha256

import msgspec

from pulsewarden.errors import PulsewardenError
from pulsewarden.store.redis import layout
from pulsewarden.store.redis.connection import Argument, Connection, Script

MAX_FILE_BYTES = 64 * 2**20
_CHOOSE = Script(__package__, "model_choose")


class ChosenModel(msgspec.Struct, frozen=True):
    name: str
    digest: str | None = None
    """SHA-256 of a file that is stored in Redis. None for a model that ships under `name`."""


class ModelChoice(msgspec.Struct, frozen=True):
    """The current choice, and the previous one so that it can be restored."""

    revision: int = 0
    current: dict[str, ChosenModel] = {}
    """By kind. A kind that is left out uses each worker's own setting."""
    previous: dict[str, ChosenModel] = {}


def decode_choice(stored: bytes | None) -> ModelChoice:
    return msgspec.json.decode(stored, type=ModelChoice) if stored else ModelChoice()


class Models:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def choice(self) -> ModelChoice:
        return decode_choice(await self._connection.call("HGET", layout.MODELS, "choice"))

    async def use(self, kind: str, name: str, file: bytes | None = None) -> ModelChoice:
        """Choose a shipped model by name, or a model file. The caller must test the file first."""
        if file is not None and len(file) > MAX_FILE_BYTES:
            raise PulsewardenError(f"a model file may have at most {MAX_FILE_BYTES >> 20} MiB")
        model = ChosenModel(name, sha256(file).hexdigest() if file else None)
        old = await self.choice()
        return await self._replace(old, old.current | {kind: model}, model.digest, file)

    async def back(self) -> ModelChoice:
        """Restore the previous choice."""
        old = await self.choice()
        if not old.revision:
            raise PulsewardenError("no model has been switched, so there is none to go back to")
        return await self._replace(old, old.previous)

    async def reset(self) -> ModelChoice:
        """Let each worker use its own settings again."""
        return await self._replace(await self.choice(), {})

    async def file(self, digest: str) -> bytes:
        data: bytes | None = await self._connection.call("HGET", layout.MODELS, digest)
        if data is None or sha256(data).hexdigest() != digest:
            raise PulsewardenError("the chosen model's file is missing or damaged: choose it again")
        return data

    async def _replace(
        self,
        old: ModelChoice,
        current: dict[str, ChosenModel],
        digest: str | None = None,
        file: bytes | None = None,
    ) -> ModelChoice:
        # Repeating the current choice makes workers retry it, and keeps the previous choice.
        previous = old.previous if current == old.current else old.current
        new = ModelChoice(old.revision + 1, current, previous)
        arguments: list[Argument] = [
            old.revision,
            msgspec.json.encode(new),
            digest or "",
            file or b"",
        ]
        if not await self._connection.run(_CHOOSE, [layout.MODELS], arguments):
            raise PulsewardenError("someone else switched the model just now: look, and try again")
        return new
